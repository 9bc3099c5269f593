"""When the rows were observed: their spacing, their seasons, and the dates that come next."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from jcoint.data import hours as opening
from jcoint.data.clock import Step, in_zone, is_elapsed_time, meant_times, naive_times
from jcoint.errors import InputError

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# For each unit: the index attribute that gives a row's season, its first value, and the names.
_NAMED_SEASONS = {
    "month": ("month", 1, _MONTHS),
    "quarter": ("quarter", 1, ("Q1", "Q2", "Q3", "Q4")),
    "day": ("day_of_week", 0, WEEKDAYS),
    "weekday": ("day_of_week", 0, WEEKDAYS[:5]),
    "hour": ("hour", 0, tuple(f"{hour:02}h" for hour in range(24))),
}
TRADING = ("weekday", "trading day")
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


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
    hours: np.ndarray | None = None  # of a market whose rows are bars, if it is ever shut

    def label(self, row: int) -> str:
        return describe(self.index[row], dated=self.unit != "row", name=self.index.name)

    @property
    def period(self) -> str:
        return f"{self.label(0)} to {self.label(-1)}"

    def future(self, steps: int) -> pd.Index:
        last, name = self.index[-1], self.index.name
        if self.upcoming is not None:
            return self.upcoming[:steps].rename(name)
        if self.hours is not None:
            return opening.later_bars(self.hours, self.index, steps).rename(name)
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

    def then(self, dates: pd.Index) -> pd.Index:
        """The last label and some later dates, written as the labels here are."""
        own = self.index
        if isinstance(own, pd.PeriodIndex):
            dates = naive_times(dates).to_period(own.freq)
        elif getattr(own, "tz", None) and getattr(dates, "tz", None) and is_elapsed_time(self.step):
            dates = dates.tz_convert(own.tz)
        elif isinstance(own, pd.DatetimeIndex):
            dates = in_zone(naive_times(dates), own.tz)
        return own[-1:].append(dates).rename(own.name)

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
        by_clock = (
            None if self.hours is None else opening.place_in_cycle(self.hours, self.index, seasons)
        )
        return self.rows() % seasons if by_clock is None else by_clock

    def is_spaced_like(self, other: "Calendar") -> bool:
        comparable = self.unit in ("period", "number") and type(self.index) is type(other.index)
        return self.unit == other.unit and (not comparable or self.step == other.step)

    def keys(self, index: pd.Index) -> pd.Index:
        """Labels that are equal when they mean the same row here, however they were written."""
        times = naive_times(index)
        if self.unit in _MONTHS_IN:
            return pd.Index(self._months_of(index) // _MONTHS_IN[self.unit])
        if self.unit in (*TRADING, "day", "week"):
            return times.normalize()
        zone = getattr(self.index, "tz", None)
        if zone is None or not is_elapsed_time(self.step) or times.dtype.kind != "M":
            return times
        # The wall clock shows one hour twice in autumn, so these are in universal time.
        return (index if getattr(index, "tz", None) else in_zone(times, zone)).tz_convert(None)

    def _months_of(self, index: pd.Index) -> np.ndarray:
        """The month of each label. A fiscal quarter or year gets the one that it has here."""
        own, size = self.index, _MONTHS_IN[self.unit]
        if isinstance(own, pd.PeriodIndex) and self.step == 1:
            return month_numbers(naive_times(index).to_period(own.freq))
        theirs, mine = _first_months(index, size), _first_months(own[-3:], size)[-1]
        if ((theirs - mine) % size).any():
            return month_numbers(naive_times(index))
        return theirs - mine + month_numbers(naive_times(own[-1:]))[0]

    def has_periods_of(self, other: pd.Index) -> bool:
        """Whether other quarters or years can start in the same months as these."""
        size = _MONTHS_IN.get(self.unit, 1)

        def starts(index: pd.Index) -> set[int]:
            # 1 March may start a fiscal quarter, or name the last month of the first one.
            first = int(_first_months(index, size)[-1]) % size
            return {first, 0} if index.dtype.kind == "M" and first == size - 1 else {first}

        return size == 1 or bool(starts(self.index) & starts(other))

    def row_of(self, other: pd.Index) -> int | None:
        """The row number that the first of some other dates has, or would have, here."""
        own, theirs = self.keys(self.index), self.keys(other)
        if not isinstance(own, pd.DatetimeIndex):
            rows, remainder = divmod(theirs[0] - own[0], self.step if self.unit == "number" else 1)
            return None if remainder else int(rows)
        if self.hours is not None and theirs[0] > own[-1]:
            return len(own) + int(opening.bars_between(self.hours, self.then(other[:1]))[0])
        if self.hours is not None and theirs[-1] < own[0]:
            first = self.index[:1].append(self.then(other[:1])[1:])[::-1]
            return -1 - int(opening.bars_between(self.hours, first)[0])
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


def month_numbers(dates: pd.DatetimeIndex) -> np.ndarray:
    return 12 * np.asarray(dates.year, int) + np.asarray(dates.month) - 1


def _first_months(index: pd.Index, size: int) -> np.ndarray:
    """Of periods of so many months. Dates late in their months are taken for the periods' ends."""
    dates = naive_times(index)
    return month_numbers(dates) - (size - 1) * bool((dates.day > 15).all())
