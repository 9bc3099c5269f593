"""The conjugate algebra of a VAR or VECM, given the prior's settings and the space of β.

Everything is read off the triangular factor of the data stacked on the prior's rows, whose columns
are [free | levels | Δy]. No step's cost grows with the number of rows. A basis of β is orthonormal,
and its columns past the rank are zero, so that one kernel serves every rank.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag, solve_triangular

from jcoint.bayes.autoregression.prior_rows import PriorRows
from jcoint.bayes.proposals import metropolis
from jcoint.core.autoregression.design import Coefficients
from jcoint.core.numerics.linalg import log_det, triangular_factor


class Shrunk(NamedTuple):
    """The stacked factor at one value of the settings."""

    factor: Array
    scores: Array
    adjustment: Array
    log_weight: Array  # the part of the log posterior that does not involve β


class Noise(NamedTuple):
    """Standard random numbers for one draw of the coefficients."""

    bartlett: Array  # upper triangular, so that Σ's root comes out lower triangular
    alpha: Array
    free: Array


class Conjugate:
    def __init__(self, prior: PriorRows, nobs: Array | float) -> None:
        self.prior, self.dof = prior, nobs + prior.dof
        self.n, self.k = len(prior.error_root), len(prior.weights)
        self.m = len(prior.transform) - self.k

    def shrink(self, data: Array, scores: Array) -> Shrunk:
        """`data` is any matrix with the Gram matrix of the transformed columns."""
        values = self.prior.settings.at(scores)
        weights, dummies = self.prior.rows(values)
        free_rows = jnp.vstack([jnp.diag(weights), dummies])
        rows = block_diag(free_rows, jnp.zeros((self.m, self.m)), self.prior.error_root)
        factor = triangular_factor(jnp.vstack([data, rows]))
        weights = jnp.where(weights > 0, weights, 1)  # a flat prior has no volume to count
        occam = jnp.sum(jnp.log(weights / jnp.diagonal(factor)[: self.k]))
        if len(dummies):
            spread = jnp.vstack([jnp.eye(len(dummies)), (dummies / weights).T])
            occam += log_det(triangular_factor(spread))
        return Shrunk(factor, scores, values[1], self.n * occam - scores @ scores / 2)

    def ridge(self, shrunk: Shrunk, basis: Array, directions: Array | None = None) -> Array:
        """The factor of [levels @ basis | Δy @ directions], given the free regressors."""
        levels, responses = jnp.split(shrunk.factor[self.k :, self.k :], [self.m], axis=1)
        responses = responses if directions is None else responses @ directions
        size = basis.shape[1]
        penalty = jnp.eye(size, size + responses.shape[1]) / shrunk.adjustment
        return triangular_factor(jnp.vstack([jnp.hstack([levels @ basis, responses]), penalty]))

    def evidence(self, shrunk: Shrunk, beta: Array) -> tuple[Array, Array]:
        """The ridge factor, and the log posterior with α, Σ and the free part integrated out."""
        factor, r = self.ridge(shrunk, beta), beta.shape[1]
        occam = log_det(factor[:r, :r] * shrunk.adjustment)
        return factor, shrunk.log_weight - self.n * occam - self.dof * log_det(factor[r:, r:])

    def draw(self, shrunk: Shrunk, beta: Array, noise: Noise) -> tuple[Coefficients, Array]:
        """The coefficients of the transformed regressors, and Σ's lower triangular root."""
        k, r, factor = self.k, beta.shape[1], self.ridge(shrunk, beta)
        root = solve_triangular(noise.bartlett, factor[r:, r:]).T
        alpha = solve_triangular(factor[:r, :r], factor[:r, r:] + noise.alpha @ root.T).T
        alpha *= jnp.any(beta != 0, axis=0)
        rest = jnp.vstack([-beta @ alpha.T, jnp.eye(self.n)])
        explained = shrunk.factor[:k, k:] @ rest + noise.free @ root.T
        free = solve_triangular(shrunk.factor[:k, :k], explained)
        return Coefficients(free, alpha, beta, root @ root.T), root

    def draw_beta(
        self, shrunk: Shrunk, drawn: Coefficients, root: Array, normal: Array, uniform: Array
    ) -> Array:
        """A new basis, given the direction of α (Koop, León-González and Strachan 2010)."""
        m, active = self.m, jnp.any(drawn.beta != 0, axis=0)
        direction, size = jnp.linalg.qr(solve_triangular(root, drawn.alpha, lower=True))
        factor = self.ridge(shrunk, jnp.eye(m), solve_triangular(root.T, direction))
        proposed, new_size = jnp.linalg.qr(
            solve_triangular(factor[:m, :m], factor[:m, m:] + normal)
        )
        # With restricted terms β has more rows than α, and the draw is normal only up to this.
        ratios = jnp.where(active, jnp.abs(jnp.diagonal(size) / jnp.diagonal(new_size)), 1)
        log_ratio = (m - self.n) * jnp.sum(jnp.log(ratios))
        return metropolis(log_ratio, uniform, proposed * active, drawn.beta)
