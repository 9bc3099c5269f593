"""Bases for a model that is only sampled, and for a posterior that is only approximated."""

from abc import abstractmethod
from typing import NoReturn

from jcoint.bayes.chains import Chains
from jcoint.errors import InputError
from jcoint.models.engine import Engine, Inference


class SamplingEngine(Engine):
    can_fit, span = False, 1

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        name = type(self.model).__name__
        raise InputError(f"{name} is Bayesian, and has no fit. Use sample, or sample_batch.")

    need = estimate = stderr = residuals = forecast = labels = as_fit = _refuse


class Approximate(Inference):
    """Its draws are independent, and its prior takes too much from the data to stand alone."""

    @abstractmethod
    def approximated(self, size: tuple[int, int], seed: int) -> Chains: ...

    def sampled(self, size: tuple[int, int], seed: int) -> Chains:
        return self.approximated(size, seed)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            f"{self.engine.model} has only its own sampler, and so no NUTS, numpyro_model, "
            "sample_prior or posterior_from. Use a VAR or VECM with another prior."
        )

    draw = draw_prior = numpyro_model = completed = _refuse

    @property
    def needed(self) -> NoReturn:
        self._refuse()

    @property
    def values_in_a_draw(self) -> int:
        return len(self.table.columns)
