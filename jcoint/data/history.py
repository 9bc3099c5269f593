"""Other rows of a fitted data set, and where they lie in time."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jcoint.data.calendar import TRADING, Calendar
from jcoint.data.checks import warn_if_in_other_units
from jcoint.data.clock import naive_times
from jcoint.data.frames import as_pandas
from jcoint.data.hours import bars_between, missing_bars
from jcoint.data.spacing import LONGEST_CLOSURE, warn_of_uneven
from jcoint.data.table import Data, Table, as_table, default_columns
from jcoint.errors import DataWarning, InputError, listing, require_within, warn

_ROWS_FOR_A_STEP, _OTHER_STEPS = 4, 8  # the rows that show a typical step, and a ratio that is odd
_LONGEST_HOLIDAY = 7  # trading days
_LARGEST_NEXT_STEP = 15  # typical changes, from the fitted rows to undated ones that follow them


def as_history(
    data: Data, fitted: Table, *, rows: int, gaps: Mapping[Hashable, str] | None = None
) -> Table:
    """Other rows of the fitted series, placed on the fitted calendar."""
    data = as_pandas(data)
    labelled = isinstance(data, pd.DataFrame)
    if isinstance(data, pd.DataFrame):
        absent = [name for name in fitted.columns if name not in data.columns]
        if absent and not fitted.columns.equals(default_columns(data.shape[1])):
            raise InputError(
                f"The new data lacks {listing(absent)}, which the model was fitted on."
            )
        data = data if absent else data[list(fitted.columns)]
    table = as_table(data, gaps=gaps, like=fitted.calendar)
    if len(table.columns) != len(fitted.columns):
        raise InputError(
            f"The new data has {len(table.columns)} columns; the model has {len(fitted.columns)}."
        )
    if not labelled and set(fitted.columns) == set(plain := default_columns(len(table.columns))):
        table = table.with_columns(plain.get_indexer(fitted.columns))  # PCI moves its target
    if len(table) < rows:
        raise InputError(f"The new data has {len(table)} rows, and the lags need at least {rows}.")
    if not warn_if_in_other_units(table.values[-1:], fitted.values, fitted.columns, "The new data"):
        _warn_if_rescaled(table.values, fitted)
    return Table(table.values, fitted.columns, _placed(table, fitted, labelled), table.gaps)


def _warn_if_rescaled(new: np.ndarray, fitted: Table) -> None:
    """Prices may lie near their logarithms' range, but they move in steps of another size."""
    if len(new) < _ROWS_FOR_A_STEP:
        return
    old = fitted.values
    apart = (new.min(axis=0) > old.max(axis=0)) | (new.max(axis=0) < old.min(axis=0))
    steps, usual = (np.abs(np.diff(values, axis=0)).mean(axis=0) for values in (new, old))
    unlike = np.maximum(steps, usual) > _OTHER_STEPS * np.minimum(steps, usual)
    for column in np.flatnonzero(apart & unlike & (steps > 0))[:1]:
        warn(
            f"The new data's {fitted.columns[column]!r} lies outside the fitted values, and moves "
            f"by {steps[column]:.3g} a row, not {usual[column]:.3g}. Is it in the same units?",
            DataWarning,
        )


def _placed(table: Table, fitted: Table, labelled: bool) -> Calendar:
    new, old = table.calendar, fitted.calendar
    if "row" in (new.unit, old.unit):
        # Row numbers restart whenever a frame is rebuilt, so trust them only if the values agree.
        start = int(new.index[0] - old.index[0]) if labelled and new.unit == old.unit else 0
        overlap = fitted.to_frame().to_numpy()[start:][: len(table)]
        agrees = start >= 0 and np.array_equal(
            overlap, table.to_frame()[: len(overlap)], equal_nan=True
        )
        if new.unit == old.unit:
            return replace(new, start=start if agrees else None)
        if agrees and new.unit == "row":
            extra = max(len(table) - len(fitted), 1)
            return replace(old, index=old.index.append(old.future(extra))[: len(table)])
        return replace(
            new, start=0 if agrees else None, unit="row" if old.unit == "row" else new.unit
        )
    # A few rows cannot show their spacing, nor one week whether weekends are open.
    weekdays = (old.unit, new.unit) == ("weekday", "day") and len(table) <= 5
    if (len(table) <= 2 or weekdays) and type(new.index) is type(old.index):
        new = replace(new, step=old.step, unit=old.unit)
    if not old.is_spaced_like(new):
        raise InputError(
            f"The new data's rows ({new.label(0)} to {new.label(-1)}) are not spaced like the "
            f"fitted data's, which has one each {old.unit}."
        )
    return replace(new, start=old.row_of(new.index))


def _undated_start(new: np.ndarray, old: np.ndarray) -> int:
    """Rows without dates lie where their first one was fitted, or else come next."""
    same = np.flatnonzero((old == new[0]).all(axis=1))
    for start in same:
        if np.array_equal(old[start : start + len(new)], new[: len(old) - start]):
            return int(start)
    if len(same) and same[0] == 0:  # the fitted rows, revised
        return 0
    typical = np.sqrt(np.mean(np.diff(old, axis=0) ** 2, axis=0))
    if np.all(np.abs(new[0] - old[-1]) <= _LARGEST_NEXT_STEP * typical):
        return len(old)
    warn(
        "The new rows have no dates, and jump away from the fitted ones, so the filter starts "
        "again at their first row. If they do follow, look for a bad tick or a split.",
        DataWarning,
    )
    return 0


