"""The Bayesian posterior of any model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jcoint.bayes.diagnostics import Diagnostics, rhat_and_ess
from jcoint.bayes.inference_data import to_inference_data
from jcoint.data.table import Data, Table
from jcoint.errors import ConvergenceWarning, InputError, warn
from jcoint.models.fit import Future, Result
from jcoint.results.forecast import Forecast, warn_if_dominated
from jcoint.results.labels import Named
from jcoint.results.summary import Summary
from jcoint.results.uncertainty import Sampled
from jcoint.runtime.kernels import read_only

_WORST_RHAT, _LEAST_ESS = 1.05, 100


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws from a model's posterior, as `model.sample(data)` returns them.

    Attributes:
        model: The model, with every "auto" resolved.
        draws: Arrays (chain, draw, ...) under the names of the fit's attributes.

    >>> import jcoint as jc
    >>> posterior = jc.VAR(2).sample(jc.datasets.load("crude"))
    >>> posterior.forecast(6).draws.shape
    (4000, 6, 2)
    """

    draws: Named
    _seed: int

    @classmethod
    def _of(cls, model: Any, table: Table, draws: dict[str, np.ndarray], seed: int) -> "Posterior":
        if not all(np.isfinite(values).all() for values in draws.values()):
            raise InputError("The sampler met numbers too extreme to work with. Rescale the data.")
        posterior = cls(model, table, Named(read_only(draws)), seed)
        checks = posterior.diagnostics
        if checks.max_rhat > _WORST_RHAT or checks.min_ess < _LEAST_ESS:
            warn(
                f"The chains are too short to trust: R-hat reaches {checks.max_rhat:.2f} and the "
                f"effective sample size falls to {checks.min_ess:.0f}. Ask for more draws.",
                ConvergenceWarning,
            )
        return posterior

    @cached_property
    def _convergence(self) -> dict[str, dict[str, np.ndarray]]:
        checks: dict[str, dict[str, np.ndarray]] = {"rhat": {}, "ess": {}}
        for name, values in self.draws.items():
            rhat, ess = rhat_and_ess(self._labels.flatten(self.draws, [name]))
            checks["rhat"][name] = rhat.reshape(values.shape[2:])
            checks["ess"][name] = ess.reshape(values.shape[2:])
        return checks

    @property
    def diagnostics(self) -> Diagnostics:
        """`max_rhat`, `min_ess` and `divergences`."""
        rhat, ess = (self._labels.flatten(v, list(v)) for v in self._convergence.values())
        return Diagnostics(float(rhat.max()), float(ess.min()), divergences=0)

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ, with named dimensions."""
        return to_inference_data(self.draws, self._labels)

    @property
    def _pooled(self) -> dict[str, np.ndarray]:
        return {name: np.concatenate(values) for name, values in self.draws.items()}

    def summary(self) -> Summary:
        """Each parameter's median and 90% interval, with its convergence checks."""
        pooled = self._pooled
        columns = {
            title: {
                name: np.quantile(pooled[name], share, axis=0) for name in self._labels.captions
            }
            for title, share in (("median", 0.5), ("5%", 0.05), ("95%", 0.95))
        }
        table = self._labels.table(columns | self._convergence)
        chains, draws = next(iter(self.draws.values())).shape[:2]
        checks = self.diagnostics
        facts = {
            "data": self._period,
            "draws": f"{chains} × {draws:,}",
            "worst R-hat": f"{checks.max_rhat:.3f}",
            "least effective size": f"{checks.min_ess:,.0f}",
        }
        return Summary(f"Posterior of {self.model}", facts, table, max_rows=300)

    def forecast(
        self,
        steps: int,
        history: Data | None = None,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
        factors: Data | None = None,
    ) -> Forecast:
        """Forecast the next rows with one joint path for each draw, so with all uncertainty.

        The arguments are those of a fit's `forecast`. The paths follow from the posterior's seed.
        """
        table, given = self._origin(steps, history, Future(exog, restricted_exog, factors))
        rng = np.random.default_rng([self._seed, 1])  # a stream apart from the sampler's
        paths = self.model._paths(self.model._params(self._pooled), table, steps, rng, given)
        columns = len(self.model._forecast_columns(table))
        sampled = Sampled(read_only(paths[..., :columns]))
        forecast = self._labelled_forecast(sampled, table)
        warn_if_dominated(sampled)
        return forecast
