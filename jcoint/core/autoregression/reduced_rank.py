"""Reduced-rank regression, which is the maximum likelihood estimate of a VECM (Johansen 1988)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jcoint.core.autoregression.design import Coefficients, Design, factorize
from jcoint.core.autoregression.vecm import check_rank
from jcoint.core.numerics.linalg import eigh, solve_lower, solve_upper
from jcoint.core.numerics.precision import full_precision
from jcoint.core.numerics.tiny import jacobi
from jcoint.errors import InputError


class ReducedRank(NamedTuple):
    """The result of `reduced_rank_regression`."""

    alpha: Float[Array, "n r"]
    beta: Float[Array, "m r"]
    eigenvalues: Float[Array, " k"]
    psi: Float[Array, "q n"]
    sigma: Float[Array, "n n"]


def canonical_odds(design: Design) -> tuple[Float[Array, " k"], Float[Array, "m m"]]:
    """λ / (1 − λ) for each squared canonical correlation λ, and the whitened directions.

    The odds keep their precision where λ is close to 1.
    """
    cross = design.block(design.levels, design.response)
    whitened = solve_lower(design.block(design.response).T, cross.T)
    odds, directions = (jacobi if design.solvers == "tiny" else eigh)(whitened.T @ whitened)
    return jnp.maximum(odds[: min(cross.shape)], 0), directions


def closed_form(design: Design, rank: int) -> Coefficients:
    """The estimate of the given rank, with βᵀS₁₁β = I. With no levels it is least squares."""
    cross = design.block(design.levels, design.response)
    directions = canonical_odds(design)[1][:, :rank] if rank else cross[:, :0]
    explained = directions.T @ cross
    errors = jnp.concatenate([cross - directions @ explained, design.block(design.response)])
    beta = solve_upper(design.block(design.levels), directions) * jnp.sqrt(design.nobs)
    alpha = explained.T / jnp.sqrt(design.nobs)
    sigma = errors.T @ errors / design.nobs
    return Coefficients(design.free_coefs(alpha @ beta.T), alpha, beta, sigma)


@full_precision
def reduced_rank_regression(
    y: Float[Array, "time n"],
    x: Float[Array, "time m"],
    rank: int,
    *,
    z: Float[Array, "time q"] | None = None,
) -> ReducedRank:
    """Gaussian maximum likelihood for y ≈ x β αᵀ + z Ψ, where β αᵀ has the given rank.

    Args:
        y: (time, n), the responses.
        x: (time, m), the regressors under the rank restriction.
        rank: From 0 to min(n, m); static under `jit`.
        z: (time, q), unrestricted regressors.

    Returns:
        `alpha` (n, rank); `beta` (m, rank), scaled so that x β, given z, has unit covariance,
        with no negative entry in its first row; `eigenvalues`, the min(n, m) squared canonical
        correlations, largest first; `psi` (q, n); and the errors' covariance `sigma`.

    >>> import jax
    >>> x, noise = jax.random.normal(jax.random.key(0), (2, 500, 3))
    >>> fit = reduced_rank_regression(x[:, :1] + 0.1 * noise, x, rank=1)
    >>> (fit.eigenvalues > 0.5).tolist()
    [True, False, False]
    """
    z = x[:, :0] if z is None else z
    check_rank(rank, min(y.shape[1], x.shape[1]))
    needed = y.shape[1] + x.shape[1] + z.shape[1]
    if len(y) < needed:
        raise InputError(f"The regression has {len(y)} rows and needs at least {needed}.")
    design = factorize(z, z[:, :0], x, y, jnp.ones(len(y), bool))
    psi, alpha, beta, sigma, _ = closed_form(design, rank)
    odds = canonical_odds(design)[0]
    flip = beta[0] < 0
    alpha, beta = jnp.where(flip, -alpha, alpha), jnp.where(flip, -beta, beta)
    return ReducedRank(alpha, beta, odds / (1 + odds), psi, sigma)
