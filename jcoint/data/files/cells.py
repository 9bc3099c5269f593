"""From the cells of a file's table, wide or long, to a frame of series."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.data.files.grid import require_size
from jcoint.data.files.layout import Column
from jcoint.data.files.names import tidy_names, warn_of_lookalikes
from jcoint.data.files.numbers import is_remarks, is_text, parse_numbers
from jcoint.data.files.times import on_calendar, read_times, split_times
from jcoint.errors import DataWarning, InputError, listing, warn

_NAME_COLUMNS = ("name", "series", "variable", "ticker", "symbol", "id", "key", "code")
_VALUE_COLUMNS = ("value", "obs_value", "wert")


class RepeatedDate(InputError):
    """Perhaps the file holds several groups."""


class Options(NamedTuple):
    time: str | None
    decimal: str | None
    date_order: str | None


class Cells(NamedTuple):
    """A table that has been found in a file, and is still text."""

    lines: list[int]
    columns: list[Column]
    anchor: int  # the column that seems to hold the times
    separator: str | None
    file: Path
    options: Options


class Reading(NamedTuple):
    frame: pd.DataFrame
    keys: list[str]  # the columns that named a long table's series


def reading_of(table: Cells) -> Reading:
    labels, columns = split_times(table.columns, table.anchor, table.options.time)
    times = read_times(labels, table.lines, table.options.date_order)
    return dated_reading(table._replace(columns=columns), labels, times)


def dated_reading(table: Cells, labels: Column, times: pd.Index) -> Reading:
    """Of a table whose times have been taken out, and read."""
    (lines, columns, _, separator, file, options), keys = table, None
    naming: list[str] = []
    if not times.is_unique:
        naming, keys, columns = _long_form(times, columns, labels, lines)
    columns = _series(columns)
    if not columns:
        raise InputError(f"{file} needs a column of dates and at least one column of numbers.")

    def where(cell: int) -> tuple[str, str]:
        column, row = divmod(cell, len(lines))
        return columns[column].name, f"at {labels.cells[row]} (line {lines[row]})"

    cells = [cell for column in columns for cell in column.cells]
    values = parse_numbers(cells, separator, options.decimal, where).reshape(len(columns), -1)
    if keys is None:
        frame = pd.DataFrame(values.T, times, [column.name for column in columns])
        return Reading(on_calendar(frame), naming)
    (row, dates), (key, names) = times.factorize(), pd.factorize(np.array(keys, object))
    require_size(len(dates), len(names) * len(columns))
    wide = np.full((len(dates), len(names), len(columns)), np.nan)
    wide[row, key] = values.T
    titles = [f"{name} {c.name}" if columns[1:] else str(name) for name in names for c in columns]
    frame = pd.DataFrame(wide.reshape(len(dates), -1), dates.rename(times.name), titles)
    return Reading(on_calendar(frame), naming)


def _long_form(
    times: pd.Index, columns: list[Column], labels: Column, lines: list[int]
) -> tuple[list[str], list[str], list[Column]]:
    """The columns that name the series, each row's series, and the columns of values."""
    naming = [c for c in columns if c.name.lower() in _NAME_COLUMNS or is_text(c.cells)]
    numeric = [column for column in columns if not any(column is other for other in naming)]
    varying = [column for column in naming if len(set(column.cells)) > 1]
    sources = [*([column] for column in varying), varying] if varying else []
    choices = [_row_names(source) for source in sources]
    repeated = [pd.MultiIndex.from_arrays([times, keys]).duplicated() for keys in choices]
    for source, keys, twice in zip(sources, choices, repeated, strict=True):
        if not twice.any() and all(keys) and 2 * times.nunique() <= 1.5 * len(times):
            warn_of_lookalikes(keys)
            values = [column for column in numeric if column.name.lower() in _VALUE_COLUMNS]
            return [column.name for column in source], keys, values[:1] or numeric
    row = int((repeated[-1] if repeated and repeated[-1].any() else times.duplicated()).argmax())
    raise RepeatedDate(
        f"The date {labels.cells[row]} is repeated on line {lines[row]}. "
        "Each series needs one row for each date."
    )


def _row_names(source: list[Column]) -> list[str]:
    cells = [" ".join(parts) for parts in zip(*(c.cells for c in source), strict=True)]
    names = zip(tidy_names(cells), cells, strict=True)
    return [name or (cell and repr(cell)) for name, cell in names]


def _series(columns: list[Column]) -> list[Column]:
    seen = set()
    for name, _ in columns:
        if not name or name in seen:
            problem = f"is named {name!r} like an earlier one" if name else "has no name"
            raise InputError(f"A column {problem}. Give each a name of its own.")
        seen.add(name)
    remarks = {name: None for name, cells in columns if is_remarks(cells) or not any(cells)}
    if not remarks or len(remarks) == len(columns):
        return columns
    warn(f"Left out {listing(remarks)}, where there are no numbers.", DataWarning)
    return [column for column in columns if column.name not in remarks]
