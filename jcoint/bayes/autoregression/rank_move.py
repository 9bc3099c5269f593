"""A reversible jump between ranks: add one direction to the space of β, or take one away.

Once the levels are whitened by their posterior precision, the direction to add and the direction to
drop both have a density of the form (Σ bᵢ² / xᵢ)^(−dof / 2) on a sphere. An angular Gaussian is
close to that in any dimension (Kent, Ganeiber and Mardia 2018), so jumps are often accepted.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jcoint.bayes.autoregression.conjugate import Conjugate, Shrunk
from jcoint.bayes.proposals import metropolis
from jcoint.core.numerics.linalg import eigh, log_det


class _Angular(NamedTuple):
    """An angular Gaussian on the span of the `used` axes."""

    axes: Array
    precision: Array
    used: Array

    @classmethod
    def near(cls, matrix: Array, projector: Array, dof: Array | float) -> "_Angular":
        values, axes = eigh(projector @ matrix @ projector)
        used = jnp.arange(len(values)) < jnp.trace(projector) - 0.5
        gaps = jnp.where(used, dof * (values[0] / jnp.maximum(values, 1e-14 * values[0]) - 1), 0)
        spread = jnp.sum(used, dtype=values.dtype)
        for _ in range(3):
            spread = jnp.sum(used * spread / (spread + gaps))
        return cls(axes, 1 + gaps / spread, used)

    def draw(self, normal: Array) -> Array:
        direction = self.axes @ (self.used * normal / jnp.sqrt(self.precision))
        return direction / jnp.linalg.norm(direction)

    def log_density(self, direction: Array) -> Array:
        """Relative to the uniform distribution."""
        form = self.precision @ (direction @ self.axes) ** 2
        return (jnp.sum(jnp.log(self.precision)) - jnp.sum(self.used) * jnp.log(form)) / 2


def move_rank(
    model: Conjugate, shrunk: Shrunk, beta: Array, normals: Array, uniforms: Array
) -> Array:
    """The basis after one attempt for each row of `normals` (m) and `uniforms` (2)."""
    m, n = beta.shape
    identity, columns = jnp.eye(m), jnp.arange(n)
    full = model.ridge(shrunk, identity)
    whiten = full[:m, :m]
    signal = solve_triangular(full[m:, m:].T, full[:m, m:].T, lower=True)
    odds, axes = eigh(signal.T @ signal)
    strong, weak = (axes * (1 + odds)) @ axes.T, (axes / (1 + odds)) @ axes.T

    def log_target(basis: Array) -> Array:
        """Relative to the uniform distribution of whitened spaces."""
        active = jnp.any(basis != 0, axis=0)
        factor, evidence = model.evidence(shrunk, basis)
        stretch = jnp.sum(active * (m * jnp.log(jnp.diagonal(factor)[:n]) - log_det(whiten)))
        return evidence + stretch + model.prior.log_rank_weights[jnp.sum(active)]

    def attempt(beta: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        normal, (choice, accept) = inputs
        rank, grows = jnp.sum(jnp.any(beta != 0, axis=0)), choice < 0.5
        span = jnp.linalg.qr(whiten @ beta)[0] * (columns < rank)
        projector = span @ span.T

        def angular(projector: Array, grows: Array) -> _Angular:
            within = jnp.where(grows, identity - projector, projector)
            return _Angular.near(jnp.where(grows, strong, weak), within, model.dof)

        forward, sign = angular(projector, grows), jnp.where(grows, 1, -1)
        direction = forward.draw(normal)
        moved, new_rank = projector + sign * jnp.outer(direction, direction), rank + sign
        proposed = jnp.linalg.qr(solve_triangular(whiten, eigh(moved)[1][:, :n]))[0]
        proposed *= columns < new_rank
        old, new = lax.map(log_target, jnp.stack([beta, proposed]))
        back = angular(moved, ~grows).log_density(direction) - forward.log_density(direction)
        log_ratio = jnp.where((new_rank >= 0) & (new_rank <= n), new - old + back, -jnp.inf)
        return metropolis(log_ratio, accept, proposed, beta), None

    return lax.scan(attempt, beta, (normals, uniforms))[0]
