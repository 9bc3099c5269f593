"""Sums over the rows of products of columns, from which Gram matrices are put together."""

from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.numerics.loops import by_device

_ROWS_IN_A_STEP = 8


def _by_loop(left: Array, right: Array) -> tuple[Array, Array]:
    """A row and its lags lie side by side in memory, so they need no copy.

    That is two to three times as fast as XLA's own product of such thin matrices.
    """
    (rows, size), n, flat = left.shape, right.shape[1], right.ravel()
    width = n * (len(right) - rows + 1)
    cut = partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)

    def added(totals: tuple[Array, Array], first: Array | int, count: int) -> tuple[Array, Array]:
        own, near = cut(left, first, count), cut(flat, first * n, (count - 1) * n + width)
        products = [
            (own[row, :, None] * near[row * n : row * n + width], own[row, :, None] * own[row])
            for row in range(count)
        ]
        return jax.tree.map(lambda *terms: reduce(jnp.add, terms), totals, *products)

    steps, rest = divmod(rows, _ROWS_IN_A_STEP)
    totals = jnp.zeros((size, width), left.dtype), jnp.zeros((size, size), left.dtype)
    if steps:
        totals = lax.fori_loop(
            0,
            steps,
            lambda step, sums: added(sums, step * _ROWS_IN_A_STEP, _ROWS_IN_A_STEP),
            totals,
        )
    return added(totals, rows - rest, rest) if rest else totals


def _by_matmul(left: Array, right: Array) -> tuple[Array, Array]:
    firsts = range(len(right) - len(left) + 1)
    return jnp.hstack(
        [left.T @ right[first : first + len(left)] for first in firsts]
    ), left.T @ left


def lagged_products(
    left: Float[Array, "rows k"], right: Float[Array, "rows_plus_lags n"]
) -> tuple[Float[Array, "k width"], Float[Array, "k k"]]:
    """Σ left_t [right_{t−lags}, …, right_t]ᵀ and Σ left_t left_tᵀ. `right` starts earlier."""
    return by_device(left, right, cpu=_by_loop, other=_by_matmul)
