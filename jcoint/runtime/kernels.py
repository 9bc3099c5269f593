"""NumPy in, NumPy out. The precision is set for the call alone, so the user's JAX is untouched."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import Any, Protocol, TypeVar, cast, overload

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jcoint.core.numerics.precision import full_precision
from jcoint.runtime.execution import current
from jcoint.runtime.kept_kernels import drop_cut_entries
from jcoint.runtime.tasks import IN_FLIGHT, in_order, progress, stop_if_abandoned, threads

Tree = TypeVar("Tree")  # arrays, perhaps in tuples, dicts or parameters

# A chunk's inputs. Its intermediate arrays are several times larger and should stay in cache.
_CHUNK_BYTES = 2**21
_MAX_CHUNK = 1024
_EXPANSION = 48  # a kernel's working memory, at most, as a multiple of its inputs
_REMOTE_CHUNKS = 4  # in one task of an executor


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
def _compiled(kernel: Callable, axes: tuple | None, static: tuple, devices: tuple) -> Callable:
    if folder := jax.config.values["jax_compilation_cache_dir"]:
        drop_cut_entries(folder)
    function: Callable = full_precision(partial(kernel, **dict(static)))
    if axes is not None:
        function = jax.vmap(function, in_axes=axes)
    if axes is not None and len(devices) > 1:
        mesh, split = jax.sharding.Mesh(np.array(devices), "members"), jax.P("members")
        specs = tuple(jax.P() if axis is None else split for axis in axes)
        function = jax.shard_map(
            function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False
        )
    return jax.jit(function, compiler_options=_compiler_options())


@contextmanager
def placed() -> Iterator[None]:
    """Float64 on the device in force, for JAX code that is not a kernel of `run`."""
    stop_if_abandoned()
    devices = current().found_devices()
    with jax.enable_x64(True), jax.default_device(devices[0]) if devices else nullcontext():
        yield


def compiled_once(function: Callable, *like: object) -> Callable:
    """For a function that holds its own data, and so should not be kept."""
    lowered = jax.jit(full_precision(function)).lower(*like)
    stop_if_abandoned()
    return lowered.compile(_compiler_options())


def _call(kernel: Callable, axes: tuple | None, static: dict, arguments: tuple) -> object:
    stop_if_abandoned()
    execution = current()
    devices = execution.found_devices() if execution.devices else ()
    if devices and (axes is None or len(arguments[0]) % len(devices)):
        devices = devices[:1]
    function = _compiled(kernel, axes, tuple(static.items()), devices if devices[1:] else ())
    device = jax.default_device(devices[0]) if devices else nullcontext()
    with jax.enable_x64(execution.dtype == "float64"), device:
        return jax.tree.map(_as_numpy, function(*arguments))


def _as_numpy(array: jax.Array) -> np.ndarray:
    return np.asarray(array, np.float64 if array.dtype == np.float32 else None)


class _HasFields(Protocol):
    @property
    def _fields(self) -> tuple[str, ...]: ...


Record = TypeVar("Record", bound=_HasFields)


class _Runner(Protocol):
    """What comes back has the kernel's own type, with NumPy's arrays for JAX's."""

    @overload
    def __call__(
        self, kernel: Callable[..., jax.Array], *arguments: object, **options: object
    ) -> np.ndarray: ...
    @overload
    def __call__(
        self, kernel: Callable[..., Record], *arguments: object, **options: object
    ) -> Record: ...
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
def run(kernel: Callable, *arguments: object, **static: Hashable) -> object:
    """Call a kernel. Keyword arguments are static, and each new value compiles it again."""
    return _call(kernel, None, static, arguments)


@_runner
def run_batch(
    kernel: Callable,
    *batched: object,
    shared: tuple = (),
    chunk: int | None = None,
    growth: int = 1,
    **static: Any,
) -> object:
    """Call `kernel(*member, *shared, **static)` for each member along the leading axis.

    `growth` says how many times more memory than usual the kernel takes, for its inputs' size.
    """
    leaves, tree = jax.tree.flatten(batched)
    size = len(leaves[0])
    # What is only broadcast over the members, such as their terms, is passed once.
    repeated = tuple(i > 0 and size > 1 and leaf.strides[0] == 0 for i, leaf in enumerate(leaves))
    axes = (*(None if same else 0 for same in repeated), None)
    static = {"kernel": kernel, "tree": tree, "static": tuple(static.items())}
    if chunk is None and (members := current().members or size) > 1:
        own = sum(leaf[0].nbytes for leaf, same in zip(leaves, repeated, strict=True) if not same)
        # Shared inputs are stored once, but each member derives something of their size.
        own += sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(shared)) // 32
        chunk = _chunk_size(members, own * growth)
    chunk = chunk or 1
    if size == chunk == 1:
        return _call(_member, axes, static, (*leaves, shared))

    def part(first: int) -> object:
        # The last chunk is filled by repeating a real member, as zeros would be no valid problem.
        rows: Any = slice(first, first + chunk)
        rows = rows if rows.stop <= size else np.minimum(np.arange(first, rows.stop), size - 1)
        own = [leaf[0 if same else rows] for leaf, same in zip(leaves, repeated, strict=True)]
        return _call(_member, axes, static, (*own, shared))

    if size <= chunk:
        return part(0) if size == chunk else take(part(0), slice(size))
    parts = []
    with progress(size, "Working", "members") as bar:
        for done in in_order((partial(part, first) for first in range(0, size, chunk)), lead=True):
            parts.append(done)
            bar.update(chunk)
    return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:size], *parts)


def _member(*arguments: tuple, kernel: Callable, tree: PyTreeDef, static: tuple) -> object:
    return kernel(*tree.unflatten(arguments[:-1]), *arguments[-1], **dict(static))


def _chunk_size(size: int, member_bytes: int) -> int:
    """For each device a power of 4, since each size is compiled."""
    devices = current().found_devices()
    room, most = current().memory // (_EXPANSION * threads()), size
    if (devices[0].platform if devices else jax.default_backend()) == "cpu":
        room, most = min(room, _CHUNK_BYTES), min(size, _MAX_CHUNK)
    chunk, shares = 1, max(len(devices), 1)
    while chunk * shares < most and 4 * chunk * shares * member_bytes <= room:
        chunk *= 4
    return chunk * shares


def members_in_a_piece(size: int, member_bytes: int, *, remote: bool) -> int:
    """How many members one task takes: whole chunks, and no more than the memory allows."""
    if not remote:
        return _chunk_size(size, member_bytes)
    with replace(current(), devices=()).in_force():  # the workers' devices may not be here
        chunk = _chunk_size(size, member_bytes)
    affordable = current().memory // (2 * IN_FLIGHT * chunk * member_bytes)
    return chunk * max(min(affordable, _REMOTE_CHUNKS), 1)


def take(tree: Tree, members: int | slice | tuple | np.ndarray | None) -> Tree:
    """Index the leading axis of every array in a tree. `None` makes a batch of one."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[members], tree)


def read_only(tree: Tree) -> Tree:
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, np.ndarray):
            leaf.flags.writeable = False
    return tree
