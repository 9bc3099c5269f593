"""Data sets of one length in one array, which is read a piece at a time."""

import mmap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from jcoint.data.calendar import Calendar
from jcoint.data.panels.block import Block
from jcoint.data.table import LARGEST, SMALLEST, Table
from jcoint.errors import InputError
from jcoint.runtime.execution import current
from jcoint.runtime.kernels import bucket
from jcoint.runtime.tasks import in_order

_INSPECTED_AT_ONCE = 2**21  # bytes


def _mapping_of(array: object) -> mmap.mmap | None:
    """The file mapping behind an array, if dropping its pages would lose nothing."""
    private = False
    while isinstance(array, np.ndarray):
        private, array = private or getattr(array, "mode", "") == "c", array.base
    return array if isinstance(array, mmap.mmap) and not private else None


def _fingerprints(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).view(np.uint64).sum(axis=(1, 2))


@dataclass(frozen=True, eq=False)
class Stack:
    """`members` are positions in `array`, whose series are taken in `order`.

    For rolling windows, `source` and `calendar` are all the data's, and member i is the `window`
    rows from row i × `step`.
    An array that was too large to copy has `fingerprints`, so that a change to it is noticed.
    """

    members: np.ndarray
    source: np.ndarray
    order: list[int] | None
    labels: pd.Index
    calendar: Calendar
    window: int = 0
    step: int = 0
    dated: bool = False  # whether the model's terms differ from window to window
    fingerprints: np.ndarray | None = None

    @cached_property
    def array(self) -> np.ndarray:
        if not self.step:
            return self.source
        return sliding_window_view(self.source, self.window, axis=0)[:: self.step].swapaxes(1, 2)

    @property
    def columns(self) -> list[pd.Index]:
        return [self.labels]

    @property
    def member_bytes(self) -> int:
        return 8 * bucket(self.array.shape[1]) * self.array.shape[2]

    def calendar_of(self, member: int) -> Calendar:
        rows = slice(member * self.step, member * self.step + self.array.shape[1])
        return (
            replace(self.calendar, index=self.calendar.index[rows]) if self.step else self.calendar
        )

    def members_by_calendar(self) -> Iterable[tuple[np.ndarray, Calendar]]:
        groups = self.members.reshape(len(self.members) if self.step else 1, -1)
        return ((members, self.calendar_of(int(members[0]))) for members in groups)

    def read(self, members: np.ndarray, rows: int | None = None) -> np.ndarray:
        """A float64 copy, padded to `rows`."""
        first, last, length = int(members[0]), int(members[-1]), self.array.shape[1]
        source = (
            self.array[first : last + 1] if last - first < len(members) else self.array[members]
        )
        values = np.empty((len(members), rows or length, self.array.shape[2]))
        values[:, :length] = source if self.order is None else source[..., self.order]
        values[:, length:] = 0
        if (mapping := _mapping_of(self.array)) and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)  # else the pages read would count as ours
        known = self.fingerprints
        if known is not None and (_fingerprints(values) != known[members]).any():
            raise InputError(
                "The panel has changed since it was fitted, and was too large to keep a copy of. "
                "Fit it again."
            )
        return values

    def require_unchanged(self) -> None:
        size = max(_INSPECTED_AT_ONCE // self.member_bytes, 1)
        for first in range(0, len(self.members), size) if self.fingerprints is not None else ():
            self.read(self.members[first : first + size])

    def piece(self, positions: slice) -> Block:
        members, rows = self.members[positions], self.array.shape[1]
        calendars = [self.calendar_of(int(i)) for i in (members if self.dated else members[:1])]
        values, lengths = self.read(members, bucket(rows)), np.full(len(members), rows)
        return Block(members, values, lengths, self.columns, calendars)

    def table(self, position: int) -> Table:
        members = self.members[position : position + 1]
        return Table(self.read(members)[0], self.labels, self.calendar_of(int(members[0])))

    def inspected(self) -> tuple["Stack", np.ndarray]:
        """A stack that later changes to the array cannot spoil, and which members look usable."""
        small = self.array.nbytes <= current().memory // 4 and not _mapping_of(self.array)
        copy = np.empty_like(self.array, order="C") if small and not self.step else None
        size = max(min(_INSPECTED_AT_ONCE, current().memory // 64) // self.member_bytes, 1)

        def inspect(first: int) -> tuple[np.ndarray, np.ndarray]:
            some = slice(first, first + size)
            if copy is None:
                values = self.read(self.members[some])
                return _usable(values), _fingerprints(values)
            copy[some] = self.array[some]
            return _usable(copy[some].astype(float, copy=False)), self.members[:0]

        parts = in_order(partial(inspect, first) for first in range(0, len(self.members), size))
        usable, fingerprints = map(np.concatenate, zip(*parts, strict=True))
        if copy is not None:
            return replace(self, source=copy), usable
        return self if self.step else replace(self, fingerprints=fingerprints), usable


def _usable(values: np.ndarray) -> np.ndarray:
    """Whether each member is surely finite, with no constant column."""
    flat = values.reshape(len(values), -1)
    with np.errstate(all="ignore"):
        usable = np.vecdot(flat, flat) <= LARGEST**2
        still = usable & (np.abs(values[:, -1] - values[:, 0]) < SMALLEST).any(axis=1)
    usable[still] = (np.ptp(values[still], axis=1) >= SMALLEST).all(axis=1)
    return usable
