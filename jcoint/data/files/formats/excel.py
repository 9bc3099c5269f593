"""An Excel workbook's sheets as grids."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from jcoint.data.files.grid import (
    Grid,
    Uncalculated,
    as_cell,
    damaged,
    require_modest,
    require_size,
)
from jcoint.errors import InputError, listing, require_within


def excel_sheets(raw: bytes, path: Path, sheet: str | None) -> dict[str, Grid]:
    """The named sheet, or else every visible one."""
    import openpyxl

    @cache
    def pages(*, values: bool) -> dict[str, Any]:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs state them wrongly
        return {page.title: page for page in book.worksheets}

    def stored_rows(name: str) -> Iterator[tuple]:
        return pages(values=True)[name].iter_rows()

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            require_modest(sum(item.file_size for item in archive.infolist()), len(raw), path)
            _require_workbook(archive.namelist(), path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that do not matter here
            written = pages(values=False)
            visible = [name for name, page in written.items() if page.sheet_state == "visible"]
            return {
                name: _grid(_values(written[name], partial(stored_rows, name)))
                for name in _wanted(sheet, list(written), visible, path)
            }
    except InputError:
        raise
    except Exception:  # the parsers raise many kinds
        raise damaged(path, "Excel (.xlsx)") from None


def old_excel_sheets(raw: bytes, path: Path, sheet: str | None) -> dict[str, Grid]:
    """The same of an .xls file."""
    import xlrd

    def value_of(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    try:
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)
        visible = [page.name for page in book.sheets() if not page.visibility]
        return {
            name: _grid(tuple(map(value_of, row)) for row in book.sheet_by_name(name).get_rows())
            for name in _wanted(sheet, book.sheet_names(), visible, path)
        }
    except InputError:
        raise
    except Exception:  # the parser raises many kinds
        raise InputError(
            f"{path} is locked with a password, or damaged, or no Excel file. Save it again, as "
            "Excel without a password or as CSV."
        ) from None


def _require_workbook(names: list[str], path: Path) -> None:
    if names and "[Content_Types].xml" not in names:
        if "content.xml" in names:
            raise InputError(f"{path} is an OpenDocument file. Save it as .xlsx or as CSV.")
        raise InputError(f"{path} is a ZIP archive that holds {listing(names[:5])}. Unpack it.")


def _wanted(sheet: str | None, names: list[str], visible: list[str], path: Path) -> list[str]:
    if sheet is not None and sheet not in names:
        raise InputError(f"{path} has no sheet {sheet!r}, only {listing(names)}.")
    return visible if sheet is None else [sheet]


def _may_be_formula(value: object) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _stored_value(written: Any, cell: Any) -> Any:
    # A formula that gives empty text has no value either, but its type says so.
    if _may_be_formula(written) and cell.value is None and cell.data_type != "str":
        return Uncalculated.at(cell.coordinate)
    return cell.value


def _values(page: Any, stored_rows: Callable[[], Iterator[tuple]]) -> Iterator[tuple]:
    """openpyxl gives formulas or their values, so from the first formula on both are read."""
    stored = None
    for before, written in enumerate(page.iter_rows(values_only=True)):
        if stored is None and any(map(_may_be_formula, filter(None, written))):
            stored = islice(stored_rows(), before, None)
        yield written if stored is None else tuple(map(_stored_value, written, next(stored)))


def _grid(rows: Iterable[tuple]) -> Grid:
    grid, width, scanned = Grid([], []), 0, 0
    for line, values in enumerate(rows, 1):
        scanned += len(values)
        require_within("rows", line)
        require_within("cells in a file", scanned)
        if values.count(None) < len(values) and any(cells := list(map(as_cell, values))):
            grid.lines.append(line)
            grid.rows.append(cells)
            require_size(len(grid.rows), width := max(width, len(cells)))
    for cells in grid.rows:
        cells += [""] * (width - len(cells))
    _clear_asides(grid, width)
    return grid


def _clear_asides(grid: Grid, width: int) -> None:
    """A few formulas to the right of everything else, with no header, are no part of the table."""
    for column in reversed(range(width)):
        filled = [cells for cells in grid.rows if cells[column]]
        few = 2 * len(filled) < len(grid.rows)
        if not (few and all(isinstance(cells[column], Uncalculated) for cells in filled)):
            return
        for cells in filled:
            cells[column] = ""
