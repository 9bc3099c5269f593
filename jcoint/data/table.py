"""One data set, checked and in time order."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcoint.data.calendar import Calendar, describe, infer_calendar
from jcoint.data.dates import looks_like_time, parse_times
from jcoint.errors import InputError, listing

Data: TypeAlias = pd.DataFrame | pd.Series | ArrayLike

# Variances and their ratios must fit in a float64.
LARGEST, SMALLEST = 1e70, 1e-70
_DAILY = {"day", "weekday", "trading day"}


@dataclass(frozen=True, eq=False)
class Table:
    """Finite float64 values (time, series), with their labels."""

    values: np.ndarray
    columns: pd.Index
    calendar: Calendar

    def __len__(self) -> int:
        return len(self.values)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, self.calendar.index, self.columns, copy=True)

    def with_first(self, column: Hashable) -> "Table":
        order = order_with_first(self.columns, column)
        return replace(self, values=self.values[:, order], columns=self.columns[order])


def order_with_first(columns: pd.Index, column: Hashable) -> list[int]:
    if column not in columns:
        raise InputError(f"There is no column {column!r}. The data has {listing(columns)}.")
    first = columns.get_loc(column)
    return [first, *(i for i in range(len(columns)) if i != first)]


def default_columns(count: int) -> pd.Index:
    return pd.Index([f"y{i + 1}" for i in range(count)])


def as_table(data: Data) -> Table:
    frame = _as_frame(data)
    if 0 in frame.shape:
        raise InputError(
            f"The data is empty: it has {len(frame)} rows and {frame.shape[1]} columns."
        )
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"Two columns are named {repeated!r}. Rename or drop one.")
    frame, calendar = _in_time_order(frame)
    table = Table(_numbers(frame, calendar), frame.columns.to_flat_index(), calendar)
    check_finite(table)
    return table


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame("y1" if data.name is None else data.name)
    array = as_array(data)
    if array.ndim not in (1, 2):
        found = f"an array of shape {array.shape}" if array.ndim else f"a {type(data).__name__}"
        advice = " For many data sets, use fit_batch." if array.ndim == 3 else ""
        advice = " For a file, use read_table." if isinstance(data, str) else advice
        raise InputError(
            f"Data must be a DataFrame or a (time, series) array, not {found}.{advice}"
        )
    array = array[:, None] if array.ndim == 1 else array
    return pd.DataFrame(array, columns=default_columns(array.shape[1]), copy=False)


def as_array(data: Any) -> np.ndarray:
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(float), np.nan)
    try:
        return np.asarray(data)
    except ValueError:
        raise InputError("The data's rows do not all have the same length.") from None


def _as_times(index: pd.Index) -> pd.Index | None:
    """The index as dates or numbers that tell the time, or None if it only labels the rows."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.MultiIndex):
        raise InputError("The rows have a MultiIndex. Index them by their dates alone.")
    if index.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(index)
    if index.inferred_type == "integer":
        # Unnamed numbers are what filtering or reversing a frame leaves behind, unless years.
        years = not isinstance(index, pd.RangeIndex) and index.min() >= 1500 and index.max() <= 2200
        if index.name is None and not years:
            return None
        if not 10**5 <= index.min() <= index.max() < 10**8:  # else perhaps 202003 or 20200301
            return index
    elif index.inferred_type == "floating" or not any(map(looks_like_time, index[[0, -1]])):
        return None
    return parse_times(index, lambda row: f"in row {row} of the index")


def _in_time_order(frame: pd.DataFrame) -> tuple[pd.DataFrame, Calendar]:
    times = _as_times(frame.index)
    if times is None:
        index = frame.index
        counts = index.inferred_type == "integer" and (np.diff(index) == 1).all()
        return frame, Calendar(index if counts else pd.RangeIndex(len(frame)))
    if times.hasnans:
        raise InputError(f"Row {int(times.isna().argmax())} has no date. Add one or drop the row.")
    if not times.is_unique:
        repeated = describe(times[times.duplicated()][0], dated=True, name=times.name)
        raise InputError(f"The date {repeated} is repeated. Keep one row for each date.")
    if not times.is_monotonic_increasing:
        order = times.argsort()
        frame, times = frame.iloc[order], times[order]
    return frame, infer_calendar(times)


