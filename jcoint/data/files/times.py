"""Which columns of a table tell the time, and the index that they make."""

import re
import warnings

import numpy as np
import pandas as pd

from jcoint.data.dates import MONTHS, TIME_NAMES, looks_like_date, looks_like_time, parse_times
from jcoint.data.files.grid import Column
from jcoint.data.files.numeric_times import CLOCK_NAMES, is_clock, is_year, numeric_times
from jcoint.data.spacing import infer_calendar
from jcoint.errors import DataWarning, InputError, listing

_MONTH_NAMES = re.compile(r"m|mm|mo|mes|mês|mese|mois|maand|kk|kuukausi|(mon|m[åa]n).*")
_QUARTER_NAMES = re.compile(r"q|qtr|(quart|kvart|kwart|trim).*")
_DAY_NAMES = re.compile(r"d|dd|day|tag|jour|dag|d[ií]a|giorno|päivä")
_COUNTER_NAMES = ("", "#", "no", "no.", "nr", "nr.", "id", "index", "row", "obs", "unnamed: 0")


def _is_counter(column: Column) -> bool:
    if column.name.lower() not in _COUNTER_NAMES or not all(map(str.isdecimal, column.cells)):
        return False
    return len(set(column.cells)) == len(column.cells) and len(column.cells[0]) < 8


def _within_year(column: Column, repeats: bool) -> list[str] | None:
    """The cells as "m3" or "q1", if they are months or quarters."""
    cells, name = [cell.lower().rstrip(".") for cell in column.cells], column.name.lower()
    distinct = set(cells)
    if distinct <= MONTHS.keys():
        return [f"m{MONTHS[cell]}" for cell in cells]
    if all(re.fullmatch(r"m\d\d?|q0?\d", cell) for cell in distinct):
        return [cell.replace("q0", "q") for cell in cells]
    if not all(re.fullmatch(r"\d\d?", cell) for cell in distinct):
        return None
    numbers = set(map(int, distinct))
    if _QUARTER_NAMES.fullmatch(name) or (
        repeats and numbers == {1, 2, 3, 4} and not _MONTH_NAMES.fullmatch(name)
    ):
        return [f"q{int(cell)}" for cell in cells]
    if _MONTH_NAMES.fullmatch(name) or (repeats and numbers == set(range(1, 13))):
        return [f"m{cell}" for cell in cells]
    return None


def _joined(columns: list[Column]) -> tuple[Column, list[int]] | None:
    """One column from a year's, a month's or a quarter's, and perhaps a day's."""
    for at, (_, cells) in enumerate(columns[:5]):
        if not is_year(cells[0]) or not all(is_year(cell) or not cell for cell in cells):
            continue
        years = pd.Series([cell or None for cell in cells]).ffill().tolist()  # if written once
        for other in [i for i in (at + 1, at - 1, at + 2) if 0 <= i < len(columns)]:
            parts = _within_year(columns[other], len(set(years)) < len(years))
            if parts is None:
                continue
            labels, taken = list(map(str.__add__, years, parts)), [at, other]
            for i, (name, days) in enumerate(columns[:5]):
                if _DAY_NAMES.fullmatch(name.lower()) and i not in taken and len(taken) == 2:
                    labels = [
                        f"{a.replace('m', '-')}-{b}" for a, b in zip(labels, days, strict=True)
                    ]
                    taken.append(i)
            return Column(columns[taken[-1]].name, labels), taken
    return None


def _epoch_column(columns: list[Column], anchor: int) -> int:
    """A column that is named as a clock is the time, sooner than row numbers or an id."""
    for at, column in enumerate(columns):
        if is_clock(column):
            first = columns[anchor]
            return anchor if CLOCK_NAMES.search(first.name) or is_year(first.cells[-1]) else at
    return anchor


