"""BFGS for a loss that is slow to compile, such as a Kalman filter's, with the Hessian at its end.

XLA compiles a function anew for each place that calls it. So one loop makes all the evaluations:
those of the search, and then those of the Hessian's finite differences. Near the minimum the loss
changes by less than its rounding, and the line search goes by the slope (Hager and Zhang 2005).

The tolerances are absolute, so a loss should be scaled to have a curvature near 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jcoint.core.numerics.linalg import cholesky, solve_lower

_LEAST_DECREASE = 0.1  # Armijo's condition asks for this share of what the slope promises.
_LOSS_DIGITS = 0.6  # A change below the machine epsilon to this power may be rounding.
# A gradient may be all rounding too, so only this many steps are taken on its word alone.
_MAX_STEPS_BY_SLOPE = 20
# Forward differences serve if the relative error that they leave in the inverse is below this.
_FORWARD_TOLERANCE = 1e-4

Loss = Callable[[Array], Array]


class Minimum(NamedTuple):
    point: Float[Array, " k"]
    value: Float[Array, ""]
    converged: Bool[Array, ""]


class _Search(NamedTuple):
    point: Float[Array, " k"]
    value: Float[Array, ""]
    gradient: Float[Array, " k"]
    inverse_hessian: Float[Array, "k k"]
    step: Float[Array, " k"]  # from the point to the next trial
    evaluations: Int[Array, ""]
    steps_by_slope: Int[Array, ""]

    @classmethod
    def at(cls, start: Float[Array, " k"]) -> "_Search":
        zeros = jnp.zeros_like(start)
        unknown = jnp.array(jnp.inf, start.dtype)
        identity = jnp.eye(len(start), dtype=start.dtype)
        return cls(start, unknown, zeros, identity, zeros, jnp.int32(0), jnp.int32(0))

    def goes_on(self, digits: float, max_steps: int) -> Bool[Array, ""]:
        tolerance = jnp.finfo(self.point.dtype).eps ** digits
        is_steep = jnp.abs(self.gradient).max() >= tolerance
        can_move = jnp.abs(self.step).max() >= tolerance / 1000
        return (self.evaluations == 0) | (is_steep & can_move & (self.evaluations < max_steps))

    def after_trial(self, value: Float[Array, ""], gradient: Float[Array, " k"]) -> "_Search":
        """Move to the trial point if it is low enough, and otherwise halve the step."""
        eps = jnp.finfo(value.dtype).eps
        slope = self.gradient @ self.step
        has_fallen = value <= self.value + _LEAST_DECREASE * slope
        is_level = value <= self.value + eps**_LOSS_DIGITS * (1 + jnp.abs(self.value))
        # For a quadratic, this is Armijo's condition.
        is_past = gradient @ self.step > (2 * _LEAST_DECREASE - 1) * slope
        by_slope = ~has_fallen & is_level & ~is_past & (self.steps_by_slope < _MAX_STEPS_BY_SLOPE)
        is_accepted = (has_fallen | by_slope) & jnp.isfinite(value) & jnp.isfinite(gradient).all()
        inverse_hessian = _updated(self.inverse_hessian, self.step, gradient - self.gradient)
        moved = _Search(
            point=self.point + self.step,
            value=value,
            gradient=gradient,
            inverse_hessian=inverse_hessian,
            step=-inverse_hessian @ gradient,
            evaluations=self.evaluations + 1,
            steps_by_slope=self.steps_by_slope + by_slope,
        )
        stayed = self._replace(step=self.step / 2, evaluations=moved.evaluations)
        return jax.tree.map(lambda new, old: jnp.where(is_accepted, new, old), moved, stayed)

    @property
    def minimum(self) -> Minimum:
        # Rounding may stall the search a little before the gradient is as small as was asked.
        is_flat = jnp.abs(self.gradient).max() < jnp.finfo(self.point.dtype).eps ** 0.25
        return Minimum(self.point, self.value, is_flat & jnp.isfinite(self.value))


def _updated(
    inverse_hessian: Float[Array, "k k"], step: Float[Array, " k"], change: Float[Array, " k"]
) -> Float[Array, "k k"]:
    """Apply the BFGS update for the gradient's `change` over a step, if the loss is convex there."""
    curvature = step @ change
    rounding = jnp.finfo(step.dtype).eps * (step @ step)
    weight = jnp.where(curvature > rounding, 1 / curvature, 0)
    image = inverse_hessian @ change
    half = weight * ((1 + weight * (change @ image)) * step / 2 - image)
    return inverse_hessian + jnp.outer(half, step) + jnp.outer(step, half)


def local_minimum(
    loss: Loss, start: Float[Array, " k"], *, digits: float, max_steps: int
) -> Minimum:
    """Search until the gradient is below the machine epsilon to the power `digits`."""

    def evaluate(search: _Search) -> _Search:
        return search.after_trial(*jax.value_and_grad(loss)(search.point + search.step))

    last = lax.while_loop(lambda state: state.goes_on(digits, max_steps), evaluate, _Search.at(start))
    return last.minimum


class _Probes(NamedTuple):
    """A search, and the differences of the gradient around its end.

    The first k probes go forward along each axis, and the next k go backward.
    """

    search: _Search
    count: Int[Array, ""]
    differences: Float[Array, "k k"]  # each axis's quotients, summed over its probes


def minimum_with_curvature(
    loss: Loss, start: Float[Array, " k"], *, digits: float, max_steps: int
) -> tuple[Minimum, Float[Array, "k k"]]:
    """Return `local_minimum`, and a matrix D such that DᵀD is the inverse Hessian there.

    D holds NaN if the Hessian is not positive definite. That is taken by forward differences of
    the gradient, or by central ones if it is badly conditioned.
    """
    size = len(start)
    spacing = float(jnp.finfo(start.dtype).eps) ** (1 / 3)
    identity = jnp.eye(size, dtype=start.dtype)

    def evaluate(state: _Probes) -> _Probes:
        search, count, differences = state
        is_searching = search.goes_on(digits, max_steps)
        axis = count % size
        distance = jnp.where(count < size, spacing, -spacing).astype(start.dtype)
        step = jnp.where(is_searching, search.step, distance * (jnp.arange(size) == axis))
        value, gradient = jax.value_and_grad(loss)(search.point + step)
        quotients = jnp.where(is_searching, 0, (gradient - search.gradient) / distance)
        return _Probes(
            search=lax.cond(is_searching, search.after_trial, lambda *_: search, value, gradient),
            count=count + ~is_searching,
            differences=differences.at[axis].set(differences[axis] + quotients),
        )

    def probe_one_side(carry: tuple[_Probes, Array]) -> tuple[_Probes, Array]:
        before, _ = carry
        state = lax.while_loop(lambda state: state.count < before.count + size, evaluate, before)
        hessian = state.differences / (state.count // size)
        return state, solve_lower(cholesky(hessian), identity)

    def needs_a_side(carry: tuple[_Probes, Array]) -> Bool[Array, ""]:
        state, root = carry
        is_accurate = jnp.all(spacing * jnp.sum(root**2, axis=0) < _FORWARD_TOLERANCE)
        return (state.count == 0) | ((state.count == size) & ~is_accurate)

    first = _Probes(_Search.at(start), jnp.int32(0), jnp.zeros_like(identity))
    last, root = lax.while_loop(needs_a_side, probe_one_side, (first, identity))
    return last.search.minimum, root
