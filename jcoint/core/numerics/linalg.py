"""Small-matrix kernels that are safe under `vmap` and `grad`.

jaxlib 0.10 deadlocks when two batched LAPACK calls run side by side, in one kernel or on two
threads. So Cholesky factors and triangular solves are plain `jnp`, and on a CPU the two LAPACK
calls that remain, QR and `eigh`, take a batch's matrices one at a time.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jaxtyping import Float

from jcoint.core.numerics.loops import by_device
from jcoint.core.numerics.precision import full_precision

Factors = TypeVar("Factors")

LOG_2PI = math.log(2 * math.pi)
# Up to this size a loop is unrolled, so that XLA can fuse it with its neighbours.
_MAX_UNROLLED_SIZE = 3
# cuSOLVER's workspace for a batch of eigenproblems is at least that of 32 × 32 matrices, which is
# 8 KiB each. XLA does not count it, and past two million matrices its size overflows.
_LEAST_WORKSPACE_SIZE = 32
_MOST_WORKSPACE_ENTRIES = 2**25


@jax.jit
def ldl(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
    """Return the unit lower triangular L and the pivots d with L diag(d) Lᵀ = matrix.

    The matrix may be singular: below a pivot that is not positive, the column of L is zero.
    """
    size = len(matrix)
    if size == 0:
        return matrix, jnp.diagonal(matrix)
    matrix = (matrix + matrix.T) / 2

    def eliminate(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        lower, pivots = state
        column = matrix[j] - jnp.sum(lower * (pivots * lower[j]), axis=1)
        is_positive = column[j] > 0
        below_pivot = is_positive & (jnp.arange(size) > j)
        multipliers = jnp.where(below_pivot, column / jnp.where(is_positive, column[j], 1), 0)
        return lower.at[:, j].add(multipliers), pivots.at[j].set(column[j])

    start = jnp.eye(size, dtype=matrix.dtype), jnp.zeros(size, matrix.dtype)
    return lax.fori_loop(0, size, eliminate, start, unroll=size <= _MAX_UNROLLED_SIZE)


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Return the lower triangular L with L Lᵀ = matrix."""
    lower, pivots = ldl(matrix)
    return lower * jnp.sqrt(pivots)


