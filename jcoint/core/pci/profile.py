"""A PCI likelihood at given values of θ, maximised over everything else."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.numerics.recurrence import earlier_sums
from jcoint.core.numerics.scalar_search import polish
from jcoint.core.pci.gram import (
    Gram,
    Moments,
    best_weights,
    gram_at,
    pivots_of,
    powers,
    quadratic_form,
    with_start,
)
from jcoint.core.pci.model import gain_at, log_density

_PHI_SHARES = (0.0, 0.002, 0.008, 0.03, 0.1, 0.25, 0.55, 1.0)


class Best(NamedTuple):
    """The optimum at each θ, in the units of the whitened target."""

    theta: Float[Array, " points"]
    phi: Float[Array, " points"]
    weights: Float[Array, "m points"]  # of the whitened columns in the spread
    variance: Float[Array, " points"]  # of the surprises, as the likelihood has it
    loglik: Float[Array, " points"]
    cost: Float[Array, " points"]  # the penalty less the log-likelihood


def phi_range(theta: Array, rho_range: tuple[float, float]) -> tuple[Array, Array]:
    return jnp.maximum(theta - rho_range[1], 0), theta - rho_range[0]


class Profile(NamedTuple):
    """One data set's objective. Where `start` is 1 and not 0 or None, M₀ is estimated."""

    moments: Moments
    rho_range: tuple[float, float]
    exact: bool = False
    nu: float | None = None
    penalty: Array | None = None
    start: Array | None = None

    @property
    def rows(self) -> Array:
        """The published likelihood counts the first row too."""
        return self.moments.changes + (not self.exact)

    def at(self, theta: Array, effort: int, transient: Array | float = 1.0) -> Best:
        """`effort` is a number of steps. Where `transient` is 0 there is no M: a random walk."""
        if self.nu is None:
            return self._normal(gram_at(self.moments, theta), transient, effort)
        return self._student(theta, transient, self.nu, effort)

    def _price(self, theta: Array, phi: Array) -> Array | float:
        """The penalty for each unit of the surprises' variance."""
        if self.penalty is None:
            return 0.0
        kept = 1 - gain_at(theta, phi)
        walk_share = kept**2 if self.exact else kept**2 / (1 - phi * kept)
        return self.penalty * self.moments.factor[-1, -1] ** 2 * walk_share

    def _settle(self, theta: Array, phi: Array, squares: Array, det: Array) -> tuple[Array, ...]:
        """The best variance, with the normal log-likelihood and the cost there."""
        price, count = self._price(theta, phi), self.rows
        variance = 2 * squares / (count + jnp.sqrt(count**2 + 8 * price * squares))
        loglik = count * log_density(squares / count, variance, None) - jnp.log(det) / 2
        return variance, loglik, price * variance - loglik

    def _normal(self, gram: Gram, transient: Array | float, steps: int) -> Best:
        if self.start is not None:
            gram = with_start(gram, self.start * transient)

        def loss(phi: Array) -> Array:
            matrix, det = quadratic_form(gram, phi, exact=self.exact)
            squares = pivots_of(matrix)[-1]
            if self.penalty is None and not self.exact:
                return squares  # it orders φ as the cost does, and needs no logarithm
            return self._settle(gram.theta, phi, squares, det)[2]

        low, high = (transient * end for end in phi_range(gram.theta, self.rho_range))
        grid = low + jnp.asarray(_PHI_SHARES, low.dtype)[:, None] * (high - low)
        values = loss(grid)
        phi = polish(loss, grid, values, jnp.argmin(values, axis=0), steps)[0]
        matrix, det = quadratic_form(gram, phi, exact=self.exact)
        settled = self._settle(gram.theta, phi, pivots_of(matrix)[-1], det)
        return Best(gram.theta, phi, best_weights(matrix), *settled)

    def _student(self, theta: Array, transient: Array | float, nu: float, effort: int) -> Best:
        """By EM: each round is the normal problem, with the outlying rows weighted down."""
        d, count = self.moments.whitened, self.rows
        (m, time), points = d.shape, len(theta)
        present = jnp.arange(time) < self.moments.changes
        still = jnp.zeros((points, m), d.dtype)
        u = earlier_sums(theta[:, None], d.T).transpose(1, 2, 0)
        g = powers(theta, time).T
        columns = jnp.concatenate([jnp.broadcast_to(d, u.shape), u, g[:, None]], axis=1)
        sizes = jnp.sum(jnp.abs(d), axis=1, keepdims=True) / count
        unused = jnp.diag(sizes[:, 0] == 0)[..., None]

        def improve(_: Array, state: tuple[Array, Best]) -> tuple[Array, Best]:
            weighted = columns * (present * (nu + 1) / (nu + state[0]))[:, None]
            sums = jnp.einsum("pit,pjt->ijp", weighted, columns)
            dd, du, uu = sums[:m, :m] + unused, sums[:m, m:-1], sums[m:-1, m:-1]
            gd, gu, gg = sums[-1, :m], sums[-1, m:-1], sums[-1, -1]
            gram = Gram(theta, dd, du + du.swapaxes(0, 1), uu, gd, gu, gg)
            best = self._normal(gram, transient, 6)
            errors = jnp.sum(best.weights.T[..., None] * (d + best.phi[:, None, None] * u), axis=1)
            if self.start is not None:
                overlap = jnp.sum(best.weights * (gd + best.phi * gu), axis=0)
                errors -= (self.start * transient * overlap / gg)[:, None] * g
            return errors**2 / best.variance[:, None], best

        # Starting with every large change weighted down keeps a bad tick from capturing β.
        outlying = jnp.sum((d / jnp.where(sizes > 0, sizes, 1)) ** 2, axis=0)
        unset = Best(theta, theta, still.T, theta, theta, theta)
        state = jnp.broadcast_to(outlying, g.shape), unset
        scaled, best = lax.fori_loop(0, 2 * effort, improve, state)
        one = jnp.ones((), d.dtype)
        densities = jnp.sum(log_density(scaled, one, nu), axis=1, where=present)
        loglik = densities + log_density(0 * one, one, nu) - count * jnp.log(best.variance) / 2
        cost = self._price(theta, best.phi) * best.variance - loglik
        return best._replace(loglik=loglik, cost=cost)
