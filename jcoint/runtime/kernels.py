"""Runs kernels on NumPy arrays, for one data set or for a batch in chunks.

The precision is set for the call alone, so the user's JAX configuration does not change.
`jcoint.runtime` defines kernel, member and chunk.
"""

import math
import operator
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar, cast, overload

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jcoint.runtime.calls import Batching, Tree, call, in_place, on_host, staged, working_bytes
from jcoint.runtime.chunks import chunk_size, chunk_that_fits, room_for_a_call, workers
from jcoint.runtime.execution import DEFAULT_EXECUTION, Execution
from jcoint.runtime.groups import grouped
from jcoint.runtime.tasks import in_order, progress

# On a CPU, JAX uses an array without copying it if its address is a multiple of this many bytes.
_ALIGNMENT = 64


def bucket(length: int, smallest: int = 64) -> int:
    """Round a length up to 64, 96, 128, 192, …, so that a new length seldom compiles anything."""
    power = 1 << (max(length, smallest) - 1).bit_length()
    return power * 3 // 4 if max(length, smallest) <= power * 3 // 4 else power


def padded_horizon(steps: int) -> int:
    """Round a horizon up to one of a few lengths, so that a new one seldom compiles a kernel."""
    return bucket(steps, 16)


def pad(array: np.ndarray, length: int, axis: int = 0) -> np.ndarray:
    """Return a copy with zeros appended along `axis`, up to this length."""
    padded = np.zeros((*array.shape[:axis], length, *array.shape[axis + 1 :]), array.dtype)
    padded[(slice(None),) * axis + (slice(array.shape[axis]),)] = array
    return padded


def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Return an empty float64 array, aligned so that JAX can take it without a copy."""
    size = math.prod(shape)
    room = np.empty(size + _ALIGNMENT // 8)
    return room[-room.ctypes.data % _ALIGNMENT // 8 :][:size].reshape(shape)


class _HasFields(Protocol):
    @property
    def _fields(self) -> tuple[str, ...]: ...


RecordT = TypeVar("RecordT", bound=_HasFields)


class _Runner(Protocol):
    """The type of `run`, whose result is typed as the kernel's, but with NumPy arrays."""

    @overload
    def __call__(
        self, kernel: Callable[..., jax.Array], *arguments: object, **options: object
    ) -> np.ndarray: ...
    @overload
    def __call__(
        self, kernel: Callable[..., RecordT], *arguments: object, **options: object
    ) -> RecordT: ...
    @overload
    def __call__(
        self, kernel: Callable[..., tuple], *arguments: object, **options: object
    ) -> tuple: ...
    @overload
    def __call__(
        self, kernel: Callable[..., dict], *arguments: object, **options: object
    ) -> dict: ...
    @overload
    def __call__(
        self, kernel: Callable[..., Tree], *arguments: object, **options: object
    ) -> Tree: ...


def _runner(function: Callable[..., object]) -> _Runner:
    return cast(_Runner, function)


@_runner
def run(
    kernel: Callable,
    *arguments: object,
    execution: Execution = DEFAULT_EXECUTION,
    **static: Hashable,
) -> object:
    """Compile and call a kernel, and return its result as NumPy arrays.

    Further keywords are static arguments, so each new value compiles the kernel again.
    """
    return on_host(call(kernel, None, static, arguments, execution))


def run_staged(kernel: Callable[..., Tree], *arguments: object, **static: Hashable) -> Tree:
    """Call a kernel as `run` does, but leave the result on the device, for further kernels."""
    return cast(Tree, call(kernel, None, static, arguments, DEFAULT_EXECUTION))


