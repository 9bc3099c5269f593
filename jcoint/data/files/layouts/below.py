"""Other tables below the first, each under a title or a header of its own."""

from itertools import pairwise

from jcoint.data.dates import unit_of
from jcoint.data.files.grid import Grid, cell_at
from jcoint.data.files.layouts.plain import is_data, tells_time
from jcoint.data.files.marks import is_value
from jcoint.data.files.numbers import is_missing


def _is_header(row: list[str], anchor: int, *, apart: bool) -> bool:
    """Its names may be numbers only where it stands apart, or it could be a row with no date."""
    names = [cell for at, cell in enumerate(row) if at != anchor and not is_missing(cell)]
    if not names or tells_time(cell_at(row, anchor)):
        return False
    return not any(map(is_value, names)) or (apart and not cell_at(row, anchor))


def tables_below(grid: Grid, anchor: int) -> list[Grid]:
    """A header that is only repeated, as in files that were joined, starts no new table."""
    rows = grid.rows
    data = [i for i, row in enumerate(rows) if is_data(row, anchor)]
    if not data or data[0] == 0:
        return [grid]
    starts, above, seen = [0], rows[: data[0]], {rows[data[0]][anchor]}
    for before, after in pairwise(data):
        date = rows[after][anchor]
        if after > before + 1 and _is_header(
            header := rows[after - 1], anchor, apart=grid.stands_apart(after - 1)
        ):
            named = any(cell and not is_value(cell) for cell in rows[after][anchor + 1 :])
            starts_again = date in seen and not (named or any(rows[after][:anchor]))
            words = not any(map(is_value, header))
            another = header not in above and words and grid.stands_apart(after - 1)
            if another or starts_again or unit_of(date) != unit_of(rows[before][anchor]):
                # A total belongs to the table above it, and a title to the one below.
                start = next(
                    (i for i in range(before + 1, after) if not any(map(is_value, rows[i]))),
                    after - 1,
                )
                starts.append(start)
                above, seen = rows[start:after], set()
        seen.add(date)
    return [grid.part(start, end) for start, end in pairwise([*starts, len(rows)])]
