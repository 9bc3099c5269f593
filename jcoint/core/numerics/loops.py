"""Loops that suit a CPU, each with a form for other devices that has no step for each row.

XLA runs a CPU program one operation at a time, at a cost of about 50 ns each, which is more than
a small matrix takes. It compiles a marked region into one function instead, as it does for tiny
loops by itself. Such a region must call no library, so no LAPACK, FFT or sort, and hold no scatter.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import eval_jaxpr
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.backend import backends

Result = TypeVar("Result")

# A region that XLA cannot take may abort the process, so only tested releases get the marks.
MARKS = (
    {"xla_cpu_small_call": "true", "inlineable": "false"} if jax.__version_info__ < (0, 13) else {}
)
_NOT_NEGATIVE: dict[str, Any] = {"allow_negative_indices": False}


def has_accelerator() -> bool:
    return list(backends()) != ["cpu"]


def by_device(
    *operands: object, cpu: Callable[..., Result], other: Callable[..., Result]
) -> Result:
    """Both give the same result. Tracing is slow, so with only a CPU the other is left alone."""
    if not has_accelerator():
        return cpu(*operands)
    return lax.platform_dependent(*operands, cpu=cpu, default=other)


def in_one_piece(function: Callable[..., Result], *operands: object) -> Result:
    """For a CPU only. The result has no derivative."""
    if not MARKS:
        return function(*operands)
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*operands)
    inputs = [jnp.asarray(leaf) for leaf in (*traced.consts, *jax.tree.leaves(operands))]

    @jax.jit
    def region(given: list[Array | None]) -> tuple[list[Array], list[Array]]:
        own = [
            jnp.zeros(a.shape, a.dtype) if g is None else g
            for g, a in zip(given, inputs, strict=True)
        ]
        results = eval_jaxpr(traced.jaxpr, own[: len(traced.consts)], *own[len(traced.consts) :])
        # jaxlib 0.10 aborts on an input that is empty or never read, so each is read once. The
        # barrier keeps the marks off a result that is only passed through.
        return lax.optimization_barrier((results, [a.ravel()[0] for a in own if a.size]))

    marked = set_xla_metadata(region([a if a.size else None for a in inputs]), **MARKS)
    return jax.tree.unflatten(jax.tree.structure(shapes), lax.optimization_barrier(marked)[0])


def over_members(
    function: Callable[..., Result], axes: tuple[int | None, ...], *, whole: bool
) -> Callable[..., Result]:
    """`vmap`, but a CPU takes the members in turn, so that each stays in its cache.

    With `whole`, that loop is compiled in one piece. A first argument says how many of the members
    are wanted. The rest may come back as zeros.
    """
    function = jax.jit(function)  # so that it is traced only once

    def at_once(count: Array, *arguments: object) -> Result:
        return jax.vmap(function, axes)(*arguments)

    def in_turn(count: Array, *arguments: object) -> Result:
        def one(member: Array | int) -> Result:
            own = partial(lax.dynamic_index_in_dim, index=member, keepdims=False, **_NOT_NEGATIVE)
            given = zip(arguments, axes, strict=True)
            return function(*(a if axis is None else jax.tree.map(own, a) for a, axis in given))

        def fill(member: Array, results: Result) -> Result:
            put = partial(lax.dynamic_update_index_in_dim, index=member, axis=0, **_NOT_NEGATIVE)
            return jax.tree.map(put, results, one(member))

        size = len(jax.tree.leaves(arguments[axes.index(0)])[0])
        if size == 1:
            return jax.tree.map(lambda leaf: leaf[None], one(0))
        shapes = jax.eval_shape(one, 0)
        zeros = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape), leaf.dtype), shapes)
        return lax.fori_loop(0, count, fill, zeros)

    cpu = partial(in_one_piece, in_turn) if whole else in_turn
    return partial(by_device, cpu=cpu, other=at_once)
