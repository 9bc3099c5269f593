"""Results as JSON and plain arrays. Nothing in a file is ever run or imported.

A value that JSON lacks is a list: the name of its kind, and then its parts.
"""

import datetime
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from jcoint.data.panels.stack import Stack
from jcoint.errors import InputError, require_within
from jcoint.results.labels import Named
from jcoint.storage.records import RECORDS

_NAMES = {kind: name for name, (kind, _) in RECORDS.items()}


def _zone(times: Any) -> Any:
    """A named time zone, or a fixed offset in seconds."""
    if times.tz is None:
        return None
    name = getattr(times.tz, "key", None) or getattr(times.tz, "zone", None)
    offset = times.tz.utcoffset(None)
    if name is None and offset is None:
        raise InputError(
            "The dates' time zone has no name to save. Use one such as 'Europe/Paris'."
        )
    return name or offset.total_seconds()


def _index_parts(index: pd.Index) -> tuple:
    if isinstance(index, pd.RangeIndex):
        return "range_index", index.name, index.start, index.stop, index.step
    if isinstance(index, pd.PeriodIndex):
        return "period_index", index.name, index.asi8, index.freqstr
    if isinstance(index, pd.DatetimeIndex):
        return "datetime_index", index.name, index.asi8, index.unit, _zone(index), index.freq
    return "index", index.name, index.to_numpy() if index.dtype.kind in "fiub" else list(index)


def _offset_parts(step: Any) -> tuple:
    if type(step) is pd.DateOffset:
        return "date_offset", step.n, step.kwds
    if isinstance(step, offsets.CustomBusinessDay):
        return "trading_days", step.n, step.weekmask, [str(day) for day in step.holidays]
    if to_offset(step.freqstr) != step:
        raise InputError(f"The dates' frequency, {step}, cannot be saved. Set index.freq to None.")
    return "offset", step.freqstr


def _parts(value: Any) -> tuple:
    if isinstance(value, pd.Index):
        return _index_parts(value)
    if isinstance(value, offsets.BaseOffset):
        return _offset_parts(value)
    if isinstance(value, Named):
        return "named", dict(value)
    if isinstance(value, dict):
        return "dict", list(value), list(value.values())
    if isinstance(value, np.ndarray):
        return "texts", *value
    if isinstance(value, list | tuple):
        return "list" if isinstance(value, list) else "tuple", *value
    if isinstance(value, float):
        return "float", repr(value)
    if isinstance(value, pd.Period):
        return "first", pd.PeriodIndex([value])
    if isinstance(value, datetime.datetime):
        return "first", pd.DatetimeIndex([value])
    if isinstance(value, datetime.date):
        return "date", value.isoformat()
    raise InputError(f"A label such as {value!r} cannot be saved. Use text, numbers or dates.")


def encode(value: Any, store: Callable[[np.ndarray], str]) -> Any:
    """`store` writes an array, and gives its name."""
    if isinstance(value, np.generic) and not isinstance(value, str):
        value = value.item()
    if (
        value is None
        or isinstance(value, int | str)
        or (type(value) is float and math.isfinite(value))
    ):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        return ["array", store(value)]
    if isinstance(value, Stack):
        value.require_unchanged()
    if name := _NAMES.get(type(value)):
        fields = RECORDS[name][1].split()
        return [name, {f.lstrip("_"): encode(getattr(value, f), store) for f in fields}]
    kind, *parts = _parts(value)
    return [kind, *(encode(part, store) for part in parts)]


def _range_index(name: Any, *limits: int) -> pd.Index:
    require_within("values in a result", len(range(*limits)))
    return pd.RangeIndex(*limits, name=name)


def _datetime_index(name: Any, ticks: np.ndarray, unit: str, zone: Any, freq: Any) -> pd.Index:
    index = pd.DatetimeIndex(ticks.view(f"datetime64[{unit}]"), name=name)
    if zone is not None:
        fixed = not isinstance(zone, str) and datetime.timezone(datetime.timedelta(seconds=zone))
        index = index.tz_localize("UTC").tz_convert(fixed or zone)
    return pd.DatetimeIndex(index, freq=freq)


_BUILDERS: dict[str, Callable] = {
    "range_index": _range_index,
    "period_index": lambda name, ticks, freq: pd.PeriodIndex.from_ordinals(
        ticks, freq=freq, name=name
    ),
    "datetime_index": _datetime_index,
    "index": lambda name, values: pd.Index(values, name=name, tupleize_cols=False),
    "date_offset": lambda n, parts: pd.DateOffset(n, **parts),
    "trading_days": lambda n, days, closed: offsets.CustomBusinessDay(n, False, days, closed),
    "offset": to_offset,
    "named": Named,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "texts": lambda *texts: np.array(texts, object),
    "list": lambda *values: list(values),
    "tuple": lambda *values: values,
    "float": float,
    "first": lambda index: index[0],
    "date": datetime.date.fromisoformat,
}


def decode(node: Any, fetch: Callable[[str], np.ndarray]) -> Any:
    if not isinstance(node, list):
        return node
    kind, *parts = node
    if kind == "array":
        return fetch(*parts)
    if kind in RECORDS:
        record, fields = RECORDS[kind]
        return record(**{f: decode(parts[0][f.lstrip("_")], fetch) for f in fields.split()})
    return _BUILDERS[kind](*(decode(part, fetch) for part in parts))
