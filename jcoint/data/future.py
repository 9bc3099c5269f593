"""Values that the user supplies for the rows of a forecast."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.data.calendar import TRADING, Calendar
from jcoint.data.clock import in_zone, naive_times
from jcoint.data.frames import as_pandas
from jcoint.data.hours import bars_between, is_open
from jcoint.data.table import (
    LARGEST,
    Data,
    Table,
    as_frame,
    as_times,
    check_finite,
    default_columns,
    in_time_order,
    numbers_of,
)
from jcoint.errors import InputError, counted, listing

_LONGEST_HOLIDAY = 2  # trading days that may lie between the data and the first future row
_LONGEST_WEEKEND = pd.Timedelta(days=5)  # the same, from one bar to the next


class Fixed(NamedTuple):
    """The entries that a conditional forecast is to pass through."""

    step: np.ndarray
    series: np.ndarray
    values: np.ndarray


def future_values(
    data: Data | Mapping | None, columns: pd.Index, calendar: Calendar, steps: int, argument: str
) -> tuple[np.ndarray, Calendar]:
    """(steps, columns), by their dates if they have some, and otherwise in order.

    On a trading calendar their dates tell the holidays, so the calendar comes back with them.
    """
    plain = type(data) is np.ndarray and data.shape == (steps, len(columns)) and data.dtype == float
    if plain and np.abs(values := np.array(data)).max() <= LARGEST:  # a batch has thousands
        return values, calendar
    future = calendar.following(steps)
    needed = (
        f"{argument}= needs {listing(columns)} for {counted(steps, 'row')}, "
        f"from {future.label(0)} to {future.label(-1)}"
    )
    if data is None:
        raise InputError(f"To forecast, {needed}.")
    if isinstance(data, Mapping):
        if set(data) != set(columns):
            raise InputError(f"{needed}, but names {listing(list(data)) or 'nothing'}.")
        return _by_name(data, columns, calendar, steps, argument)
    data = as_pandas(data)
    frame = as_frame(data)
    named = isinstance(data, pd.DataFrame) or getattr(data, "name", None) is not None
    invented = (
        columns.equals(default_columns(len(columns) + 1)[1:]) or str(columns[0]) == f"{argument}1"
    )
    if columns.isin(frame.columns).all() and named:
        frame = frame[list(columns)]
    elif (named and not invented) or frame.shape[1] != len(columns):
        raise InputError(f"{needed}, but has the columns {listing(frame.columns)}.")

    if calendar.unit == "row" or as_times(frame.index) is None:
        if len(frame) != steps:
            raise InputError(f"{needed}, but has {len(frame)} rows and no dates to choose them by.")
        return known_values(
            in_time_order(frame)[0].set_axis(columns, axis=1), future, argument
        ), calendar

    frame, given = in_time_order(frame, gaps=True, like=calendar)
    if (given.unit == "number") != (calendar.unit == "number"):
        raise InputError(f"{needed}, but is indexed in another way.")
    if len(frame) > 2 and not (
        calendar.is_spaced_like(given) or (calendar.unit, given.unit) == ("weekday", "day")
    ):
        raise InputError(f"{needed}, but its rows are spaced differently.")
    keys, wanted = calendar.keys(given.index), calendar.keys(future.index)
    if (dates := _past_holidays(calendar, given.index, future.index)) is not None:
        wanted, calendar = calendar.keys(dates), replace(calendar, upcoming=dates)
    rows = keys.get_indexer(wanted) if keys.is_unique else np.full(steps, -1)
    if (rows < 0).any():
        raise InputError(f"{needed}, but has no row for {future.label(int(rows.argmin()))}.")
    found = frame.iloc[rows].set_axis(columns, axis=1)
    return known_values(found, calendar.following(steps), argument), calendar


def known_values(frame: pd.DataFrame, calendar: Calendar, argument: str) -> np.ndarray:
    """Regressors are taken as known, so unlike the data they can have no gaps."""
    values = numbers_of(frame, calendar)
    for row, column in np.argwhere(np.isnan(values))[:1]:
        raise InputError(
            f"Column {frame.columns[column]!r} has no value at {calendar.label(row)}, and "
            f"{argument}= can have no gaps. Fill it in."
        )
    check_finite(Table(values, frame.columns, calendar))
    return values


def _past_holidays(calendar: Calendar, given: pd.Index, due: pd.Index) -> pd.Index | None:
    """A market's next dates, if the given ones differ from those that are due by holidays alone."""
    keys, first, steps = calendar.keys(given), calendar.keys(due)[0], len(due)
    if calendar.unit in TRADING and isinstance(calendar.index, pd.DatetimeIndex):
        open_day = keys.day_of_week.isin(naive_times(calendar.index).day_of_week) | (
            keys.day_of_week < 5
        )
        dates = keys[open_day & (keys >= first)][:steps]
        if len(dates) == steps and dates[0] <= first + _LONGEST_HOLIDAY * calendar.step:
            return in_zone(dates, calendar.index.tz)
    # Regressors that run day and night tell no holidays, and have every bar that is due.
    if (hours := calendar.hours) is not None and not calendar.keys(due).isin(keys).all():
        later = calendar.then(given[keys >= first])[1:]
        dates = calendar.then(later[is_open(hours, later)][:steps])
        wall, bar = naive_times(dates), pd.Timedelta(calendar.step)
        # A closure ends as a session opens, and the data must not stop in the middle of one.
        closures = ~is_open(hours, wall[1:] - bar) & (np.diff(wall) <= _LONGEST_WEEKEND)
        closures[:1] &= ~is_open(hours, wall[:1] + bar)
        if len(dates) > steps and (closures | (bars_between(hours, dates) == 0)).all():
            return dates[1:]
    return None


