"""The null distributions of the PCI likelihood ratios, where the shocks are as the model says."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jcoint.core.pci.model import MAX_STATIONARY_RHO
from jcoint.stats.simulated_null import Null

_RHO_POINTS = 8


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
        return self.random_walk.pvalue(-statistics)

    def ar1_pvalue(self, statistics: np.ndarray, rho: np.ndarray) -> np.ndarray:
        grid = _rho_axis(self.rhos, self.rows)
        position = np.interp(_rho_axis(rho, self.rows), grid, np.arange(len(grid)))
        total = 0 * position
        for point, null in enumerate(self.ar1):
            weight = 1 - np.abs(position - point)
            near = weight > 0
            total[near] += weight[near] * null.log_pvalue(-statistics[near])
        return np.exp(total)
