"""Maximum likelihood for a VAR or VECM by gradient, starting from a random walk."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from jcoint.core.design import Coefficients, Design
from jcoint.core.linalg import cholesky, log_det, solve_upper
from jcoint.core.optimize import minimize


def by_gradient(
    loglik: Callable[[Coefficients], Array], design: Design, rank: int
) -> tuple[Coefficients, Bool[Array, ""]]:
    """Maximise `loglik`, and say whether that succeeded.

    The design only sets the coordinates: regressors are whitened, since the levels of series
    that move together are so nearly collinear that no optimiser copes with them raw.
    """
    root_nobs = jnp.sqrt(design.nobs)
    free_factor = design.block(design.free)
    whiten_free = solve_upper(free_factor, jnp.eye(len(free_factor), dtype=free_factor.dtype))
    changes = design.factor[design.n_terms :, design.response]
    walk_root = cholesky(changes.T @ changes / design.nobs)
    drift = design.block(design.free, design.response).at[design.n_terms :].set(0)

    def unwhiten(point: Coefficients) -> Coefficients:
        alpha = walk_root @ point.alpha
        beta = root_nobs * solve_upper(design.block(design.levels), point.beta)
        shift = drift - design.block(design.free, design.levels) @ beta @ alpha.T
        free = whiten_free @ (root_nobs * point.free @ walk_root.T + shift)
        # Scaling whole columns keeps the curvature even where errors are nearly collinear.
        unit_lower = jnp.tril(point.sigma, -1) + jnp.eye(len(alpha), dtype=alpha.dtype)
        root = walk_root @ unit_lower * jnp.exp(jnp.diagonal(point.sigma))
        return Coefficients(free, alpha, beta, root @ root.T)

    start = Coefficients(
        free=jnp.zeros_like(drift),
        alpha=jnp.zeros_like(walk_root[:, :rank]),
        beta=jnp.eye(design.n_levels, rank, dtype=drift.dtype),
        sigma=jnp.zeros_like(walk_root),
    )
    best, converged = minimize(
        lambda point: -loglik(unwhiten(point)) / design.nobs - log_det(walk_root), start
    )
    return unwhiten(best), converged
