"""Many data sets, padded into a few blocks of one shape each."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcoint.core.design import Sample
from jcoint.core.var_state_space import Observations
from jcoint.data.calendar import Calendar
from jcoint.data.checks import Need, check_fittable
from jcoint.data.gaps import Gaps
from jcoint.data.table import (
    LARGEST,
    SMALLEST,
    Data,
    Exogenous,
    Table,
    as_array,
    as_table,
    default_columns,
    order_with_first,
)
from jcoint.data.terms import Terms
from jcoint.errors import InputError
from jcoint.runtime.kernels import bucket, pad

PanelData = Mapping[Hashable, Data] | ArrayLike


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

    def with_values(self, values: np.ndarray) -> "Block":
        """Many versions (member, padded row, series) of this block's one data set."""
        lengths = np.full(len(values), self.lengths[0])
        return replace(self, members=np.arange(len(values)), values=values, lengths=lengths)

    def table(self, position: int) -> Table:
        label = position if len(self.calendars) > 1 else 0
        values = self.values[position, : self.lengths[position]]
        return Table(values, self.columns[label], self.calendars[label], self.gaps, self.exog)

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


@dataclass(frozen=True, eq=False)
class Panel:
    """A member is either in a block, or in `problems` with the reason why not."""

    names: pd.Index
    blocks: Sequence[Block]
    problems: Mapping[int, str]

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def of(cls, table: Table) -> "Panel":
        return cls(pd.RangeIndex(1), [Block.of(table)], {})

    def table(self, member: int) -> Table:
        for block in self.blocks:
            position = int(np.searchsorted(block.members, member))
            if position < len(block.members) and block.members[position] == member:
                return block.table(position)
        raise InputError(self.problems[member])

    def typical_table(self) -> Table:
        """A member whose labels can stand for all; generic ones where the columns differ."""
        table = self.blocks[0].table(0)
        if all(table.columns.equals(columns) for block in self.blocks for columns in block.columns):
            return table
        return replace(table, columns=default_columns(len(table.columns)))

    def status(self, degenerate: np.ndarray, explain: Callable[[Table], str]) -> np.ndarray:
        """For each member "ok", or why it could not be fitted."""
        status = np.full(len(self), "ok", object)
        status[list(self.problems)] = list(self.problems.values())
        for member in np.flatnonzero(degenerate):
            status[member] = explain(self.table(int(member)))
        return status

    def map(self, function: Callable[[Block], Any]) -> Any:
        """Join each block's results into arrays over all members, NaN where there is none."""
        parts = [function(block) for block in self.blocks]
        if len(parts) == 1 and not self.problems:
            return parts[0]

        def join(*arrays: np.ndarray) -> np.ndarray:
            blank = np.nan if arrays[0].dtype.kind == "f" else 0
            joined = np.full((len(self), *arrays[0].shape[1:]), blank, arrays[0].dtype)
            for block, array in zip(self.blocks, arrays, strict=True):
                joined[block.members] = array
            return joined

        return jax.tree.map(join, *parts)


def is_batch(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return len(data) > 0 and np.ndim(data[0]) == 2
    return isinstance(data, Mapping | pd.api.typing.DataFrameGroupBy) or np.ndim(data) == 3


def as_panel(data: PanelData, need: Callable[[int], Need], *, first: Hashable = None) -> Panel:
    """`need` gives the rows needed by a number of series; the column `first` is moved there."""
    if isinstance(data, pd.api.typing.DataFrameGroupBy):
        data = dict(iter(data))
    elif isinstance(data, list | tuple):
        data = dict(enumerate(data))  # as an array, frames would lose their dates
    if isinstance(data, Mapping):
        panel = _from_mapping(data, need, first)
    else:
        panel = _from_array(as_array(data), need, first)
    if len(panel) == 0:
        raise InputError("The batch is empty.")
    if not panel.blocks:
        raise InputError(f"No member of the batch can be fitted. The first: {panel.problems[0]}")
    return panel


def _from_mapping(data: Mapping, need: Callable[[int], Need], first: Hashable) -> Panel:
    names = pd.Index(list(data), tupleize_cols=False)
    tables: dict[int, Table] = {}
    problems = {}
    for member, frame in enumerate(data.values()):
        try:
            table = as_table(frame) if first is None else as_table(frame).with_first(first)
            check_fittable(table, need(len(table.columns)))
            tables[member] = table
        except InputError as error:
            problems[member] = str(error)
    widths = {len(table.columns): names[member] for member, table in tables.items()}
    if len(widths) > 1:
        found = " and ".join(f"{name!r} has {width}" for width, name in widths.items())
        raise InputError(f"A batch's members must have as many columns each, but {found}.")
    groups: dict[int, list[int]] = {}
    for member, table in tables.items():
        groups.setdefault(bucket(len(table)), []).append(member)
    blocks = [Block.of(*(tables[i] for i in group), members=group) for group in groups.values()]
    return Panel(names, blocks, problems)


def _from_array(array: np.ndarray, need: Callable[[int], Need], first: Hashable) -> Panel:
    if array.ndim != 3 or array.dtype.kind not in "fiub" or 0 in array.shape[1:]:
        raise InputError(
            "A batch must be a (batch, time, series) array of numbers, or a mapping from names to "
            f"DataFrames, not {array.dtype} of shape {array.shape}."
        )
    size, rows, series = array.shape
    columns, calendar = default_columns(series), Calendar(pd.RangeIndex(rows))
    if first is not None:
        order = order_with_first(columns, first)
        array, columns = array[..., order], columns[order]
    array = array.astype(float, copy=False)

    # Reducing one column at a time is many times faster than reducing along a middle axis.
    low = np.column_stack([array[..., i].min(axis=1) for i in range(series)])
    high = np.column_stack([array[..., i].max(axis=1) for i in range(series)])
    good = ((low >= -LARGEST) & (high <= LARGEST) & (high >= low + SMALLEST) & (high > low)).all(1)
    good &= rows >= need(series).rows
    problems = {}
    for member in np.flatnonzero(~good):
        try:
            check_fittable(as_table(pd.DataFrame(array[member], columns=columns)), need(series))
        except InputError as error:
            problems[int(member)] = str(error)
    members = np.flatnonzero(good)
    values = pad(array if good.all() else array[members], bucket(rows), axis=1)
    block = Block(members, values, np.full(len(members), rows), [columns], [calendar])
    return Panel(pd.RangeIndex(size), [block] if len(members) else [], problems)