@_runner
def run_batch(
    kernel: Callable,
    *batched: object,
    shared: tuple = (),
    chunk: int | None = None,
    growth: int = 1,
    loop: str | None = None,
    execution: Execution = DEFAULT_EXECUTION,
    **static: Any,
) -> object:
    """Call `kernel(*member, *shared, **static)` for each member along the leading axis.

    Args:
        kernel: The function for one member.
        batched: Pytrees of arrays whose leading axis runs over the members.
        shared: The arguments that are the same for all members.
        chunk: The number of members in one call. By default it is chosen from the memory budget. It
            is reduced if the compiled kernel exceeds the bound of `room_for_a_call`.
        growth: The kernel's working memory for each byte of input, relative to a typical kernel's.
            It scales the estimate from which the default `chunk` is chosen.
        loop: How the members of a chunk are mapped over, as in `Batching`.
        execution: The devices, the precision and the memory budget.
        static: The kernel's static arguments.
    """
    leaves, tree = jax.tree.flatten(batched)
    size = len(leaves[0])
    # An input that is a broadcast of one array over the members, as their deterministic terms often
    # are, is passed only once.
    repeated = [i > 0 and size > 1 and _is_broadcast(leaf) for i, leaf in enumerate(leaves)]
    axes = (*(None if same else 0 for same in repeated), None)
    batching = Batching((0, *axes) if loop else axes, loop)
    static = {"kernel": kernel, "tree": tree, "static": tuple(static.items())}
    grows = chunk is None and not loop
    if chunk is None and (members := execution.batch_size or size) > 1:
        own = sum(leaf.nbytes for leaf, same in zip(leaves, repeated, strict=True) if not same)
        # Shared inputs are stored once, but each member's intermediate arrays grow with them, so a
        # fraction of their size is counted for each member.
        derived = sum(getattr(leaf, "nbytes", 8) for leaf in jax.tree.leaves(shared)) // 32
        member_bytes = (own // size + derived) * growth
        chunk = chunk_size(members, member_bytes, execution, looped=bool(loop))
    chunk = chunk or 1
    common = [leaf[0] if same else None for leaf, same in zip(leaves, repeated, strict=True)]
    if size > chunk:
        common, shared = staged((common, shared), execution)

    def arguments(first: int, count: int) -> tuple:
        own = [
            _chunk_of(leaf, first, count) if same is None else same
            for leaf, same in zip(leaves, common, strict=True)
        ]
        is_member = [np.arange(first, first + count) < size] if loop else []
        return *is_member, *own, shared

    def needed(count: int) -> int:
        return working_bytes(_member, batching, static, arguments(0, count), execution)

    if chunk > 1 and (room := room_for_a_call(execution, grows=grows)) is not None:
        chunk = chunk_that_fits(chunk, needed, room, execution)

    def part(first: int) -> object:
        return on_host(call(_member, batching, static, arguments(first, chunk), execution))

    if size <= chunk:
        return part(0) if size == chunk else take(part(0), slice(size))
    parts = []
    with progress(size, "Working", "members") as bar:
        tasks = (partial(part, first) for first in range(0, size, chunk))
        for done in in_order(tasks, max_threads=workers(execution)):
            parts.append(done)
            bar.update(chunk)
    return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:size], *parts)


def _is_broadcast(leaf: np.ndarray | jax.Array) -> bool:
    return isinstance(leaf, np.ndarray) and leaf.strides[0] == 0


def _chunk_of(leaf: np.ndarray, first: int, chunk: int) -> np.ndarray:
    """Return `chunk` members from `first` on.

    The last chunk is padded by repeating a real member, since zeros would be invalid input.
    """
    if len(leaf) == chunk:
        return leaf
    rows: Any = slice(first, first + chunk)
    if rows.stop > len(leaf):
        rows = np.minimum(np.arange(first, rows.stop), len(leaf) - 1)
    return selected(leaf, rows)


def selected(array: np.ndarray, rows: int | slice | tuple | np.ndarray) -> np.ndarray:
    """Index an array. If it is JAX's, the result stays on its device."""
    if isinstance(array, np.ndarray):
        return array[rows]
    if isinstance(rows, slice):
        rows = np.arange(len(array))[rows]
        if np.array_equal(rows, np.arange(len(array))):
            return array
    return in_place(operator.getitem, array, rows)


def _member(*arguments: tuple, kernel: Callable, tree: PyTreeDef, static: tuple) -> object:
    return kernel(*tree.unflatten(arguments[:-1]), *arguments[-1], **dict(static))


def take(tree: Tree, members: int | slice | tuple | np.ndarray | None) -> Tree:
    """Index the leading axis of every array in a tree. `None` makes a batch of one."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[members], tree)


def where_members(members: np.ndarray, new: Tree, old: Tree) -> Tree:
    """Return the arrays of `new` for the members under this mask, and those of `old` for others."""

    def chosen(new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return np.where(members.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    return jax.tree.map(chosen, new, old)


def stacked(trees: Sequence[Tree]) -> Tree:
    """Stack trees along a new leading axis. If all are the same object, it is only broadcast."""
    if len(trees) == 1:
        return take(trees[0], None)
    if all(tree is trees[0] for tree in trees):
        return jax.tree.map(lambda a: np.broadcast_to(a, (len(trees), *np.shape(a))), trees[0])
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)


def alike(trees: Sequence[object]) -> list[list[int]]:
    """Group the positions of the trees that have one structure and shape, and so can be stacked."""

    def layout(tree: object) -> Hashable:
        leaves, structure = jax.tree.flatten(tree)
        return structure, *map(np.shape, leaves)

    return list(grouped(enumerate(map(layout, trees))).values())


def read_only(tree: Tree) -> Tree:
    """Make a pytree's NumPy arrays read-only, in place, and return the pytree."""
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, np.ndarray):
            leaf.flags.writeable = False
    return tree
