"""Bayesian partial cointegration: its prior, its sampler's job, and its replicated data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd
from jax import Array

from jcoint.bayes.chains import FORECASTS, REPLICATES, Chains, Draws
from jcoint.bayes.own_distributions import is_distribution
from jcoint.bayes.pci.prior import PCIPrior
from jcoint.bayes.pci.prior_arrays import pci_prior_arrays, sample_pci_prior
from jcoint.bayes.pci.sampler import sample_pairs, sample_spreads
from jcoint.core.estimate import params_from
from jcoint.core.pci.estimate import derived_values, is_degenerate
from jcoint.core.pci.forecast import replicated_spread
from jcoint.core.pci.gibbs.prior import SPREADS
from jcoint.core.pci.gibbs.sweeps import PCIProblem
from jcoint.core.pci.model import PCIParams
from jcoint.core.pci.rows import changes_of, row_densities
from jcoint.data.checks import check_fittable
from jcoint.data.panels.block import Block
from jcoint.data.table import Table
from jcoint.errors import InputError
from jcoint.models.contracts import Checkable, Generative
from jcoint.models.jobs import SamplingJob
from jcoint.models.origin import ForecastOrigin
from jcoint.models.pci.estimator import PCIEstimator
from jcoint.models.pci.options import ESTIMATED
from jcoint.results.uncertainty import standard_shocks
from jcoint.runtime.execution import DEFAULT_EXECUTION, Execution
from jcoint.runtime.kernels import run, run_batch
from jcoint.runtime.tasks import interruptible

_SPREAD_PARAMETERS = ("rho", "sigma_m", "sigma_r")


class PCISampler(PCIEstimator, Generative, Checkable):
    """The sampler of a PCI model, which always takes the exact likelihood."""

    @property
    def prior(self) -> PCIPrior:
        return self.model.prior or PCIPrior()

    @property
    def needs_nuts(self) -> bool:
        return is_distribution(self.prior.rho) or is_distribution(self.prior.gain)

    def for_sampling(self, table: Table) -> Self:
        if self.penalty:
            raise InputError(
                "The Bayesian model has no penalty. To favour mean reversion, give "
                "prior=jcoint.bayes.PCIPrior(gain=(3, 1))."
            )
        if table.gaps:
            self.require_complete_rows(table)
        check_fittable(table, self.minimum_rows(len(table.columns)))
        block = Block.of(table)
        if run_batch(is_degenerate, block.values, block.mask)[0]:
            raise InputError(self.why_degenerate(table))
        return self.with_options(method="auto" if self.nu else "exact")

    # Sampling.

    def _problem(self, table: Table) -> PCIProblem:
        """Give the data and the prior as the sampler's arrays."""
        block = Block.of(table)
        prior = pci_prior_arrays(self.prior, table, self.model.rho_range)
        return PCIProblem(block.observed[0], block.mask[0], prior)

    def sampling_job(self, table: Table) -> SamplingJob:
        return SamplingJob(sample_pairs, self._problem(table), ((self.model.spread,), self.nu))

    def draw_size(self, table: Table) -> int:
        return 20 + len(table.columns) ** 2 + len(table) * bool(self.nu)

    def visited_spreads(
        self, table: Table, rng: np.random.Generator, size: tuple[int, int]
    ) -> np.ndarray:
        """Run chains over all three models of the spread, and give each draw's model.

        The result holds positions in `SPREADS`, whose shares are the posterior model probabilities.
        """
        problems = [self._problem(table)]
        task = partial(sample_spreads, problems, [rng], size, DEFAULT_EXECUTION, SPREADS, self.nu)
        [(_, kinds)] = interruptible(task)
        return kinds

    def exact_params_of(self, draws: Draws) -> PCIParams:
        """Give the draws with both σ as standard deviations, and not as Student-t scales."""
        params = params_from(PCIParams, draws)
        factor = math.sqrt(self.nu / (self.nu - 2)) if self.nu else 1
        return replace(params, sigma_m=params.sigma_m * factor, sigma_r=params.sigma_r * factor)

    def paths(
        self, fitted: Table, source: Chains, origin: ForecastOrigin, execution: Execution
    ) -> np.ndarray:
        params = self.exact_params_of(source.pooled)
        return self.simulate_each(params, origin, source.rng(FORECASTS), execution)

    # Draws from the prior, the NumPyro model, and draws from other samplers.

    def draw_prior(self, table: Table, rng: np.random.Generator, draws: int) -> Draws:
        return sample_pci_prior(self._problem(table).prior, self.model.spread, rng, draws)

    def numpyro_model(self, table: Table) -> Callable[[], dict[str, Array]]:
        from jcoint.bayes.pci.numpyro_model import pci_model

        return pci_model(self._problem(table), self.model.spread, self.nu)

    def free_parameters(self, table: Table) -> list[str]:
        return ["beta", *compress(_SPREAD_PARAMETERS, ESTIMATED[self.model.spread])]

    def _require_possible(self, draws: Draws, *, rho_is_free: bool) -> None:
        rho = draws["rho"]
        if np.abs(rho).max() >= 1:
            raise InputError("The draws of 'rho' must lie between -1 and 1.")
        lowest, highest = self.model.rho_range
        if rho_is_free and not lowest - 1e-6 <= rho.min() <= rho.max() <= highest + 1e-6:
            raise InputError(
                f"The draws of 'rho' run from {rho.min():.3g} to {rho.max():.3g}, outside the "
                f"model's rho_range of {lowest:g} to {highest:g}."
            )
        sigmas = np.stack([draws["sigma_m"], draws["sigma_r"]])
        if sigmas.min() < 0 or not sigmas.any(axis=0).all():
            raise InputError("No draw of 'sigma_m' or 'sigma_r' may be negative, nor both be 0.")

    def completed(self, table: Table, draws: Draws, offered: Mapping[str, Any]) -> Draws:
        for name in _SPREAD_PARAMETERS:
            if name not in draws and np.any(np.asarray(offered.get(name, 0))):
                raise InputError(f"The draws have {name!r}, which is 0 in {self.model}.")
        size = draws["beta"].shape[:2]
        rho_is_free = "rho" in draws
        draws = {name: np.zeros(size) for name in _SPREAD_PARAMETERS} | draws
        self._require_possible(draws, rho_is_free=rho_is_free)
        pooled = {name: a.reshape(math.prod(size), *a.shape[2:]) for name, a in draws.items()}
        first_row = table.to_frame().dropna().to_numpy()[:1]
        derived = run_batch(derived_values, params_from(PCIParams, pooled), shared=(first_row,))
        return draws | {name: values.reshape(size) for name, values in derived.items()}

    # Checks against the data.

    def pointwise_loglik(self, table: Table, source: Chains) -> tuple[np.ndarray, pd.Index]:
        block = Block.of(table)
        dates = table.to_frame().dropna().index[1:]
        changes = run(changes_of, block.observed[0], block.mask[0])
        params = params_from(PCIParams, source.pooled)
        values = run_batch(row_densities, params, shared=(changes,), nu=self.nu)
        return values[:, : len(dates)], dates

    def _replicated_spreads(self, table: Table, source: Chains, draws: Draws) -> np.ndarray:
        """Simulate spreads (draw, row) that start at the first level that was observed."""
        shape = len(draws["rho"]), Block.of(table).values.shape[1], 2
        shocks = standard_shocks(source.rng(REPLICATES), shape, self.nu)
        spreads = run_batch(replicated_spread, self.exact_params_of(draws), shocks)
        first = table.to_frame().notna().all(axis=1).argmax()
        return spreads[:, : len(table)] + (draws["intercept"] - spreads[:, first])[:, None]

    def replicate(self, table: Table, source: Chains, count: int) -> np.ndarray:
        draws = source.thinned(count)
        values = np.repeat(table.to_frame().to_numpy()[None], len(draws["rho"]), axis=0)
        spreads = self._replicated_spreads(table, source, draws)
        values[..., 0] = spreads + draws["beta"] @ values[0, :, 1:].T
        return values

    def check_values(
        self, table: Table, source: Chains, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the changes of the observed and of the replicated spreads."""
        draws = source.thinned(count)
        prices = table.to_frame().to_numpy()
        observed = prices[:, 0] - draws["beta"] @ prices[:, 1:].T
        rows = ~np.isnan(observed[0])
        replicated = self._replicated_spreads(table, source, draws)
        return np.diff(observed[:, rows])[..., None], np.diff(replicated[:, rows])[..., None]
