"""The data as the equations see it: net of its patterns, scaled, ordered, and without outliers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.bayes.autoregression.flexible.pattern import pattern_of
from jcoint.bayes.autoregression.flexible.terms import Columns
from jcoint.bayes.autoregression.flexible.volatility import Shocks

_MANY_GAPS = 0.2
_FEWEST_JUMPS, _JUMP_RATE = 4, 0.015


class Series(NamedTuple):
    """Series come last, in the order of the equations and in units of `scales`."""

    order: np.ndarray  # the data's column for each equation
    scales: np.ndarray
    pattern: np.ndarray  # (terms, n), the coefficients of the usual change
    origin: np.ndarray  # what the levels are measured from
    levels: np.ndarray  # (rows, n), less `offsets`; in a gap they follow the drift
    changes: np.ndarray  # (rows, n), less the pattern; NaN where none is seen
    calm: np.ndarray  # the same with outliers cut down, and with 0 for NaN
    surprises: np.ndarray  # each change over its volatility
    still: np.ndarray  # whether a series keeps its value in most rows

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.changes)

    @property
    def outlying(self) -> np.ndarray:
        return np.abs(self.changes) > np.abs(self.calm)

    def offsets(self, terms: np.ndarray) -> np.ndarray:
        """What the seasons and `exog` add to the levels, from the first row on."""
        return self.origin + _accumulated(terms, self.pattern)

    @property
    def open_excess(self) -> np.ndarray:
        """(rows, n): the part of an outlying change that is not the return from one before it."""
        excess = np.nan_to_num(self.changes) - self.calm
        return excess + np.vstack([0 * excess[:1], _undone(excess)[:-1]])

    @property
    def spikes(self) -> np.ndarray:
        """(rows, n): the part of an outlying change that the next row took back."""
        return _undone(np.nan_to_num(self.changes) - self.calm)

    @property
    def jumpy(self) -> np.ndarray:
        """Whether a series' outliers are no one-off events, but the way in which it moves."""
        events = np.count_nonzero(self.open_excess, axis=0)
        return events >= np.where(self.still, 1, max(_FEWEST_JUMPS, _JUMP_RATE * len(self.calm)))

    @property
    def calm_levels(self) -> np.ndarray:
        return self.levels - self.spikes


def _accumulated(terms: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    return np.cumsum(terms[:, 1:] @ pattern[1:], axis=0)


def _undone(excess: np.ndarray) -> np.ndarray:
    following = -np.vstack([excess[1:], 0 * excess[:1]])
    return np.clip(excess, np.minimum(following, 0), np.maximum(following, 0))


def correlations(values: np.ndarray) -> np.ndarray:
    products = values.T @ values
    norms = np.sqrt(np.diagonal(products)) + 1e-150
    return products / norms / norms[:, None]


def _order(seen: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """Series that end early or have many gaps come last, so that the others inform them.

    Among the rest the most central lead, and the data's own order does not matter.
    """
    behind, sparse = np.argmax(seen[::-1], axis=0), (1 - seen.mean(axis=0)) // _MANY_GAPS
    central = np.round(np.sum(correlations(calm) ** 2, axis=0), 9)
    memory = np.sum(calm[1:] * calm[:-1], axis=0) / (np.sum(calm**2, axis=0) + 1e-150)
    return np.lexsort([memory, -central, sparse, behind])


def series_of(
    values: np.ndarray, terms: np.ndarray, columns: Columns, shocks: Shocks, limit: float | None
) -> Series:
    """`values` has NaN in its gaps. Changes are cut at `limit` times their volatility."""
    patterns = [pattern_of(column, terms, columns) for column in values.T]
    scales = np.array([pattern.scale for pattern in patterns])
    coefs = np.column_stack([pattern.coefs for pattern in patterns]) / scales
    changes = np.column_stack([pattern.rest for pattern in patterns]) / scales

    volatility = np.exp([one.log_scales for one in shocks.scaled(list(changes.T**2))]).T
    # In a calm spell, a change of an ordinary size is news and no outlier.
    volatility = np.maximum(volatility, np.exp(np.log(volatility).mean(axis=0)))
    bound = volatility * (np.inf if limit is None else limit)
    calm = np.clip(np.nan_to_num(changes), -bound, bound)

    trend = np.arange(len(values))[:, None] * coefs[0]
    levels = values / scales - _accumulated(terms, coefs)
    levels = pd.DataFrame(levels - trend).ffill().bfill().to_numpy() + trend
    origin, order = levels.mean(axis=0), _order(~np.isnan(changes), calm)
    still = np.mean(np.diff(values, axis=0) == 0, axis=0) > 0.5
    parts = scales, coefs, origin, levels - origin, changes, calm, changes / volatility, still
    return Series(order, *(part[..., order] for part in parts))
