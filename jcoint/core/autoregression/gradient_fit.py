"""Maximum likelihood for a VAR or VECM by a gradient-based optimiser.

The levels of cointegrated series are so nearly collinear that the likelihood is badly conditioned
in their raw coefficients. So the optimiser works in whitened coordinates, in which the regressors
and the errors have unit covariance. The design only sets those coordinates and the start; the
likelihood is the caller's.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float

from jcoint.core.autoregression.design import Coefficients, FactoredDesign
from jcoint.core.autoregression.reduced_rank import canonical_odds, johansen_estimate
from jcoint.core.numerics.curvature import has_converged, minimum_with_curvature
from jcoint.core.numerics.linalg import cholesky, log_det, solve_lower, solve_upper
from jcoint.core.numerics.optimize import minimize

LogLikelihood = Callable[[Coefficients], Float[Array, ""]]
_MAX_STEPS = 3000


class Reparametrization(NamedTuple):
    """The likelihood as a function of a vector of whitened, unconstrained coordinates.

    Attributes:
        coefficients_at: The map from the coordinates to the coefficients.
        start: The coordinates of the starting values, which are zeros.
        loss: The negative log-likelihood per row, less a constant that makes it independent of the
            data's units.
        constant: That constant.
        nobs: The number of rows.
    """

    coefficients_at: Callable[[Array], Coefficients]
    start: Float[Array, " coordinates"]
    loss: Callable[[Array], Float[Array, ""]]
    constant: Float[Array, ""]
    nobs: Float[Array, ""]


class Maximum(NamedTuple):
    """The maximum of a likelihood, in its coordinates.

    Attributes:
        covariance_root: A matrix D such that DᵀD is the inverse of the observed information.
    """

    point: Float[Array, " coordinates"]
    loglik: Float[Array, ""]
    converged: Bool[Array, ""]
    covariance_root: Float[Array, "coordinates coordinates"]


def _whitened_around(
    loglik: LogLikelihood,
    design: FactoredDesign,
    start: Coefficients,
    beta_directions: Float[Array, "m k"],
    beta_scales: Float[Array, " r"] | float = 1.0,
) -> Reparametrization:
    """Return coordinates centred on `start`, in which β moves only along `beta_directions`.

    Those directions are given in terms of the whitened levels. Each relation moves along them by
    its entry in `beta_scales` for each unit of a coordinate.
    """
    sqrt_nobs = jnp.sqrt(design.nobs)
    root = cholesky(start.sigma)
    identity = jnp.eye(len(root), dtype=root.dtype)
    free_basis = solve_upper(design.block(design.free), jnp.eye(len(start.free), dtype=root.dtype))
    beta_basis = sqrt_nobs * solve_upper(design.block(design.levels), beta_directions)
    inverse_root = solve_lower(root, identity)
    lower_triangle = np.tril_indices(len(root))
    # Only the shapes of this matter. Σ has a coordinate for each entry of its Cholesky factor.
    template = start._replace(
        beta=beta_directions.T @ start.beta, sigma=start.sigma[lower_triangle]
    )
    zeros, unflatten = ravel_pytree(jax.tree.map(jnp.zeros_like, template))

    def coefficients_at(point: Float[Array, " coordinates"]) -> Coefficients:
        step = unflatten(point)
        alpha = start.alpha + root @ step.alpha
        beta = start.beta + beta_basis @ step.beta * beta_scales
        # The free coefficients follow Π as least squares would, which decouples the two.
        pi_change = beta @ alpha.T - start.beta @ start.alpha.T
        offset = design.block(design.free, design.levels) @ pi_change
        free = start.free + free_basis @ (sqrt_nobs * step.free @ root.T - offset)
        # Scaling whole columns of the Cholesky factor keeps the Hessian well conditioned, even if
        # the errors are nearly collinear.
        log_cholesky = jnp.zeros_like(root).at[lower_triangle].set(step.sigma)
        unit_lower = jnp.tril(log_cholesky, -1) + identity
        # The loss has a curvature of 2 in the logarithm of a standard deviation.
        new_root = root @ unit_lower * jnp.exp(jnp.diagonal(log_cholesky) / math.sqrt(2))
        ma = None if step.ma is None else root @ step.ma @ inverse_root
        return Coefficients(free, alpha, beta, new_root @ new_root.T, ma)

    constant = log_det(root)

    def loss(point: Float[Array, " coordinates"]) -> Float[Array, ""]:
        return -loglik(coefficients_at(point)) / design.nobs - constant

    return Reparametrization(coefficients_at, zeros, loss, constant, design.nobs)


def from_random_walk(loglik: LogLikelihood, design: FactoredDesign, rank: int) -> Reparametrization:
    """Return coordinates that start at a random walk with drift: α = 0 and an arbitrary β."""
    changes = design.factor[design.n_terms :, design.response]
    drift = design.block(design.free, design.response).at[design.n_terms :].set(0)
    directions = jnp.eye(design.n_levels, dtype=drift.dtype)
    start = Coefficients(
        free=solve_upper(design.block(design.free), drift),
        alpha=jnp.zeros((drift.shape[1], rank), drift.dtype),
        beta=jnp.sqrt(design.nobs) * solve_upper(design.block(design.levels), directions[:, :rank]),
        sigma=changes.T @ changes / design.nobs,
    )
    return _whitened_around(loglik, design, start, directions)


def from_closed_form(
    loglik: LogLikelihood, design: FactoredDesign, rank: int, ma_lags: int
) -> Reparametrization:
    """Return coordinates that start at the Gaussian estimate, with moving-average terms of zero.

    β varies only in the orthogonal complement of its starting value, for the whitened levels. That
    identifies β, so the Hessian is nonsingular.
    """
    start = johansen_estimate(design, rank)
    if ma_lags:
        start = start._replace(ma=jnp.zeros((ma_lags, *start.sigma.shape), start.sigma.dtype))
    if not rank:
        return _whitened_around(loglik, design, start, start.beta)  # This β has no columns.
    odds, eigenvectors = canonical_odds(design)
    # The loss's curvature in a relation is about its odds, which may be 0 but for chance.
    scales = 1 / jnp.sqrt(odds[:rank] + 1 / design.nobs)
    return _whitened_around(loglik, design, start, eigenvectors[:, rank:], scales)


def maximize_loglik(
    coordinates: Reparametrization,
) -> tuple[Float[Array, " coordinates"], Bool[Array, ""]]:
    """Return the coordinates of the maximum, and whether the optimiser converged."""
    return minimize(coordinates.loss, coordinates.start, max_steps=_MAX_STEPS)


def maximum_with_covariance(coordinates: Reparametrization) -> Maximum:
    """Maximise a likelihood whose standard errors have no closed form."""
    minimum, root = minimum_with_curvature(
        coordinates.loss, coordinates.start, max_steps=_MAX_STEPS
    )
    loglik = -coordinates.nobs * (minimum.loss + coordinates.constant)
    return Maximum(minimum.point, loglik, has_converged(minimum), root / jnp.sqrt(coordinates.nobs))
