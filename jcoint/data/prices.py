"""Jumps that a price does not make by itself: bad ticks and unadjusted splits."""

import numpy as np

from jcoint.data.table import Table
from jcoint.errors import counted
from jcoint.runtime.calls import placed

_LEAST_RATIO = 1.4  # between two rows; a three-for-two split clears it on most days
_LEAST_SIZE = 10.0  # as a multiple of the mean change nearby, about 8 standard deviations
_UNHEARD_OF = 2.0  # times the largest fitted move
_NEARBY = 20  # rows on each side
_RARE = 0.05  # in a series of prices, the share of rows that may be so wild, or not positive


def _wild(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    before, after = values[:, :-1], values[:, 1:]
    real = (np.arange(1, values.shape[1]) < lengths[:, None])[..., None]
    return ((before >= _LEAST_RATIO * after) | (after >= _LEAST_RATIO * before)) & real


def have_jumps(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """For each member. Of values on a device, only those with a few wild rows are fetched."""
    if isinstance(values, np.ndarray):
        return np.any(find_jumps(values, lengths), axis=(1, 2))
    with placed():
        wild = np.asarray(_wild(values, lengths).sum(axis=1))
        found = ((wild > 0) & (wild <= np.maximum(_RARE * lengths, 2)[:, None])).any(axis=1)
        found[found] = have_jumps(np.asarray(values[np.flatnonzero(found)]), lengths[found])
    return found


def find_jumps(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """For padded (member, row, series): True where a price jumps from that row to the next."""
    before, after, wild = values[:, :-1], values[:, 1:], _wild(values, lengths)
    member, row, series = np.nonzero(wild)
    # A value that is not positive always counts as wild, so this also leaves out other series.
    column = member * values.shape[2] + series
    rare = np.bincount(column)[column] <= np.maximum(_RARE * lengths[member], 2)
    member, row, series = (index[rare, None] for index in (member, row, series))
    window = np.clip(row + np.arange(-_NEARBY, _NEARBY + 1), 0, lengths[member] - 2)
    changes = np.abs(after[member, window, series] - before[member, window, series])
    calm = ~wild[member, window, series]
    usual = np.sum(changes, axis=1, where=calm) / np.maximum(calm.sum(axis=1), 1)
    jumps = np.zeros_like(wild)
    jumps[member[:, 0], row[:, 0], series[:, 0]] = changes[:, _NEARBY] > _LEAST_SIZE * usual
    return jumps


def first_jumps(table: Table, earlier: np.ndarray | None = None) -> dict[int, str]:
    """For each column that jumps, where and how it first does. `earlier` rows lead up to them."""
    lead = table.values[:0] if earlier is None else earlier[-2 * _NEARBY :]
    values, found = np.vstack([lead, table.values]), {}
    jumps = find_jumps(values[None], np.array([len(values)]))[0]
    jumps[: max(len(lead) - 1, 0)] = False
    for column in np.flatnonzero(jumps.any(axis=0)):
        rows = np.flatnonzero(jumps[:, column])
        first, count = int(rows[0]), len(rows)
        before, after = values[first : first + 2, column]
        name, when = table.columns[column], table.calendar.label(first + 1 - len(lead))
        if first == 0:
            when += f" (from {table.calendar.label(0)})"
        more = f", the first of {counted(count, 'jump')}" if count > 1 else ""
        found[int(column)] = f"Column {name!r} jumps from {before:g} to {after:g} at {when}{more}."
    return found


def spread_jumps(table: Table, earlier: np.ndarray, fitted: np.ndarray) -> list[str]:
    """Where the first column first jumps away from the others, as it never did in `fitted`.

    A volatile price can hide a split that its spread shows.
    """
    usual, changes = (
        np.diff(fitted, axis=0),
        np.diff(np.vstack([earlier[-1:], table.values]), axis=0),
    )
    hedge = np.append(1, -np.linalg.lstsq(usual[:, 1:], usual[:, 0])[0])
    known = np.abs(usual @ hedge)
    wild = np.abs(changes @ hedge) > max(_LEAST_SIZE * known.mean(), _UNHEARD_OF * known.max())
    return [
        f"The spread jumps by {changes[row] @ hedge:.4g} at "
        f"{table.calendar.label(row + len(table) - len(changes))}, though its largest fitted move "
        f"is {known.max():.4g}."
        for row in np.flatnonzero(wild)[:1]
    ]


def describe_jumps(table: Table) -> list[str]:
    return [
        f"{jump} A bad tick or an unadjusted split distorts β and the tests. Correct it, or if it "
        "is real, try errors='student_t'."
        for jump in first_jumps(table).values()
    ]
