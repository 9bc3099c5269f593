"""When the rows were observed: their spacing, their seasons, and the dates that come next."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from jcoint.data.clock import Step, in_zone, is_elapsed_time, meant_times, naive_times
from jcoint.errors import DataWarning, InputError, warn

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# For each unit: the index attribute that gives a row's season, its first value, and the names.
_NAMED_SEASONS = {
    "month": ("month", 1, _MONTHS),
    "quarter": ("quarter", 1, ("Q1", "Q2", "Q3", "Q4")),
    "day": ("day_of_week", 0, _WEEKDAYS),
    "weekday": ("day_of_week", 0, _WEEKDAYS[:5]),
    "hour": ("hour", 0, tuple(f"{hour:02}h" for hour in range(24))),
}
_SPARSEST = 5  # a calendar this many times as long as its data points to a mistyped date
TRADING = ("weekday", "trading day")
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_DAY = pd.Timedelta(days=1)
_LONGEST_CLOSURE = 11 * _DAY  # a longer break in a trading calendar is hardly a holiday


@dataclass(frozen=True, eq=False)
class Calendar:
    """Sorted, distinct labels of rows.

    `unit` is "row" where the labels only count rows. `start` is the number of the first row among
    those that the model was fitted on, or None where that cannot be known.
    """

    index: pd.Index
    step: Step = 1
    unit: str = "row"
    start: int | None = 0
    upcoming: pd.Index | None = None  # the next dates, where the user has given them

    def label(self, row: int) -> str:
        return describe(self.index[row], dated=self.unit != "row", name=self.index.name)

    @property
    def period(self) -> str:
        return f"{self.label(0)} to {self.label(-1)}"

    def future(self, steps: int) -> pd.Index:
        last, name = self.index[-1], self.index.name
        if self.upcoming is not None:
            return self.upcoming[:steps].rename(name)
        if isinstance(self.index, pd.DatetimeIndex):
            return _later_dates(self.index, self.step, steps).rename(name)
        if isinstance(self.index, pd.PeriodIndex):
            if self.step == 1:
                return pd.period_range(last + 1, periods=steps, name=name)
            dates = pd.date_range(last.start_time + self.step, periods=steps, freq=self.step)
            return dates.to_period(self.index.freq).rename(name)
        return pd.Index(last + self.step * np.arange(1, steps + 1), name=name)

    def following(self, steps: int) -> "Calendar":
        start = None if self.start is None else self.start + len(self.index)
        return replace(self, index=self.future(steps), start=start, upcoming=None)

    def rows(self) -> np.ndarray:
        if self.start is None:
            raise InputError(
                "The model has a trend or seasons, so it must know where history= lies in time. "
                "Index it like the fitted data, or start it at the same first row."
            )
        return self.start + np.arange(len(self.index))

    @property
    def natural_seasons(self) -> int | None:
        return len(_NAMED_SEASONS[self.unit][2]) if self.unit in _NAMED_SEASONS else None

    def season_names(self, seasons: int) -> tuple[str, ...]:
        if seasons == self.natural_seasons:
            return _NAMED_SEASONS[self.unit][2]
        return tuple(f"season_{season + 1}" for season in range(seasons))

    def seasons(self, seasons: int) -> np.ndarray:
        """Each row's season from 0: by its date where the calendar has one, else by counting."""
        if seasons == self.natural_seasons:
            attribute, first, _ = _NAMED_SEASONS[self.unit]
            return np.asarray(getattr(self.index, attribute)) - first
        return self.rows() % seasons

    def is_spaced_like(self, other: "Calendar") -> bool:
        comparable = self.unit in ("period", "number") and type(self.index) is type(other.index)
        return self.unit == other.unit and (not comparable or self.step == other.step)

    def keys(self, index: pd.Index) -> pd.Index:
        """Labels that are equal when they mean the same row here, however they were written."""
        times = naive_times(index)
        if self.unit in _MONTHS_IN:
            return pd.Index(_months(times) // _MONTHS_IN[self.unit])
        if self.unit in (*TRADING, "day", "week"):
            return times.normalize()
        zone = getattr(self.index, "tz", None)
        if zone is None or not is_elapsed_time(self.step) or times.dtype.kind != "M":
            return times
        # The wall clock shows one hour twice in autumn, so these are in universal time.
        return (index if getattr(index, "tz", None) else in_zone(times, zone)).tz_convert(None)

    def row_of(self, other: pd.Index) -> int | None:
        """The row number that the first of some other dates has, or would have, here."""
        own, theirs = self.keys(self.index), self.keys(other)
        if not isinstance(own, pd.DatetimeIndex):
            rows, remainder = divmod(theirs[0] - own[0], self.step if self.unit == "number" else 1)
            return None if remainder else int(rows)
        if theirs[0] > own[-1]:
            own = own.append(pd.date_range(own[-1] + self.step, theirs[0], freq=self.step))
        elif theirs[-1] < own[0]:
            return -len(pd.date_range(theirs[0], own[0], freq=self.step, inclusive="left"))
        shared = np.flatnonzero(theirs.isin(own))
        return int(own.get_loc(theirs[shared[0]]) - shared[0]) if len(shared) else None


def describe(label: Hashable, *, dated: bool, name: Hashable = None) -> str:
    if isinstance(label, pd.Timestamp):
        whole_day = meant_times(pd.DatetimeIndex([label])).is_normalized
        return label.strftime("%Y-%m-%d") if whole_day else str(label)
    if isinstance(label, pd.Period):
        return str(label)
    return f"{name if dated and name is not None else 'row'} {label}"


def _later_dates(dates: pd.DatetimeIndex, step: Step, count: int) -> pd.DatetimeIndex:
    if is_elapsed_time(step):
        return pd.date_range(dates[-1] + step, periods=count, freq=step)
    last = meant_times(dates[-2:])[-1]
    if months := _whole_months(step):
        # Each date is counted from the last, or a short month would pull the later ones back.
        day = int(dates.day.max()) if dates.freq is None else last.day
        ahead = [last + pd.DateOffset(months=months * (i + 1), day=day) for i in range(count)]
        return in_zone(pd.DatetimeIndex(ahead), dates.tz)
    if isinstance(step, offsets.BusinessMonthEnd):  # a holiday may have come first
        last += offsets.MonthEnd(0)
    return in_zone(pd.date_range(last + step, periods=count, freq=step), dates.tz)


def _whole_months(step: offsets.BaseOffset) -> int:
    """The months in a `DateOffset` of months and years alone; 0 for any other step."""
    if type(step) is not pd.DateOffset or not set(step.kwds) <= {"months", "years"}:
        return 0
    return step.n * (step.kwds.get("months", 0) + 12 * step.kwds.get("years", 0))


def _months(dates: pd.DatetimeIndex) -> np.ndarray:
    return 12 * np.asarray(dates.year, int) + np.asarray(dates.month) - 1


def infer_calendar(index: pd.Index, *, gaps: bool = False) -> Calendar:
    """The calendar of sorted, distinct dates or whole numbers.

    A missing row is an error unless `gaps`, and then the calendar has a label for it too.
    """
    step, unit, jumps = _spacing(index)
    calendar, pieces, done = Calendar(index, step, unit), [], 0
    for row in np.flatnonzero(jumps > 1).tolist():
        missing = replace(calendar, index=index[row : row + 1]).following(int(jumps[row]) - 1)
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
    row = int(np.argmax(np.diff(index)))
    before, after = (describe(index[i], dated=True, name=index.name) for i in (row, row + 1))
    warn(
        f"The rows are not evenly spaced: {before} is followed by {after}. "
        "They are modelled as if they were.",
        DataWarning,
    )
    return step, unit, np.ones(0)


def _date_spacing(dates: pd.DatetimeIndex) -> tuple[Step, str, np.ndarray]:
    """The step from row to row, its unit, and how many steps each row lies after the last."""
    if len(dates) < 2:
        return dates.freq or offsets.Day(), "period", np.ones(0)
    local = meant_times(dates)
    gaps, months = local[1:] - local[:-1], np.diff(_months(local))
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
        return step, "hour" if usual == pd.Timedelta(hours=1) else "period", np.ones(0)
    if usual == pd.Timedelta(hours=1) and not (gaps % usual).any() and dates.hour.nunique() == 24:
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
        weekmask = " ".join(_WEEKDAYS[day] for day in open_days)
        step, unit = offsets.CustomBusinessDay(weekmask=weekmask), "trading day"
    if gaps.max() > _LONGEST_CLOSURE.days:
        return _irregular(dates, step, unit)
    return step, unit, np.ones(0)
