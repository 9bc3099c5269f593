"""The minimum of a whitened loss that is slow to compile, and its Hessian by finite differences.

XLA compiles a function anew for each place that calls it. So one loop calls `bfgs.descend`, first
to search and then, with no budget, for each gradient of the differences.

The tolerances are absolute, so a loss should be scaled to have a curvature near 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jcoint.core.numerics.bfgs import Descent, descend
from jcoint.core.numerics.linalg import cholesky, solve_lower

# Forward differences serve if the relative error that they leave in the inverse is below this.
_FORWARD_TOLERANCE = 1e-4

Loss = Callable[[Array], Array]


def whitened_descent(
    loss: Loss, start: Float[Array, " k"], *, digits: float, max_steps: Int[Array, ""] | int
) -> Descent:
    """Search until the gradient is about the machine epsilon to the power `digits`."""
    identity = jnp.eye(len(start), dtype=start.dtype)
    tolerance = jnp.asarray(jnp.finfo(start.dtype).eps ** (2 * digits) / 2, start.dtype)
    return descend(loss, start, identity, jnp.ones_like(start), jnp.int32(max_steps), tolerance)


def has_converged(descent: Descent) -> Bool[Array, ""]:
    """Return whether the gradient is small. Rounding may stall a search short of its tolerance."""
    is_flat = jnp.abs(descent.gradient).max() < jnp.finfo(descent.point.dtype).eps ** 0.25
    return is_flat & jnp.isfinite(descent.loss)


class _Probes(NamedTuple):
    """The search's result, and the differences of the gradient around it.

    The search is probe −1. The next k probes go forward along each axis, and k more go backward.
    """

    minimum: Descent
    number: Int[Array, ""]
    quotients: Float[Array, "k k"]  # each axis's, summed over its probes


def minimum_with_curvature(
    loss: Loss, start: Float[Array, " k"], *, max_steps: int
) -> tuple[Descent, Float[Array, "k k"]]:
    """Return a local minimum, and a matrix D such that DᵀD is the inverse Hessian there.

    D is not finite unless the Hessian is positive definite. That is taken by forward differences of
    the gradient, or by central ones if it is badly conditioned.
    """
    size = len(start)
    spacing = float(jnp.finfo(start.dtype).eps) ** (1 / 3)
    identity = jnp.eye(size, dtype=start.dtype)

    def probe(state: _Probes) -> _Probes:
        minimum, number, quotients = state
        is_search = number < 0
        axis = number % size
        distance = jnp.where(number < size, spacing, -spacing).astype(start.dtype)
        point = minimum.point + jnp.where(is_search, 0, distance) * identity[axis]
        found = whitened_descent(loss, point, digits=0.5, max_steps=is_search * max_steps)
        change = jnp.where(jnp.isfinite(found.loss), found.gradient - minimum.gradient, jnp.nan)
        row = quotients[axis] + jnp.where(is_search, 0, change / distance)
        return _Probes(
            minimum=jax.tree.map(lambda new, old: jnp.where(is_search, new, old), found, minimum),
            number=number + 1,
            quotients=lax.dynamic_update_index_in_dim(quotients, row, axis, 0),
        )

    def probe_one_side(carry: tuple[_Probes, Array]) -> tuple[_Probes, Array]:
        before, _ = carry
        sides = jnp.where(before.number < 0, 1, 2)
        state = lax.while_loop(lambda state: state.number < sides * size, probe, before)
        return state, solve_lower(cholesky(state.quotients / sides), identity)

    def needs_a_side(carry: tuple[_Probes, Array]) -> Bool[Array, ""]:
        state, root = carry
        is_accurate = jnp.all(spacing * jnp.sum(root**2, axis=0) < _FORWARD_TOLERANCE)
        return (state.number < 0) | ((state.number == size) & ~is_accurate)

    unsearched = Descent(start, jnp.zeros((), start.dtype), jnp.zeros_like(start), jnp.int32(0))
    first = _Probes(unsearched, jnp.int32(-1), jnp.zeros_like(identity))
    last, root = lax.while_loop(needs_a_side, probe_one_side, (first, identity))
    return last.minimum, root
