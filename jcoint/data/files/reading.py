"""Reading a table of series from a CSV, Excel or Parquet file."""

import os
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.data.files.excel import Uncalculated, excel_sheets, require_calculated
from jcoint.data.files.grid import Grid, file_bytes, parquet_grid, require_size
from jcoint.data.files.layout import Column, NoTable, find_table
from jcoint.data.files.numbers import is_remarks, is_text, parse_numbers
from jcoint.data.files.text import decode, text_grid
from jcoint.data.files.times import on_calendar, read_times, split_times
from jcoint.errors import DataWarning, InputError, listing, require_choice, require_path, warn

_NAME_COLUMNS = ("name", "series", "variable", "ticker", "symbol", "id", "key", "code")
_VALUE_COLUMNS = ("value", "obs_value", "wert")


class _Options(NamedTuple):
    time: str | None
    decimal: str | None
    date_order: str | None


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    time: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, Excel or Parquet file of dates and series, however it was saved.

    The options are found from the file. Where it is ambiguous, the error names the one to give.

    Args:
        path: The file.
        sheet: The name of an Excel sheet.
        time: The name of the column of dates.
        encoding: A text file's encoding, such as `"cp1250"`.
        separator: The character between its cells.
        decimal: The decimal mark, `"."` or `","`.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates such as 01/02/2020.

    Returns:
        A frame of floats, oldest row first. Months and quarters are periods, and a missing one
        is a row of NaN. A trading calendar's weekends and holidays are not rows.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sales.csv")
    ...     _ = path.write_text("month;north;south\\n2020M02;3,5;4\\n2020M01;1;2\\n")
    ...     read_table(path)
             north  south
    month
    2020-01    1.0    2.0
    2020-02    3.5    4.0
    """
    file = require_path(path)
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    if date_order is not None:
        require_choice("date_order", date_order, ("dmy", "mdy", "ymd"))
    if separator is not None and (len(str(separator)) != 1 or separator in '"\r\n'):
        raise InputError(f"separator must be one character, such as ';', not {separator!r}.")
    options = _Options(time, decimal, date_order)
    raw = file_bytes(file)
    if raw.startswith(b"PK\x03\x04"):
        return _only_table(excel_sheets(raw, file, sheet), file, options)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or a locked Excel file. Save it as .xlsx or as CSV.")
    if sheet is not None:
        raise InputError(f"{file} is not an Excel file, so it has no sheet {sheet!r}.")
    if raw.startswith(b"PAR1\x15") or (raw.startswith(b"PAR1") and raw.endswith(b"PAR1")):
        return _table(parquet_grid(raw, file), file, options)
    return _table(text_grid(decode(raw, file, encoding), separator), file, options)


def _only_table(sheets: dict[str, Grid], file: Path, options: _Options) -> pd.DataFrame:
    tables = []
    for name, grid in sheets.items():
        try:
            if len(sheets) == 1 or len(find_table(grid, file)[0]) > 1:
                tables.append(name)
        except NoTable:
            continue
        except InputError:
            tables.append(name)
    if len(tables) > 1:
        raise InputError(
            f"{file} has tables on the sheets {listing(tables)}. Choose one with sheet= (--sheet)."
        )
    grid = sheets[tables[0]] if tables else Grid([], [])
    try:
        lines, columns, anchor = find_table(grid, file)
    except InputError:
        require_calculated(chain(*grid.rows))  # the likelier cause
        raise
    # A formula outside the table, such as a total, is not missed.
    unnamed = any(column.name == Uncalculated.TEXT for column in columns)
    require_calculated(chain(*(grid.rows if unnamed else (cells for _, cells in columns))))
    return _frame(lines, columns, anchor, None, file, options)


def _table(grid: Grid, file: Path, options: _Options) -> pd.DataFrame:
    return _frame(*find_table(grid, file), grid.separator, file, options)


def _frame(
    lines: list[int],
    columns: list[Column],
    anchor: int,
    separator: str | None,
    file: Path,
    options: _Options,
) -> pd.DataFrame:
    labels, columns = split_times(columns, anchor, options.time)
    times, keys = read_times(labels, lines, options.date_order), None
    if not times.is_unique:
        keys, columns = _long_form(times, columns, labels, lines)
    columns = _series(columns)
    if not columns:
        raise InputError(f"{file} needs a column of dates and at least one column of numbers.")

    def where(cell: int) -> tuple[str, str]:
        column, row = divmod(cell, len(lines))
        return columns[column].name, f"at {labels.cells[row]} (line {lines[row]})"

    cells = [cell for column in columns for cell in column.cells]
    values = parse_numbers(cells, separator, options.decimal, where).reshape(len(columns), -1)
    if keys is None:
        return on_calendar(pd.DataFrame(values.T, times, [column.name for column in columns]))
    (row, dates), (key, names) = times.factorize(), pd.factorize(np.array(keys, object))
    require_size(len(dates), len(names) * len(columns))
    wide = np.full((len(dates), len(names), len(columns)), np.nan)
    wide[row, key] = values.T
    titles = [f"{name} {c.name}" if columns[1:] else str(name) for name in names for c in columns]
    return on_calendar(pd.DataFrame(wide.reshape(len(dates), -1), dates.rename(times.name), titles))


def _long_form(
    times: pd.Index, columns: list[Column], labels: Column, lines: list[int]
) -> tuple[list[str], list[Column]]:
    """Each row's series, and the columns of values."""
    naming = [c for c in columns if c.name.lower() in _NAME_COLUMNS or is_text(c.cells)]
    numeric = [column for column in columns if not any(column is other for other in naming)]
    varying = [column.cells for column in naming if len(set(column.cells)) > 1]
    choices = (
        [*varying, [" ".join(parts) for parts in zip(*varying, strict=True)]] if varying else []
    )
    repeated = [pd.MultiIndex.from_arrays([times, keys]).duplicated() for keys in choices]
    for keys, twice in zip(choices, repeated, strict=True):
        if not twice.any() and all(keys) and 2 * times.nunique() <= 1.5 * len(times):
            names = {key: " ".join(filter(str.isprintable, key.split())) for key in set(keys)}
            values = [column for column in numeric if column.name.lower() in _VALUE_COLUMNS]
            return [names[key] or repr(key) for key in keys], values[:1] or numeric
    row = int((repeated[-1] if repeated and repeated[-1].any() else times.duplicated()).argmax())
    raise InputError(
        f"The date {labels.cells[row]} is repeated on line {lines[row]}. "
        "Each series needs one row for each date."
    )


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
