"""The data sets of a batch, and the mapping of a function over them a piece at a time.

`jcoint.data.panels` defines member and panel, and `jcoint.runtime` defines piece.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
import pandas as pd

from jcoint.data.exogenous import ARGUMENTS
from jcoint.data.panels.block import Block
from jcoint.data.panels.stack import Stack
from jcoint.data.table import (
    Exogenous,
    Table,
    default_columns,
)
from jcoint.errors import InputError
from jcoint.runtime.chunks import accelerator_bytes, members_in_a_piece
from jcoint.runtime.execution import Execution
from jcoint.runtime.groups import grouped
from jcoint.runtime.kernels import bucket, take
from jcoint.runtime.mapping import map_pieces
from jcoint.runtime.tasks import progress

Joined = TypeVar("Joined")
# A piece takes this many times more rolling windows than other members. Windows are seldom copied
# out of the sample, so they need less memory.
_WINDOWS_TO_A_MEMBER = 4
OK = "ok"  # the one status that programs may compare with; the others are sentences


@dataclass(frozen=True, eq=False)
class Panel:
    """A batch's data. Each member is in a block, or has an error message in `problems`."""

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

    def only(self, members: np.ndarray) -> "Panel":
        """Return a panel of these members, which must be in blocks and in rising order."""
        found = [(block, np.flatnonzero(np.isin(block.members, members))) for block in self.blocks]
        blocks = [
            block.only(positions, np.searchsorted(members, block.members[positions]))
            for block, positions in found
            if len(positions)
        ]
        return Panel(self.names[members], blocks, {})

    def typical_table(self) -> Table:
        """Return one member's table, with generic labels wherever the members' own differ."""
        names = (columns for block in self.blocks for columns in block.columns)
        exog = (own for block in self.blocks for own in block.exog)
        return with_common_labels(self.blocks[0].table(0), names, exog)

    def status(self, degenerate: np.ndarray, explain: Callable[[Table], str]) -> np.ndarray:
        """Return "ok" for each member, or why it could not be fitted.

        `degenerate` marks the members whose estimation failed, and `explain` gives the reason from
        such a member's table.
        """
        status = np.full(len(self), OK, object)
        status[list(self.problems)] = list(self.problems.values())
        for member in np.flatnonzero(degenerate):
            status[member] = explain(self.table(int(member)))
        return status

    def map(
        self,
        function: Callable[..., Joined],
        *arrays: object,
        execution: Execution,
        looped: bool = False,
        largest_piece: int | None = None,
    ) -> Joined:
        """Call `function(*arrays, block, execution)` on each piece, and join the results by member.

        The arrays have a row for each member, and each piece gets its own rows. The result for a
        member in `problems` is NaN, or 0 in an array that is not of floats. `looped` says that the
        function's kernel takes the members one by one, and so needs little memory for each. Unless
        the kernels run on an accelerator, no piece has more than `largest_piece` members.
        """
        remote = execution.executor is not None
        if len(self) == 1 and not remote:  # planning pieces would slow a single fit
            return _on_piece(function, arrays, self.blocks[0], slice(None), None, execution)
        pieces = []
        for block in self.blocks:
            count = len(block.members)
            size = members_in_a_piece(count, block.member_bytes, execution, looped=looped)
            if looped and not remote and isinstance(block, Stack) and block.step:
                size *= _WINDOWS_TO_A_MEMBER
            if largest_piece and (remote or accelerator_bytes(execution) is None):
                size = min(size, largest_piece)
            pieces += [(block, slice(first, first + size)) for first in range(0, count, size)]

        def task(block: Block | Stack, positions: slice) -> Callable[[Execution], Joined]:
            inputs = take(arrays, block.members[positions])
            if remote:  # a worker is sent its own piece, and not the whole block
                piece = block.piece(positions).piece(slice(None))  # this copies out any windows
                return partial(_on_piece, function, inputs, piece, slice(None), len(block.members))
            return partial(_on_piece, function, inputs, block, positions, len(block.members))

        if len(pieces) == 1 and not self.problems and not remote:
            return task(*pieces[0])(execution)

        def blank(array: np.ndarray) -> np.ndarray:
            value = np.nan if array.dtype.kind == "f" else 0
            return np.full((len(self), *array.shape[1:]), value, array.dtype)

        joined: Any = None
        parts = map_pieces((task(*piece) for piece in pieces), execution)
        with progress(len(self), "Working", "members") as bar:
            for (block, positions), part in zip(pieces, parts, strict=True):
                joined = jax.tree.map(blank, part) if joined is None else joined
                members = block.members[positions]
                for whole, some in zip(*map(jax.tree.leaves, (joined, part)), strict=True):
                    whole[members] = some
                bar.update(len(members))
        return joined


def with_common_labels(
    table: Table, members_columns: Iterable[pd.Index], members_exog: Iterable[Exogenous | None]
) -> Table:
    """Give a table generic names for its series or regressors, unless all members share them."""
    if not all(map(table.columns.equals, members_columns)):
        table = replace(table, columns=default_columns(len(table.columns)))
    if (exog := table.exog) and not all(
        own and own.names.equals(exog.names) for own in members_exog
    ):
        counts = zip(ARGUMENTS, (exog.n_unrestricted, exog.n_restricted), strict=True)
        names = pd.Index([f"{argument}{i + 1}" for argument, count in counts for i in range(count)])
        table = replace(table, exog=exog._replace(names=names))
    return table


def _on_piece(
    function: Callable[..., Joined],
    inputs: tuple,
    block: Block | Stack,
    positions: slice,
    batch_size: int | None,
    execution: Execution,
) -> Joined:
    with execution.as_default_device():
        return function(*inputs, block.piece(positions), execution.for_batch_of(batch_size))


def panel_of(names: pd.Index, tables: Mapping[int, Table], problems: Mapping[int, str]) -> Panel:
    """Put the tables, given by their members' numbers, into one block for each padded shape."""
    groups = grouped(
        (member, (bucket(len(table)), table.gaps and table.gaps.weights.shape))
        for member, table in tables.items()
    )
    blocks = [Block.of(*(tables[i] for i in group), members=group) for group in groups.values()]
    return Panel(names, blocks, problems)
