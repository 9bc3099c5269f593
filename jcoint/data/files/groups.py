"""A long table's groups, such as its stores, each read as a table of its own."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from jcoint.data.files.cells import Cells, Reading, dated_reading
from jcoint.data.files.layout import Column
from jcoint.data.files.names import tidy_names, warn_of_lookalikes
from jcoint.data.files.numbers import is_number, is_remarks, is_text, parse_numbers
from jcoint.data.files.times import read_times, split_times
from jcoint.errors import DataWarning, InputError, listing, warn


def _decimal_mark(table: Cells) -> str | None:
    """That of the whole table, since one group's numbers may be too few to show it."""
    numeric = (column.cells for column in table.columns if not is_text(column.cells))
    cells = [cell for own in numeric for cell in own if is_number(cell)]
    read = partial(parse_numbers, cells, table.separator, where=lambda _: ("", ""))
    try:
        values = read(None)
    except InputError:
        return None
    with suppress(InputError):
        if np.array_equal(read("."), values):
            return "."
    return ","


def _without_descriptions(columns: list[Column], keys: list[str]) -> list[Column]:
    """Words that never change within a group, such as a store's region, are no series."""
    groups = len(set(keys))
    left = [
        name
        for name, cells in columns
        if (is_remarks(cells) or not any(cells))
        and len(set(zip(keys, cells, strict=True))) == groups
    ]
    if left:
        warn(f"Left out {listing(left)}, where there are no numbers.", DataWarning)
    return [column for column in columns if column.name not in left]


def group_readers(table: Cells, by: str) -> dict[str, Callable[[], Reading]]:
    """For each value of the column `by`, a function that reads its rows or says what is wrong."""
    names, options = [column.name for column in table.columns], table.options
    if by not in names:
        raise InputError(f"There is no column {by!r}. The file has {listing(names[:30])}.")
    at = names.index(by)
    if at == table.anchor and options.time in (None, by):
        raise InputError(
            f"{by!r} seems to hold the dates. If it does not, name theirs with --time."
        )
    keys = tidy_names(table.columns[at].cells)
    warn_of_lookalikes(keys)
    others = table.columns[:at] + table.columns[at + 1 :]
    labels, columns = split_times(others, table.anchor - (at < table.anchor), options.time)
    table = table._replace(columns=_without_descriptions(columns, keys))
    table = table._replace(
        options=options._replace(decimal=options.decimal or _decimal_mark(table))
    )
    times = None
    with suppress(InputError):  # then each group's are read alone, and only the bad ones fail
        times = read_times(labels, table.lines, options.date_order)

    def read(key: str, rows: np.ndarray) -> Reading:
        lines = [table.lines[row] for row in rows]
        if not key:
            raise InputError(f"Line {lines[0]} has no {by}.")
        dates, *own = (
            Column(name, [cells[row] for row in rows]) for name, cells in [labels, *table.columns]
        )
        found = read_times(dates, lines, options.date_order) if times is None else times[rows]
        return dated_reading(table._replace(lines=lines, columns=own), dates, found)

    members = pd.Series(keys).groupby(keys, sort=False).indices
    return {key or "(blank)": partial(read, key, members[key]) for key in dict.fromkeys(keys)}
