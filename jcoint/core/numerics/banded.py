"""Gaussian vectors whose precision matrix is banded, in time linear in their length.

A band's row k holds the matrix's entries (k, k), (k, k + 1), …, with zeros past its edge.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float


def factor_and_whiten(
    band: Float[Array, "size width"], right: Float[Array, "size k"]
) -> tuple[Float[Array, "size width"], Float[Array, "size k"]]:
    """The band of the upper triangular U with UᵀU = matrix, and the solution of Uᵀ x = right."""
    width = band.shape[1]

    def eliminate(owed: Array, row: Array) -> tuple[Array, Array]:
        """`owed` is what the rows before take from this row and the next ones."""
        row -= owed[0]
        row /= jnp.sqrt(row[0])
        owed = (owed + row[:width, None] * row)[1:]
        return jnp.pad(owed[:, shifted] * kept, ((0, 1), (0, 0))), row

    columns = jnp.arange(width + right.shape[1])
    shifted, kept = columns + (columns < width - 1), columns != width - 1
    rows = jnp.hstack([band, right])
    solved = lax.scan(eliminate, jnp.zeros((width, len(columns)), rows.dtype), rows)[1]
    return solved[:, :width], solved[:, width:]


def back_substitute(upper: Float[Array, "size width"], right: Float[Array, " size"]) -> Array:
    """The solution of U x = right. For standard normal `right` it has the precision UᵀU."""

    def substitute(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        row, value = inputs
        solved = (value - jnp.sum(row[1:] * later)) / row[0]
        return jnp.append(solved, later)[:-1], solved

    return lax.scan(substitute, jnp.zeros_like(upper[0, 1:]), (upper, right), reverse=True)[1]
