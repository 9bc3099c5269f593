"""One call of a kernel: compiled once, on the given devices and in the given precision.

`jcoint.runtime` defines kernel and member. A *marked region* is a part of a kernel that XLA
compiles into a single machine-code function on a CPU; see `jcoint.core.numerics.loops`.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.core import eval_context
from jax.sharding import Mesh, NamedSharding

from jcoint.core.numerics import loops
from jcoint.core.numerics.precision import full_precision
from jcoint.runtime.compiled import KEPT, Compiled
from jcoint.runtime.execution import DEFAULT_EXECUTION, Execution
from jcoint.runtime.kept_kernels import drop_cut_entries
from jcoint.runtime.tasks import stop_if_abandoned

Tree = TypeVar("Tree")  # arrays, perhaps in tuples, dicts or parameters


class Batching(NamedTuple):
    """How a kernel is mapped over the members of a batch.

    Attributes:
        axes: For each argument, 0 if its leading axis runs over the members, or None if they share
            it.
        loop: None maps with `vmap`. Any other value has a CPU loop over the members one by one,
            while an accelerator still uses `vmap`. With "plain" it is an ordinary `fori_loop`. With
            "whole" the entire loop is one marked region. With "parts" the loop is ordinary, but the
            kernel holds marked regions, and so gets the compiler options that those need. With any
            loop, the first argument is a mask of the members that are not padding.
    """

    axes: tuple[int | None, ...]
    loop: str | None = None


@cache
def _accepted(option: str, value: object) -> dict[str, Any]:
    """Return this compiler option as a dict if XLA accepts it, and otherwise an empty one."""
    try:
        jax.jit(lambda x: x, compiler_options={option: value}).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return {option: value}


def _compiler_options(*, marked: bool = False) -> dict[str, Any]:
    """Choose XLA's older CPU code generator where it exists, since it compiles twice as fast.

    For a kernel with `marked` regions, also stop XLA from handing large reductions to the YNNPACK
    library, since such a region cannot call a library.
    """
    options = _accepted("xla_cpu_use_fusion_emitters", False)
    return options | (_accepted("xla_cpu_experimental_ynn_fusion_type", "") if marked else {})


def _looped(
    function: Callable, batching: Batching, is_member: jax.Array, *arguments: object
) -> object:
    each = loops.over_members(function, batching.axes[1:], whole=batching.loop == "whole")
    return each(is_member.sum(), *arguments)


def as_function(
    kernel: Callable, batching: Batching | None, static: tuple, devices: tuple = ()
) -> Callable:
    """Return the function to compile: the kernel mapped over members, and over any devices."""
    function: Callable = partial(kernel, **dict(static))
    if batching is not None and batching.loop:
        function = partial(_looped, function, batching)
    elif batching is not None:
        function = jax.vmap(function, in_axes=batching.axes)
    if batching is not None and devices:
        specs = tuple(sharding.spec for sharding in _shardings(batching, devices))
        mesh = Mesh(np.array(devices), "members")
        split = jax.P("members")
        function = jax.shard_map(
            function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False
        )
    return full_precision(function)


def _compiled(
    kernel: Callable, batching: Batching | None, static: tuple, devices: tuple
) -> Compiled:
    if folder := jax.config.values["jax_compilation_cache_dir"]:
        drop_cut_entries(folder)
    options = _compiler_options(marked=bool(batching and batching.loop in ("parts", "whole")))
    return Compiled(as_function(kernel, batching, static, devices), options)


def _shardings(batching: Batching, devices: tuple) -> list[NamedSharding]:
    """Return each argument's sharding: split by member, or replicated if the members share it."""
    mesh = Mesh(np.array(devices), "members")
    return [NamedSharding(mesh, jax.P() if a is None else jax.P("members")) for a in batching.axes]


@contextmanager
def _computing_in(dtype: str) -> Iterator[None]:
    """Compute at once and in this precision, even if the caller is being traced.

    Within a user's `jax.jit`, a kernel would otherwise become part of that program, where it can
    have no compiler options of its own and gives the host no numbers.
    """
    with eval_context(), jax.enable_x64(dtype == "float64"):
        yield


@contextmanager
def in_float64() -> Iterator[None]:
    """Turn float64 on, for JAX code that is not a kernel of `run`."""
    stop_if_abandoned()
    with _computing_in("float64"):
        yield


def compiled_once(function: Callable, *like: object) -> Callable:
    """Compile a function for arguments with the shapes and types of `like`.

    The result is not cached, since the function closes over data that the cache would keep alive.
    """
    lowered = jax.jit(full_precision(function)).lower(*like)
    stop_if_abandoned()
    return lowered.compile(_compiler_options())


def in_place(function: Callable[..., jax.Array], *arguments: object, **static: Hashable) -> Any:
    """Run a small function on JAX arrays, which stay on their devices and keep their precision.

    No argument is modified. The function is compiled as a kernel in jcoint's bounded cache. Run
    eagerly, each of its operations would be compiled for each shape, and JAX would keep them all.
    """
    with in_float64():
        return _cached_kernel(function, None, static, arguments, (), "float64")(*arguments)


