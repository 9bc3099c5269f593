"""Many data sets, and work on all of them a piece at a time."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcoint.data.calendar import Calendar
from jcoint.data.checks import Need, check_fittable, check_length
from jcoint.data.frames import as_pandas
from jcoint.data.panels.block import Block
from jcoint.data.panels.stack import Stack
from jcoint.data.table import (
    Data,
    Table,
    as_array,
    as_table,
    check_finite,
    default_columns,
    order_with_first,
)
from jcoint.errors import InputError
from jcoint.runtime.execution import Execution, current
from jcoint.runtime.kernels import bucket, members_in_a_piece, take
from jcoint.runtime.tasks import in_order, progress

PanelData = Mapping[Hashable, Data] | ArrayLike
Joined = TypeVar("Joined")
OK = "ok"  # the one status that programs may compare with; the others are sentences


@dataclass(frozen=True, eq=False)
class Panel:
    """A member is either in a block, or in `problems` with the reason why not."""

    names: pd.Index
    blocks: Sequence[Block | Stack]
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
        names = (columns for block in self.blocks for columns in block.columns)
        return standing_for_all(self.blocks[0].table(0), names)

    def status(self, degenerate: np.ndarray, explain: Callable[[Table], str]) -> np.ndarray:
        """For each member "ok", or why it could not be fitted."""
        status = np.full(len(self), OK, object)
        status[list(self.problems)] = list(self.problems.values())
        for member in np.flatnonzero(degenerate):
            status[member] = explain(self.table(int(member)))
        return status

    def map(
        self, function: Callable[..., Joined], *arrays: object, executor: Executor | None = None
    ) -> Joined:
        """Join `function(*arrays, block)` over all members, with NaN where there is no result.

        The arrays have a row for each member, and each piece gets its own rows.
        """
        if len(self) == 1 and executor is None:  # a single fit is too quick to plan for
            return function(*arrays, self.blocks[0].piece(slice(None)))
        execution, pieces = current(), []
        for block in self.blocks:
            count = len(block.members)
            size = members_in_a_piece(count, block.member_bytes, remote=executor is not None)
            pieces += [(block, slice(first, first + size)) for first in range(0, count, size)]

        def task(block: Block | Stack, positions: slice) -> Callable[[], Joined]:
            own = replace(execution, members=len(block.members))
            inputs = take(arrays, block.members[positions])
            if executor is not None:  # send the piece alone
                return partial(
                    _on_piece, function, inputs, block.piece(positions), slice(None), own
                )
            return partial(_on_piece, function, inputs, block, positions, own)

        if len(pieces) == 1 and not self.problems and executor is None:
            return task(*pieces[0])()

        def blank(array: np.ndarray) -> np.ndarray:
            value = np.nan if array.dtype.kind == "f" else 0
            return np.full((len(self), *array.shape[1:]), value, array.dtype)

        joined: Any = None
        parts = in_order((task(*piece) for piece in pieces), executor, lead=True)
        with progress(len(self), "Working", "members") as bar:
            for (block, positions), part in zip(pieces, parts, strict=True):
                joined = jax.tree.map(blank, part) if joined is None else joined
                members = block.members[positions]
                for whole, some in zip(*map(jax.tree.leaves, (joined, part)), strict=True):
                    whole[members] = some
                bar.update(len(members))
        return joined


def standing_for_all(table: Table, members_columns: Iterable[pd.Index]) -> Table:
    """The table, with generic names unless every member has its columns."""
    if all(map(table.columns.equals, members_columns)):
        return table
    return replace(table, columns=default_columns(len(table.columns)))


def _on_piece(
    function: Callable[..., Joined],
    inputs: tuple,
    block: Block | Stack,
    positions: slice,
    execution: Execution,
) -> Joined:
    with execution.in_force():
        return function(*inputs, block.piece(positions))


def is_batch(data: Data | PanelData) -> bool:
    if isinstance(data, list | tuple):
        return len(data) > 0 and np.ndim(as_pandas(data[0])) == 2
    return (
        isinstance(data, Mapping | pd.api.typing.DataFrameGroupBy) or np.ndim(as_pandas(data)) == 3
    )


def as_panel(data: PanelData, need: Callable[[int], Need], *, first: Hashable = None) -> Panel:
    """`need` gives the rows needed by a number of series; the column `first` is moved there."""
    if isinstance(data, Mapping | list | tuple | pd.api.typing.DataFrameGroupBy):
        return _usable(_from_mapping(members_of(data), need, first))
    return _usable(_from_array(_as_stacked(data), need, first))


def members_of(data: PanelData) -> Mapping:
    """Each member's data by its name, as it was given."""
    if isinstance(data, pd.api.typing.DataFrameGroupBy):
        return dict(iter(data))
    if isinstance(data, Mapping):
        return data
    # As an array, a list of frames would lose their dates.
    return dict(enumerate(data if isinstance(data, list | tuple) else _as_stacked(data)))


def _usable(panel: Panel) -> Panel:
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
            table = as_table(frame).with_first(first)
            check_fittable(table, need(len(table.columns)))
            tables[member] = table
        except InputError as error:
            problems[member] = str(error)
    widths = {len(table.columns): names[member] for member, table in tables.items()}
    if len(widths) > 1:
        found = " and ".join(f"{name!r} has {width}" for width, name in widths.items())
        raise InputError(f"A batch's members must have as many columns each, but {found}.")
    return panel_of(names, tables, problems)


def panel_of(names: pd.Index, tables: Mapping[int, Table], problems: Mapping[int, str]) -> Panel:
    groups: dict[int, list[int]] = {}
    for member, table in tables.items():
        groups.setdefault(bucket(len(table)), []).append(member)
    blocks = [Block.of(*(tables[i] for i in group), members=group) for group in groups.values()]
    return Panel(names, blocks, problems)


def _as_stacked(data: PanelData) -> np.ndarray:
    array = as_array(data)
    if array.ndim != 3 or array.dtype.kind not in "fiub" or 0 in array.shape[1:]:
        raise InputError(
            "A batch must be a (batch, time, series) array of numbers, or a mapping from names to "
            f"DataFrames, not {array.dtype} of shape {array.shape}."
        )
    return array


def _from_array(array: np.ndarray, need: Callable[[int], Need], first: Hashable) -> Panel:
    size, rows, series = array.shape
    columns, calendar = default_columns(series), Calendar(pd.RangeIndex(rows))
    order = None if first is None else order_with_first(columns, first)
    stack = Stack(
        np.arange(size), array, order, columns if order is None else columns[order], calendar
    )
    return _checked(pd.RangeIndex(size), stack, need(series))


def windows_of(table: Table, window: int, step: int, need: Need, *, dated: bool) -> Panel:
    """Each run of `window` rows, named by its last date."""
    values, names = table.to_frame().to_numpy(), table.calendar.index[window - 1 :: step]
    labels = table.columns, table.calendar
    stack = Stack(np.arange(len(names)), values, None, *labels, window, step, dated)
    return _usable(_checked(names, stack, need))


def _checked(names: pd.Index, stack: Stack, need: Need) -> Panel:
    if len(names) == 0:
        return Panel(names, [], {})
    check_length(stack.table(0), need)
    stack, usable = stack.inspected()
    problems = {}
    for member in np.flatnonzero(~usable).tolist():
        try:
            check_finite(table := stack.table(member))
            check_fittable(table, need)
            usable[member] = True
        except InputError as error:
            problems[member] = str(error)
    stack = replace(stack, members=np.flatnonzero(usable))
    return Panel(names, [stack] if usable.any() else [], problems)
