"""Values that the user supplies for the rows of a forecast."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.data.calendar import TRADING, Calendar
from jcoint.data.clock import in_zone, naive_times
from jcoint.data.frames import as_pandas
from jcoint.data.table import (
    LARGEST,
    Data,
    as_frame,
    as_table,
    as_times,
    default_columns,
    in_time_order,
    table_of,
)
from jcoint.errors import InputError, counted, listing

_LONGEST_HOLIDAY = 2  # trading days that may lie between the data and the first future row


class Fixed(NamedTuple):
    """The entries that a conditional forecast is to pass through."""

    step: np.ndarray
    series: np.ndarray
    values: np.ndarray


def future_values(
    data: Data | None, columns: pd.Index, calendar: Calendar, steps: int, argument: str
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
        return as_table(in_time_order(frame)[0]).values, calendar

    frame, given = in_time_order(frame, gaps=True)
    if (given.unit == "number") != (calendar.unit == "number"):
        raise InputError(f"{needed}, but is indexed in another way.")
    if len(frame) > 2 and not (
        calendar.is_spaced_like(given) or (calendar.unit, given.unit) == ("weekday", "day")
    ):
        raise InputError(f"{needed}, but its rows are spaced differently.")
    keys, wanted = calendar.keys(given.index), calendar.keys(future.index)
    if calendar.unit in TRADING and isinstance(calendar.index, pd.DatetimeIndex):
        open_day = keys.day_of_week.isin(naive_times(calendar.index).day_of_week) | (
            keys.day_of_week < 5
        )
        dates = keys[open_day & (keys >= wanted[0])][:steps]
        if len(dates) == steps and dates[0] <= wanted[0] + _LONGEST_HOLIDAY * calendar.step:
            wanted = dates
            calendar = replace(calendar, upcoming=in_zone(dates, calendar.index.tz))
    rows = keys.get_indexer(wanted) if keys.is_unique else np.full(steps, -1)
    if (rows < 0).any():
        raise InputError(f"{needed}, but has no row for {future.label(int(rows.argmin()))}.")
    return table_of(frame.iloc[rows], replace(future, index=frame.index[rows])).values, calendar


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
