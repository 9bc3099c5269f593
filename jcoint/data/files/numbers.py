"""From the text of a file's cells to numbers."""

import re
from collections.abc import Callable

import numpy as np

from jcoint.data.files.grid import Exact
from jcoint.errors import InputError

_MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "null", "none", "missing", "\\n", "?"),
    *(".", "..", "...", "…", ":", "-", "--", "–", "—"),
    *("#n/a", "#na", "#n/a n/a", "#nv", "#n/d", "#div/0!", "#value!", "#wert!", "#num!", "#ref!"),
}
_SPACING = " '’\xa0\u2009\u202f"
_AS_ASCII = {ord("−"): "-", ord("–"): "-"} | {
    wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)
}
_UNIT = re.compile(r"^([+-]?)[$€£¥]\s?|\s?[$€£¥%]$")


def _reader(decimal: str, thousands: str) -> Callable[[str], float | None]:
    point, group = re.escape(decimal), f"[{re.escape(thousands + _SPACING)}]"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if thousands == "," else ""
    whole = rf"(?:\d+|{lakhs}[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    number = re.compile(
        rf"[+-]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"
    )
    plain = str.maketrans(decimal, ".", thousands + _SPACING)

    def read(cell: str) -> float | None:
        if type(cell) is Exact:
            return float(cell)
        text = cell.lower()
        if text in _MISSING:
            return np.nan
        if not number.fullmatch(text):
            text = re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", text.translate(_AS_ASCII))
            text = _UNIT.sub(r"\1", text.removeprefix("'"))
            if not number.fullmatch(text):
                return None
        return float(text.translate(plain))

    return read


_READERS = {".": _reader(".", ","), ",": _reader(",", ".")}


def is_number(cell: str) -> bool:
    return cell.lower() not in _MISSING and any(
        read(cell) is not None for read in _READERS.values()
    )


def is_text(cells: list[str]) -> bool:
    """Whether most of a column's different cells are neither numbers nor missing."""
    filled = [cell for cell in set(cells[:2000] + cells[-2000:]) if cell.lower() not in _MISSING]
    return 2 * sum(map(is_number, filled)) < len(filled)


def is_remarks(cells: list[str]) -> bool:
    """Whether a column holds words, and no number with or without a unit."""
    if any(re.match(r"\W*\d", cell) for cell in cells):
        return False
    return is_text(cells)


def parse_numbers(
    cells: list[str],
    separator: str | None,
    decimal: str | None,
    where: Callable[[int], tuple[str, str]],
) -> np.ndarray:
    """Read all cells with the one decimal mark that fits them. `where` gives column and place."""
    values = list(map(_READERS[decimal or "."], cells))
    if decimal is None and (None in values or separator != ","):
        other = list(map(_READERS[","], cells))
        # One mistyped comma must not turn every decimal point into a thousands separator.
        pointed = sum("." in cell and "," not in cell and type(cell) is str for cell in cells)
        if other.count(None) < values.count(None) and (
            pointed <= values.count(None)
            or (None not in other and separator == ";" and values.count(None) > 2)
        ):
            values = other
        elif None not in values and None not in other:
            differs = ~np.isclose(np.array(values, float), np.array(other, float), equal_nan=True)
            if differs.any():
                position = int(differs.argmax())
                column, place = where(position)
                raise InputError(
                    f"In {column!r}, {cells[position]!r} {place} may mean {values[position]:g} or "
                    f"{other[position]:g}. Name the decimal mark with decimal= (--decimal)."
                )
    if None in values:
        position = values.index(None)
        column, place = where(position)
        raise InputError(
            f"Column {column!r} has the text {cells[position][:80]!r} {place}, where a number "
            "should be. Correct it or drop the column."
        )
    return np.array(values, float)
