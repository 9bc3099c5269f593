"""Whether a table can be fitted, and in the user's own words why not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.data.table import SMALLEST, Table
from jcoint.data.terms import Terms
from jcoint.errors import DataWarning, InputError, counted, listing, require_within, warn

_FAR_OUTSIDE = 10


class Need(NamedTuple):
    """How many rows a model needs, and what for."""

    rows: int
    reason: str


def check_series(series: int) -> None:
    require_within("series in a model", series, "Choose some, or screen their pairs.")


def rows_for_lags(series: int, lags: int, terms: Terms) -> Need:
    """The first rows only serve as lags, and the errors' covariance needs one for each series."""
    check_series(series)
    reason = f"{counted(lags, 'lag')} of {series} series"
    if terms.count:
        reason += f" with {counted(terms.count, 'deterministic term')}"
    return Need(lags + series * lags + terms.count + series, reason)


def check_length(table: Table, need: Need) -> None:
    require_within("rows", len(table))
    if len(table) >= need.rows:  # a row for each regressor is what a model needs
        require_within("regressors in an equation", need.rows, "Use fewer lags or series.")
        require_within("values in a regression", len(table) * need.rows, "Use fewer rows or lags.")
    if len(table) < need.rows:
        raise InputError(
            f"Too few rows: the data has {len(table)}, and at least {need.rows} are needed for "
            f"{need.reason}. Add rows, or choose a smaller model."
        )


def with_regressors(need: Need, table: Table) -> Need:
    if table.exog is None:
        return need
    extra = len(table.exog.names)
    return Need(need.rows + extra, f"{need.reason} and {counted(extra, 'exogenous column')}")


def check_fittable(table: Table, need: Need) -> None:
    need = with_regressors(need, table)
    check_length(table, need)
    if table.gaps:
        counts = np.sum(~np.isnan(table.gaps.seen), axis=0)
        if counts.min() < need.rows:
            raise InputError(
                f"Column {table.columns[counts.argmin()]!r} has {counted(counts.min(), 'value')}, "
                f"and at least {need.rows} are needed for {need.reason}."
            )
    check_varies(np.ptp(table.values, axis=0), table)


def check_varies(ranges: np.ndarray, table: Table) -> None:
    if ranges.min() < SMALLEST:
        column = int(ranges.argmin())
        name, value = table.columns[column], table.values[-1, column]
        if ranges[column] > 0:
            raise InputError(f"Column {name!r} is too small to work with. Rescale it.")
        raise InputError(f"Column {name!r} is constant (always {value:g}). Drop it.")


def warn_if_in_other_units(new: np.ndarray, fitted: np.ndarray, names: pd.Index, what: str) -> bool:
    """Whether some values (row, column) lie many times the fitted ones' range outside it."""
    low, high = fitted.min(axis=0), fitted.max(axis=0)
    beyond = np.maximum(low - new, new - high) > _FAR_OUTSIDE * (high - low)
    for row, column in np.argwhere(beyond)[:1]:
        warn(
            f"{what} puts {names[column]!r} at {new[row, column]:g}, far outside the fitted "
            f"{low[column]:.4g} to {high[column]:.4g}. Is it in the same units?",
            DataWarning,
        )
    return bool(beyond.any())


def _combination(target: np.ndarray, columns: np.ndarray, tolerance: float) -> np.ndarray | None:
    """The columns that make up the target, or None if they leave more than the tolerance."""
    norms = np.linalg.norm(columns, axis=0)
    scaled = columns / np.where(norms > 0, norms, 1)
    weights = np.linalg.lstsq(scaled, target, rcond=1e-13)[0]
    if np.linalg.norm(target - scaled @ weights) > tolerance:
        return None
    return np.flatnonzero(np.abs(weights) > 30 * tolerance)


def _first_dependent(
    values: np.ndarray, known: np.ndarray, rounding: np.ndarray
) -> tuple[int, Sequence[int]] | None:
    """The first column that `known` and the columns before it determine, and those columns."""
    left = values - known @ np.linalg.lstsq(known, values, rcond=None)[0]
    for column in range(values.shape[1]):
        size = np.linalg.norm(left[:, column])
        if size <= rounding[column]:
            return column, []
        parts = _combination(left[:, column], left[:, :column], rounding[column] + 5e-5 * size)
        if parts is not None:
            return column, list(parts)
    return None


def why_degenerate(table: Table, lags: int, terms: Terms) -> str:
    """Name the columns that made the regression singular."""
    values, names = table.values, table.columns
    rounding = 1e-11 * np.linalg.norm(values, axis=0)
    constant = np.ones((len(values), 1))
    deterministic = np.hstack([constant, terms.values(table.calendar)])
    cannot = "so the model cannot be estimated"

    if table.exog:
        extra, own = table.exog.values[lags:], terms.values(table.calendar)[lags:]
        if found := _first_dependent(extra, own, 1e-11 * np.linalg.norm(extra, axis=0)):
            others = listing(table.exog.names[list(found[1])]) if len(found[1]) else "a constant"
            return (
                f"The exogenous column '{table.exog.names[found[0]]}' is collinear with {others} "
                f"or the deterministic terms in the rows used, {cannot}. Drop it."
            )
        deterministic = np.hstack([deterministic, table.exog.values])

    for series, known, claim in (
        (values, constant, "{} is"),
        (np.diff(values, axis=0), deterministic[1:], "The changes in {} are"),
    ):
        if found := _first_dependent(series, known, rounding):
            column, parts = found
            subject = claim.format(f"'{names[column]}'")
            if len(parts):
                return (
                    f"{subject} a linear combination of {listing(names[list(parts)])}, {cannot}. "
                    "Drop one of these collinear columns."
                )
            return f"{subject} constant or a fixed pattern, with no noise, {cannot}. Drop it."

    rows = len(values) - lags
    past = np.hstack([values[lags - lag :][:rows] for lag in range(1, lags + 1)])
    for column, name in enumerate(names):
        if np.ptp(values[lags:-1, column]) == 0 or np.ptp(values[1:-lags, column]) == 0:
            return f"'{name}' is constant in all but its first or last rows, {cannot}. Drop it."
    known = np.hstack([deterministic[lags:], past])
    known = known / np.maximum(np.linalg.norm(known, axis=0), SMALLEST)
    if found := _first_dependent(values[lags:], known, rounding):
        others = f" and from {listing(names[list(found[1])])}" if len(found[1]) else ""
        others += " and the exogenous columns" if table.exog else ""
        return (
            f"'{names[found[0]]}' follows exactly from the earlier rows{others}, {cannot}. "
            "Drop it, or use fewer lags."
        )
    return (
        f"The lags of {listing(names)} and the deterministic terms are collinear, {cannot}. "
        "Use fewer lags, terms or columns."
    )
