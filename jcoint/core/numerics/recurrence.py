"""Recurrences over the rows: a loop on a CPU, and elsewhere a scan of logarithmic depth."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.numerics.loops import by_device


def _chained(first: tuple[Array, Array], then: tuple[Array, Array]) -> tuple[Array, Array]:
    return first[0] * then[0], first[1] * then[0] + then[1]


def scanned_sums(decays: Array, pushes: Array, *, reverse: bool = False) -> Array:
    """u_t = decay_t u_{t−1} + push_t from zero, by an associative scan."""
    return lax.associative_scan(_chained, tuple(jnp.broadcast_arrays(decays, pushes)), reverse)[1]


def shifted(values: Array, first: Array | float = 0, *, reverse: bool = False) -> Array:
    """Each row's values from the row before or, in reverse, from the row after."""
    edge = jnp.broadcast_to(jnp.asarray(first, values.dtype), values[:1].shape)
    return jnp.concatenate([values[1:], edge] if reverse else [edge, values[:-1]])


def earlier_sums(decay: Array, pushes: Array, *, reverse: bool = False) -> Array:
    """Each row's u_{t−1}, where u_t = decay u_{t−1} + push_t from zero. Both broadcast.

    In reverse it is that filter's transpose.
    """
    shape = jnp.broadcast_shapes(jnp.shape(decay), pushes.shape[1:])
    start = jnp.zeros(shape, jnp.result_type(decay, pushes))

    def by_loop(decay: Array, pushes: Array) -> Array:
        return lax.scan(lambda u, row: (decay * u + row, u), start, pushes, reverse=reverse)[1]

    def by_scan(decay: Array, pushes: Array) -> Array:
        rows = jnp.expand_dims(pushes, range(1, 2 + len(shape) - pushes.ndim)) + start
        return shifted(scanned_sums(decay + start, rows, reverse=reverse), reverse=reverse)

    return by_device(decay, pushes, cpu=by_loop, other=by_scan)


def running_sums(decay: Array, pushes: Array) -> Array:
    """As `earlier_sums`, but each row's u_t."""
    return decay * earlier_sums(decay, pushes) + pushes


def scanned_fractions(
    a: Array, b: Array, c: Array | float, d: Array | float, start: Array | float
) -> Array:
    """v_t = (a_t v_{t−1} + b_t) / (c_t v_{t−1} + d_t), whose maps compose as 2 × 2 matrices do."""

    def composed(first: list[Array], then: list[Array]) -> list[Array]:
        entries = [then[i] * first[j] + then[i + 1] * first[j + 2] for i in (0, 2) for j in (0, 1)]
        # Only their ratios matter, and a product of many would overflow.
        size = lax.stop_gradient(sum(map(jnp.abs, entries)))
        return [entry / size for entry in entries]

    a, b, c, d = lax.associative_scan(composed, list(jnp.broadcast_arrays(a, b, c, d)))
    return (a * start + b) / (c * start + d)


def scanned_states(
    transition: Float[Array, "size size"], pushes: Float[Array, "rows size *paths"]
) -> Array:
    """x_t = transition x_{t−1} + push_t from zero. Each pass doubles how far a row looks."""
    for reach in (2**power for power in range((len(pushes) - 1).bit_length())):
        carried = jnp.einsum("ij,tj...->ti...", transition, pushes[:-reach])
        pushes = jnp.concatenate([pushes[:reach], pushes[reach:] + carried])
        transition = transition @ transition
    return pushes
