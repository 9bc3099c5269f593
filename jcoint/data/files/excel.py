"""An Excel workbook's sheets as grids."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from jcoint.data.files.grid import Exact, Grid, as_cell, damaged, require_modest, require_size
from jcoint.errors import InputError, listing, require_within


class Uncalculated(Exact):
    """A formula whose value the file lacks. It poses as a number, so that its row is kept."""

    TEXT = "-0e-0"
    address: str

    @classmethod
    def at(cls, address: str) -> "Uncalculated":
        cell = cls(cls.TEXT)
        cell.address = address
        return cell


def require_calculated(cells: Iterable[str]) -> None:
    if formula := next((cell for cell in cells if isinstance(cell, Uncalculated)), None):
        raise InputError(
            f"Cell {formula.address} holds a formula, and the file does not store its value. "
            "Open the file in a spreadsheet program and save it, so that it is calculated."
        )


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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that do not matter here
            written = pages(values=False)
            if sheet is not None and sheet not in written:
                raise InputError(f"{path} has no sheet {sheet!r}, only {listing(written)}.")
            visible = [name for name, page in written.items() if page.sheet_state == "visible"]
            return {
                name: _grid(_values(written[name], partial(stored_rows, name)))
                for name in (visible if sheet is None else [sheet])
            }
    except InputError:
        raise
    except Exception:  # the parsers raise many kinds
        raise damaged(path, "Excel (.xlsx)") from None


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
