"""Benjamini and Hochberg's q-values, for the smallest of more p-values than memory holds."""

import numpy as np

_EDGES = np.geomspace(1e-30, 1, 2**17)  # each 0.05% above the last


class Family:
    """Counts of all the p-values in a family of tests."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_EDGES), int)

    def add(self, pvalues: np.ndarray) -> None:
        self._counts += np.bincount(np.searchsorted(_EDGES, pvalues), minlength=len(_EDGES))

    def qvalues(self, smallest: np.ndarray) -> np.ndarray:
        """For the family's smallest p-values, sorted. If any are left out, up to 0.05% too high."""
        total, ranks = self._counts.sum(), np.arange(1, len(smallest) + 1)
        cumulative = self._counts.cumsum()
        beyond = cumulative > len(smallest)
        cap = np.min(total * _EDGES[beyond] / cumulative[beyond], initial=1.0)
        return np.minimum(np.minimum.accumulate((total * smallest / ranks)[::-1])[::-1], cap)
