"""Data sets padded to one shape, as kernels take them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jcoint.core.autoregression.design import Sample
from jcoint.core.autoregression.state_space import Observations
from jcoint.data.gaps import Gaps, hidden_lags
from jcoint.data.table import Exogenous, Table
from jcoint.data.terms import Terms
from jcoint.data.time.calendar import Calendar
from jcoint.runtime.kernels import bucket, pad, selected

Entry = TypeVar("Entry")


def entries_at(entries: Sequence[Entry], positions: slice | np.ndarray) -> Sequence[Entry]:
    """Return the entries of the members at these positions. A single entry, or none, is shared."""
    if len(entries) <= 1:
        return entries
    return entries[positions] if isinstance(positions, slice) else [entries[i] for i in positions]


def entry_at(entries: Sequence[Entry], position: int) -> Entry | None:
    return entries[position % len(entries)] if entries else None


@dataclass(frozen=True, eq=False)
class Block:
    """Data sets that are padded with zeros to one length.

    `columns`, `calendars`, `gaps` and `exog` have an entry for each member, or a single one that
    all share. Either all members have missing values or none has.

    Attributes:
        members: (member,), each data set's number in the whole batch.
        values: (member, padded row, series), which may be a JAX array on a device.
        lengths: (member,), the number of rows before the padding.
    """

    members: np.ndarray
    values: np.ndarray
    lengths: np.ndarray
    columns: Sequence[pd.Index]
    calendars: Sequence[Calendar]
    gaps: Sequence[Gaps] = ()
    exog: Sequence[Exogenous] = ()

    @staticmethod
    def of(*tables: Table, members: Sequence[int] | np.ndarray = (0,)) -> "Block":
        lengths = np.array([len(table) for table in tables])
        values = _stacked((table.values for table in tables), bucket(max(map(len, tables))))
        columns = [t.columns for t in tables]
        calendars = [t.calendar for t in tables]
        gaps = [t.gaps for t in tables if t.gaps]
        exog = [t.exog for t in tables if t.exog]
        return Block(np.array(members), values, lengths, columns, calendars, gaps, exog)

    @property
    def member_bytes(self) -> int:
        return self.values.nbytes // len(self.values)

    def piece(self, positions: slice | np.ndarray) -> "Block":
        arrays = self.members[positions], selected(self.values, positions), self.lengths[positions]
        labels: list[Any] = [self.columns, self.calendars, self.gaps, self.exog]
        return Block(*arrays, *(entries_at(entries, positions) for entries in labels))

    def only(self, positions: np.ndarray, members: np.ndarray) -> "Block":
        """Return the data sets at these positions, with `members` as their new numbers."""
        return replace(self.piece(positions), members=members)

    def renumbered(self, numbers: np.ndarray) -> "Block":
        return replace(self, members=numbers[self.members])

    def members_by_calendar(self) -> Iterable[tuple[np.ndarray, Calendar]]:
        return zip(self.members.reshape(len(self.calendars), -1), self.calendars, strict=True)

    def with_values(self, values: np.ndarray) -> "Block":
        """Return a block of other values (member, padded row, series) for this one data set.

        The new members, such as bootstrap samples, share its length, labels and regressors.
        """
        lengths = np.full(len(values), self.lengths[0])
        return replace(self, members=np.arange(len(values)), values=values, lengths=lengths)

    def table(self, position: int) -> Table:
        values = np.asarray(selected(self.values, position))[: self.lengths[position]]
        columns, calendar = (of[position % len(of)] for of in (self.columns, self.calendars))
        extra = entry_at(self.gaps, position), entry_at(self.exog, position)
        return Table(values, columns, calendar, *extra)

    def _for_each_member(self, array: np.ndarray) -> np.ndarray:
        if len(array) == len(self.members):
            return array
        return np.broadcast_to(array, (len(self.members), *array.shape[1:]))

    def _padded(self, arrays: Iterable[np.ndarray]) -> np.ndarray:
        return _stacked(arrays, self.values.shape[1])

    @property
    def mask(self) -> np.ndarray:
        lengths = self.lengths[: len(self.calendars), None]
        return self._for_each_member(np.arange(self.values.shape[1]) < lengths)

    @property
    def observed(self) -> np.ndarray:
        """The observations, with NaN where one is missing, and no interpolation."""
        return self._padded(gaps.observed for gaps in self.gaps) if self.gaps else self.values

    def sample(self, terms: Terms) -> Sample:
        """Return the members' series with their deterministic and exogenous columns."""
        columns = self._padded(map(terms.values, self.calendars))
        split = terms.n_unrestricted
        parts = [columns[..., :split], columns[..., split:], columns[..., split:]]
        if self.exog:
            extra = np.split(self._padded(x.values for x in self.exog), [self._free_exog], 2)
            # Restricted regressors enter the cointegrating relations with a lag of one row.
            extra.insert(1, np.roll(extra[1], 1, axis=1))
            parts = [_side_by_side(*pair) for pair in zip(parts, extra, strict=True)]
        unrestricted, restricted, current = map(self._for_each_member, parts)
        return Sample._make((self.values, unrestricted, restricted, self.mask, current, None))

    @property
    def _free_exog(self) -> int:
        return self.exog[0].n_unrestricted

    def future_terms(self, terms: Terms, steps: int, exog: np.ndarray | None = None) -> np.ndarray:
        """Return the future terms (member, step, column), in the order of `Sample.all_terms`.

        The members may share `exog`, which holds the regressors' future values.
        """
        values = np.stack([terms.values(calendar.following(steps)) for calendar in self.calendars])
        if self.exog and exog is not None:
            own = self._free_exog
            split = terms.n_unrestricted
            exog = self._for_each_member(exog.reshape(-1, *exog.shape[-2:]))
            last = self._for_each_member(np.stack([past.values[-1:] for past in self.exog]))
            before = np.concatenate([last, exog[:, :-1]], axis=1)
            values = _side_by_side(
                values[..., :split], exog[..., :own], values[..., split:], before[..., own:]
            )
        return self._for_each_member(values)

    def observations(self, lags: int) -> Observations:
        """Return the observations and their aggregation weights, for a VAR with this many lags.

        `lags` counts lags in levels. The result is the input of the Kalman filter.
        """
        n = self.values.shape[2]
        each = self.gaps or [Gaps(self.values, np.ones((n, 1)), np.zeros((lags, n)), np.zeros(n))]
        length = max(lags, each[0].weights.shape[1])
        weights = np.stack([pad(gaps.weights, length, axis=1) for gaps in each])
        variances = np.stack([gaps.guess_variance[:length] for gaps in each])
        observed = self.observed
        is_missing = np.isnan(observed) if self.gaps else np.zeros((1, *observed.shape[1:]), bool)
        hidden = hidden_lags(is_missing | weights[:, None, :, 1:].any(axis=3), length)
        return Observations._make(
            (
                observed,
                self._for_each_member(weights),
                self._for_each_member(variances),
                None if hidden is None else self._for_each_member(hidden),
            )
        )

    def last_rows(self, count: int) -> np.ndarray:
        rows = self.lengths[:, None] - np.arange(count, 0, -1)
        return selected(self.values, (np.arange(len(rows))[:, None], rows))


def _stacked(arrays: Iterable[np.ndarray], rows: int) -> np.ndarray:
    arrays = list(arrays)
    stacked = np.zeros((len(arrays), rows, arrays[0].shape[1]))
    for place, array in zip(stacked, arrays, strict=True):
        place[: len(array)] = array
    return stacked


def _side_by_side(*arrays: np.ndarray) -> np.ndarray:
    """Join arrays (member, row, column) by column. An array with one member is broadcast."""
    count = max(map(len, arrays))
    return np.concatenate([np.broadcast_to(a, (count, *a.shape[1:])) for a in arrays], axis=2)
