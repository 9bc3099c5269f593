"""Reading a table of series from a CSV, Excel or Parquet file."""

import os
from itertools import chain
from pathlib import Path

import pandas as pd

from jcoint.data.files.cells import Cells, Options, reading_of
from jcoint.data.files.excel import Uncalculated, excel_sheets, require_calculated
from jcoint.data.files.grid import Grid, file_bytes, parquet_grid
from jcoint.data.files.layout import NoTable, find_table
from jcoint.data.files.text import decode, text_grid
from jcoint.errors import InputError, listing, require_choice, require_path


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
    options = Options(time, decimal, date_order)
    return reading_of(find_cells(require_path(path), sheet, encoding, separator, options)).frame


def find_cells(
    file: Path, sheet: str | None, encoding: str | None, separator: str | None, options: Options
) -> Cells:
    _, decimal, date_order = options
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    if date_order is not None:
        require_choice("date_order", date_order, ("dmy", "mdy", "ymd"))
    if separator is not None and (len(str(separator)) != 1 or separator in '"\r\n'):
        raise InputError(f"separator must be one character, such as ';', not {separator!r}.")
    raw = file_bytes(file)
    if raw.startswith(b"PK\x03\x04"):
        return _only_table(excel_sheets(raw, file, sheet), file, options)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or a locked Excel file. Save it as .xlsx or as CSV.")
    if sheet is not None:
        raise InputError(f"{file} is not an Excel file, so it has no sheet {sheet!r}.")
    if raw.startswith(b"PAR1\x15") or (raw.startswith(b"PAR1") and raw.endswith(b"PAR1")):
        grid = parquet_grid(raw, file)
    else:
        grid = text_grid(decode(raw, file, encoding), separator)
    return Cells(*find_table(grid, file), grid.separator, file, options)


def _only_table(sheets: dict[str, Grid], file: Path, options: Options) -> Cells:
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
    return Cells(lines, columns, anchor, None, file, options)
