"""The chains that a series' volatility may follow, and its future."""

from functools import cache
from typing import NamedTuple

import numpy as np

from jcoint.bayes.autoregression.flexible.terms import MOST_ROWS
from jcoint.core.autoregression.flexible.volatility import Scaled, Volatilities, scale_shocks
from jcoint.runtime.kernels import pad, run

GRID = np.linspace(-2.5, 2.5, 26)
_QUARTERLY_STEPS = (0.03, 0.08, 0.16, 0.3)  # of the log scale
_HALF_LIVES = (2, 12)  # years
_OUTLIER_CHANCE = 0.003
_NORMAL = 1e6  # degrees of freedom
_FASTEST = 30  # moves in a row, which keeps the exponential accurate


class Shocks(NamedTuple):
    """What is assumed of every series' shocks. `year` is how many rows count as one."""

    year: int
    nu: float | None
    stochastic: bool

    @property
    def chains(self) -> np.ndarray:
        """(chain, 2): the step and the persistence of each AR(1) of the log scale."""
        steps = np.repeat(_QUARTERLY_STEPS, len(_HALF_LIVES)) * np.sqrt(4 / self.year)
        kept = 0.5 ** (1 / (self.year * np.tile(_HALF_LIVES, len(_QUARTERLY_STEPS))))
        return np.column_stack([steps, kept]) * self.stochastic

    def scaled(self, squares: np.ndarray) -> Scaled:
        rows = len(squares)
        found = run(scale_shocks, pad(squares, MOST_ROWS), rows, _on_grid(self))
        by_row = ("weights", "log_scales", "foreseen")
        return found._replace(**{name: getattr(found, name)[:rows] for name in by_row})


@cache
def _on_grid(shocks: Shocks) -> Volatilities:
    """Each AR(1) as a walk between neighbouring points, of the same pace and stationary law."""
    from scipy.linalg import expm

    grid, transitions, starts = GRID * shocks.stochastic, [], []
    for step, kept in shocks.chains:
        start = np.exp(-(grid**2) * (1 - kept**2) / (2 * max(step, 1e-3) ** 2)) + 1e-30
        pace, uphill = (step / (GRID[1] - GRID[0])) ** 2 / 2, np.sqrt(start[1:] / start[:-1])
        rates = np.minimum(pace * (np.diag(uphill, 1) + np.diag(1 / uphill, -1)), _FASTEST)
        transitions.append(np.maximum(expm(rates - np.diag(rates.sum(axis=1))), 0))
        starts.append(start / start.sum())
    tails = (_NORMAL, 0.0) if shocks.nu is None else (float(shocks.nu), _OUTLIER_CHANCE)
    return Volatilities._make((grid, np.array(transitions), np.array(starts), *tails))


def wandering(
    rng: np.random.Generator, start: np.ndarray, kept: np.ndarray, step: np.ndarray, rows: int
) -> np.ndarray:
    """(rows, ...): AR(1) paths that follow `start`."""
    paths = rng.standard_normal((rows, *start.shape)) * step
    for row in paths:
        row += kept * start
        start = row
    return paths
