"""Factorisations of tiny matrices with no call to LAPACK, for loops that are compiled whole."""

from itertools import combinations

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

_MOST_SWEEPS = 30


def jacobi(matrix: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """As `linalg.eigh`, by plane rotations."""
    n, eps = len(matrix), jnp.finfo(matrix.dtype).eps
    index, identity = jnp.arange(n), jnp.eye(n, dtype=matrix.dtype)
    planes = jnp.array([*combinations(range(n), 2)] or [(0, 0)])

    def rotate(plane: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (matrix, vectors), (p, q) = state, planes[plane]
        gap, twice = matrix[q, q] - matrix[p, p], 2 * matrix[p, q]
        reach = jnp.abs(gap) + jnp.sqrt(gap**2 + twice**2)
        tangent = jnp.where(gap < 0, -twice, twice) / jnp.where(reach > 0, reach, 1)
        cosine = 1 / jnp.sqrt(1 + tangent**2)

        def turned(rows: Array) -> Array:
            first, second = rows[p] - tangent * rows[q], rows[q] + tangent * rows[p]
            at = index[:, None]
            return jnp.where(at == p, cosine * first, jnp.where(at == q, cosine * second, rows))

        cleared = (index == p) & (index[:, None] == q)
        return jnp.where(cleared | cleared.T, 0, turned(turned(matrix).T)), turned(vectors)

    def unfinished(state: tuple) -> Array:
        sweeps, (matrix, _) = state
        sizes = jnp.abs(jnp.diagonal(matrix))
        coupled = (matrix * (1 - identity)) ** 2 > eps**2 * sizes * sizes[:, None]
        return coupled.any() & (sweeps < _MOST_SWEEPS)

    def sweep(state: tuple) -> tuple:
        return state[0] + 1, lax.fori_loop(0, len(planes), rotate, state[1])

    matrix, vectors = lax.while_loop(unfinished, sweep, (0, (matrix, identity)))[1]
    values = jnp.diagonal(matrix)
    ahead = (values > values[:, None]) | ((values == values[:, None]) & (index < index[:, None]))
    order = (jnp.sum(ahead, axis=1)[:, None] == index).astype(matrix.dtype)
    return values @ order, vectors.T @ order


def gram_schmidt(matrix: Float[Array, "rows k"]) -> Float[Array, "k k"]:
    """As `linalg.triangular_factor`. This modified method's R is as accurate as LAPACK's."""
    index = jnp.arange(matrix.shape[1])

    def project(rest: Array, j: Array) -> tuple[Array, Array]:
        column = lax.dynamic_index_in_dim(rest, j, 1, allow_negative_indices=False)
        products = jnp.sum(column * rest, axis=0)
        square = jnp.where(products[j] > 0, products[j], 1)
        return rest - column * (products / square), products / jnp.sqrt(square)

    return jnp.triu(lax.scan(project, matrix, index)[1])


def householder(matrix: Float[Array, "m r"]) -> tuple[Float[Array, "m r"], Float[Array, "r r"]]:
    """As `jnp.linalg.qr` of a matrix of full rank, with the same signs."""
    (m, r), rows = matrix.shape, jnp.arange(len(matrix))
    both = jnp.hstack([matrix, jnp.eye(m, dtype=matrix.dtype)])
    for j in range(min(r, m - 1)):
        column = jnp.where(rows >= j, both[:, j], 0)
        mirror = column + (rows == j) * jnp.copysign(jnp.linalg.norm(column), column[j])
        both -= jnp.outer(2 * mirror / (mirror @ mirror), mirror @ both)
    return both[:r, r:].T, both[:r, :r]


def upper_cholesky(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """Upper triangular R with RᵀR = matrix, of which only the upper triangle is read."""
    index = jnp.arange(len(matrix))

    def eliminate(j: Array, upper: Array) -> Array:
        row = matrix[j] - jnp.sum(upper[:, j, None] * upper, axis=0)
        return lax.dynamic_update_index_in_dim(
            upper, jnp.where(index >= j, row / jnp.sqrt(row[j]), 0), j, 0
        )

    return lax.fori_loop(0, len(matrix), eliminate, jnp.zeros_like(matrix))