def _is_one(value: object) -> bool:
    return pd.api.types.is_scalar(value) or getattr(value, "ndim", None) == 0


def _by_name(
    given: Mapping, columns: pd.Index, calendar: Calendar, steps: int, argument: str
) -> tuple[np.ndarray, Calendar]:
    """One number holds for every step."""
    parts = []
    for name in columns:
        path = given[name]
        column = one_column([path] * steps if _is_one(path) else path, name, argument)
        part, calendar = future_values(column, pd.Index([name]), calendar, steps, argument)
        parts.append(part)
    return np.hstack(parts), calendar


def one_column(values: Data, name: Hashable, argument: str) -> pd.DataFrame:
    """An entry of a mapping, under its key."""
    if _is_one(values) or (frame := as_frame(values)).shape[1] != 1:
        raise InputError(f"{argument}= needs one value of {name!r} for each row.")
    return frame.set_axis(pd.Index([name], tupleize_cols=False), axis=1)


def fixed_values(given: object, columns: pd.Index, calendar: Calendar, steps: int) -> Fixed:
    given = as_pandas(given)
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(
            "given= must be a DataFrame or a mapping from series to their future values, such as "
            f"{{{columns[0]!r}: [1.5, 2.0]}}."
        )
    future, values = calendar.following(steps), np.full((steps, len(columns)), np.nan)
    for name, path in given.items():
        if name not in columns:
            raise InputError(f"given= names {name!r}, but the series are {listing(columns)}.")
        try:
            numbers = np.array(path, float)
        except (TypeError, ValueError):
            numbers = np.array(np.inf)
        if numbers.ndim > 1 or np.isinf(numbers).any():
            raise InputError(f"given= needs a number for {name!r}, or one for each step.")
        rows = np.arange(numbers.size if numbers.ndim else steps)
        dates = as_times(path.index) if isinstance(path, pd.Series) else None
        if dates is not None and calendar.unit != "row":
            rows = calendar.keys(future.index).get_indexer(calendar.keys(dates))
        if ((rows < 0) | (rows >= steps)).any():
            raise InputError(
                f"given= has values for {name!r} outside the forecast, which runs from "
                f"{future.label(0)} to {future.label(-1)}."
            )
        values[rows, columns.get_loc(name)] = numbers
    step, series = np.nonzero(~np.isnan(values))
    if len(step) == 0:
        raise InputError("given= holds no values. Leave it out.")
    return Fixed(step, series, values[step, series])
