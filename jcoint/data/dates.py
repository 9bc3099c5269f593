"""From the text of a time column to a pandas index."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from jcoint.errors import InputError

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_YEAR = r"(?P<year>[12]\d{3})"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_CLOCK = r"(?:[t ]\s*(?P<clock>\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?(?:\s*[ap]m)?))?"
_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/ :.]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ .]?{_YEAR}",
        rf"{_YEAR}(?:[-/]|[- ]?m)(?P<month>\d{{1,2}})",
        rf"{_YEAR}\.?(?P<month>0[1-9]|1[0-2])",
        rf"(?P<month>\d{{1,2}})[-/.]{_YEAR}",
        rf"{_NAME}[-/ ]*{_YEAR}",
        rf"{_YEAR}[-/ ]*{_NAME}",
        rf"{_YEAR}[-/.](?P<month>\d{{1,2}})[-/.](?P<day>\d{{1,2}}){_CLOCK}",
        rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])",
        rf"(?P<day>\d{{1,2}})\.?[- ]*{_NAME},?[- ]*{_YEAR}{_CLOCK}",
        rf"{_NAME} (?P<day>\d{{1,2}}),? {_YEAR}{_CLOCK}",
        rf"(?P<day>\d{{1,2}})\.(?P<month>\d{{1,2}})\.{_YEAR}{_CLOCK}",
        rf"(?P<first>\d{{1,2}})[-/](?P<second>\d{{1,2}})[-/]{_YEAR}{_CLOCK}",
    )
]
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[t ]\d\d:\d\d[\d:.]*\s?(z|[+-]\d\d:?\d\d)")
_WHOLE_NUMBER = re.compile(r"-?\d{1,18}")


def looks_like_date(label: object) -> bool:
    """Whether it is written as a date, and could not be an ordinary number."""
    text = str(label).strip()
    return looks_like_time(text) and not re.fullmatch(r"-?\d+\.?\d*", text)


def looks_like_time(label: object) -> bool:
    text = str(label).strip().lower()
    return any(pattern.fullmatch(text) for pattern in (*_PATTERNS, _ZONED, _WHOLE_NUMBER))


def parse_times(labels: pd.Index, where: Callable[[int], str]) -> pd.Index:
    """Months and quarters become periods, days timestamps, and whole numbers stay as they are.

    `where` names a label's place for an error message.
    """
    text = pd.Series(labels.map(str), dtype=object).str.strip().str.lower()
    matches = [(pattern, text.str.fullmatch(pattern)) for pattern in _candidates(text)]
    pattern, matched = max(matches, key=lambda match: match[1].sum())
    if pattern is _WHOLE_NUMBER and matched.all():
        return pd.Index(text.astype("int64"), name=labels.name)
    if pattern is _ZONED and matched.all():
        times = _zoned(text)
    else:
        times = _assemble(text.str.extract(pattern), labels) if matched.all() else None
    bad = ~matched.to_numpy() if times is None else np.asarray(times.isna())
    if times is None or bad.any():
        row = int(bad.argmax())
        like = f"like {labels[int(bad.argmin())]!r}" if not bad.all() else "such as 2020-03-01"
        raise InputError(f"{labels[row]!r} {where(row)} is not a date {like}. Correct it.")
    return times.rename(labels.name)


def _candidates(text: pd.Series) -> list[re.Pattern]:
    probes = text.iloc[[0, len(text) // 2, -1]]
    fitting = [p for p in (*_PATTERNS, _ZONED, _WHOLE_NUMBER) if probes.str.fullmatch(p).any()]
    return fitting or [_WHOLE_NUMBER]


def _zoned(text: pd.Series) -> pd.DatetimeIndex:
    local = pd.DatetimeIndex(
        pd.to_datetime(text.str[:16].str.upper(), format="ISO8601", errors="coerce")
    )
    # Daily rows keep their local date; finer ones need one clock across a change of offset.
    if local.hasnans or len(set(local.time)) == 1:
        return local
    return pd.DatetimeIndex(
        pd.to_datetime(text.str.upper(), format="ISO8601", utc=True, errors="coerce")
    )


def _assemble(parts: pd.DataFrame, labels: pd.Index) -> pd.Index:
    if "first" in parts:
        return _day_or_month_first(parts, labels)
    if "quarter" in parts:
        parts["month"] = (3 * parts["quarter"].astype(int)).astype(str)
    month = pd.to_numeric(parts["month"].map(lambda name: _MONTHS.get(name, name)), errors="coerce")
    fields = {"year": parts["year"], "month": month, "day": parts.get("day", 1)}
    times = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(fields), errors="coerce"))
    if "day" not in parts:
        return times.to_period("Q" if "quarter" in parts else "M")
    if "clock" in parts and parts["clock"].notna().any():
        clock = "2000-01-01 " + parts["clock"].fillna("0:00")
        clock = pd.DatetimeIndex(pd.to_datetime(clock, format="mixed", errors="coerce"))
        times += clock - clock.normalize()
    return times


def _day_or_month_first(parts: pd.DataFrame, labels: pd.Index) -> pd.Index:
    """Read 01/02/2020 in the one way that gives real, evenly spaced dates."""
    readings = [
        _assemble(parts.rename(columns=dict(zip(("first", "second"), order, strict=True))), labels)
        for order in (("day", "month"), ("month", "day"))
    ]
    readings.sort(key=lambda times: times.isna().sum())
    if readings[1].hasnans or readings[0].equals(readings[1]):
        return readings[0]
    gaps = [np.diff(times.sort_values().to_numpy()) for times in readings]
    even = [len(gap) > 0 and gap.max() <= 4 * gap.min() for gap in gaps]
    if sum(even) != 1:
        raise InputError(
            f"Dates such as {labels[-1]!r} may have the day first or the month first. "
            "Write them as year-month-day."
        )
    return readings[even.index(True)]
