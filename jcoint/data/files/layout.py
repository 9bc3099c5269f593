"""Where the table lies in a grid: its header, its rows and its columns."""

import re
from collections import Counter
from typing import NamedTuple

from jcoint.data.dates import looks_like_date, looks_like_time
from jcoint.data.files.grid import Grid
from jcoint.data.files.numbers import is_number
from jcoint.errors import DataWarning, InputError, warn

_PROBED_ROWS, _PROBED_COLUMNS = 60, 12
_YEAR = re.compile(r"(1[6-9]|2[01])\d\d")
_WORD = re.compile(r"[^\W\d]{4}|#|\*|sum|avg")  # starts a total or a note, and no mistyped date


class NoTable(InputError):
    """The grid holds only text, as a sheet of notes does."""


class Column(NamedTuple):
    name: str
    cells: list[str]


def is_year(cell: str) -> bool:
    return bool(_YEAR.fullmatch(cell))


def _is_compact(cell: str) -> bool:
    return is_year(cell[:4]) and looks_like_time(cell)


def _at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _anchor(rows: list[list[str]]) -> tuple[int, bool] | None:
    """The column that tells data rows from others, and whether it surely holds dates."""
    probe = [row for row in rows[:: len(rows) // _PROBED_ROWS + 1] if sum(map(bool, row)) > 1]
    width = max(map(len, probe), default=0)
    used = [i for i in range(width) if any(_at(row, i) for row in probe)]
    candidates = used[:_PROBED_COLUMNS] + used[_PROBED_COLUMNS:][-2:]
    numeric = sum(any(map(is_number, row[:_PROBED_COLUMNS] + row[-1:])) for row in probe)
    # Plain numbers tell the time only in the first column, or if they start with a year.
    tests = (looks_like_date, candidates), (looks_like_time, used[:1]), (_is_compact, candidates)
    for test, columns in tests:
        for column in columns:
            if sum(test(_at(row, column)) for row in probe) > numeric / 2:
                return column, test is looks_like_date
    return None


def _transposed(grid: Grid) -> Grid | None:
    """The grid with its rows as columns, if the dates run along a row."""
    for top, row in enumerate(grid.rows[:_PROBED_ROWS]):
        cells = list(filter(None, row))[1:]
        years = all(map(is_year, cells)) and not looks_like_time(next(filter(None, row), "0"))
        if len(cells) > 3 and (years or all(map(looks_like_date, cells))):
            rows = [cells for cells in grid.rows[top:] if sum(map(bool, cells)) > 1]
            turned = [
                [_at(cells, i) for cells in rows]
                for i in range(len(row))
                if any(_at(r, i) for r in rows)
            ]
            return Grid([grid.lines[top]] * len(turned), turned, grid.separator)
    return None


def _holds_numbers(row: list[str], anchor: int) -> bool:
    others = [cell for i, cell in enumerate(row) if cell and i != anchor]
    return bool(others) and 2 * sum(map(is_number, others)) >= len(others)


def _body(grid: Grid, anchor: int) -> tuple[int, int]:
    """The first row of data, and the one after the last. A row with a faulty date counts too."""
    rows = grid.rows

    def is_dated(row: list[str]) -> bool:
        return looks_like_time(_at(row, anchor))

    def is_faulty(row: list[str]) -> bool:
        return _holds_numbers(row, anchor) and not _WORD.match(_at(row, anchor).lower())

    def is_data(row: list[str]) -> bool:
        return is_dated(row) and any(cell for i, cell in enumerate(row) if i != anchor)

    def is_footnote(row: list[str]) -> bool:
        return not looks_like_date(row[anchor]) and sum(map(is_number, row)) < 2

    first = next((i for i, row in enumerate(rows) if is_data(row)), 0)
    while (
        first > 1
        and _at(above := rows[first - 1], anchor)
        and (is_dated(above) or is_faulty(above))
    ):
        first -= 1
    end = len(rows)
    while end > first + 1 and (not is_data(rows[end - 1]) or is_footnote(rows[end - 1])):
        end -= 1
    while end < len(rows) and is_faulty(rows[end]):
        end += 1
    for line, row in zip(grid.lines[end:], rows[end:], strict=True):
        if _holds_numbers(row, anchor):
            warn(f"Left out line {line}, {_at(row, anchor)!r}, which has no date.", DataWarning)
    return first, end


def _header(above: list[list[str]], used: list[int], anchor: int, width: int) -> list[str]:
    """The last row above the data that names its columns, passing over a row of units."""
    last = above[-1]
    if len(last) == width - 1 and anchor == 0 and all(last) and width - 1 in used:
        return ["", *last]  # as R writes row names

    def names(row: list[str]) -> list[str]:
        return [_at(row, i) for i in used if i != anchor]

    full = [row for row in above[-3:] if all(names(row))]
    if len(full) > 1 and full[-1] is last:
        bracketed = all(name[0] in "([%" for name in names(last))
        unlabelled = _at(last, anchor).lower().strip("s:") in ("", "unit") and _at(full[-2], anchor)
        if bracketed or unlabelled or len(set(names(last))) < len(set(names(full[-2]))):
            return full[-2]
    return full[-1] if full and not any(names(last)) else last


def _name(cell: str) -> str:
    """On one line, and with nothing that a terminal would obey."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", cell).replace("\u200b", "").split())


def find_table(grid: Grid, source: object) -> tuple[list[int], list[Column], int]:
    """The data's line numbers, its columns, and the position of the one that holds times."""
    found = _anchor(grid.rows)
    if not (found and found[1]) and (turned := _transposed(grid)):
        grid, found = turned, _anchor(turned.rows)
    if found is None:
        numeric = [i for i, row in enumerate(grid.rows[:_PROBED_ROWS]) if _holds_numbers(row, -1)]
        if numeric and sum(map(bool, row := grid.rows[numeric[0]])) > 1:
            raise InputError(
                f"{next(filter(None, row))!r} on line {grid.lines[numeric[0]]} is not a date "
                "such as 2020-03-01, and no other column holds dates. Add or correct them."
            )
        raise NoTable(
            f"{source} has no table. It needs a header, a column of dates and a column of numbers."
        )
    anchor = found[0]
    first, end = _body(grid, anchor)
    if first == 0:
        raise InputError(f"Line {grid.lines[0]} holds data. Add a header that names the columns.")
    lines, rows = grid.lines[first:end], grid.rows[first:end]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    used = [i for i in range(width) if any(_at(row, i) for row in rows)]
    header = _header(grid.rows[:first], used, anchor, width)
    kept = [
        (line, row)
        for line, row in zip(lines, rows, strict=True)
        if row != header and not _at(row, anchor).startswith("# ")
    ]
    named = max(i for i, name in enumerate(header) if name) + 1
    for line, row in kept:
        if len(row) < min(named, max(width, used[-1] + 1)) or any(row[max(named, anchor + 1) :]):
            raise InputError(
                f"Line {line} has {len(row)} cells, and the header has {named}. "
                "Look for a stray or a missing separator."
            )
    if not kept:
        raise NoTable(f"{source} has no rows of data.")
    wanted = [i for i in range(max(named, anchor + 1)) if _at(header, i) or i in used]
    columns = [Column(_name(_at(header, i)), [_at(row, i) for _, row in kept]) for i in wanted]
    columns[0] = columns[0]._replace(name=columns[0].name.removeprefix("# "))
    return [line for line, _ in kept], columns, wanted.index(anchor)
