"""Gaussian vectors whose precision matrix is banded, in time linear in their length.

A band's row k holds the matrix's entries (k, k), (k, k + 1), …, with zeros past its edge.
A CPU goes through the rows. Elsewhere a band of two takes a scan, and a wider one a dense factor.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from jcoint.core.numerics.loops import by_device
from jcoint.core.numerics.recurrence import scanned_fractions, scanned_sums, shifted

_LARGEST_DENSE = 2048  # rows; past this, a dense factor's memory is worse than a loop's time


def _factor_by_loop(band: Array, right: Array) -> tuple[Array, Array]:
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


def _substitute_by_loop(upper: Array, right: Array) -> Array:
    def substitute(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        row, value = inputs
        solved = (value - jnp.sum(row[1:] * later)) / row[0]
        return jnp.append(solved, later)[:-1], solved

    return lax.scan(substitute, jnp.zeros_like(upper[0, 1:]), (upper, right), reverse=True)[1]


def _places(size: int, width: int) -> tuple[Array, Array]:
    rows = jnp.arange(size)[:, None]
    return rows, rows + jnp.arange(width)


def _dense(band: Array) -> Array:
    return jnp.zeros((len(band),) * 2, band.dtype).at[_places(*band.shape)].set(band, mode="drop")


def _factor_at_once(band: Array, right: Array) -> tuple[Array, Array]:
    if band.shape[1] == 2:
        diagonal, before = band[:, 0], shifted(band[:, 1])
        links = before**2 / (diagonal * shifted(diagonal, 1))
        roots = jnp.sqrt(diagonal * scanned_fractions(jnp.ones_like(links), -links, 1.0, 0.0, 1.0))
        upper = jnp.column_stack([roots, band[:, 1] / roots])
        return upper, scanned_sums((-shifted(upper[:, 1]) / roots)[:, None], right / roots[:, None])
    if len(band) > _LARGEST_DENSE:
        return _factor_by_loop(band, right)
    lower = jnp.linalg.cholesky(_dense(band).T, symmetrize_input=False)
    upper = lower.T.at[_places(*band.shape)].get(mode="fill", fill_value=0)
    return upper, solve_triangular(lower, right, lower=True)


def _substitute_at_once(upper: Array, right: Array) -> Array:
    if upper.shape[1] == 2:
        return scanned_sums(-upper[:, 1] / upper[:, 0], right / upper[:, 0], reverse=True)
    if len(upper) > _LARGEST_DENSE:
        return _substitute_by_loop(upper, right)
    return solve_triangular(_dense(upper), right)


def factor_and_whiten(
    band: Float[Array, "size width"], right: Float[Array, "size k"]
) -> tuple[Float[Array, "size width"], Float[Array, "size k"]]:
    """The band of the upper triangular U with UᵀU = matrix, and the solution of Uᵀ x = right."""
    return by_device(band, right, cpu=_factor_by_loop, other=_factor_at_once)


def back_substitute(upper: Float[Array, "size width"], right: Float[Array, " size"]) -> Array:
    """The solution of U x = right. For standard normal `right` it has the precision UᵀU."""
    return by_device(upper, right, cpu=_substitute_by_loop, other=_substitute_at_once)
