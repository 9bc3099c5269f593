"""The long form, in which a row holds a date, a series' name and its values."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from jcoint.data.files.grid import Column
from jcoint.data.files.marks import is_value
from jcoint.data.files.names import tidy_names, warn_of_lookalikes
from jcoint.data.files.numbers import is_text
from jcoint.errors import InputError

_NAME_COLUMNS = ("name", "series", "variable", "ticker", "symbol", "id", "key", "code")
VALUE_COLUMNS = ("value", "obs_value", "wert")


class RepeatedDate(InputError):
    """Perhaps the file holds several groups."""


class Long(NamedTuple):
    naming: list[str]  # the columns that name the series
    keys: list[str]  # each row's series
    numeric: list[Column]


def _is_naming(column: Column) -> bool:
    """A name such as 3M comes back at each date, and a value such as 1.2M does not."""
    name, cells = column
    if name.lower() in _NAME_COLUMNS:
        return True
    if not is_text(cells):
        return False
    distinct = set(cells)
    return 2 * len(distinct) <= len(cells) or 2 * sum(map(is_value, distinct)) < len(distinct)


def _row_names(source: list[Column]) -> list[str]:
    cells = [" ".join(parts) for parts in zip(*(c.cells for c in source), strict=True)]
    names = zip(tidy_names(cells), cells, strict=True)
    return [name or (cell and repr(cell)) for name, cell in names]


def _sources(naming: list[Column]) -> Iterator[list[Column]]:
    varying = [column for column in naming if len(set(column.cells)) > 1]
    yield from ([column] for column in varying)
    if len(varying) > 1:
        yield varying


def long_form(times: pd.Index, columns: list[Column], labels: Column, lines: list[int]) -> Long:
    naming = list(filter(_is_naming, columns))
    numeric = [column for column in columns if not any(column is other for other in naming)]
    twice = times.duplicated()
    for source in _sources(naming):
        keys = _row_names(source)
        twice = pd.MultiIndex.from_arrays([times, keys]).duplicated()
        if not twice.any() and all(keys) and 2 * times.nunique() <= 1.5 * len(times):
            warn_of_lookalikes(keys)
            return Long([column.name for column in source], keys, numeric)
    row = int((twice if twice.any() else times.duplicated()).argmax())
    raise RepeatedDate(
        f"The date {labels.cells[row]} is repeated on line {lines[row]}. "
        "Each series needs one row for each date."
    )