def split_times(
    columns: list[Column], anchor: int, time: str | None
) -> tuple[Column, list[Column]]:
    """The times as text, and the other columns without any row numbers."""
    names, middle = [column.name for column in columns], len(columns[0].cells) // 2
    if time is not None and time not in names:
        raise InputError(f"There is no column {time!r}. The file has {listing(names[:20])}.")
    joined = None
    if time is not None:
        anchor = names.index(time)
    elif not looks_like_date(columns[anchor].cells[middle]) and not (joined := _joined(columns)):
        for at, (name, cells) in enumerate(columns[:3]):
            compact = re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?", cells[middle])
            named = TIME_NAMES.fullmatch(name.lower()) and looks_like_time(cells[middle])
            if named or (compact and (at == anchor or _is_counter(columns[anchor]))):
                anchor = at
                break
        else:
            anchor = _epoch_column(columns, anchor)
    times, taken = joined or (columns[anchor], [anchor])
    others = [
        c for i, c in enumerate(columns) if i not in taken and not (i == 0 and _is_counter(c))
    ]
    if others and all(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", cell) for cell in others[0].cells):
        clock = others.pop(0).cells
        times = times._replace(cells=[f"{a} {b}" for a, b in zip(times.cells, clock, strict=True)])
    return times, others


def read_times(column: Column, lines: list[int], date_order: str | None) -> pd.Index:
    if (times := numeric_times(column)) is not None:
        return times
    labels = pd.Index(column.cells, dtype=object, name=column.name or None)
    times = parse_times(labels, lambda row: f"on line {lines[row]}", date_order)
    if times.dtype.kind != "i" or times.nunique() < 2:
        return times
    if times.min() > 15_000 and times.max() < 70_000:  # perhaps a spreadsheet's day numbers
        dates = pd.DatetimeIndex(pd.to_datetime(times, unit="D", origin="1899-12-30"))
        trading = len(dates.unique()) > 9 and (dates.day_of_week < 5).all()
        edges = dates.is_month_start.all() or dates.is_month_end.all()
        if trading or edges or re.search("dat[eu]|day|week", column.name.lower()):
            return dates
    jumps, ordered = np.diff(times.unique()), np.diff(np.sort(times.unique()))
    years = all(map(is_year, column.cells))
    if (jumps.min() < 0 < jumps.max() and not years) or np.mean(ordered == ordered.min()) < 0.6:
        raise InputError(
            f"The column {labels.name!r} holds neither dates nor evenly spaced numbers. "
            "Add a column of dates, or name the right one with time= (--time)."
        )
    return times


def _coarsest(index: pd.Index) -> pd.Index:
    """Months, quarters or years, where that is all that the dates stand for."""
    if isinstance(index, pd.DatetimeIndex) and len(index) > 2 and index.tz is None:
        edges = index.is_month_start.all() or index.is_month_end.all()
        index = index.to_period("M") if edges and index.is_normalized else index
    if not isinstance(index, pd.PeriodIndex) or index.freqstr != "M" or len(index) < 3:
        return index
    step, month = np.gcd.reduce(np.diff(index.asi8)), index[0].month
    if step == 12 and month in (1, 12):
        return pd.Index(index.year.astype("int64"), name=index.name)
    return index.asfreq("Q") if step == 3 and month % 3 != 2 else index


def on_calendar(frame: pd.DataFrame, kept: list) -> pd.DataFrame:
    """Oldest first, at the rows' own frequency, and with a row of NaN for each that is missing.

    Empty rows at the ends go, up to any times that are `kept`.
    """
    frame = frame.sort_index()
    if frame.isna().all(axis=None):
        raise InputError("The table holds no numbers.")
    filled = np.flatnonzero(frame.notna().any(axis=1) | frame.index.isin(kept))
    frame = frame.iloc[filled[0] : filled[-1] + 1]
    frame = frame.set_axis(_coarsest(frame.index))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # a model says so, if it matters
            index = infer_calendar(frame.index, gaps=True).index
    except (ValueError, OverflowError):  # too sparse to fill, which a model will explain
        return frame
    if isinstance(index, pd.DatetimeIndex):
        index = pd.DatetimeIndex(index, freq="infer")
    return frame.reindex(index).set_axis(index)
