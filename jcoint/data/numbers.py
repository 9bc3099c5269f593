"""From the text of a file's cells to numbers."""

import re
from collections.abc import Callable

import numpy as np

from jcoint.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "..", "-", "–", "—"}
_SPACING = " '\xa0\u202f"


def _reader(decimal: str, thousands: str) -> Callable[[str], float | None]:
    point, group = re.escape(decimal), f"[{re.escape(thousands + _SPACING)}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    number = re.compile(
        rf"[+-]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"
    )
    plain = str.maketrans(decimal, ".", thousands + _SPACING)

    def read(cell: str) -> float | None:
        text = cell.lower().replace("−", "-")
        if text in _MISSING:
            return np.nan
        return float(text.translate(plain)) if number.fullmatch(text) else None

    return read


_WITH_POINT, _WITH_COMMA = _reader(".", ","), _reader(",", ".")


def is_remarks(cells: tuple[str, ...]) -> bool:
    """Whether a column holds words and not one digit."""
    words = any(_WITH_POINT(cell) is None for cell in cells)
    return words and not any(character.isdigit() for cell in cells for character in cell)


def parse_numbers(
    cells: list[str], delimiter: str, where: Callable[[int], tuple[str, str]]
) -> np.ndarray:
    """Read all cells with the one decimal mark that fits them. `where` gives column and place."""
    values = [_WITH_POINT(cell) for cell in cells]
    if None in values or delimiter != ",":
        other = [_WITH_COMMA(cell) for cell in cells]
        # One mistyped comma must not turn every decimal point into a thousands separator.
        outvoted = sum("." in cell and "," not in cell for cell in cells) > values.count(None)
        if other.count(None) < values.count(None) and not outvoted:
            values = other
        elif None not in values and None not in other:
            differs = ~np.isclose(np.array(values, float), np.array(other, float), equal_nan=True)
            if differs.any():
                position = int(differs.argmax())
                column, place = where(position)
                raise InputError(
                    f"In {column!r}, {cells[position]!r} {place} may mean {values[position]:g} "
                    f"or {other[position]:g}. Save the file with commas between cells, "
                    "decimal points and no thousands separators."
                )
    if None in values:
        position = values.index(None)
        column, place = where(position)
        raise InputError(
            f"Column {column!r} has the text {cells[position]!r} {place}, where a number should "
            "be. Correct it or drop the column."
        )
    return np.array(values, float)
