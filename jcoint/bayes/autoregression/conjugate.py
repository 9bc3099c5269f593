"""The conjugate algebra of a VAR or VECM, given the prior's settings and the space of β.

Everything is read off the triangular factor of the data stacked on the prior's rows, whose columns
are [free | levels | Δy]. No step's cost grows with the number of rows. A basis of β is orthonormal,
and its columns past the rank are zero, so that one kernel serves every rank.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag, solve_triangular

from jcoint.bayes.autoregression.prior_rows import FIXED, PriorRows
from jcoint.bayes.proposals import metropolis
from jcoint.core.autoregression.design import Coefficients
from jcoint.core.numerics.linalg import log_det, solve_lower, solve_upper, triangular_factor
from jcoint.core.numerics.tiny import gram_schmidt, householder, upper_cholesky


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
    """A `tiny` one calls no LAPACK, so that its loop can be compiled whole. Its rank is given."""

    def __init__(self, prior: PriorRows, nobs: Array | float, *, tiny: bool = False) -> None:
        self.prior, self.dof, self.tiny = prior, nobs + prior.dof, tiny
        self.n, self.k = len(prior.error_root), len(prior.weights)
        self.m = len(prior.transform) - self.k
        self._factor: Callable[[Array], Array] = gram_schmidt if tiny else triangular_factor
        self._qr: Callable[[Array], tuple] = householder if tiny else jnp.linalg.qr

    def _solve(self, triangle: Array, right: Array, *, lower: bool = False) -> Array:
        if self.tiny:
            return (solve_lower if lower else solve_upper)(triangle, right)
        return solve_triangular(triangle, right, lower=lower)

    def _prior_rows(self, values: Array) -> Array:
        weights, dummies = self.prior.rows(values)
        free_rows = jnp.vstack([jnp.diag(weights), dummies])
        return block_diag(free_rows, jnp.zeros((0, self.m)), self.prior.error_root)

    def _weighed(self, factor: Array, scores: Array) -> Shrunk:
        values = self.prior.settings.at(scores)
        weights, dummies = self.prior.rows(values)
        weights = jnp.where(weights > 0, weights, 1)  # a flat prior has no volume to count
        occam = jnp.sum(jnp.log(weights / jnp.diagonal(factor)[: self.k]))
        if len(dummies):
            spread = jnp.vstack([jnp.eye(len(dummies)), (dummies / weights).T])
            occam += log_det(self._factor(spread))
        return Shrunk(factor, scores, values[1], self.n * occam - scores @ scores / 2)

    def shrink(self, data: Array, scores: Array) -> Shrunk:
        """`data` is any matrix with the Gram matrix of the transformed columns."""
        rows = self._prior_rows(self.prior.settings.at(scores))
        return self._weighed(self._factor(jnp.vstack([data, rows])), scores)

    def shrinker(self, data: Array, known: Shrunk) -> Callable[[Array], Shrunk]:
        """A quicker `shrink`, for many settings on the same data.

        Whitened by one known factor, the Gram matrix is near the identity, so its Cholesky factor
        loses no digits. It is a sum of a few fixed matrices, one for each setting.
        """
        prior, values = self.prior, self.prior.settings.at(known.scores)
        data, rows = (
            self._solve(known.factor.T, part.T, lower=True)
            for part in (data, self._prior_rows(values))
        )
        owners = jnp.concatenate([prior.weight_owners, prior.dummy_owners, jnp.full(self.n, FIXED)])
        fixed, *loosened = ((rows * (owners == i)) @ rows.T for i in (FIXED, *range(len(values))))
        fixed += data @ data.T

        def shrink(scores: Array) -> Shrunk:
            ratios = (values / prior.settings.at(scores)) ** 2
            gram = fixed + sum(ratios[i] * part for i, part in enumerate(loosened))
            upper = upper_cholesky(gram) if self.tiny else jnp.linalg.cholesky(gram, upper=True)
            return self._weighed(upper @ known.factor, scores)

        return shrink

    def ridge(self, shrunk: Shrunk, basis: Array, directions: Array | None = None) -> Array:
        """The factor of [levels @ basis | Δy @ directions], given the free regressors."""
        if self.m == 0 and directions is None:
            return shrunk.factor[self.k :, self.k :]
        levels, responses = jnp.split(shrunk.factor[self.k :, self.k :], [self.m], axis=1)
        responses = responses if directions is None else responses @ directions
        size = basis.shape[1]
        penalty = jnp.eye(size, size + responses.shape[1]) / shrunk.adjustment
        return self._factor(jnp.vstack([jnp.hstack([levels @ basis, responses]), penalty]))

    def evidence(self, shrunk: Shrunk, beta: Array) -> tuple[Array, Array]:
        """The ridge factor, and the log posterior with α, Σ and the free part integrated out."""
        factor, r = self.ridge(shrunk, beta), beta.shape[1]
        occam = log_det(factor[:r, :r] * shrunk.adjustment)
        return factor, shrunk.log_weight - self.n * occam - self.dof * log_det(factor[r:, r:])

    def draw(self, shrunk: Shrunk, beta: Array, noise: Noise) -> tuple[Coefficients, Array]:
        """The coefficients of the transformed regressors, and Σ's lower triangular root."""
        k, r, factor = self.k, beta.shape[1], self.ridge(shrunk, beta)
        root = self._solve(noise.bartlett, factor[r:, r:]).T
        alpha = self._solve(factor[:r, :r], factor[:r, r:] + noise.alpha @ root.T).T
        alpha *= jnp.any(beta != 0, axis=0)
        rest = jnp.vstack([-beta @ alpha.T, jnp.eye(self.n)])
        explained = shrunk.factor[:k, k:] @ rest + noise.free @ root.T
        free = self._solve(shrunk.factor[:k, :k], explained)
        return Coefficients(free, alpha, beta, root @ root.T), root

    def draw_beta(
        self, shrunk: Shrunk, drawn: Coefficients, root: Array, normal: Array, uniform: Array
    ) -> Array:
        """A new basis, given the direction of α (Koop, León-González and Strachan 2010)."""
        m, active = self.m, jnp.any(drawn.beta != 0, axis=0)
        direction, size = self._qr(self._solve(root, drawn.alpha, lower=True))
        factor = self.ridge(shrunk, jnp.eye(m), self._solve(root.T, direction))
        proposed, new_size = self._qr(self._solve(factor[:m, :m], factor[:m, m:] + normal))
        # With restricted terms β has more rows than α, and the draw is normal only up to this.
        ratios = jnp.where(active, jnp.abs(jnp.diagonal(size) / jnp.diagonal(new_size)), 1)
        log_ratio = (m - self.n) * jnp.sum(jnp.log(ratios))
        return metropolis(log_ratio, uniform, proposed * active, drawn.beta)