def _numbers(frame: pd.DataFrame, calendar: Calendar) -> np.ndarray:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        return frame.to_numpy(float, copy=True)
    columns = []
    for name, column in frame.items():
        as_index = f"If it holds the dates, make it the index: data.set_index({name!r})."
        if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
            advice = "" if column.dtype.kind == "c" else f" {as_index}"
            raise InputError(f"Column {name!r} holds {column.dtype}, not real numbers.{advice}")
        numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        text = np.isnan(numbers) & column.notna().to_numpy()
        if text.any():
            row = int(text.argmax())
            advice = as_index if looks_like_time(column.iloc[row]) else "Correct it or drop it."
            raise InputError(
                f"Column {name!r} has the text {str(column.iloc[row])!r} at {calendar.label(row)}, "
                f"where a number should be. {advice}"
            )
        columns.append(numbers)
    return np.column_stack(columns)


def check_finite(table: Table) -> None:
    usable = np.abs(table.values) <= LARGEST
    if usable.all():
        return
    row, column = np.argwhere(~usable)[0]
    value, name, at = table.values[row, column], table.columns[column], table.calendar.label(row)
    if np.isnan(value):
        raise InputError(
            f"Column {name!r} has no value at {at}. Fill it in, or use the rows on one side of it."
        )
    if np.isinf(value):
        raise InputError(
            f"Column {name!r} is infinite at {at}. Correct it; is it the logarithm of zero?"
        )
    raise InputError(f"Column {name!r} is {value:g} at {at}, too large to work with. Rescale it.")


def as_history(data: Data, fitted: Table, *, rows: int) -> Table:
    """Other rows of the fitted series, placed on the fitted calendar."""
    labelled = isinstance(data, pd.DataFrame)
    if isinstance(data, pd.DataFrame):
        absent = [name for name in fitted.columns if name not in data.columns]
        if absent and not fitted.columns.equals(default_columns(data.shape[1])):
            raise InputError(
                f"The new data lacks {listing(absent)}, which the model was fitted on."
            )
        data = data if absent else data[list(fitted.columns)]
    table = as_table(data)
    if len(table.columns) != len(fitted.columns):
        raise InputError(
            f"The new data has {len(table.columns)} columns; the model has {len(fitted.columns)}."
        )
    if len(table) < rows:
        raise InputError(f"The new data has {len(table)} rows, and the lags need at least {rows}.")
    return Table(table.values, fitted.columns, _placed(table, fitted, labelled))


def _placed(table: Table, fitted: Table, labelled: bool) -> Calendar:
    new, old = table.calendar, fitted.calendar
    if "row" in (new.unit, old.unit):
        # Row numbers restart whenever a frame is rebuilt, so trust them only if the values agree.
        start = int(new.index[0] - old.index[0]) if labelled and new.unit == old.unit else 0
        overlap = fitted.values[start:][: len(table)]
        agrees = start >= 0 and np.array_equal(overlap, table.values[: len(overlap)])
        if new.unit == old.unit:
            return replace(new, start=start if agrees else None)
        if agrees and new.unit == "row":
            extra = max(len(table) - len(fitted), 1)
            return replace(old, index=old.index.append(old.future(extra))[: len(table)])
        return replace(
            new, start=0 if agrees else None, unit="row" if old.unit == "row" else new.unit
        )
    same_kind = type(new.index) is type(old.index)
    if len(table) == 1 or {new.unit, old.unit} <= _DAILY:
        new = replace(new, step=old.step, unit=old.unit) if same_kind else new
    if new.unit != old.unit:
        raise InputError(
            f"The new data has a row each {new.unit}, the fitted data each {old.unit}."
        )
    return replace(new, start=old.row_of(new.index))
