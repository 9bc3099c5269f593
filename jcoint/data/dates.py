"""From the text of a time column to a pandas index."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from jcoint.errors import InputError

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari mars april maj juni juli augusti september oktober november december",
)
MONTHS = {"mrz": 3, "mrt": 3, "jän": 1, "jänner": 1} | {
    name[:length]: number
    for language in _MONTH_NAMES
    for number, name in enumerate(language.split(), 1)
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # June or July
}
TIME_NAMES = re.compile(r"date|datum|time|period|year|jahr|month|monat|vuosi|ann[eé]e|año")
_YEAR, _ANY_YEAR = r"(?P<year>[12]\d{3})", r"'?(?P<year>[12]\d{3}|\d\d)"
_NAME = rf"(?P<month>{'|'.join(MONTHS)})\.?"
_MONTH, _DAY = r"(?P<month>\d{1,2})", r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?"
_QUARTER, _Q = r"(?P<quarter>[1-4])", r"(?:[qkt]|qtr|quarter|quartal)"
_CLOCK = r"(?:(?:t|,? +)(?P<clock>\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?(?:\s*[ap]m)?))?"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]{0,7}\.?,? )?"
_IN_ANY_ORDER = r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)[-/.] ?(?P<c>[12]\d{3}|\d\d)"
_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/ :._]?{_Q} ?{_QUARTER}",
        rf"{_Q} ?{_QUARTER},?[-/ ._]?{_ANY_YEAR}",
        rf"{_QUARTER}(?:st|nd|rd|th|\.)? ?{_Q}[-/ ]?{_ANY_YEAR}",
        rf"{_YEAR}(?:[-/_:年]|[- ]?m){_MONTH}月?",
        rf"{_YEAR}\.?(?P<month>0[1-9]|1[0-2])",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
        rf"m?{_MONTH}[-/. ]{_YEAR}",
        rf"{_NAME},?[-/ ]*{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]*{_NAME}",
        rf"{_WEEKDAY}{_YEAR}[-/.年] ?{_MONTH}[-/.月] ?{_DAY}日?{_CLOCK}",
        rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}{_CLOCK}",
        rf"{_YEAR}m{_MONTH}d{_DAY}",
        rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])",
        rf"{_WEEKDAY}{_DAY}[-/ ]*{_NAME},?[-/ ]*{_ANY_YEAR}{_CLOCK}",
        rf"{_WEEKDAY}{_NAME}[- ]{_DAY},?[- ]{_ANY_YEAR}{_CLOCK}",
        rf"{_WEEKDAY}{_IN_ANY_ORDER}{_CLOCK}",
    )
]
ZONED = re.compile(r"\d{4}-\d\d-\d\d[t ]\d\d:\d\d[\d:.]*\s?(?:z|utc|[+-]\d\d(?::?\d\d)?)")
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,18}")
_ALL = (*_PATTERNS, ZONED, _WHOLE_NUMBER)
_MONTHLY = {"year", "month"}
_FIELDS = {"d": "day", "m": "month", "y": "year"}


def _plain(label: object) -> str:
    return " ".join(str(label)[:100].lower().removeprefix("'").split())


def looks_like_date(label: object) -> bool:
    """Whether it is written as a date, and could not be an ordinary number."""
    return not re.fullmatch(r"-?\d+\.?\d*", _plain(label)) and looks_like_time(label)


def looks_like_time(label: object) -> bool:
    text = _plain(label)
    return any(pattern.fullmatch(text) for pattern in _ALL)


def unit_of(label: str) -> str | None:
    """ "year", "quarter", "month" or "day", as the label is written."""
    text = _plain(label)
    if re.fullmatch(_YEAR, text):
        return "year"
    fields = next((p.groupindex for p in _PATTERNS if p.fullmatch(text)), None)
    if fields is None:
        return None
    return "quarter" if "quarter" in fields else "month" if fields.keys() == _MONTHLY else "day"


def parse_times(
    labels: pd.Index, where: Callable[[int], str], order: str | None = None
) -> pd.Index:
    """Months and quarters become periods, days timestamps, and whole numbers stay as they are.

    `where` names a label's place for an error message. `order`, such as "dmy", is for 01/02/2020.
    """
    codes, distinct = pd.factorize(np.array(list(map(_plain, labels)), object))
    text = pd.Series(distinct, dtype=object)
    probes = text.iloc[[0, len(text) // 2, -1]]
    fitting = [p for p in _ALL if any(map(p.fullmatch, probes))] or [_WHOLE_NUMBER]
    matches = [(pattern, list(map(pattern.fullmatch, text))) for pattern in fitting]
    pattern, found = min(matches, key=lambda match: match[1].count(None))
    times, bad = None, np.array([match is None for match in found])
    if not bad.any():
        if pattern is _WHOLE_NUMBER:
            return pd.Index(text.astype("int64").to_numpy()[codes], name=labels.name)
        parts = pd.DataFrame([match.groupdict() for match in found if match], dtype=object)
        times = _zoned(text) if pattern is ZONED else _assemble(parts, labels[-1], order)
        bad = np.asarray(times.isna())
    if times is None or bad.any():
        bad = bad[codes]
        row = int(bad.argmax())
        like = f"like {labels[int(bad.argmin())]!r}" if not bad.all() else "such as 2020-03-01"
        raise InputError(f"{labels[row]!r} {where(row)} is not a date {like}. Correct it.")
    return times[codes].rename(labels.name)


def _zoned(text: pd.Series) -> pd.DatetimeIndex:
    text = text.str.upper().str.replace(r"\s?UTC", "Z", regex=True)
    local = pd.DatetimeIndex(pd.to_datetime(text.str[:16], format="ISO8601", errors="coerce"))
    # Daily rows keep their local date; finer ones need one clock across a change of offset.
    if local.hasnans or len(set(local.time)) == 1:
        return local
    return pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce"))


def _full_years(text: pd.Series) -> np.ndarray:
    """Two-digit years are taken as the shortest run that ends between 1950 and 2049."""
    years = text.astype(int).to_numpy()
    short = np.unique(years[years < 100])
    if len(short) == 0:
        return years
    last = int(short[np.diff(short, append=short[0] + 100).argmax()])
    return np.where(years < 100, (2000 if last < 50 else 1900) + last - (last - years) % 100, years)


def _assemble(parts: pd.DataFrame, example: str, order: str | None) -> pd.Index:
    if "a" in parts:
        return _in_the_likely_order(parts, example, order)
    if "week" in parts:
        mondays = parts["year"] + "-" + parts["week"] + "-1"
        return pd.DatetimeIndex(pd.to_datetime(mondays, format="%G-%V-%u", errors="coerce"))
    if "quarter" in parts:
        month = 3 * parts["quarter"].astype(int)
    else:
        month = parts["month"].map(lambda name: MONTHS.get(name) or int(name))
    day = parts["day"].astype(int) if "day" in parts else 1
    fields = pd.DataFrame({"year": _full_years(parts["year"]), "month": month, "day": day})
    times = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))
    if "day" not in parts:
        return times.to_period("Q" if "quarter" in parts else "M")
    if "clock" in parts and parts["clock"].notna().any():
        codes, clocks = pd.factorize(parts["clock"].where(parts["clock"].notna(), "0:00"))
        clock = pd.DatetimeIndex(
            pd.to_datetime("2000-01-01 " + clocks, format="mixed", errors="coerce")
        )
        times += (clock - clock.normalize())[codes]
    return times


def _in_the_likely_order(parts: pd.DataFrame, example: str, order: str | None) -> pd.Index:
    """Read 01/02/2020 in the one way that gives real, evenly spaced dates."""

    def reading(order: str) -> pd.Index:
        names = dict(zip("abc", map(_FIELDS.get, order), strict=True))
        return _assemble(parts.rename(columns=names), example, None)

    long_years, dotted = len(parts["c"].iloc[0]) == 4, parts["mark"].iloc[0] == "."
    if order is not None:
        return reading(order)
    readings = [reading(way) for way in ("dmy", "mdy", "ymd")[: 2 if long_years else 3]]
    real = [times for times in readings if not times.hasnans]
    if not real or (dotted and real[0] is readings[0]):
        return min(readings, key=lambda times: times.isna().sum())
    if all(map(real[0].equals, real)):
        return real[0]
    gaps = [np.diff(np.unique(times.normalize())) for times in real]
    even = [
        t for t, gap in zip(real, gaps, strict=True) if len(gap) and gap.max() <= 12 * gap.min()
    ]
    if not even or not all(map(even[0].equals, even)):
        raise InputError(
            f"Dates such as {example!r} may have the day first or the month first. "
            "Say which with date_order='dmy' or 'mdy' (--date-order)."
        )
    return even[0]
