"""Likelihood-ratio tests of a PCI spread, with p-values from a parametric bootstrap."""

import html
from dataclasses import dataclass

import numpy as np
from jax import Array

from jcoint.core.pci import MAX_STATIONARY_RHO
from jcoint.core.pci_estimate import Ratios, Spec, likelihood_ratios
from jcoint.core.pci_search import NEGLIGIBLE_LOGLIK
from jcoint.data.block import Block
from jcoint.data.table import Table
from jcoint.errors import require_room
from jcoint.results.hypothesis import LEVEL, HypothesisTest
from jcoint.runtime.kernels import pad, run_batch


@dataclass(frozen=True, eq=False, repr=False)
class PCITest(HypothesisTest):
    """The test that the spread is neither a `random_walk` nor an `ar1`.

    Both must be rejected, so `pvalue` is the larger of theirs, and `statistic` is that test's.
    A statistic is the null's log-likelihood less the full model's: the lower, the more evidence.
    """

    random_walk: HypothesisTest
    ar1: HypothesisTest

    def __repr__(self) -> str:
        if self.pvalue < LEVEL:
            verdict = "partly mean-reverting and partly a random walk"
        elif self.random_walk.pvalue < LEVEL:
            verdict = "mean-reverting, and may be wholly so, as in ordinary cointegration"
        else:
            verdict = "not shown to revert at all"
        together = f"Together: p = {self.pvalue:.4f}. The spread is {verdict}."
        return f"{self.random_walk!r}\n{self.ar1!r}\n{together}"

    def _repr_html_(self) -> str:
        return "<p>" + html.escape(repr(self)).replace("\n", "<br>") + "</p>"


def null_spreads(
    rng: np.random.Generator, draws: int, rows: int, rho: float | None, nu: float | None
) -> np.ndarray:
    """(draw, row): random walks, or with `rho`, AR(1) series with a stationary start."""
    shocks = rng.standard_t(nu, (rows, draws)) if nu else rng.standard_normal((rows, draws))
    if rho is None:
        return shocks.cumsum(axis=0).T
    shocks[0] /= np.sqrt(1 - min(rho**2, MAX_STATIONARY_RHO**2))
    for row in range(1, rows):
        shocks[row] += rho * shocks[row - 1]
    return shocks.T


def _with_target(target: Array, start: Array, table: Array, mask: Array, *, spec: Spec) -> Ratios:
    return likelihood_ratios(table.at[:, 0].set(target), mask, start, spec=spec)


def bootstrap_test(
    table: Table, spec: Spec, estimate_start: bool, draws: int, rng: np.random.Generator
) -> PCITest:
    """The statistics ignore β and the spread's scale, so only a spread need be simulated."""
    block = Block.of(table)
    shared = block.values[0], block.mask[0]

    require_room(draws, len(table))

    def ratios(rho: float | None) -> Ratios:
        """Of the data, of the data with M₀ estimated, and of the simulated spreads."""
        spreads = null_spreads(rng, draws, len(table), rho, spec.nu)
        targets = pad(np.vstack([table.values[:, 0]] * 2 + [spreads]), len(shared[0]), axis=1)
        starts = np.where(np.arange(len(targets)) == 1, 1.0, float(estimate_start))
        return run_batch(_with_target, targets, starts, shared=shared, spec=spec)

    def test(null: str, statistics: np.ndarray, alternative: str) -> HypothesisTest:
        as_low = int(np.sum(statistics[2:] <= statistics[0] + NEGLIGIBLE_LOGLIK))
        pvalue = (1 + as_low) / (1 + draws)
        return HypothesisTest(f"Against {null}", float(statistics[0]), None, pvalue, alternative)

    first = ratios(None)
    walk = test("a random walk", first.random_walk, "part of the spread reverts")
    ar1 = test("an AR(1)", ratios(float(first.ar1_rho[1])).ar1, "part of the spread stays")
    weaker = max(walk, ar1, key=lambda part: (part.pvalue, part.statistic))
    alternative = "the series are partially cointegrated"
    return PCITest("PCI test", weaker.statistic, None, weaker.pvalue, alternative, walk, ar1)
