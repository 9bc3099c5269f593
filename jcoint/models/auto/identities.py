"""Columns that need no model: constant ones, and exact combinations of the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jcoint.data.table import SMALLEST

_ROUNDING, _EXACT = 1e-12, 1e-6  # beside a column's values, and beside its changes
_SPARE_ROWS = 6  # with fewer, any column is a combination of the others


class Identities(NamedTuple):
    """Every column is `constants + free columns @ loadings`."""

    free: np.ndarray  # whether each column is modelled
    loadings: np.ndarray
    constants: np.ndarray

    def completed(self, paths: np.ndarray) -> np.ndarray:
        return paths if self.free.all() else self.constants + paths @ self.loadings

    def filled(self, values: np.ndarray) -> np.ndarray:
        """With each gap in a part filled, where its total and the other parts are known."""
        values, parts = values.copy(), np.flatnonzero(self.free)
        for total in np.flatnonzero(~self.free):
            loadings = self.loadings[:, total]
            missing = np.isnan(values[:, parts]) & (loadings != 0)
            rest = (
                values[:, total]
                - self.constants[total]
                - np.nan_to_num(values[:, parts]) @ loadings
            )
            row, part = np.nonzero(missing & (missing.sum(axis=1, keepdims=True) == 1))
            values[row, parts[part]] = rest[row] / loadings[part]
        return values


def _combination(target: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
    """The coefficients, with the constant last, if they leave nothing but rounding."""
    rows = ~np.isnan(target + columns.sum(axis=1))
    if rows.sum() < columns.shape[1] + _SPARE_ROWS or columns.size == 0:
        return None
    target, columns = target[rows], columns[rows]
    spreads = np.maximum(columns.std(axis=0), SMALLEST)
    scaled, centred = (columns - columns.mean(axis=0)) / spreads, target - target.mean()
    coefs = np.linalg.lstsq(scaled, centred, rcond=1e-12)[0]
    tolerance = _EXACT * np.abs(np.diff(target)).mean() + _ROUNDING * np.abs(target).max()
    coefs[np.abs(coefs) < tolerance] = 0
    if not coefs.any() or np.abs(centred - scaled @ coefs).max() > tolerance:
        return None
    return np.append(coefs / spreads, target.mean() - columns.mean(axis=0) @ (coefs / spreads))


def identities_of(values: np.ndarray, preferred: Sequence[int] = ()) -> Identities:
    """A total follows from its parts, unless it is `preferred` or more up to date."""
    n, sizes = values.shape[1], np.nanmean(np.abs(values), axis=0)
    free, loadings, constants = np.zeros(n, bool), np.zeros((n, n)), np.zeros(n)
    behind = np.argmax(~np.isnan(values[::-1]), axis=0)
    for column in np.lexsort([sizes, behind, ~np.isin(np.arange(n), preferred)]):
        seen = values[~np.isnan(values[:, column]), column]
        if np.ptp(seen) <= _ROUNDING * sizes[column]:
            constants[column] = seen[-1]
        elif (coefs := _combination(values[:, column], values[:, free])) is not None:
            loadings[free, column], constants[column] = coefs[:-1], coefs[-1]
        else:
            free[column], loadings[column, column] = True, 1
    return Identities(free, loadings[free], constants)
