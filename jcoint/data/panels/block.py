"""Data sets padded to one shape, as kernels take them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jcoint.core.autoregression.design import Sample
from jcoint.core.autoregression.state_space import Observations
from jcoint.data.calendar import Calendar
from jcoint.data.gaps import Gaps
from jcoint.data.table import (
    Exogenous,
    Table,
)
from jcoint.data.terms import Terms
from jcoint.runtime.kernels import bucket, pad


@dataclass(frozen=True, eq=False)
class Block:
    """Data sets with one padded length. `columns` and `calendars` have one entry if shared."""

    members: np.ndarray
    values: np.ndarray
    lengths: np.ndarray
    columns: Sequence[pd.Index]
    calendars: Sequence[Calendar]
    gaps: Gaps | None = None  # these two are shared, and only a single fit has them
    exog: Exogenous | None = None

    @classmethod
    def of(cls, *tables: Table, members: Sequence[int] = (0,)) -> "Block":
        lengths = np.array([len(table) for table in tables])
        values = np.stack([pad(table.values, bucket(int(lengths.max()))) for table in tables])
        columns, calendars = [t.columns for t in tables], [t.calendar for t in tables]
        return cls(
            np.array(members), values, lengths, columns, calendars, tables[0].gaps, tables[0].exog
        )

    @property
    def member_bytes(self) -> int:
        return self.values[0].nbytes

    def piece(self, positions: slice) -> "Block":
        own = positions if len(self.calendars) > 1 else slice(1)
        parts = self.members[positions], self.values[positions], self.lengths[positions]
        return Block(*parts, self.columns[own], self.calendars[own], self.gaps, self.exog)

    def members_by_calendar(self) -> Iterable[tuple[np.ndarray, Calendar]]:
        return zip(self.members.reshape(len(self.calendars), -1), self.calendars, strict=True)

    def with_values(self, values: np.ndarray) -> "Block":
        """Many versions (member, padded row, series) of this block's one data set."""
        lengths = np.full(len(values), self.lengths[0])
        return replace(self, members=np.arange(len(values)), values=values, lengths=lengths)

    def table(self, position: int) -> Table:
        values = self.values[position, : self.lengths[position]]
        columns, calendar = (of[position % len(of)] for of in (self.columns, self.calendars))
        return Table(values, columns, calendar, self.gaps, self.exog)

    def _for_each_member(self, array: np.ndarray) -> np.ndarray:
        if len(array) == len(self.values):
            return array
        return np.broadcast_to(array, (len(self.values), *array.shape[1:]))

    @property
    def mask(self) -> np.ndarray:
        lengths = self.lengths[: len(self.calendars), None]
        return self._for_each_member(np.arange(self.values.shape[1]) < lengths)

    @property
    def seen(self) -> np.ndarray:
        """The values, with NaN and not a guess in each gap."""
        return pad(self.gaps.seen, self.values.shape[1])[None] if self.gaps else self.values

    def sample(self, terms: Terms) -> Sample:
        padded = [pad(terms.values(calendar), self.values.shape[1]) for calendar in self.calendars]
        columns, split = np.stack(padded), terms.n_unrestricted
        parts = [columns[..., :split], columns[..., split:], columns[..., split:]]
        if self.exog:
            extra = np.split(
                pad(self.exog.values, len(padded[0]))[None], [self.exog.n_unrestricted], 2
            )
            extra.insert(1, np.roll(extra[1], 1, axis=1))  # the relations are of the row before
            parts = [np.concatenate(pair, axis=2) for pair in zip(parts, extra, strict=True)]
        unrestricted, restricted, current = map(self._for_each_member, parts)
        return Sample._make((self.values, unrestricted, restricted, self.mask, current, None))

    def future_terms(self, terms: Terms, steps: int, exog: np.ndarray | None = None) -> np.ndarray:
        """(member, step, column), in the order of `Sample.all_terms`."""
        values = np.stack([terms.values(calendar.following(steps)) for calendar in self.calendars])
        if self.exog and exog is not None:
            own, split = self.exog.n_unrestricted, terms.n_unrestricted
            before = np.vstack([self.exog.values[-1:], exog[:-1]])
            parts = values[0, :, :split], exog[:, :own], values[0, :, split:], before[:, own:]
            values = np.hstack(parts)[None]
        return self._for_each_member(values)

    def observations(self, lags: int) -> Observations:
        """What the Kalman filter is to see, for a model of this order in levels."""
        n = self.values.shape[2]
        gaps = self.gaps or Gaps(self.values, np.ones((n, 1)), np.zeros((lags, n)), np.zeros(n))
        length = max(lags, gaps.weights.shape[1])
        fixed = pad(gaps.weights, length, axis=1)[None], gaps.guess_variance[None, :length]
        return Observations._make((self.seen, *map(self._for_each_member, fixed)))

    def last_rows(self, count: int) -> np.ndarray:
        rows = self.lengths[:, None] - np.arange(count, 0, -1)
        return self.values[np.arange(len(rows))[:, None], rows]
