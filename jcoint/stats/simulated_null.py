"""P-values far into the tail, from a few thousand simulated statistics."""

from dataclasses import dataclass

import numpy as np

from jcoint.core.pci.search import NEGLIGIBLE_LOGLIK

_TAIL = 0.05


@dataclass(frozen=True, eq=False)
class Null:
    """The simulated distribution of a gain in log-likelihood, with an exponential tail past 5%.

    A maximised gain has a tail like a power times exp(−x). So the fitted scale is held to at least
    1, and where the power lifts it above 1 the tail errs on the heavy side.
    """

    gains: np.ndarray  # sorted
    threshold: float
    scale: float

    @classmethod
    def of(cls, gains: np.ndarray) -> "Null":
        gains = np.sort(gains[np.isfinite(gains)], axis=None)
        # Under an AR(1) most gains are exactly 0, and those are no part of the tail.
        threshold = max(gains[-round(_TAIL * len(gains))], 2 * NEGLIGIBLE_LOGLIK)
        excess = np.append(gains[gains >= threshold] - threshold, 1.0)
        return cls(gains, float(threshold), max(float(excess.mean()), 1.0))

    def log_pvalue(self, gains: np.ndarray) -> np.ndarray:
        body = np.minimum(gains, self.threshold) - NEGLIGIBLE_LOGLIK
        share = 1 - np.searchsorted(self.gains, np.nan_to_num(body)) / (len(self.gains) + 1)
        return np.log(share) - np.maximum(gains - self.threshold, 0) / self.scale

    def pvalue(self, gains: np.ndarray) -> np.ndarray:
        return np.exp(self.log_pvalue(gains))


def flipped(rng: np.random.Generator, changes: np.ndarray) -> np.ndarray:
    """The changes with random signs: the same tails and volatility, and no pattern."""
    return np.where(rng.integers(2, size=changes.shape, dtype=bool), changes, -changes)


def walks_of(changes: np.ndarray) -> np.ndarray:
    """(row, ...): the levels, from 0, that have these changes."""
    return np.concatenate([np.zeros_like(changes[:1]), changes]).cumsum(axis=0)
