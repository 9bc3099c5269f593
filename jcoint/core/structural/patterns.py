"""Fixed values in the impact, the long run, A or B, as one linear structure without units."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jcoint.core.numerics.linalg import cholesky, orthonormal_rows, solve_lower
from jcoint.core.structural.long_run import restrictable


class Structure(NamedTuple):
    """A L and B, for the Cholesky factor L, with each equation divided by its `units`."""

    root: Float[Array, "n n"]
    units: Float[Array, " n"]
    a: Float[Array, "n n"]
    b: Float[Array, "n n"]
    a_slopes: Float[Array, "unknowns n n"]
    b_slopes: Float[Array, "unknowns n n"]

    def at(self, unknowns: Array) -> tuple[Array, Array]:
        return (
            self.a + jnp.tensordot(unknowns, self.a_slopes, 1),
            self.b + jnp.tensordot(unknowns, self.b_slopes, 1),
        )


def _outer(columns: Array, rows: Array) -> Array:
    return columns[:, :, None] * rows[:, None, :]


class ABPattern(NamedTuple):
    """The fixed values, with 0 where an entry is free, and the free entries of [A | B]."""

    a: Float[Array, "n n"]
    b: Float[Array, "n n"]
    row: Int[Array, " unknowns"]
    column: Int[Array, " unknowns"]

    def structure(self, sigma: Array, long_run: Array) -> Structure:
        root, n = cholesky(sigma), len(sigma)
        a, identity = self.a @ root, jnp.eye(n, dtype=root.dtype)
        units = jnp.linalg.norm(jnp.hstack([a, self.b]), axis=1)
        directions = jnp.vstack([root / jnp.linalg.norm(root, axis=1, keepdims=True), identity])
        slopes = _outer(identity[self.row], directions[self.column])
        in_a = (self.column < n)[:, None, None]
        fixed = a / units[:, None], self.b / units[:, None]
        return Structure(root, units, *fixed, slopes * in_a, slopes * ~in_a)


class EffectsPattern(NamedTuple):
    """Each shock's independent fixed effects come first, among its n places."""

    fixed: Bool[Array, "shock place"]
    row: Int[Array, "shock place"]  # of `restrictable`
    value: Float[Array, "shock place"]
    filler: Float[Array, "n n"]  # rows in general position, which complete a basis
    free_shock: Int[Array, " unknowns"]
    free_place: Int[Array, " unknowns"]

    def structure(self, sigma: Array, long_run: Array) -> Structure:
        root, n = cholesky(sigma), len(sigma)
        rows = jnp.where(self.fixed[..., None], restrictable(root, long_run)[self.row], self.filler)
        values = self.value / jnp.linalg.norm(root, axis=1)[self.row % n]
        bases = jax.vmap(orthonormal_rows)(rows)
        along = jax.vmap(solve_lower)(rows @ bases.mT, values[..., None]) * self.fixed[..., None]
        identity = jnp.eye(n, dtype=root.dtype)
        slopes = _outer(bases[self.free_shock, self.free_place], identity[self.free_shock])
        b = jnp.sum(along * bases, axis=1).T
        return Structure(root, jnp.ones_like(root[0]), identity, b, jnp.zeros_like(slopes), slopes)


Pattern = ABPattern | EffectsPattern
