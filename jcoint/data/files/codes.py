"""Numbers that stand for no value, such as −99.99 or −999."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from jcoint.data.files.names import some
from jcoint.errors import DataWarning, warn

_NINES = {float(f"{'9' * whole}.{'9' * part}0") for whole in range(2, 10) for part in range(5)}
# The largest come first, so that a smaller code in the same column stands out after them.
_CODES = sorted({*_NINES, *(-size for size in _NINES), -9.99, -9.9, -0.99}, key=abs, reverse=True)
_IN_A_SENTENCE = re.compile(r"(?<=[ =:])(?:-9+|9{3,})(?:\.9+)?(?![.,]?\d)")
_OFTEN, _STRAYS_SHOWN = 3, 5
_FILL = 1e20  # from here on lie the fill values of climate archives


def stated_codes(rows: Iterable[list[str]]) -> frozenset[float]:
    """Those that a title or a note mentions, as in "Missing data are -99.99"."""
    texts = (" " + " ".join(row)[:500] for row in rows)
    notes = (text for text in texts if len(re.findall(r"[^\W\d]{2,}", text)) > len(text) / 12)
    return frozenset(float(code) for note in notes for code in _IN_A_SENTENCE.findall(note))


def _distance(code: float, others: np.ndarray) -> float:
    """How far the code lies outside the other values, as a share of its size."""
    if len(others) == 0:
        return np.inf if code < 0 else 0
    return max(others.min() - code, code - others.max(), 0) / abs(code)


def _varies(others: np.ndarray) -> bool:
    """Whether values seldom come back, so that one which does is no chance."""
    return len(np.unique(others)) > max(0.5 * len(others), 2)


def _stands_out(code: float, count: int, others: np.ndarray) -> bool:
    distance = _distance(code, others)
    if distance <= 1 / 3 or len(others) == 0:
        return distance > 1 / 3
    if count >= _OFTEN and _varies(others):
        return True
    if code > 0:  # a price may well double to 99.99
        return distance > 0.8 and len(others) > count
    far = distance * -code > np.ptp(others)
    if code <= -99.9:  # a whole number is hit by chance more easily than one with decimals
        return far or others.min() >= 0 or count > 1 or code % 1 != 0
    return far and (code == -99 or count > 1)


def _is_suspect(code: float, count: int, others: np.ndarray) -> bool:
    if count > 1 and _distance(code, others) > 0.1 and _varies(others):
        return True
    return count >= _OFTEN and code <= -99 and len(np.unique(others)) > 0.9 * len(others)


def _verdicts(code: float, values: np.ndarray, *, stated: bool) -> tuple[list[int], list[int]]:
    """The columns in which the number is surely a code, and those in which it may be."""
    sure, outside, suspect = [], [], []
    for column in np.flatnonzero((values == code).any(axis=0)).tolist():
        own = values[:, column]
        count, others = int(np.sum(own == code)), own[np.isfinite(own) & (own != code)]
        if _stands_out(code, count, others) or (stated and _distance(code, others) > 0):
            sure.append(column)
        elif _distance(code, others) > 0.1 and code < 0:
            outside.append(column)
        if _is_suspect(code, count, others):
            suspect.append(column)
    found = sure and sorted(sure + outside)  # a file has one code for all its columns
    return found, sorted(set(suspect) - set(found))


def _is_stray(extreme: float, own: np.ndarray) -> bool:
    """Whether a column's least or greatest value is like a code, such as −888 or −32768."""
    others = own[own != extreme]
    if abs(extreme) < 99 or extreme in _CODES or _distance(extreme, others) < 0.8:
        return False
    # A real peak can be as far out, but it does not come back to the digit.
    odd = extreme < 0 or extreme >= _FILL or len(own) - len(others) > 1
    if not odd or len(others) < 8 or not _varies(others):
        return False
    return _distance(extreme, others) * abs(extreme) > 10 * np.ptp(others)


def _strays(values: np.ndarray) -> dict[float, list[int]]:
    """The columns of each. They are not made of nines, so they are only pointed out."""
    found = defaultdict(list)
    for column, own in enumerate(values.T):
        own = own[np.isfinite(own)]
        for extreme in {own.min(), own.max()} if len(own) else ():
            if _is_stray(extreme, own):
                found[extreme].append(column)
    return found


def _warn_of_kept(code: float, names: pd.Index) -> None:
    warn(
        f"Kept {code:.15g} in {some(list(names))}, though it may mean that there is no value. "
        "If it does, name it in missing= (--missing).",
        DataWarning,
    )


def without_codes(
    frame: pd.DataFrame, missing: Sequence[float | str] | None, stated: Collection[float]
) -> pd.DataFrame:
    """With NaN for the numbers in `missing`. If it has none, for nines that are out of place."""
    if missing is not None and not missing:
        return frame
    named = [code for code in missing or () if not isinstance(code, str)]
    values = (
        frame.mask(frame.isin(named)).to_numpy(copy=True) if named else frame.to_numpy(copy=True)
    )
    present = set(values[np.isin(values, _CODES)].tolist())
    for code in filter(present.__contains__, _CODES):
        found, kept = _verdicts(code, values, stated=code in stated)
        if named:
            kept = sorted(kept + found)
        elif found:
            values[:, found] = np.where(values[:, found] == code, np.nan, values[:, found])
            warn(
                f"Took {code:.15g} for a missing value in {some(list(frame.columns[found]))}. "
                "If it is a real one, give missing=[] (--missing '').",
                DataWarning,
            )
        if kept:
            _warn_of_kept(code, frame.columns[kept])
    for code, columns in islice(_strays(values).items(), _STRAYS_SHOWN):
        _warn_of_kept(code, frame.columns[columns])
    return pd.DataFrame(values, frame.index, frame.columns)
