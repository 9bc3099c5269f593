"""Replicated data and pointwise log-likelihoods, for checking a flexible VAR."""

import numpy as np
import pandas as pd

from jcoint.bayes.autoregression.flexible.approximation import Approximation
from jcoint.bayes.autoregression.flexible.forecast import replicated_rows
from jcoint.bayes.chains import REPLICATES
from jcoint.data.scored_rows import scored_rows
from jcoint.data.table import Table

_MAX_ROWS_CHECKED = 512


def modelled_dates(table: Table, approximation: Approximation) -> pd.Index:
    """Give the dates of the rows that the model uses, which are the table's last."""
    return table.calendar.index[-len(approximation.terms) :]


def _drawn_errors(
    approximation: Approximation, rng: np.random.Generator, draws: int, rows: np.ndarray
) -> np.ndarray:
    """Draw the errors (draw, row, equation), each from its marginal posterior and not jointly."""
    equations = approximation.equations
    mean = equations.residuals.T[rows]
    std = np.sqrt(equations.residual_variances.T[rows])
    return mean + std * rng.standard_normal((draws, *mean.shape))


def pointwise_loglik(table: Table, approximation: Approximation) -> tuple[np.ndarray, pd.Index]:
    """Give the log-likelihoods (draw, row) in the data's own units, of the scored rows it uses."""
    from scipy import stats

    equations = approximation.equations
    nu = approximation.shocks.nu
    rows = np.flatnonzero(~np.isnan(equations.residuals).any(axis=0))
    errors = _drawn_errors(approximation, approximation.rng(REPLICATES), approximation.total, rows)
    scales = equations.scale * np.exp(equations.log_volatility.T[rows])
    shock = stats.t(nu) if nu else stats.norm
    densities = shock.logpdf(errors / scales) - np.log(scales * approximation.series.scales)
    logged = table.values[-len(approximation.terms) :][rows][:, approximation.logged]
    log_jacobian = -np.log(logged).sum(axis=1)
    values = densities.sum(axis=2) + log_jacobian
    # After a gap, an error is that of a rescaled change across the gap, and not that of the row.
    is_scored = np.isin(rows + len(table) - len(approximation.terms), scored_rows(table))
    return values[:, is_scored], modelled_dates(table, approximation)[rows[is_scored]]


def replicated_data(table: Table, approximation: Approximation, count: int) -> np.ndarray:
    """Simulate data sets (draw, row, series) that start from the real first rows."""
    later = replicated_rows(approximation, count)
    first = table.values[: -later.shape[1]]
    return np.concatenate([np.broadcast_to(first, (count, *first.shape)), later], axis=1)


def replicated_one_step(table: Table, approximation: Approximation, count: int) -> np.ndarray:
    """Simulate each row (draw, row, series) from the real ones before it, with its own volatility.

    A value is NaN if it follows a gap, or if its equation does not use the row.
    """
    equations = approximation.equations
    series = approximation.series
    nu = approximation.shocks.nu
    rng = approximation.rng(REPLICATES)
    rows = np.arange(1, len(approximation.terms))
    residuals = _drawn_errors(approximation, rng, count, rows)
    errors = rng.standard_t(nu, residuals.shape) if nu else rng.standard_normal(residuals.shape)
    errors *= equations.scale * np.exp(equations.log_volatility.T[rows])
    # The residuals are net of the same row's winsorised changes, and not of its whole changes.
    contemporaneous = equations.means["same_row"]
    shifts = errors - residuals + series.excess[rows] @ contemporaneous.T
    impact = np.linalg.inv(np.eye(len(contemporaneous)) - contemporaneous)
    shifts = np.where(np.isnan(shifts), np.nan, np.nan_to_num(shifts) @ impact.T)
    shifts = approximation.in_data_order(shifts * series.scales)

    observed = table.to_frame().to_numpy()[-len(approximation.terms) :]
    shifts[:, np.isnan(observed[:-1])] = np.nan
    logged = approximation.logged
    later = observed[1:] + shifts
    later[..., logged] = observed[1:, logged] * np.exp(shifts[..., logged])
    replicates = np.full((count, *table.values.shape), np.nan)
    replicates[:, -len(observed)] = observed[0]
    replicates[:, -len(rows) :] = later
    return replicates


def observed_and_replicated_errors(
    approximation: Approximation, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the observed and the replicated standardised errors, each (draw, row, series).

    The errors are divided by their volatility as predicted from the earlier rows, and the
    replicated ones allow for that prediction's uncertainty. Gaps, outliers and the rows after
    outliers are kept out of the comparison, by taking the replicated values for both.
    """
    equations = approximation.equations
    nu = approximation.shocks.nu
    rng = approximation.rng(REPLICATES)
    rows = np.arange(1, len(approximation.terms))[-_MAX_ROWS_CHECKED:]
    # These are the first two moments of the log volatility, as predicted from the earlier rows.
    mean, mean_square = equations.predicted_moments.T[:, rows]
    observed = _drawn_errors(approximation, rng, count, rows) / (equations.scale * np.exp(mean))
    shape = observed.shape
    replicated = rng.standard_t(nu, shape) if nu else rng.standard_normal(shape)
    replicated *= np.exp(np.sqrt(np.maximum(mean_square - mean**2, 0)) * rng.standard_normal(shape))
    outlying = approximation.series.outlying
    skipped = (outlying[rows - 1] | outlying[rows]).any(axis=1, keepdims=True)
    observed = np.where(np.isnan(observed) | skipped, replicated, observed)
    return approximation.in_data_order(observed), approximation.in_data_order(replicated)
