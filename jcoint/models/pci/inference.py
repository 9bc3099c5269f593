"""The Bayesian half of the engine of partial cointegration."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jcoint.bayes.chains import FORECASTS, Chains, Draws
from jcoint.bayes.pci.prior import PCIPrior
from jcoint.bayes.pci.prior_arrays import pci_arrays, sample_pci_prior
from jcoint.bayes.pci.sampler import Problem, sample_pci
from jcoint.core.estimate import params_from
from jcoint.core.pci.model import PCIParams
from jcoint.data.future import Fixed
from jcoint.data.panels.block import Block
from jcoint.data.table import Table
from jcoint.models.engine import Inference
from jcoint.models.pci.posterior import PCIPosterior

if TYPE_CHECKING:
    from jcoint.models.pci.engine import PCIEngine


class PCIInference(Inference):
    engine: "PCIEngine"

    @property
    def prior(self) -> PCIPrior:
        return self.engine.model.prior or PCIPrior()

    def problem(self) -> Problem:
        block = Block.of(self.table)
        prior = pci_arrays(self.prior, self.table, self.engine.model.rho_range)
        return Problem(block.seen[0], block.mask[0], prior)

    @property
    def values_in_a_draw(self) -> int:
        return 20 + len(self.table.columns) ** 2 + len(self.table) * bool(self.engine.nu)

    def draw(self, rng: np.random.Generator, chains: int, draws: int) -> Draws:
        spreads = (self.engine.model.spread,)
        return sample_pci(self.problem(), spreads, self.engine.nu, rng, chains, draws)[0]

    def draw_prior(self, rng: np.random.Generator, draws: int) -> Draws:
        return sample_pci_prior(self.problem().prior, self.engine.model.spread, rng, draws)

    def numpyro_model(self) -> Callable[[], object]:
        from jcoint.bayes.pci.numpyro_model import pci_model

        return pci_model(self.problem(), self.engine.model.spread, self.engine.nu)

    def as_posterior(self, chains: Chains) -> PCIPosterior:
        return PCIPosterior(self.engine.model, self.table, chains)

    def shock_params(self, draws: Draws) -> PCIParams:
        """With both σ as deviations, where Student-t errors make them scales."""
        params, nu = params_from(PCIParams, draws), self.engine.nu
        factor = math.sqrt(nu / (nu - 2)) if nu else 1
        return replace(params, sigma_m=params.sigma_m * factor, sigma_r=params.sigma_r * factor)

    def paths(
        self,
        chains: Chains,
        table: Table,
        steps: int,
        known: np.ndarray | None = None,
        fixed: Fixed | None = None,
    ) -> np.ndarray:
        params = self.shock_params(chains.pooled)
        return self.engine.paths(params, table, steps, chains.rng(FORECASTS), known)
