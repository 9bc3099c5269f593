"""The joint distribution of a forecast: normal, or a sample of paths."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import jax
import numpy as np

from jcoint.errors import require_probability


def _tail(level: float) -> float:
    require_probability("level", level, example=0.9)
    return (1 - level) / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Normal:
    """Normal errors. The arrays may have a batch's axis before those named here.

    `responses` (h, n, shocks) carries each future row's shocks to the rows from it on, and
    `loadings` (h, n, sources) carries what is already uncertain at the origin.
    """

    mean: np.ndarray
    responses: np.ndarray
    loadings: np.ndarray

    @cached_property
    def std(self) -> np.ndarray:
        from_shocks = np.cumsum(np.sum(self.responses**2, axis=-1), axis=-2)
        return np.sqrt(from_shocks + np.sum(self.loadings**2, axis=-1))

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        margin = -NormalDist().inv_cdf(_tail(level)) * self.std
        return self.mean - margin, self.mean + margin


@dataclass(frozen=True, eq=False)
class Sampled:
    """Joint paths (draw, h, n)."""

    draws: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:
        return self.draws.mean(axis=0)

    @cached_property
    def std(self) -> np.ndarray:
        return self.draws.std(axis=0, ddof=1)

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.quantile(self.draws, [_tail(level), 1 - _tail(level)], axis=0)
        return lower, upper