@jax.jit
def semidefinite_root(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Return some R with R Rᵀ = matrix, for a covariance that may be singular.

    This is Cholesky's method with diagonal pivoting (Higham 1990), so R is not triangular. The
    largest variance goes first, which keeps a pivot of rounding error from spoiling the rest.
    """
    negligible = 4 * len(matrix) * jnp.finfo(matrix.dtype).eps * jnp.diagonal(matrix)

    def eliminate(rest: Array, _: None) -> tuple[Array, Array]:
        variances = jnp.diagonal(rest)
        variances = jnp.where(variances <= negligible, 0, variances)
        j = jnp.argmax(variances)
        is_left = variances[j] != 0
        column = is_left * rest[j] / jnp.sqrt(jnp.where(is_left, variances[j], 1))
        column = jnp.where(variances == 0, 0, column)
        return rest - jnp.outer(column, column), column

    _, columns = lax.scan(eliminate, (matrix + matrix.T) / 2, length=len(matrix))
    return columns.T


@partial(jax.jit, static_argnames="backward")
def _substitute(
    triangular: Float[Array, "n n"], right: Float[Array, "n k"], *, backward: bool
) -> Float[Array, "n k"]:
    """Solve triangular @ x = right row by row, from the top or, if `backward`, from the bottom."""
    size = len(triangular)
    solution = jnp.zeros(right.shape, jnp.result_type(triangular, right))
    if solution.size == 0:
        return solution

    def substitute(step: Array, solved: Array) -> Array:
        # Reversing the arrays instead can abort XLA's simplifier in jaxlib 0.10.
        j = size - 1 - step if backward else step
        row = right[j] - jnp.sum(triangular[j][:, None] * solved, axis=0)
        return solved.at[j].set(row / triangular[j, j])

    return lax.fori_loop(0, size, substitute, solution, unroll=size <= _MAX_UNROLLED_SIZE)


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


def solve_with_log_det(
    matrix: Float[Array, "n n"], right: Float[Array, "n k"]
) -> tuple[Float[Array, "n k"], Float[Array, ""]]:
    """Solve matrix @ x = right as `solve` does, and return x and log |det matrix|."""
    size = len(matrix)
    augmented = jnp.hstack([matrix, right])
    rows = jnp.arange(size)[:, None]

    def eliminate(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        augmented, log_abs_det = state
        pivot_index = jnp.argmax(jnp.where(rows[:, 0] >= j, jnp.abs(augmented[:, j]), -1))
        pivot_row = jnp.sum(jnp.where(rows == pivot_index, augmented, 0), axis=0)
        swapped = jnp.where(rows == pivot_index, augmented[j], augmented)
        unit_row = pivot_row / pivot_row[j]
        reduced = jnp.where(rows == j, unit_row, swapped - swapped[:, j, None] * unit_row)
        return reduced, log_abs_det + jnp.log(jnp.abs(pivot_row[j]))

    start = augmented, jnp.zeros((), augmented.dtype)
    reduced, log_abs_det = lax.fori_loop(0, size, eliminate, start)
    return reduced[:, size:], log_abs_det


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return solve(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


def log_det(triangular: Float[Array, "n n"]) -> Float[Array, ""]:
    """Return the log determinant of a triangular matrix whose diagonal is positive."""
    return jnp.sum(jnp.log(jnp.diagonal(triangular)))


def orthonormal(columns: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Return an orthonormal basis of the span of well-conditioned columns, by Cholesky QR."""
    return solve_lower(cholesky(columns.T @ columns), columns.T).T


def orthonormal_rows(rows: Float[Array, "k n"]) -> Float[Array, "k n"]:
    """Orthonormalise the rows in order, by Gram–Schmidt with reorthogonalisation.

    A row of zeros stays zero. Unlike `orthonormal`, this stays accurate where the rows are nearly
    dependent.
    """

    def append(j: Array, basis: Array) -> Array:
        row = rows[j]
        for _ in range(2):  # The second pass takes out what rounding has left.
            row -= jnp.sum(jnp.sum(basis * row, axis=1)[:, None] * basis, axis=0)
        squared_norm = jnp.sum(row**2)
        unit = row / jnp.sqrt(jnp.where(squared_norm > 0, squared_norm, 1))
        return jnp.where(jnp.arange(len(rows))[:, None] == j, unit, basis)

    if rows.size == 0:
        return rows
    rows = jnp.asarray(rows)
    return lax.fori_loop(
        0, len(rows), append, jnp.zeros_like(rows), unroll=len(rows) <= _MAX_UNROLLED_SIZE
    )


def _unbatched_on_cpu(call: Callable[[Array], Factors], matrix: Array) -> Factors:
    """Apply a LAPACK routine so that, under `vmap`, a CPU takes one matrix at a time."""
    return lax.platform_dependent(matrix, cpu=sequential_vmap(call), default=call)


def _library_eigh(matrices: Array) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eigh(matrices)
    return values, vectors


@custom_vmap
def _eigh_in_groups(matrices: Array) -> tuple[Array, Array]:
    """Solve a stack of eigenproblems in groups, each of which needs a bounded workspace."""
    *stack, n, _ = matrices.shape
    group = max(_MOST_WORKSPACE_ENTRIES // max(n, _LEAST_WORKSPACE_SIZE) ** 2, 1)
    if math.prod(stack) <= group:
        return _library_eigh(matrices)
    values, vectors = lax.map(_library_eigh, matrices.reshape(-1, n, n), batch_size=group)
    return values.reshape(*stack, n), vectors.reshape(matrices.shape)


@_eigh_in_groups.def_vmap
def _eigh_of_a_larger_stack(_size: int, _batched: list[bool], matrices: Array) -> tuple:
    """Take each level of `vmap` as one more axis of the stack, so that all of them are counted."""
    return _eigh_in_groups(matrices), (True, True)


@jax.custom_jvp
def triangular_factor(matrix: Float[Array, "rows k"]) -> Float[Array, "min(rows,k) k"]:
    """Return the R of a QR decomposition, with a positive diagonal: RᵀR = matrixᵀ matrix."""
    upper = _unbatched_on_cpu(lambda columns: jnp.linalg.qr(columns, mode="r"), matrix)
    return jnp.where(jnp.diagonal(upper)[:, None] < 0, -upper, upper)


@triangular_factor.defjvp
@full_precision
def _triangular_factor_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Differentiate RᵀR = AᵀA: dR R⁻¹ is the upper triangular half of C + Cᵀ, C = Qᵀ dA R⁻¹."""
    (matrix,) = primals
    (tangent,) = tangents
    upper = triangular_factor(matrix)
    upper_inverse = solve_upper(upper, jnp.eye(len(upper), dtype=upper.dtype))
    cross = (matrix @ upper_inverse).T @ (tangent @ upper_inverse)
    return upper, (jnp.triu(cross) + jnp.triu(cross.T, 1)) @ upper


@jax.custom_jvp
def eigh(matrix: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """Return a symmetric matrix's eigenvalues, largest first, and its eigenvectors as columns.

    Unlike those of `jnp.linalg.eigh`, the gradients stay finite at repeated eigenvalues.
    """
    finite = jnp.isfinite(matrix).all()  # LAPACK prints to the terminal when it meets NaN.
    values, vectors = by_device(
        jnp.where(finite, matrix, 0), cpu=sequential_vmap(_library_eigh), other=_eigh_in_groups
    )
    return jnp.where(finite, values[::-1], jnp.nan), vectors[:, ::-1]


@eigh.defjvp
@full_precision
def _eigh_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Apply first-order perturbation theory: dλ_j = v_jᵀ dA v_j, and dv_j mixes in each v_i.

    The weight of v_i is v_iᵀ dA v_j / (λ_j − λ_i).
    """
    values, vectors = eigh(*primals)
    rotated = vectors.T @ tangents[0] @ vectors
    gaps = values - values[:, None]
    # Any basis of a repeated eigenvalue's eigenspace is valid, so its derivative within that space
    # is set to zero.
    distinct = jnp.abs(gaps) > 16 * jnp.finfo(values.dtype).eps * jnp.max(jnp.abs(values))
    mixing = jnp.where(distinct, 1 / jnp.where(distinct, gaps, 1), 0) * rotated
    return (values, vectors), (jnp.diagonal(rotated), vectors @ mixing)
