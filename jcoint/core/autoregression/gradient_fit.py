"""Maximum likelihood for a VAR or VECM by gradient.

The optimiser works in whitened coordinates, since the levels of series that move together are so
nearly collinear that none copes with them raw. The design only sets those coordinates.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jcoint.core.autoregression.design import Coefficients, Design
from jcoint.core.autoregression.reduced_rank import canonical_odds, closed_form
from jcoint.core.numerics.linalg import cholesky, log_det, solve_lower, solve_upper
from jcoint.core.numerics.optimize import minimize


class Chart(NamedTuple):
    """Coefficients as a function of a vector, which is `origin` at the start of a search."""

    at: Callable[[Array], Coefficients]
    origin: Array
    loss: Callable[[Array], Array]
    nobs: Array


def _chart(
    loglik: Callable[[Coefficients], Array], design: Design, start: Coefficients, turns: Array
) -> Chart:
    """`turns` holds the whitened directions in which β may move."""
    root_nobs, root = jnp.sqrt(design.nobs), cholesky(start.sigma)
    n, dtype = len(root), root.dtype
    identity = jnp.eye(n, dtype=dtype)
    whiten_free = solve_upper(design.block(design.free), jnp.eye(len(start.free), dtype=dtype))
    beta_steps = root_nobs * solve_upper(design.block(design.levels), turns)
    inverse_root, lower = solve_lower(root, identity), np.tril_indices(n)
    zero = start._replace(beta=turns.T @ start.beta, sigma=start.sigma[lower])
    origin, unflatten = ravel_pytree(jax.tree.map(jnp.zeros_like, zero))

    def at(vector: Array) -> Coefficients:
        step = unflatten(vector)
        alpha, beta = start.alpha + root @ step.alpha, start.beta + beta_steps @ step.beta
        moved = design.block(design.free, design.levels) @ (
            beta @ alpha.T - start.beta @ start.alpha.T
        )
        free = start.free + whiten_free @ (root_nobs * step.free @ root.T - moved)
        # Scaling whole columns keeps the curvature even where errors are nearly collinear.
        shape = jnp.zeros_like(root).at[lower].set(step.sigma)
        new_root = root @ (jnp.tril(shape, -1) + identity) * jnp.exp(jnp.diagonal(shape))
        ma = None if step.ma is None else root @ step.ma @ inverse_root
        return Coefficients(free, alpha, beta, new_root @ new_root.T, ma)

    return Chart(at, origin, lambda v: -loglik(at(v)) / design.nobs - log_det(root), design.nobs)


def from_random_walk(loglik: Callable[[Coefficients], Array], design: Design, rank: int) -> Chart:
    """Start with a drift and nothing else, and with arbitrary relations that nothing corrects."""
    changes = design.factor[design.n_terms :, design.response]
    drift = design.block(design.free, design.response).at[design.n_terms :].set(0)
    turns = jnp.eye(design.n_levels, dtype=drift.dtype)
    start = Coefficients(
        free=solve_upper(design.block(design.free), drift),
        alpha=jnp.zeros((drift.shape[1], rank), drift.dtype),
        beta=jnp.sqrt(design.nobs) * solve_upper(design.block(design.levels), turns[:, :rank]),
        sigma=changes.T @ changes / design.nobs,
    )
    return _chart(loglik, design, start, turns)


def from_closed_form(
    loglik: Callable[[Coefficients], Array], design: Design, rank: int, ma_lags: int
) -> Chart:
    """Start at the Gaussian estimate. No coordinate is redundant, so the Hessian has an inverse."""
    start = closed_form(design, rank)
    if ma_lags:
        start = start._replace(ma=jnp.zeros((ma_lags, *start.sigma.shape), start.sigma.dtype))
    turns = canonical_odds(design)[1][:, rank:] if rank else start.beta
    return _chart(loglik, design, start, turns)


def climb(chart: Chart) -> tuple[Array, Array]:
    """The best vector, and whether the search converged."""
    return minimize(chart.loss, chart.origin, max_steps=3000)


def error_directions(chart: Chart, best: Array) -> Array:
    """Rows D such that DᵀD is the inverse of the observed information.

    The Hessian is by differences of the gradient, which compile far faster than second derivatives.
    """
    size = jnp.finfo(best.dtype).eps ** 0.3
    identity = jnp.eye(len(best), dtype=best.dtype)
    slopes = lax.map(jax.grad(chart.loss), best + size * jnp.vstack([identity, -identity]))
    hessian = (slopes[: len(best)] - slopes[len(best) :]) / (2 * size)
    return solve_lower(cholesky(chart.nobs * hessian), identity)
