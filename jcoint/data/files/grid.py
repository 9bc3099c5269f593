"""A file's cells as text, whichever kind of file it is."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.errors import LIMITS, InputError, require_within

_UNPACKED_ANYWAY, _MOST_EXPANSION = 2**24, 100


class Exact(str):
    """A cell that the file itself holds as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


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


class Grid(NamedTuple):
    """The rows that are not empty, each with its line number."""

    lines: list[int]
    rows: list[list[str]]
    separator: str | None = None  # of a text file

    def part(self, start: int, end: int | None = None) -> "Grid":
        return Grid(self.lines[start:end], self.rows[start:end], self.separator)

    def after_a_blank(self, row: int) -> bool:
        """A row with line breaks in a quoted cell has the number of its last line."""
        breaks = sum(cell.count("\n") for cell in self.rows[row]) if self.separator else 0
        return self.lines[row] - breaks > self.lines[row - 1] + 1

    def stands_apart(self, row: int) -> bool:
        """Whether a blank line or a title comes before it."""
        return self.after_a_blank(row) or sum(map(bool, self.rows[row - 1])) == 1


class Column(NamedTuple):
    name: str
    cells: list[str]


class Found(NamedTuple):
    """A table with a row for each date. It is still text."""

    lines: list[int]
    columns: list[Column]
    anchor: int  # the column that seems to hold the times
    series_lines: dict[str, int] | None = None  # where each series is a line of the file
    codes: frozenset[float] = frozenset()  # for missing values, which the file's notes mention

    def rows(self, rows: Iterable[int]) -> "Found":
        rows = list(rows)
        columns = [Column(name, [cells[row] for row in rows]) for name, cells in self.columns]
        return self._replace(lines=[self.lines[row] for row in rows], columns=columns)


def cell_at(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def file_bytes(path: Path) -> bytes:
    most = LIMITS["bytes in a file"]
    try:
        with path.open("rb") as file:
            require_within("bytes in a file", path.stat().st_size)
            # A pipe has no size to ask for.
            raw = file.read() if path.is_file() else file.read(most + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    require_within("bytes in a file", len(raw))
    return raw


def require_size(rows: int, columns: int) -> None:
    require_within("rows", rows)
    require_within("columns in a file", columns)
    require_within("cells in a file", rows * columns)


def require_modest(unpacked: int, packed: int, path: Path) -> None:
    if unpacked > min(max(_UNPACKED_ANYWAY, _MOST_EXPANSION * packed), LIMITS["bytes in a file"]):
        raise InputError(
            f"{path} has {packed:,} bytes and unpacks to {unpacked:,}, which is past the limit. "
            "Save the table as CSV."
        )


def as_cell(value: object) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, int | float | np.number | Decimal) and not isinstance(value, bool):
        return Exact(str(value).removesuffix(".0"))
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    return value if isinstance(value, Exact) else str(value).strip()


def frame_grid(frame: pd.DataFrame) -> Grid:
    """Of a file that holds a frame. Its header counts as line 1."""
    counts = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    levels = map(frame.index.get_level_values, range(0 if counts else frame.index.nlevels))
    parts = [*((level.name, level) for level in levels), *frame.items()]
    columns = [[as_cell(name), *map(as_cell, values.tolist())] for name, values in parts]
    return Grid(list(range(1, len(frame) + 2)), list(map(list, zip(*columns, strict=True))))


def damaged(path: Path, kind: str) -> InputError:
    return InputError(f"{path} is damaged, or is no {kind} file. Save it again, as that or as CSV.")
