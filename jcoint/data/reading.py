"""Reading a table of series from a CSV file."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from jcoint.data.dates import looks_like_date, looks_like_time, parse_times
from jcoint.data.numbers import is_remarks, parse_numbers
from jcoint.errors import DataWarning, InputError, listing, warn

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Row = tuple[int, list[str]]  # a line's number and its cells


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file with a header, times in its first column and a series in each other one.

    Args:
        path: The file. Its times may be dates (2020-03-01), months (2020-03), quarters (2020Q1)
            or whole numbers. Empty cells become NaN.

    Returns:
        A frame of floats, oldest row first, indexed by the times.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sales.csv")
    ...     _ = path.write_text("month,north,south\\n2020-02,3,4\\n2020-01,1,2\\n")
    ...     read_table(path)
             north  south
    month
    2020-01    1.0    2.0
    2020-02    3.0    4.0
    """
    delimiter, rows = _split(_decode(Path(path)))
    header, rows = _header_and_body(rows, path)
    lines = [line for line, _ in rows]
    columns = list(zip(header, zip(*(cells for _, cells in rows), strict=True), strict=True))
    dated = [i for i, (_, cells) in enumerate(columns) if looks_like_date(cells[len(cells) // 2])]
    if not dated and not header[0] and len(columns) > 2 and _is_compact_date(columns[1][1][0]):
        del columns[0]  # row numbers, as pandas writes them
    time_name, labels = columns.pop(dated[0] if dated else 0)
    times = _times(pd.Index(labels, name=time_name or None), lines)
    series = _series(columns)
    names = list(series)

    def where(cell: int) -> tuple[str, str]:
        column, row = divmod(cell, len(lines))
        return names[column], f"at {labels[row]} (line {lines[row]})"

    values = parse_numbers([cell for cells in series.values() for cell in cells], delimiter, where)
    return pd.DataFrame(values.reshape(len(names), -1).T, times, names).sort_index()


def _is_compact_date(cell: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?", cell))


def _times(labels: pd.Index, lines: list[int]) -> pd.Index:
    times = parse_times(labels, lambda row: f"on line {lines[row]}")
    jumps = np.diff(times) if times.dtype.kind == "i" and len(times) > 1 else np.zeros(1)
    if jumps.min() < 0 < jumps.max() or np.mean(jumps == np.median(jumps)) < 0.6:
        raise InputError(
            f"The first column, {labels.name!r}, holds neither dates nor evenly spaced numbers. "
            "Add a column of dates before it."
        )
    if not times.is_unique:
        row = int(times.duplicated().argmax())
        raise InputError(
            f"The date {labels[row]} is repeated on line {lines[row]}. "
            "Each row needs a date of its own, in one column."
        )
    return times


def _series(columns: list[tuple[str, tuple[str, ...]]]) -> dict[str, tuple[str, ...]]:
    series = {}
    for name, cells in columns:
        if not name or name in series:
            problem = f"is named {name!r} like an earlier one" if name else "has no name"
            raise InputError(f"A column {problem}. Give each a name of its own.")
        series[name] = cells
    remarks = [name for name, cells in series.items() if is_remarks(cells)]
    if not remarks or len(remarks) == len(series):
        return series
    warn(f"Left out {listing(remarks)}, where there is only text.", DataWarning)
    return {name: cells for name, cells in series.items() if name not in remarks}


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    marked = [encoding for mark, encoding in _BOMS if raw.startswith(mark)]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.rstrip("\x1a")
    raise InputError(f"{path} is not a text file in UTF-8. Save it as CSV in that encoding.")


def _split(text: str) -> tuple[str, list[Row]]:
    """The delimiter that leaves a time in the most rows, and the non-empty rows."""
    readings = []
    for delimiter in "\t;|,":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"Line {reader.line_num} is not valid CSV: {error}.") from None
        rows = [(line, cells) for line, cells in rows if any(cells)]
        probe = [list(filter(None, cells)) for _, cells in rows[:50]]
        timed = sum(
            len(cells) > 1 and (looks_like_time(cells[0]) or looks_like_date(cells[-1]))
            for cells in probe
        )
        readings.append(((timed, sum(len(cells) > 1 for cells in probe)), (delimiter, rows)))
    return max(readings, key=lambda reading: reading[0])[1]


def _header_and_body(rows: list[Row], path: object) -> tuple[list[str], list[Row]]:
    """Leave out empty columns, and lines of a single cell of text above and below the table."""

    def is_remark(cells: list[str]) -> bool:
        filled = list(filter(None, cells))
        return len(filled) == 1 and not looks_like_time(filled[0])

    table = [i for i, (_, cells) in enumerate(rows) if not is_remark(cells)]
    if len(table) < 2:
        raise InputError(
            f"{path} has no table. It needs a header, a column of dates and a column of numbers."
        )
    first = table[0]
    if first > 0 and looks_like_time(next(filter(None, rows[first][1]))):
        first -= 1  # the header of one series, with no name for the dates
    (header_line, header), *body = rows[first : table[-1] + 1]
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    if len(header) == width - 1 and any(cells[-1] for _, cells in body):
        header = ["", *header]  # as R writes row names
    used = [
        i
        for i in range(max(len(header), *(len(cells) for _, cells in body)))
        if any(i < len(cells) and cells[i] for _, cells in [(0, header), *body])
    ]
    named = max(i for i, name in enumerate(header) if name) + 1
    for line, cells in body:
        if len(cells) < named or any(cells[named:]):
            raise InputError(
                f"Line {line} has {len(cells)} cells, and the header has {named}. "
                "Look for a stray or a missing separator."
            )
    header = [header[i] for i in used]
    if len(header) < 2:
        raise InputError(f"{path} needs a column of dates and at least one column of numbers.")
    if looks_like_time(header[0]):
        raise InputError(f"Line {header_line} holds data. Add a header that names the columns.")
    return header, [(line, [cells[i] for i in used]) for line, cells in body]