def _gaps_among(calendar: Calendar, later: pd.Index, skipped: np.ndarray) -> np.ndarray:
    """Of the rows skipped before each later date. Days and hours that are shut are no rows."""
    if calendar.hours is not None:
        dates = calendar.then(later)
        missing = missing_bars(calendar.hours, dates, pd.Timedelta(calendar.step))
        long = np.diff(naive_times(dates)) > LONGEST_CLOSURE
        return np.where(long, skipped, missing * (calendar.unit == "hour"))
    if calendar.unit in TRADING:
        return np.where(skipped > _LONGEST_HOLIDAY, skipped, 0)
    return skipped if not skipped.any() or _is_even(calendar) else 0 * skipped


def _is_even(calendar: Calendar) -> bool:
    if calendar.unit != "period" or len(calendar.index) < 2:
        return True
    from_first = replace(calendar, index=calendar.index[:1], upcoming=None)
    return from_first.future(len(calendar.index) - 1)[-1] == calendar.index[-1]


def _too_close(calendar: Calendar) -> InputError:
    last = calendar.label(-1)
    return InputError(f"The new rows are closer together than the earlier ones, up to {last}.")


def gaps_before(calendar: Calendar, later: pd.Index) -> np.ndarray:
    """The rows that are missing before each of some sorted dates that follow the calendar's."""
    if calendar.hours is not None:
        dates = calendar.then(later)
        if (dates[1:] - dates[:-1]).min() < pd.Timedelta(calendar.step) / 2:
            raise _too_close(calendar)
        return _gaps_among(calendar, later, bars_between(calendar.hours, dates))
    keys, ahead = calendar.keys(later), len(later) + 1
    while (due := calendar.keys(calendar.index[-1:].append(calendar.future(ahead))))[-1] < keys[-1]:
        require_within("rows", ahead := 4 * ahead)
    skipped = np.diff(due.get_indexer(keys, "nearest"), prepend=0) - 1
    if not keys.is_unique or (
        (skipped < 0).any() and calendar.unit not in TRADING and _is_even(calendar)
    ):
        raise _too_close(calendar)
    gaps = _gaps_among(calendar, later, np.maximum(skipped, 0))
    return _bars_closed_up(calendar, later, gaps) if gaps.any() else gaps


def _bars_closed_up(calendar: Calendar, later: pd.Index, gaps: np.ndarray) -> np.ndarray:
    """A few absent bars within a day are no gaps, as they are none in a whole table."""
    if calendar.unit != "period" or np.ptp(naive_times(calendar.index[-2:])) >= pd.Timedelta("1D"):
        return gaps
    few = (gaps > 0) & (gaps <= _LONGEST_HOLIDAY)
    for row in np.flatnonzero(few)[:1]:
        warn_of_uneven(calendar.then(later)[row : row + 2])
    return np.where(few, 0, gaps)


def after_fitted_rows(new: Table, fitted: Table) -> Table:
    """The fitted rows that come before the new ones, any rows between as gaps, and the new ones.

    It is for a filter, so its calendar only counts.
    """
    start = new.calendar.start
    if start is None and new.calendar.unit == "row":
        start = _undated_start(new.values, fitted.values)
    if start is None or start <= 0:
        return new
    skipped, old = max(start - len(fitted), 0), fitted.calendar
    if skipped:
        skipped = int(_gaps_among(old, new.calendar.index[:1], np.array([skipped]))[0])
    require_within("rows", skipped)
    between = np.full((skipped, len(new.columns)), np.nan)
    seen = np.vstack([fitted.to_frame().to_numpy()[:start], between, new.to_frame().to_numpy()])
    return as_table(pd.DataFrame(seen, columns=new.columns), gaps={})


def labels_after(new: Table, fitted: Table) -> pd.Index:
    """Of those new rows that follow the fitted ones, written as theirs are."""
    old, start = fitted.calendar, new.calendar.start
    if "row" not in (old.unit, new.calendar.unit):
        index = new.calendar.index
        return old.then(index[old.keys(index) > old.keys(old.index)[-1]])[1:]
    if start is None:
        start = _undated_start(new.values, fitted.values)
        start = start if start or (new.values[0] == fitted.values[0]).all() else len(fitted)
    return old.future(max(start + len(new) - len(fitted), 0))


def joined_to_fitted(new: Table, fitted: Table) -> Table:
    """As `after_fitted_rows`, with the dates and the regressors that a new estimate needs."""
    joined, old = after_fitted_rows(new, fitted), fitted.calendar
    before = len(joined) - len(new)
    if before == 0:
        return replace(new, calendar=replace(new.calendar, start=0))
    index = old.index.append(replace(old, upcoming=None).future(len(joined)))[: len(joined)]
    calendar = replace(old, index=index, upcoming=None)
    if old.unit != "row" and new.calendar.index.dtype == index.dtype:
        calendar = replace(new.calendar, index=index[:before].append(new.calendar.index), start=0)
    exog = new.exog
    if exog and fitted.exog:
        earlier = fitted.exog.values[np.minimum(np.arange(before), len(fitted) - 1)]
        exog = exog._replace(values=np.vstack([earlier, exog.values]))
    return replace(joined, calendar=calendar, exog=exog)
