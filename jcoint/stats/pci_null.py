"""P-values of the PCI statistics far into the tail, from a few thousand simulated ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jcoint.core.pci_search import NEGLIGIBLE_LOGLIK

_TAIL = 0.05
_RHO_POINTS = 8


@dataclass(frozen=True, eq=False)
class Null:
    """The simulated distribution, with an exponential tail past its 5% point.

    A maximised log-likelihood ratio has a tail like a power times exp(−x). So the fitted scale is
    held to at least 1, and where the power lifts it above 1 the tail errs on the heavy side.
    """

    gains: np.ndarray  # the negated statistics, sorted
    threshold: float
    scale: float

    @classmethod
    def of(cls, statistics: np.ndarray) -> "Null":
        gains = np.sort(-statistics[np.isfinite(statistics)], axis=None)
        # Under an AR(1) most gains are exactly 0, and those are no part of the tail.
        threshold = max(gains[-round(_TAIL * len(gains))], 2 * NEGLIGIBLE_LOGLIK)
        excess = np.append(gains[gains >= threshold] - threshold, 1.0)
        return cls(gains, float(threshold), max(float(excess.mean()), 1.0))

    def log_pvalue(self, statistics: np.ndarray) -> np.ndarray:
        body = np.minimum(-statistics, self.threshold) - NEGLIGIBLE_LOGLIK
        share = 1 - np.searchsorted(self.gains, np.nan_to_num(body)) / (len(self.gains) + 1)
        return np.log(share) - np.maximum(-statistics - self.threshold, 0) / self.scale


def _rho_axis(rho: np.ndarray, rows: int) -> np.ndarray:
    """Near 1, the AR(1) null depends on ρ through rows × (1 − ρ)."""
    return -np.log(1 - rho + 3 / rows)


def rho_grid(rows: int, rho_range: tuple[float, float]) -> np.ndarray:
    low, high = rho_range
    ends = np.clip([-0.9, 1 - 0.5 / rows], low + (high - low) / 1e3, high - (high - low) / 1e6)
    first, last = _rho_axis(ends, rows)
    return 1 + 3 / rows - np.exp(-np.linspace(first, last, _RHO_POINTS))


@dataclass(frozen=True, eq=False)
class Nulls:
    """Both nulls for one number of rows; the AR(1) at each ρ of a grid."""

    rows: int
    random_walk: Null
    rhos: np.ndarray
    ar1: Sequence[Null]

    def random_walk_pvalue(self, statistics: np.ndarray) -> np.ndarray:
        return np.exp(self.random_walk.log_pvalue(statistics))

    def ar1_pvalue(self, statistics: np.ndarray, rho: np.ndarray) -> np.ndarray:
        grid = _rho_axis(self.rhos, self.rows)
        position = np.interp(_rho_axis(rho, self.rows), grid, np.arange(len(grid)))
        total = 0 * position
        for point, null in enumerate(self.ar1):
            weight = 1 - np.abs(position - point)
            near = weight > 0
            total[near] += weight[near] * null.log_pvalue(statistics[near])
        return np.exp(total)
