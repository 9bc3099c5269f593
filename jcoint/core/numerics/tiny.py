"""Factorisations of tiny matrices in plain `jnp`, with no call to LAPACK.

They are for loops that `loops.in_one_piece` compiles, which may call no library, and for a GPU
where its library takes no batch. All are textbook algorithms; see Golub and Van Loan (2013).
"""

from itertools import combinations

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.numerics.entries import diagonal
from jcoint.core.numerics.loops import by_device, row_of

_MAX_SWEEPS = 30
_PIVOT_ROUNDING = 32  # A pivot below this many epsilons of its diagonal entry counts as zero.


def jacobi(matrix: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """Return a symmetric matrix's eigenvalues, largest first, and its eigenvectors as columns.

    This is the cyclic Jacobi method: plane rotations zero each off-diagonal entry in turn, until
    all of them are negligible. It stands in for `linalg.eigh`.
    """
    n = len(matrix)
    eps = jnp.finfo(matrix.dtype).eps
    index = jnp.arange(n)
    identity = jnp.eye(n, dtype=matrix.dtype)
    planes = jnp.array([*combinations(range(n), 2)] or [(0, 0)])

    def rotate(plane: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, vectors = state
        p, q = planes[plane]
        gap = matrix[q, q] - matrix[p, p]
        coupling = 2 * matrix[p, q]
        # Of the two angles that zero the entry (p, q), this takes the smaller.
        denominator = jnp.abs(gap) + jnp.sqrt(gap**2 + coupling**2)
        numerator = jnp.where(gap < 0, -coupling, coupling)
        tangent = numerator / jnp.where(denominator > 0, denominator, 1)
        cosine = 1 / jnp.sqrt(1 + tangent**2)

        def rotate_rows(rows: Array) -> Array:
            row_p = rows[p] - tangent * rows[q]
            row_q = rows[q] + tangent * rows[p]
            row = index[:, None]
            return jnp.where(row == p, cosine * row_p, jnp.where(row == q, cosine * row_q, rows))

        zeroed = (index == p) & (index[:, None] == q)
        rotated = jnp.where(zeroed | zeroed.T, 0, rotate_rows(rotate_rows(matrix).T))
        return rotated, rotate_rows(vectors)

    def needs_sweep(state: tuple) -> Array:
        sweeps, (matrix, _) = state
        diagonal = jnp.abs(jnp.diagonal(matrix))
        is_large = (matrix * (1 - identity)) ** 2 > eps**2 * diagonal * diagonal[:, None]
        return is_large.any() & (sweeps < _MAX_SWEEPS)

    def sweep(state: tuple) -> tuple:
        sweeps, matrices = state
        return sweeps + 1, lax.fori_loop(0, len(planes), rotate, matrices)

    _, (matrix, vectors) = lax.while_loop(needs_sweep, sweep, (0, (matrix, identity)))
    values = jnp.diagonal(matrix)
    # A sort is a library call, so each value's rank is the count of those that precede it.
    precedes = (values > values[:, None]) | ((values == values[:, None]) & (index < index[:, None]))
    permutation = (jnp.sum(precedes, axis=1)[:, None] == index).astype(matrix.dtype)
    return values @ permutation, vectors.T @ permutation


def gram_schmidt(matrix: Float[Array, "rows k"]) -> Float[Array, "k k"]:
    """Return the R of a QR decomposition, by the modified Gram–Schmidt method.

    It stands in for `linalg.triangular_factor`. This method's R is as accurate as LAPACK's.
    """
    index = jnp.arange(matrix.shape[1])

    def project_out(residuals: Array, j: Array) -> tuple[Array, Array]:
        column = lax.dynamic_index_in_dim(residuals, j, 1, allow_negative_indices=False)
        products = jnp.sum(column * residuals, axis=0)
        squared_norm = jnp.where(products[j] > 0, products[j], 1)
        return residuals - column * (products / squared_norm), products / jnp.sqrt(squared_norm)

    _, upper = lax.scan(project_out, matrix, index)
    return jnp.triu(upper)


def householder(matrix: Float[Array, "m r"]) -> tuple[Float[Array, "m r"], Float[Array, "r r"]]:
    """Return the Q and R of a matrix, by Householder reflections.

    The signs are those of `jnp.linalg.qr`. A column of zeros needs no reflection, and gets none.
    """
    m, r = matrix.shape
    rows = jnp.arange(m)
    # The reflections turn [matrix, I] into [R, Qᵀ].
    augmented = jnp.hstack([matrix, jnp.eye(m, dtype=matrix.dtype)])
    for j in range(min(r, m - 1)):
        column = jnp.where(rows >= j, augmented[:, j], 0)
        reflector = column + (rows == j) * jnp.copysign(jnp.linalg.norm(column), column[j])
        square = reflector @ reflector
        square = jnp.where(square == 0, 1, square)
        augmented -= jnp.outer(2 * reflector / square, reflector @ augmented)
    return augmented[:r, r:].T, augmented[:r, :r]


def thin_qr(matrix: Float[Array, "m r"]) -> tuple[Float[Array, "m r"], Float[Array, "r r"]]:
    """Return the Q and R of a matrix, by LAPACK on a CPU and by `householder` elsewhere.

    On a GPU, JAX would form a batch's Q with one library call for each matrix.
    """

    def by_lapack(matrix: Array) -> tuple[Array, Array]:
        orthonormal, upper = jnp.linalg.qr(matrix)
        return orthonormal, upper

    return by_device(matrix, cpu=by_lapack, other=householder)


def upper_cholesky(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """Return the upper triangular R with RᵀR = matrix, of which only the upper triangle is read."""
    index = jnp.arange(len(matrix))

    def eliminate(j: Array, upper: Array) -> Array:
        row = matrix[j] - jnp.sum(upper[:, j, None] * upper, axis=0)
        row = jnp.where(index >= j, row / jnp.sqrt(row[j]), 0)
        return lax.dynamic_update_index_in_dim(upper, row, j, 0)

    return lax.fori_loop(0, len(matrix), eliminate, jnp.zeros_like(matrix))


def eliminate(
    matrix: Float[Array, "k k"], right: Float[Array, "k columns"]
) -> tuple[Float[Array, "k k"], Float[Array, " k"], Float[Array, "k columns"]]:
    """Return Lᵀ, d and L⁻¹ right, for the positive semidefinite matrix = L diag(d) Lᵀ.

    This is Gaussian elimination. A pivot that is rounding error is given as 0, with a row of zeros.
    """
    k = len(matrix)
    index = jnp.arange(k)
    roundings = _PIVOT_ROUNDING * jnp.finfo(matrix.dtype).eps * jnp.abs(diagonal(matrix))

    def step(rows: Array, inputs: tuple[Array, Array]) -> tuple[Array, tuple]:
        j, rounding = inputs
        row = row_of(rows, j)
        pivot = row_of(row, j)
        multipliers = jnp.where(index < j, 0, row[:k] * jnp.where(pivot > rounding, 1 / pivot, 0))
        pivot = jnp.where(jnp.abs(pivot) <= rounding, 0, pivot)
        return rows - multipliers[:, None] * row, (multipliers, pivot, row[k:])

    _, results = lax.scan(step, jnp.hstack([matrix, right]), (index, roundings))
    return results
