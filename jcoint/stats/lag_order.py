"""The choice of a lag order by the Hannan–Quinn criterion.

It is consistent, unlike AIC, and drops real lags less readily than BIC.
"""

import numpy as np

from jcoint.core.selection import log_dets_by_lag
from jcoint.data.checks import check_fittable, rows_for_lags
from jcoint.data.panel import Block
from jcoint.data.table import Table
from jcoint.data.terms import Terms
from jcoint.runtime.kernels import run_batch

_MOST_LAGS = 13  # a year of months, and one more for their differences


def default_max_lags(table: Table, terms: Terms) -> int:
    """Schwert's rule, held to three rows for each coefficient of an equation.

    With fewer, the largest models fit so closely that every criterion prefers them.
    """
    rows, series = table.values.shape
    affordable = (rows - 3 * terms.count) // (3 * series + 1)
    return max(1, min(int(12 * (rows / 100) ** 0.25), affordable, _MOST_LAGS))


def hannan_quinn(table: Table, terms: Terms, max_lags: int) -> np.ndarray:
    """The criterion of the orders 1 … max_lags on their common rows; NaN if they are singular."""
    rows, series = table.values.shape
    check_fittable(table, rows_for_lags(series, max_lags, terms))
    sample = Block.of(table).sample(terms)
    log_dets, degenerate = run_batch(log_dets_by_lag, sample, max_lags=max_lags)
    nobs = rows - max_lags
    coefficients = series * (series * np.arange(1, max_lags + 1) + terms.count)
    criterion = log_dets[0] + 2 * np.log(np.log(max(nobs, 3))) * coefficients / nobs
    return np.where(degenerate[0], np.nan, criterion)


def choose_lags(table: Table, terms: Terms) -> int:
    max_lags = default_max_lags(table, terms)
    # Singular data may still fit with fewer lags; if not, the fit itself explains why.
    while max_lags > 1:
        criterion = hannan_quinn(table, terms, max_lags)
        if np.isfinite(criterion).all():
            return int(criterion.argmin()) + 1
        max_lags //= 2
    return 1
