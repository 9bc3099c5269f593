"""A first, robust look at one series: its usual change in each season, and the size of the rest."""

from typing import NamedTuple

import numpy as np

from jcoint.bayes.autoregression.flexible.terms import Columns

_HUBER, _PASSES = 4.0, 4
_NORMAL_DEVIATION = np.sqrt(np.pi / 2)  # over its mean absolute value
_LEAST_NOISE = 1e-4  # beside the changes, so that an exact pattern has a scale too
_SPARE_CHANGES = 4


class Pattern(NamedTuple):
    coefs: np.ndarray  # (terms,), shrunk
    scale: float
    rest: np.ndarray  # (rows,), what is left of each change, and NaN where none is seen
    seasonality: float  # the F statistic of the waves


def typical_size(values: np.ndarray) -> float:
    """A deviation that a few wild values do not move, and that many zeros do not make zero."""
    sizes = np.abs(values)
    bulk = np.quantile(sizes, 0.9)
    limit = _HUBER * bulk if bulk > 1e-3 * sizes.mean() else np.inf
    return float(_NORMAL_DEVIATION * np.minimum(sizes, limit).mean())


def pattern_of(values: np.ndarray, terms: np.ndarray, columns: Columns) -> Pattern:
    """The change across a gap counts once, scaled as if the series were a random walk."""
    at = np.flatnonzero(~np.isnan(values))
    roots = np.sqrt(np.diff(at))
    changes = np.diff(values[at]) / roots
    spanned = np.diff(np.cumsum(terms, axis=0)[at], axis=0) / roots[:, None]
    widths = columns.exog_changes.stop, columns.waves.stop
    used = next((width for width in widths if width + _SPARE_CHANGES <= len(changes)), 1)
    design, weights = spanned[:, :used], np.ones(len(changes))
    least = max(_LEAST_NOISE * typical_size(changes), 1e-150)
    for _ in range(_PASSES):
        inverse = np.linalg.pinv((design.T * weights) @ design, 1e-10, hermitian=True)
        fitted = inverse @ (design.T @ (weights * changes))
        errors = changes - design @ fitted
        scale = max(typical_size(errors) * np.sqrt(len(changes) / (len(changes) - used)), least)
        weights = np.minimum(1, _HUBER * scale / np.maximum(np.abs(errors), least)) ** 2

    coefs, seasonality = np.pad(fitted, (0, terms.shape[1] - used)), 0.0
    singles = [slice(i, i + 1) for i in range(columns.waves.stop, used)]
    for block in [columns.waves] * (1 < columns.waves.stop <= used) + singles:
        own = coefs[block] / scale
        f = own @ np.linalg.pinv(inverse[block, block], 1e-10, hermitian=True) @ own / len(own)
        coefs[block] *= 1 - 1 / max(f, 1)  # as James and Stein shrink
        seasonality = f if block == columns.waves else seasonality
    rest = np.full(len(values), np.nan)
    rest[at[1:]] = changes - spanned @ coefs
    return Pattern(coefs, scale, rest, seasonality)
