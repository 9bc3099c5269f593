"""Values and events on some dates, matched to the rows of the data."""

import datetime
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jcoint.data.calendar import Calendar
from jcoint.data.clock import naive_times
from jcoint.data.dates import ZONED, looks_like_time, parse_times
from jcoint.data.table import Data, as_frame, as_times, numbers_of
from jcoint.errors import InputError


def as_sparse_series(given: Data, argument: str) -> pd.Series:
    """One column of floats, in which NaN is allowed."""
    frame = as_frame(given)
    if frame.shape[1] != 1 or frame.empty:
        raise InputError(f"{argument} must be one series, not a table of shape {frame.shape}.")
    values = numbers_of(frame, Calendar(frame.index))[:, 0]
    if np.isinf(values).any():
        raise InputError(f"{argument} is infinite at {frame.index[np.isinf(values)][0]}.")
    return pd.Series(values, frame.index)


def _is_dates(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _as_written(times: pd.Index, calendar: Calendar) -> pd.Index:
    """Text such as 1979Q4 means the data's own quarter, which may be of a fiscal year."""
    own = calendar.index
    if all(isinstance(i, pd.PeriodIndex) and i.freqstr[0] == "Q" for i in (times, own)):
        return pd.PeriodIndex(times.astype(str), freq=own.freq)
    return times


def _rows_of_periods(periods: pd.PeriodIndex, calendar: Calendar, what: str) -> np.ndarray:
    own = naive_times(calendar.index).to_period(periods.freq)
    whole_days = periods.freqstr in ("D", "B")
    if not own.is_unique or (np.median(np.diff(own.asi8)) > 1 and not whole_days):
        raise InputError(
            f"{what} is of {'shorter' if own.is_unique else 'longer'} periods than the data's "
            f"rows, which have labels such as {calendar.label(-1)}."
        )
    return own.get_indexer(periods)


def _rows_at(times: pd.Index, calendar: Calendar, what: str) -> np.ndarray:
    """−1 for a time that has no row."""
    own = calendar.index
    if _is_dates(times) != _is_dates(own):
        raise InputError(f"{what} is not labelled like the data's rows, {calendar.period}.")
    if isinstance(times, pd.PeriodIndex):
        return _rows_of_periods(times, calendar, what)
    if isinstance(own, pd.PeriodIndex) and calendar.step == 1:
        return own.get_indexer(naive_times(times).to_period(own.freq))
    if getattr(times, "tz", None) and getattr(own, "tz", None):
        only_days = times.is_normalized and naive_times(own).normalize().is_unique
        times = times if only_days else times.tz_convert(own.tz)
    return calendar.keys(own).get_indexer(calendar.keys(times))


def _placed(values: pd.Series, calendar: Calendar, argument: str) -> np.ndarray:
    rows = _rows_at(values.index, calendar, argument)
    gaps = np.unique(np.diff(np.sort(rows[rows >= 0])))
    if calendar.unit in ("month", "quarter") and len(gaps) == 1 and gaps[0] > 1:
        raise InputError(
            f"{argument} has a date for only one in {gaps[0]} of the data's rows, so it seems to "
            "be of longer periods. If each value is of its own row alone, give the others NaN."
        )
    known = (rows >= 0) & values.notna().to_numpy()
    if len(repeated := rows[known][pd.Index(rows[known]).duplicated()]):
        raise InputError(
            f"{argument} has several values for {calendar.label(repeated[0])}. Sum them to one for "
            "each of the data's rows."
        )
    found = np.full(len(calendar.index), np.nan)
    found[rows[known]] = values.to_numpy()[known]
    return found


def on_rows(values: pd.Series, calendar: Calendar, argument: str) -> np.ndarray:
    """A value for each row, and NaN where there is none. Without dates they go row for row."""
    labels, times = values.index, as_times(values.index)
    if times is not None:
        values = values.set_axis(times if _is_dates(labels) else _as_written(times, calendar))
    numbered = labels.inferred_type == "integer" and not labels.equals(pd.RangeIndex(len(labels)))
    if numbered if calendar.unit == "row" else times is not None:
        return _placed(values, calendar, argument)
    if len(values) != len(calendar.index):
        raise InputError(
            f"{argument} has {len(values)} rows, and the data has {len(calendar.index)}. Give both "
            "their dates, or fill it up with NaN."
        )
    return (values if times is None else values.sort_index()).to_numpy()


def _parsed(text: str, calendar: Calendar) -> pd.Index:
    if ZONED.fullmatch(text.lower()) and not pd.isna(
        moment := pd.to_datetime(text, errors="coerce")
    ):
        return pd.DatetimeIndex([moment])
    try:
        if looks_like_time(text):
            return _as_written(parse_times(pd.Index([text]), str), calendar)
    except InputError:
        pass  # its advice is for a file
    raise InputError(f"{text!r} is not a date such as {calendar.label(-1)!r}. Write it that way.")


def row_at(date: Hashable, calendar: Calendar) -> int:
    """The row with this label, or −1."""
    times = pd.DatetimeIndex([date]) if isinstance(date, datetime.date) else pd.Index([date])
    times = _parsed(date, calendar) if isinstance(date, str) else times
    return int(_rows_at(times, calendar, f"The date {date!r}")[0])
