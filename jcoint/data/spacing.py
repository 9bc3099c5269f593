"""From the labels of rows to their calendar: the step between them, and any that are missing."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from jcoint.data import hours as opening
from jcoint.data.calendar import WEEKDAYS, Calendar, describe, month_numbers
from jcoint.data.clock import Step, meant_times, naive_times
from jcoint.errors import DataWarning, InputError, warn

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_SPARSEST = 5  # a calendar this many times as long as its data points to a mistyped date
_ENOUGH_FOR_HOURS = 21 * _DAY
_TWO_CYCLES = {"day": 14, "hour": 48}
LONGEST_CLOSURE = 11 * _DAY  # a longer break in a trading calendar is hardly a holiday


def infer_calendar(
    index: pd.Index, *, gaps: bool = False, like: Calendar | None = None
) -> Calendar:
    """The calendar of sorted, distinct dates or whole numbers.

    A missing row is an error unless `gaps`, and then the calendar has a label for it too.
    `like` is that of other rows of the same data, whose spacing these may be too few to show.
    """
    if market := _market(index, like):
        calendar, jumps = market, _bars_apart(market)
    elif like and (apart := _few_apart(index, like)) is not None:
        calendar, jumps = Calendar(index, like.step, like.unit), apart
    else:
        step, unit, jumps = _spacing(index)
        calendar = Calendar(index, step, unit)
    pieces, done = [], 0
    for row in np.flatnonzero(jumps > 1).tolist():
        before = replace(calendar, index=index[row : row + 1], hours=None)
        missing = before.following(int(jumps[row]) - 1)
        if not gaps or jumps.sum() > _SPARSEST * len(index):
            raise InputError(
                f"There is no row for {missing.label(0)}: {calendar.label(row)} is followed by "
                f"{calendar.label(row + 1)}. Fill the gap, or use the rows on one side of it."
            )
        pieces += [index[done : row + 1], missing.index]
        done = row + 1
    return (
        replace(calendar, index=index[:0].append([*pieces, index[done:]])) if pieces else calendar
    )


def _market(index: pd.Index, like: Calendar | None) -> Calendar | None:
    """The calendar of bars within a day, if there are times at which their market is shut."""
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(times, pd.DatetimeIndex) or (like and like.hours is None):
        return None
    apart = np.asarray(times[1:] - times[:-1])
    if like and times.tz == getattr(like.index, "tz", None):
        bar = pd.Timedelta(like.step)
        if len(index) <= 2 or np.mean(apart == bar) > 0.3:
            enough = times[-1] - times[0] > _ENOUGH_FOR_HOURS
            own = opening.learn_hours(times, bar) if enough else None
            return Calendar(index, like.step, like.unit, hours=like.hours if own is None else own)
    if len(index) < 4 or times.freq or apart.min() >= 0.75 * _DAY or (apart == apart[0]).all():
        return None
    sizes, counts = np.unique(apart, return_counts=True)
    bar = pd.Timedelta(sizes[counts.argmax()])
    hours = opening.learn_hours(times, bar) if bar < 0.75 * _DAY else None
    if hours is None:
        return None
    hourly = bar == _HOUR == sizes[0] and times.hour.nunique() == 24
    return Calendar(index, to_offset(bar), "hour" if hourly else "period", hours=hours)


def _bars_apart(market: Calendar) -> np.ndarray:
    """As for any rows within a day, only a missing hour is a gap. Other bars get a warning."""
    assert market.hours is not None
    index = market.index
    missing = opening.missing_bars(market.hours, index, pd.Timedelta(market.step))
    closed = np.diff(naive_times(index)) > LONGEST_CLOSURE
    for row in np.flatnonzero(closed | ((missing > 0) & (market.unit != "hour")))[:1]:
        warn_of_uneven(index[row : row + 2])
    return missing + 1 if market.unit == "hour" else np.ones(0)


def _few_apart(index: pd.Index, like: Calendar) -> np.ndarray | None:
    """The steps between a few days or hours, of which an absent one would pass for a closure."""
    dated = all(isinstance(own, pd.DatetimeIndex) for own in (index, like.index))
    if not dated or like.unit not in _TWO_CYCLES or not 2 <= len(index) < _TWO_CYCLES[like.unit]:
        return None
    apart = np.diff(like.keys(index)) / (_DAY if like.unit == "day" else _HOUR).to_timedelta64()
    neighbours = apart.min() == 1 or len(index) == 2
    short = apart.max() > 1 and apart.sum() <= _SPARSEST * len(index)
    return apart if neighbours and short and not (apart % 1).any() else None


def _spacing(index: pd.Index) -> tuple[Step, str, np.ndarray]:
    if isinstance(index, pd.PeriodIndex):
        if (np.diff(index.asi8) == index.freq.n).all():
            units = {"M": "month", "Q": "quarter", "Y": "year", "D": "day", "h": "hour"}
            return 1, units.get(index.freqstr.split("-")[0], "period"), np.ones(0)
        return _date_spacing(index.to_timestamp())
    if isinstance(index, pd.DatetimeIndex):
        return _date_spacing(index)
    gaps = np.diff(index)
    step = int(gaps.min()) if len(gaps) else 1
    if (gaps % step).any() or np.median(gaps if len(gaps) else step) != step:
        return _irregular(index, int(np.median(gaps)), "number")
    return step, "number", gaps // step


def _irregular(index: pd.Index, step: Step, unit: str) -> tuple[Step, str, np.ndarray]:
    warn_of_uneven(index)
    return step, unit, np.ones(0)


def warn_of_uneven(index: pd.Index) -> None:
    row = int(np.argmax(np.diff(index)))
    before, after = (describe(index[i], dated=True, name=index.name) for i in (row, row + 1))
    warn(
        f"The rows are not evenly spaced: {before} is followed by {after}. "
        "They are modelled as if they were.",
        DataWarning,
    )


def _date_spacing(dates: pd.DatetimeIndex) -> tuple[Step, str, np.ndarray]:
    """The step from row to row, its unit, and how many steps each row lies after the last."""
    if len(dates) < 2:
        return dates.freq or offsets.Day(), "period", np.ones(0)
    local = meant_times(dates)
    gaps, months = local[1:] - local[:-1], np.diff(month_numbers(local))
    usual = gaps.median()
    if months.min() >= 1 and usual >= 28 * _DAY and not (gaps == 28 * _DAY).all():
        size = int(months.min())
        if not (months % size).any():
            unit = {1: "month", 3: "quarter", 12: "year"}.get(size, "period")
            if dates.freq:  # which every row follows, so none is missing
                return dates.freq, unit, np.ones(0)
            return _month_step(local, size), unit, months // size
    if usual < 0.75 * _DAY:
        gaps = dates[1:] - dates[:-1]
    elif usual < 3.5 * _DAY and gaps.min() < 1.25 * _DAY:
        return _daily_spacing(local, dates.freq)
    elif usual == 7 * _DAY and gaps.min() >= 3 * _DAY:  # a holiday may shift a weekly date
        weekday = int(np.bincount(local.day_of_week).argmax())
        step = offsets.Week(weekday=weekday if local[-1].day_of_week >= weekday else None)
        return step, "week", np.round(np.asarray(gaps / usual))
    if (gaps == gaps[0]).all():
        step = offsets.Day(usual.days) if usual == usual.days * _DAY else to_offset(usual)
        return step, "hour" if usual == _HOUR else "period", np.ones(0)
    if usual == _HOUR and not (gaps % usual).any() and dates.hour.nunique() == 24:
        return to_offset(usual), "hour", np.asarray(gaps // usual)
    known = dates.freq or (pd.infer_freq(dates) if len(dates) > 2 else None)
    if known:
        return to_offset(known), "period", np.ones(0)
    return _irregular(dates, to_offset(usual.round("D") if usual > _DAY else usual), "period")


def _month_step(dates: pd.DatetimeIndex, size: int) -> pd.DateOffset:
    if dates.is_month_end.all():
        return offsets.MonthEnd(size)
    if dates.day.nunique() > 1:
        for step in (offsets.BusinessMonthEnd(size), offsets.BusinessMonthBegin(size)):
            if np.mean([step.is_on_offset(date) for date in dates[-36:]]) > 0.7:
                return step
    return pd.DateOffset(months=size)


def _daily_spacing(
    dates: pd.DatetimeIndex, known: offsets.BaseOffset | None
) -> tuple[Step, str, np.ndarray]:
    gaps = np.asarray(np.diff(dates.normalize()) / _DAY.to_timedelta64())
    counts = np.bincount(dates.day_of_week)
    open_days = np.flatnonzero(counts > counts.max() / 5)  # not a stray Saturday
    if len(open_days) == 7 or ((gaps == 1).all() and not isinstance(known, offsets.BusinessDay)):
        return offsets.Day(), "day", gaps
    # Some days of the week never occur, so this is a trading calendar and may have holidays.
    if open_days[-1] < 5:
        step, unit = known or offsets.BusinessDay(), "weekday"
    else:
        weekmask = " ".join(WEEKDAYS[day] for day in open_days)
        step, unit = offsets.CustomBusinessDay(weekmask=weekmask), "trading day"
    if gaps.max() > LONGEST_CLOSURE.days:
        return _irregular(dates, step, unit)
    return step, unit, np.ones(0)
