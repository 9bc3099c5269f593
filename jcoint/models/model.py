"""The methods that all models share: fitting, sampling, their batch forms, and NumPyro export."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Generic, TypeVar, cast

from jcoint.data.panels.reading import PanelData
from jcoint.data.table import Data, Table
from jcoint.errors import InputError, is_traced, require_count
from jcoint.models.batch_fit import BatchFit
from jcoint.models.batch_fitting import fit_members
from jcoint.models.batch_posterior import BatchPosterior
from jcoint.models.batch_sampling import sample_members
from jcoint.models.capabilities import family_of, open_orders, require_orders, table_for
from jcoint.models.contracts import Estimator, Generative, Sampler, Specification
from jcoint.models.fit import Fit
from jcoint.models.fitting import fit_table
from jcoint.models.given_draws import given_chains
from jcoint.models.posterior import Posterior, posterior_of
from jcoint.models.sampled import SampledModel
from jcoint.models.sampling import (
    Sampling,
    quieten_numpyro,
    sample_one,
    sample_prior,
    warn_unless_converged,
)
from jcoint.runtime.execution import Device, Execution

FitType = TypeVar("FitType", bound=Fit)


def _on_data(
    family: Generative, data: Data, exog: Data | None, restricted_exog: Data | None
) -> tuple[Generative, Table]:
    """Read the data, and choose the options of the Bayesian model from it."""
    table = table_for(family, data, exog, restricted_exog)
    quieten_numpyro()
    return family.for_sampling(table), table


@dataclass(frozen=True, repr=False)
class Model(Specification, Generic[FitType]):
    """An immutable specification, without data. A subclass holds its options and names its family.

    Each method needs the family to implement some interface of `contracts.py`. If it does not, the
    method raises an error that says what to use instead.
    """

    def fit(
        self,
        data: Data,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
        device: Device = None,
    ) -> FitType:
        """Estimate the model by maximum likelihood.

        No argument may be traced. Under `jax.jit`, `grad` or `vmap`, use `core.var_fit`,
        `core.vecm_fit` or `core.pci_fit`.

        Args:
            data: A frame with a column for each series, or a (time, series) array. It may
                have gaps.
            exog: (time, columns), further regressors for a VAR or VECM, matched by date. It may be
                a mapping from their names to their values.
            restricted_exog: The same, for regressors restricted to a VECM's cointegrating
                relations.
            device: Where to estimate it, such as `"gpu"`. By default, JAX's own choice.

        >>> import jcoint as jc
        >>> jc.VECM().fit(jc.datasets.load("crude")).model.rank
        1
        """
        family = family_of(self, Estimator)
        table = table_for(family, data, exog, restricted_exog)
        return cast(FitType, fit_table(family, table, Execution.of(device)))

    def fit_batch(
        self,
        panel: PanelData,
        *,
        exog: Data | PanelData | None = None,
        restricted_exog: Data | PanelData | None = None,
        device: Device = None,
        dtype: str = "float64",
        memory: int | str = "1GiB",
        executor: Executor | None = None,
    ) -> BatchFit[FitType]:
        """Estimate the model on many data sets at once. Each gets the fit that `fit` would give it.

        Args:
            panel: A (batch, time, series) array, which may be memory-mapped, or a mapping from
                names to frames of any lengths. Their columns are matched by position. They may have
                gaps.
            exog, restricted_exog: As in `fit`: one table for all members, or one for each, as a
                (batch, time, columns) array or under the members' names.
            device: `"gpu:1"` for one device. `"gpu"` or `"cpu"` for all of that kind, or a list,
                which then share the batch. By default, where a JAX array is, or JAX's own choice.
            dtype: `"float32"` is faster on most GPUs, and less accurate.
            memory: The budget for working memory, apart from the results: bytes, or `"500MB"`.
            executor: Where to run the pieces, such as a Dask client's `get_executor()`.

        >>> import jcoint as jc, numpy as np
        >>> walks = np.random.default_rng(0).normal(size=(10, 100, 2)).cumsum(axis=1)
        >>> jc.VAR(1).fit_batch(walks).coefs.shape
        (10, 1, 2, 2)
        """
        execution = Execution.of(device, dtype, memory, executor, data=panel)
        return fit_members(family_of(self, Estimator), panel, (exog, restricted_exog), execution)

    def sample_batch(
        self,
        panel: PanelData,
        draws: int = 1000,
        chains: int = 4,
        seed: int = 0,
        *,
        exog: Data | PanelData | None = None,
        restricted_exog: Data | PanelData | None = None,
        device: Device = None,
        dtype: str = "float64",
        memory: int | str = "1GiB",
        executor: Executor | None = None,
        sampler: str = "auto",
    ) -> BatchPosterior:
        """Sample the posteriors of many data sets. Each member gets the draws of `sample`.

        The arguments are as in `sample` and `fit_batch`, but `lags` and `rank` must be given.

        >>> import jcoint as jc, numpy as np
        >>> walks = np.random.default_rng(0).normal(size=(3, 100, 2)).cumsum(axis=1)
        >>> jc.VAR(1).sample_batch(walks).draws["coefs"].shape
        (3, 4, 1000, 1, 2, 2)
        """
        family = family_of(self, Sampler)
        sampling = Sampling.of(draws, chains, seed, sampler)
        execution = Execution.of(device, dtype, memory, executor, data=panel)
        return sample_members(family, panel, (exog, restricted_exog), sampling, execution)

    def sample(
        self,
        data: Data,
        draws: int = 1000,
        chains: int = 4,
        seed: int = 0,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
        device: Device = None,
        sampler: str = "auto",
    ) -> Posterior:
        """Draw from the Bayesian posterior, under the model's `prior` or a unit-free default.

        Args:
            data: As in `fit`.
            draws: How many draws each chain keeps, after its warm-up.
            chains: How many independent chains are run.
            seed: The same seed gives the same draws.
            exog, restricted_exog, device: As in `fit`.
            sampler: `nuts` runs NumPyro's NUTS on `numpyro_model`, and needs a VECM's rank. "auto"
                takes the much faster collapsed sampler wherever the prior allows it.

        >>> import jcoint as jc
        >>> jc.VAR(2).sample(jc.datasets.load("crude")).draws["coefs"].shape
        (4, 1000, 2, 2, 2)
        """
        sampling = Sampling.of(draws, chains, seed, sampler)
        execution = Execution.of(device)
        family = family_of(self, Sampler)
        table = table_for(family, data, exog, restricted_exog)
        return posterior_of(sample_one(family, table, sampling, execution).reviewed())

    def sample_prior(
        self,
        data: Data,
        draws: int = 1000,
        seed: int = 0,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
    ) -> Posterior:
        """Draw from the prior. The data give only its scales, the first rows and the labels.

        The result has a posterior's methods, so `replicate` and `forecast` give draws from the
        prior predictive distribution.

        >>> import jcoint as jc
        >>> jc.VAR(2).sample_prior(jc.datasets.load("crude")).replicate(20).shape
        (20, 393, 2)
        """
        sampling = Sampling.of(draws, 1, seed)
        family, table = _on_data(family_of(self, Generative), data, exog, restricted_exog)
        return posterior_of(sample_prior(family, table, sampling.draws, sampling.seed))

    def posterior_from(
        self,
        data: Data,
        draws: object,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
        seed: int = 0,
    ) -> Posterior:
        """Turn another sampler's draws into a posterior like the one that `sample` returns.

        Args:
            data, exog, restricted_exog: What the draws were conditioned on, as in `fit`.
            draws: A NumPyro `MCMC`, or a mapping of (chain, draw, ...) or (draw, ...) arrays under
                the names and in the shapes of the fit's parameters. An error lists the ones that
                are needed. Other scalar parameters are kept, and other arrays are dropped.
            seed: The seed of the forecasts and the replicated data.

        >>> import jcoint as jc
        >>> crude = jc.datasets.load("crude")
        >>> draws = jc.VAR(2).sample(crude).draws
        >>> jc.VAR(2).posterior_from(crude, draws).forecast(6).draws.shape
        (4000, 6, 2)
        """
        family = family_of(self, Generative)
        if "lags" in open_orders(family):
            raise InputError("posterior_from needs the number of lags that the draws are of.")
        seed = require_count("seed", seed, 0)
        family, table = _on_data(family, data, exog, restricted_exog)
        chains = given_chains(family, table, draws, seed)
        warn_unless_converged(chains)
        return posterior_of(SampledModel(family.model, table, chains))

    def numpyro_model(
        self, data: Data, *, exog: Data | None = None, restricted_exog: Data | None = None
    ) -> Callable[[], object]:
        """Return the model of `sample` as a generative NumPyro model that takes no arguments.

        `lags` and `rank` must be given. Its sites include every name in `Posterior.draws`, and
        the observed rows as `y`. It can be built inside another NumPyro model or under `jax.jit`,
        where the prior's distributions may have traced parameters, but the data may not be traced.
        Run it in float64, after `numpyro.enable_x64()`; otherwise it warns.

        >>> import jcoint as jc
        >>> from numpyro.infer import NUTS
        >>> kernel = NUTS(jc.VAR(2).numpyro_model(jc.datasets.load("crude")))
        """
        family = family_of(self, Generative)
        require_orders(family, "numpyro_model")
        if is_traced((data, exog, restricted_exog)):
            raise InputError(
                "numpyro_model scales its prior by the data, so the data cannot be traced. Close "
                "over a frame or a NumPy array. For data that is traced or sampled, use "
                "jcoint.bayes.VARDistribution, VECMDistribution or PCIDistribution."
            )
        family, table = _on_data(family, data, exog, restricted_exog)
        return family.numpyro_model(table)

    def __repr__(self) -> str:
        """Return the positional arguments, and the options that are not at their defaults."""
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)
            if not field.kw_only or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"
