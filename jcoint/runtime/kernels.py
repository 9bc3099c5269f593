"""NumPy in, NumPy out. Float64 is on for the call alone, so the user's JAX is untouched."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from jcoint.runtime.tasks import in_order, progress

# A chunk's inputs. Its intermediate arrays are several times larger and should stay in cache.
_CHUNK_BYTES = 2**21
_MAX_CHUNK = 1024


def bucket(length: int, smallest: int = 64) -> int:
    """The next of 64, 96, 128, 192, …, so that a new length seldom compiles anything."""
    power = 1 << (max(length, smallest) - 1).bit_length()
    return power * 3 // 4 if max(length, smallest) <= power * 3 // 4 else power


def pad(array: np.ndarray, length: int, axis: int = 0) -> np.ndarray:
    """A copy with zeros appended along `axis`."""
    padded = np.zeros((*array.shape[:axis], length, *array.shape[axis + 1 :]), array.dtype)
    padded[(slice(None),) * axis + (slice(array.shape[axis]),)] = array
    return padded


@cache
def _compiler_options() -> dict[str, Any]:
    """Where XLA still has its older CPU code generator, that compiles twice as fast."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


@cache
def _compiled(kernel: Callable, axes: tuple | None, static: tuple) -> Callable:
    function = partial(kernel, **dict(static))
    mapped = function if axes is None else jax.vmap(function, in_axes=axes)
    return jax.jit(mapped, compiler_options=_compiler_options())


def _call(function: Callable, *arguments: Any) -> Any:
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, function(*arguments))


def run(kernel: Callable, *arguments: Any, **static: Any) -> Any:
    """Call a kernel. Keyword arguments are static, and each new value compiles it again."""
    return _call(_compiled(kernel, None, tuple(static.items())), *arguments)


def run_batch(
    kernel: Callable,
    *batched: Any,
    shared: tuple = (),
    chunk: int | None = None,
    growth: int = 1,
    **static: Any,
) -> Any:
    """Call `kernel(*member, *shared, **static)` for each member along the leading axis.

    `growth` says how many times more memory than usual the kernel takes, for its inputs' size.
    """
    function = _compiled(kernel, (0,) * len(batched) + (None,) * len(shared), tuple(static.items()))
    size = len(jax.tree.leaves(batched)[0])
    chunk = chunk or _chunk_size(size, batched, shared, growth)
    if chunk == size:
        return _call(function, *batched, *shared)
    # The last chunk is filled by repeating a real member, as zeros would not be a valid problem.
    rows = np.minimum(np.arange(size + -size % chunk), size - 1).reshape(-1, chunk)

    def part(members: np.ndarray) -> Any:
        return _call(function, *take(batched, members), *shared)

    parts = [part(rows[0])]  # alone, so that it is compiled only once
    with progress(size, "Working", "members") as bar:
        for done in in_order(partial(part, members) for members in rows[1:]):
            parts.append(done)
            bar.update(chunk)
    return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:size], *parts)


def _chunk_size(size: int, batched: tuple, shared: tuple, growth: int) -> int:
    """A power of 4, since each size is compiled."""
    if size == 1:
        return 1
    member_bytes = sum(leaf.nbytes for leaf in jax.tree.leaves(batched)) / size
    # Shared inputs are stored once, but each member derives something of their size.
    member_bytes += sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(shared)) / 32
    chunk = 1
    while chunk < min(size, _MAX_CHUNK) and 4 * chunk * growth * member_bytes <= _CHUNK_BYTES:
        chunk *= 4
    return chunk


def take(tree: Any, members: Any) -> Any:
    """Index the leading axis of every array in a tree. `None` makes a batch of one."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[members], tree)


def read_only(tree: Any) -> Any:
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, np.ndarray):
            leaf.flags.writeable = False
    return tree
