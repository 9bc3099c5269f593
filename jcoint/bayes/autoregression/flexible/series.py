"""The data as the equations take it: net of deterministic terms, scaled, winsorised and ordered."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.bayes.autoregression.flexible.preliminary import preliminary_fit
from jcoint.bayes.autoregression.flexible.terms import TermColumns
from jcoint.bayes.autoregression.flexible.volatility import ShockDistribution

_MISSING_SHARE_BIN = 0.2  # series are ordered by their share of missing rows, in bins this wide
_MIN_RECURRING_OUTLIERS = 4
_MIN_RECURRING_RATE = 0.015  # outliers per row


class StandardisedData(NamedTuple):
    """The standardised data of n series.

    The series are the last axis of every array. They are in the order of the equations, and each
    is divided by its entry in `scales`.
    """

    order: np.ndarray  # (n,), the data's column for each equation
    scales: np.ndarray  # (n,), robust standard deviations of the differences, in the data's units
    preliminary_coefs: np.ndarray  # (terms, n), of the preliminary regression; row 0 is the drift
    mean_level: np.ndarray  # (n,), the mean that was subtracted from the levels
    levels: np.ndarray  # (rows, n), less `offsets`; in a gap they follow the drift
    changes: np.ndarray  # (rows, n), differences less that regression's fit; NaN where missing
    winsorised: np.ndarray  # (rows, n), the same differences winsorised, and with 0 for NaN
    innovations: np.ndarray  # (rows, n), the differences divided by their volatility
    mostly_constant: np.ndarray  # (n,), whether a series seldom changes, like a list price

    @property
    def observed(self) -> np.ndarray:
        """Whether each difference (rows, n) is observed."""
        return ~np.isnan(self.changes)

    @property
    def outlying(self) -> np.ndarray:
        """Whether each difference (rows, n) is an outlier, which winsorising has clipped."""
        return np.abs(self.changes) > np.abs(self.winsorised)

    def offsets(self, terms: np.ndarray) -> np.ndarray:
        """Return what the mean, the seasons and `exog` add to the levels (rows, n).

        `terms` (rows, terms) starts at the sample's first row, and may run past its last.
        """
        return self.mean_level + _cumulative_effects(terms, self.preliminary_coefs)

    @property
    def excess(self) -> np.ndarray:
        """Each difference less its winsorised value (rows, n)."""
        return np.nan_to_num(self.changes) - self.winsorised

    @property
    def outlier_sizes(self) -> np.ndarray:
        """The size of each outlier (rows, n), without the rebound from a spike one row earlier."""
        excess = self.excess
        return excess + np.vstack([0 * excess[:1], _reversed_part(excess)[:-1]])

    @property
    def spikes(self) -> np.ndarray:
        """The additive outliers (rows, n): the part of each outlier that the next row reversed."""
        return _reversed_part(self.excess)

    @property
    def has_recurring_outliers(self) -> np.ndarray:
        """Whether each series' outliers (n,) are so frequent that forecasts should repeat them."""
        counts = np.count_nonzero(self.outlier_sizes, axis=0)
        needed = max(_MIN_RECURRING_OUTLIERS, _MIN_RECURRING_RATE * len(self.winsorised))
        return counts >= np.where(self.mostly_constant, 1, needed)

    @property
    def levels_without_spikes(self) -> np.ndarray:
        return self.levels - self.spikes


def _cumulative_effects(terms: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Return the effect on the levels (rows, n) of every term but the constant."""
    return np.cumsum(terms[:, 1:] @ coefs[1:], axis=0)


def _reversed_part(excess: np.ndarray) -> np.ndarray:
    """Return the part of each entry (rows, n) that the entry in the next row cancels."""
    rebound = -np.vstack([excess[1:], 0 * excess[:1]])
    return np.clip(excess, np.minimum(rebound, 0), np.maximum(rebound, 0))


def _uncentred_correlations(values: np.ndarray) -> np.ndarray:
    products = values.T @ values
    norms = np.sqrt(np.diagonal(products)) + 1e-150
    return products / norms / norms[:, None]


def _recursive_order(observed: np.ndarray, winsorised: np.ndarray) -> np.ndarray:
    """Return the data's column for each equation, by a rule that ignores the columns' own order.

    Series that end early or have many gaps come last, so that their equations can condition on the
    other series' current values. Among the rest, those most correlated with the others come first.
    The autocorrelation breaks ties.
    """
    missing_at_end = np.argmax(observed[::-1], axis=0)
    missing_bin = (1 - observed.mean(axis=0)) // _MISSING_SHARE_BIN
    centrality = np.round(np.sum(_uncentred_correlations(winsorised) ** 2, axis=0), 9)
    lag_products = np.sum(winsorised[1:] * winsorised[:-1], axis=0)
    autocorrelation = lag_products / (np.sum(winsorised**2, axis=0) + 1e-150)
    return np.lexsort([autocorrelation, -centrality, missing_bin, missing_at_end])


def standardise(
    values: np.ndarray,
    terms: np.ndarray,
    columns: TermColumns,
    shocks: ShockDistribution,
    limit: float | None,
) -> StandardisedData:
    """Standardise `values` (rows, n), which has NaN in its gaps.

    The differences are winsorised at `limit` times their smoothed volatility, unless it is None.
    """
    regressions = [preliminary_fit(column, terms, columns) for column in values.T]
    scales = np.array([regression.scale for regression in regressions])
    coefs = np.column_stack([regression.coefs for regression in regressions]) / scales
    differences = np.column_stack([regression.residuals for regression in regressions]) / scales

    smoothed = shocks.smooth_volatility(list(differences.T**2))
    volatility = np.exp([one.log_volatility for one in smoothed]).T
    # The volatility is floored at its geometric mean, so that a change of ordinary size does not
    # count as an outlier in a period of low volatility.
    volatility = np.maximum(volatility, np.exp(np.log(volatility).mean(axis=0)))
    bound = volatility * (np.inf if limit is None else limit)
    winsorised = np.clip(np.nan_to_num(differences), -bound, bound)

    trend = np.arange(len(values))[:, None] * coefs[0]
    levels = values / scales - _cumulative_effects(terms, coefs)
    levels = pd.DataFrame(levels - trend).ffill().bfill().to_numpy() + trend
    mean_level = levels.mean(axis=0)
    mostly_constant = np.mean(np.diff(values, axis=0) == 0, axis=0) > 0.5
    order = _recursive_order(~np.isnan(differences), winsorised)
    return StandardisedData(
        order=order,
        scales=scales[order],
        preliminary_coefs=coefs[:, order],
        mean_level=mean_level[order],
        levels=(levels - mean_level)[:, order],
        changes=differences[:, order],
        winsorised=winsorised[:, order],
        innovations=(differences / volatility)[:, order],
        mostly_constant=mostly_constant[order],
    )