def _converted(array: jax.Array, *, dtype: str) -> jax.Array:
    return array.astype(dtype)


def staged(tree: Tree, execution: Execution = DEFAULT_EXECUTION) -> Tree:
    """Copy arrays that several calls take to the first device, in the calls' precision."""
    stop_if_abandoned()
    with execution.as_default_device(), _computing_in(execution.dtype):
        return jax.device_put(_moved(tree, None, execution.dtype))


def _moved(tree: Tree, place: jax.Device | NamedSharding | None, dtype: str) -> Tree:
    """Move a tree's JAX arrays to `place`, and convert its floats to the call's precision.

    JAX would otherwise run a kernel wherever one of its arrays is, and in that array's precision.
    """

    def moved(leaf: object) -> object:
        if dtype == "float32" and isinstance(leaf, np.ndarray) and leaf.dtype == float:
            with np.errstate(over="ignore"):  # a member that overflows is redone in float64
                return np.asarray(leaf, dtype)
        if not isinstance(leaf, jax.Array):
            return leaf
        if leaf.dtype.kind == "f" and leaf.dtype != dtype:
            leaf = in_place(_converted, leaf, dtype=dtype)
        return leaf if place is None else jax.device_put(leaf, place)

    return jax.tree.map(moved, tree)


def _devices_for(
    batching: Batching | None, arguments: tuple, execution: Execution
) -> tuple[jax.Device, ...]:
    """Return a call's devices: all if its members divide evenly among them, or else the first."""
    devices = execution.local_devices()
    if devices and (batching is None or len(arguments[0]) % len(devices)):
        return devices[:1]
    return devices


def _cached_kernel(
    kernel: Callable,
    batching: Batching | None,
    static: dict,
    arguments: tuple,
    devices: tuple,
    dtype: str,
) -> Compiled:
    """Return the compiled kernel for these shapes, devices and precision, from the cache."""
    form = kernel, batching, tuple(static.items())
    shapes = [getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(arguments)]
    key = *form, devices, dtype, *shapes
    return KEPT.get(key, partial(_compiled, *form, devices if devices[1:] else ()))


def _applied(
    function: Callable[..., Tree],
    batching: Batching | None,
    arguments: tuple,
    devices: tuple,
    dtype: str,
) -> Tree:
    """Apply a function to the arguments, on these devices and in this precision."""
    stop_if_abandoned()
    first_device = devices[0] if devices else None
    default_device = jax.default_device(first_device) if devices else nullcontext()
    with _computing_in(dtype), default_device:
        if batching is not None and devices[1:]:
            shardings = zip(arguments, _shardings(batching, devices), strict=True)
            arguments = tuple(_moved(argument, sharding, dtype) for argument, sharding in shardings)
        elif devices or dtype != "float64":
            arguments = tuple(_moved(argument, first_device, dtype) for argument in arguments)
        return function(*arguments)


def _retried_without_marks(work: Callable[[], Tree]) -> Tree:
    """Run `work`, and run it again without marked regions if XLA cannot compile one of them.

    On some processors XLA needs a library call within such a region, which is not allowed there.
    Marking then stays off for the rest of the process.
    """
    try:
        return work()
    except jax.errors.JaxRuntimeError as error:
        if not str(error).startswith(("UNIMPLEMENTED", "INTERNAL: Failed to materialize")):
            raise
    loops.MARKS.clear()
    KEPT.clear()
    return work()


def call(
    kernel: Callable,
    batching: Batching | None,
    static: dict,
    arguments: tuple,
    execution: Execution,
) -> object:
    """Run a kernel once. The result is still on the device."""
    devices = _devices_for(batching, arguments, execution)

    def result() -> object:
        compiled = _cached_kernel(kernel, batching, static, arguments, devices, execution.dtype)
        return _applied(compiled, batching, arguments, devices, execution.dtype)

    return _retried_without_marks(result)


def working_bytes(
    kernel: Callable, batching: Batching, static: dict, arguments: tuple, execution: Execution
) -> int:
    """Return the memory that this `call` would take on each device, without running it."""
    devices = _devices_for(batching, arguments, execution)

    def measured() -> int:
        compiled = _cached_kernel(kernel, batching, static, arguments, devices, execution.dtype)
        if compiled.working_bytes is not None:
            return compiled.working_bytes
        return _applied(compiled.measure, batching, arguments, devices, execution.dtype)

    return _retried_without_marks(measured)


def on_host(tree: Tree) -> Tree:
    """Convert a tree's arrays to NumPy's, and float32 to float64."""
    return jax.tree.map(_as_numpy, tree)


def _as_numpy(array: jax.Array) -> np.ndarray:
    return np.asarray(array, np.float64 if array.dtype == np.float32 else None)
