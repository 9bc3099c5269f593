"""The maximum of a likelihood as a differentiable function of its data.

At a maximum the score is zero whatever the data, so by the implicit function theorem the maximum
moves by the inverse information times the change in the score. No search is differentiated, but the
score must really be zero, and a search by values leaves at least half the digits wrong. So Newton's
method polishes its result first.

`free` is False for the entries of a point that lie on a boundary or have no effect. Those stay put.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jcoint.core.numerics.linalg import inverse
from jcoint.core.numerics.precision import full_precision
from jcoint.core.numerics.tiny import jacobi

_MAX_EVALUATIONS = 60
_MAX_STEP = 0.25
_ROUNDING = 8  # A likelihood that falls by fewer units in the last place than this has not fallen.


class _Ascent(NamedTuple):
    point: Float[Array, " k"]
    value: Float[Array, ""]
    step: Float[Array, " k"]  # from the point to the next trial
    evaluations: Int[Array, ""]


def polished_maximum(
    loglik: Callable[[Array], Array], start: Float[Array, " k"], free: Bool[Array, " k"]
) -> Float[Array, " k"]:
    """Climb from `start` to the nearest maximum, by Newton's method with step halving.

    The entries should be of the order of 1. The result has no derivative.
    """
    eps = jnp.finfo(start.dtype).eps
    identity = jnp.eye(len(start), dtype=start.dtype)

    def score_at(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, score = jax.value_and_grad(loglik)(point)
        return score, (value, score)

    def advance(state: _Ascent) -> _Ascent:
        trial = state.point + state.step
        hessian, (value, score) = jax.jacfwd(score_at, has_aux=True)(trial)
        curvatures, axes = jacobi(jnp.where(jnp.outer(free, free), hessian, identity))
        # With the curvatures' absolute values, the step climbs where the function is convex too.
        step = axes @ (jnp.where(free, score, 0) @ axes / jnp.abs(curvatures))
        step *= jnp.minimum(1, _MAX_STEP / jnp.abs(step).max())
        is_no_worse = value >= state.value - _ROUNDING * eps * jnp.abs(value)
        is_accepted = is_no_worse & jnp.isfinite(step).all()
        return _Ascent(
            point=jnp.where(is_accepted, trial, state.point),
            value=jnp.where(is_accepted, value, state.value),
            step=jnp.where(is_accepted, step, state.step / 2),
            evaluations=state.evaluations + 1,
        )

    def is_settled(state: _Ascent) -> Array:
        # Each step doubles the correct digits, so one that is this small is the last.
        return (state.evaluations > 0) & (jnp.abs(state.step).max() < jnp.sqrt(eps))

    def goes_on(state: _Ascent) -> Array:
        return ~is_settled(state) & (state.evaluations < _MAX_EVALUATIONS)

    lowest = jnp.array(-jnp.inf, start.dtype)
    first = _Ascent(start, lowest, jnp.zeros_like(start), jnp.array(0))
    last = lax.while_loop(goes_on, advance, first)
    return last.point + jnp.where(is_settled(last), last.step, 0)


def implicit_maximum(
    loglik: Callable[[Array], Array], maximum: Float[Array, " k"], free: Bool[Array, " k"]
) -> Float[Array, " k"]:
    """Return `maximum`, with its derivatives in the arrays that `loglik` closes over."""

    @full_precision
    def condition(point: Array) -> Array:
        return jnp.where(free, jax.grad(loglik)(jnp.where(free, point, maximum)), point - maximum)

    @full_precision
    def linear_solve(linear: Callable[[Array], Array], right: Array) -> Array:
        return inverse(jax.jacfwd(linear)(maximum)) @ right

    return lax.custom_root(condition, maximum, lambda _, known: known, linear_solve)
