"""The chains that a series' volatility may follow, and its future."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from jcoint.bayes.autoregression.flexible.terms import MOST_ROWS
from jcoint.core.autoregression.flexible.volatility import Scaled, Volatilities, scale_shocks
from jcoint.runtime.chunks import accelerator_bytes, chunk_size
from jcoint.runtime.kernels import pad, run_batch, take

GRID = np.linspace(-2.5, 2.5, 26)
_QUARTERLY_STEPS = (0.03, 0.08, 0.16, 0.3)  # of the log scale
_HALF_LIVES = (2, 12)  # years
_OUTLIER_CHANCE = 0.003
_NORMAL = 1e6  # degrees of freedom
_FASTEST = 30  # moves in a row, which keeps the exponential accurate
# On an accelerator, an equation's scan holds 88 MB of transitions several times over.
_MOST_EQUATIONS, _EQUATION_BYTES = 64, 2**23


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

    def scaled(self, squares: Sequence[np.ndarray]) -> list[Scaled]:
        """Of each of some series."""
        rows = np.array([len(own) for own in squares])
        padded = np.stack([pad(own, MOST_ROWS) for own in squares])
        found = run_batch(
            scale_shocks,
            padded,
            rows,
            shared=(_on_grid(self),),
            chunk=equations_in_a_call(),
            loop="plain",
        )
        by_row = ("weights", "log_scales", "foreseen")
        return [
            own._replace(**{name: getattr(own, name)[:count] for name in by_row})
            for own, count in zip((take(found, i) for i in range(len(rows))), rows, strict=True)
        ]


def equations_in_a_call() -> int:
    """A CPU would take them in turn anyway, so there each is a task of its own."""
    return 1 if accelerator_bytes() is None else chunk_size(_MOST_EQUATIONS, _EQUATION_BYTES)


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
