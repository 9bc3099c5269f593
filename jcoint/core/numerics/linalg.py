"""Small-matrix kernels that are safe under `vmap` and `grad`.

jaxlib 0.10 deadlocks when two batched LAPACK calls run side by side, in one kernel or on two
threads. So Cholesky factors and triangular solves are plain `jnp`, and on a CPU the two LAPACK
calls that remain, QR and `eigh`, take a batch's members one at a time.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Float

from jcoint.core.numerics.precision import full_precision

Factors = TypeVar("Factors")

LOG_2PI = math.log(2 * math.pi)
# Up to this size a loop is unrolled, so that XLA can fuse it with its neighbours.
_UNROLLED = 3


@jax.jit
def ldl(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
    """Unit lower triangular L and pivots d with L diag(d) Lᵀ = matrix, which may be singular."""
    size = len(matrix)
    if size == 0:
        return matrix, jnp.diagonal(matrix)
    matrix = (matrix + matrix.T) / 2

    def eliminate(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        lower, pivots = state
        column = matrix[j] - jnp.sum(lower * (pivots * lower[j]), axis=1)
        usable = column[j] > 0
        below = usable & (jnp.arange(size) > j)
        ratios = jnp.where(below, column / jnp.where(usable, column[j], 1), 0)
        return lower.at[:, j].add(ratios), pivots.at[j].set(column[j])

    start = jnp.eye(size, dtype=matrix.dtype), jnp.zeros(size, matrix.dtype)
    return lax.fori_loop(0, size, eliminate, start, unroll=size <= _UNROLLED)


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Lower triangular L with L Lᵀ = matrix."""
    lower, pivots = ldl(matrix)
    return lower * jnp.sqrt(pivots)


@partial(jax.jit, static_argnames="backward")
def _substitute(triangular: Array, right: Array, *, backward: bool) -> Array:
    solution, size = jnp.zeros(right.shape, jnp.result_type(triangular, right)), len(triangular)
    if solution.size == 0:
        return solution

    def substitute(step: Array, known: Array) -> Array:
        # Reversing the arrays instead can abort XLA's simplifier in jaxlib 0.10.
        j = size - 1 - step if backward else step
        row = right[j] - jnp.sum(triangular[j][:, None] * known, axis=0)
        return known.at[j].set(row / triangular[j, j])

    return lax.fori_loop(0, size, substitute, solution, unroll=size <= _UNROLLED)


def solve_lower(lower: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Solve lower @ x = right by forward substitution."""
    return _substitute(lower, right, backward=False)


def solve_upper(upper: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Solve upper @ x = right by back substitution."""
    return _substitute(upper, right, backward=True)


def solve_factored(root: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Solve root @ root.T @ x = right, for a lower triangular root."""
    return solve_upper(root.T, solve_lower(root, right))


def solve(matrix: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Solve matrix @ x = right by Gauss–Jordan elimination with partial pivoting."""
    return solve_with_log_det(matrix, right)[0]


def solve_with_log_det(matrix: Array, right: Array) -> tuple[Array, Float[Array, ""]]:
    """As `solve`, with the logarithm of the determinant's absolute value."""
    size, both = len(matrix), jnp.hstack([matrix, right])
    rows = jnp.arange(size)[:, None]

    def eliminate(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        both, total = state
        best = jnp.argmax(jnp.where(rows[:, 0] >= j, jnp.abs(both[:, j]), -1))
        pivot = jnp.sum(jnp.where(rows == best, both, 0), axis=0)
        both, unit = jnp.where(rows == best, both[j], both), pivot / pivot[j]
        reduced = jnp.where(rows == j, unit, both - both[:, j, None] * unit)
        return reduced, total + jnp.log(jnp.abs(pivot[j]))

    both, total = lax.fori_loop(0, size, eliminate, (both, jnp.zeros((), both.dtype)))
    return both[:, size:], total


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return solve(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


def log_det(triangular: Float[Array, "n n"]) -> Float[Array, ""]:
    return jnp.sum(jnp.log(jnp.diagonal(triangular)))


def orthonormal(columns: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """An orthonormal basis of the space that well-conditioned columns span."""
    return solve_lower(cholesky(columns.T @ columns), columns.T).T


def orthonormal_rows(rows: Float[Array, "k n"]) -> Float[Array, "k n"]:
    """Each row less its part along the earlier ones, at length 1. A row of zeros stays so.

    Unlike `orthonormal`, it stays accurate where the rows are nearly dependent.
    """

    def append(j: Array, basis: Array) -> Array:
        row = rows[j]
        for _ in range(2):  # the second pass takes out what rounding has left
            row -= jnp.sum(jnp.sum(basis * row, axis=1)[:, None] * basis, axis=0)
        square = jnp.sum(row**2)
        unit = row / jnp.sqrt(jnp.where(square > 0, square, 1))
        return jnp.where(jnp.arange(len(rows))[:, None] == j, unit, basis)

    if rows.size == 0:
        return rows
    rows = jnp.asarray(rows)
    return lax.fori_loop(0, len(rows), append, jnp.zeros_like(rows), unroll=len(rows) <= _UNROLLED)


def _unbatched_on_cpu(call: Callable[[Array], Factors], matrix: Array) -> Factors:
    return lax.platform_dependent(matrix, cpu=sequential_vmap(call), default=call)


@jax.custom_jvp
def triangular_factor(matrix: Float[Array, "rows k"]) -> Float[Array, "k k"]:
    """The R of a QR decomposition, with a positive diagonal: RᵀR = matrixᵀ matrix."""
    upper = _unbatched_on_cpu(lambda columns: jnp.linalg.qr(columns, mode="r"), matrix)
    return jnp.where(jnp.diagonal(upper)[:, None] < 0, -upper, upper)


@triangular_factor.defjvp
@full_precision
def _triangular_factor_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (matrix,), (change,) = primals, tangents
    upper = triangular_factor(matrix)
    whiten = solve_upper(upper, jnp.eye(len(upper), dtype=upper.dtype))
    half = (matrix @ whiten).T @ (change @ whiten)
    return upper, (jnp.triu(half) + jnp.triu(half.T, 1)) @ upper


@jax.custom_jvp
def eigh(matrix: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """Eigenvalues, largest first, and eigenvectors, with finite gradients at repeated values."""
    finite = jnp.isfinite(matrix).all()  # LAPACK prints to the terminal when it meets NaN
    values, vectors = _unbatched_on_cpu(lambda a: jnp.linalg.eigh(a), jnp.where(finite, matrix, 0))
    return jnp.where(finite, values[::-1], jnp.nan), vectors[:, ::-1]


@eigh.defjvp
@full_precision
def _eigh_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    values, vectors = eigh(*primals)
    rotated = vectors.T @ tangents[0] @ vectors
    gaps = values - values[:, None]
    # Within a repeated eigenvalue any basis will do, so hold it still.
    distinct = jnp.abs(gaps) > 16 * jnp.finfo(values.dtype).eps * jnp.max(jnp.abs(values))
    turn = jnp.where(distinct, 1 / jnp.where(distinct, gaps, 1), 0) * rotated
    return (values, vectors), (jnp.diagonal(rotated), vectors @ turn)
