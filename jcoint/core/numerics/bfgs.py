"""The BFGS method with a weak Wolfe line search, as one loop with one call of the loss.

It is for a loss of unknown scales, whose optimum may lie at infinity, and which is slow to compile.
Unlike Optimistix's BFGS, its line search can lengthen a step, it starts from any metric, and its
budget is no constant, so that one compiled search also serves to take a gradient.

The line search is that of Lewis and Overton (2013), with quadratic interpolation.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

_SUFFICIENT_DECREASE = 1e-4
_CURVATURE = 0.9
_MAX_TRIALS = 30  # in one line search
# A rise of the loss by this many epsilons of its size may be rounding error. The gradient is then
# still accurate, and leads on (Hager and Zhang 2005).
_ROUNDING = 200
# A search has stalled if this many calls, and one for each coordinate, have together lowered the
# loss by less than this many tolerances.
_PATIENCE = 30
_STALLED = 100


class Descent(NamedTuple):
    """The last point that a search accepted. Its loss is infinite if there was none."""

    point: Float[Array, "*starts k"]
    loss: Float[Array, "*starts"]
    gradient: Float[Array, "*starts k"]
    calls: Int[Array, "*starts"]


class _State(NamedTuple):
    best: Descent
    metric: Float[Array, "k k"]  # the estimate of the inverse Hessian
    direction: Float[Array, " k"]
    length: Float[Array, ""]  # of the next trial, along the direction
    too_short: Float[Array, ""]
    too_long: Float[Array, ""]
    trials: Int[Array, ""]
    radius: Float[Array, ""]  # of a line search's first trial, in the coordinates' scales
    done: Bool[Array, ""]
    milestone: tuple[Array, Array]  # the loss and the calls, when the loss last fell noticeably


def _updated_metric(metric: Array, step: Array, change: Array) -> Float[Array, "k k"]:
    """Apply the BFGS formula for a step and the gradient's change, if they show a curvature."""
    curvature = jnp.sum(step * change)
    weight = jnp.where(curvature > 0, 1 / curvature, 0)
    mapped = jnp.sum(metric * change, axis=1)
    half = weight * (mapped - step * (1 + weight * jnp.sum(mapped * change)) / 2)
    return metric - step[:, None] * half - half[:, None] * step


def descend(
    loss: Callable[[Array], Array],
    start: Float[Array, " k"],
    metric: Float[Array, "k k"],
    scales: Float[Array, " k"],
    max_steps: Int[Array, ""],
    tolerance: Float[Array, ""],
) -> Descent:
    """Search for a local minimum. A point where the loss or its gradient is not finite is avoided.

    Args:
        loss: A function of a vector.
        start: The first point.
        metric: The first estimate of the inverse Hessian. Too large is better than too small.
        scales: How far each coordinate may move at the first trial.
        max_steps: The most calls of the loss after the one at the start.
        tolerance: The search stops once it expects the loss to fall by less than this.
    """

    def step(state: _State) -> _State:
        best, metric, direction, length, too_short, too_long, trials, radius, _, milestone = state
        point = best.point + length * direction
        value, gradient = jax.value_and_grad(loss)(point)
        is_first = best.calls == 0
        is_finite = jnp.isfinite(value + jnp.sum(gradient))
        slope = jnp.sum(best.gradient * direction)
        rounding = _ROUNDING * jnp.finfo(value.dtype).eps * jnp.abs(value)
        rise = value - best.loss
        has_fallen = is_finite & (rise <= _SUFFICIENT_DECREASE * length * slope + rounding)
        has_flattened = jnp.sum(gradient * direction) >= _CURVATURE * slope
        # Beside a wall of NaN, no step that is allowed may flatten the slope.
        is_accepted = has_fallen & (has_flattened | jnp.isfinite(too_long))

        too_short = jnp.where(has_fallen, length, too_short)
        too_long = jnp.where(has_fallen, too_long, length)
        interpolated = jnp.where(is_finite, -slope * length / (2 * (rise - slope * length)), 0)
        shorter = too_short + (length - too_short) * jnp.clip(interpolated, 0.1, 0.5)
        trying = _State(
            best=best._replace(calls=best.calls + 1),
            metric=metric,
            direction=direction,
            length=jnp.where(has_fallen, 3 * length, shorter),
            too_short=too_short,
            too_long=too_long,
            trials=trials + 1,
            radius=radius,
            done=is_first | (trials >= _MAX_TRIALS),
            milestone=milestone,
        )

        moved = point - best.point
        metric = _updated_metric(metric, moved, gradient - best.gradient)
        direction = -jnp.sum(metric * gradient, axis=1)
        radius = jnp.maximum(radius, jnp.max(jnp.abs(moved) / scales))
        is_milestone = value < milestone[0] - _STALLED * tolerance
        accepted = _State(
            best=Descent(point, value, gradient, best.calls + 1),
            metric=metric,
            direction=direction,
            length=jnp.minimum(1, radius / jnp.max(jnp.abs(direction) / scales)),
            too_short=jnp.zeros_like(length),
            too_long=jnp.full_like(length, jnp.inf),
            trials=jnp.zeros_like(trials),
            radius=radius,
            done=~(-jnp.sum(gradient * direction) > 2 * tolerance),
            milestone=jax.tree.map(
                partial(jnp.where, is_milestone), (value, best.calls), milestone
            ),
        )
        return jax.tree.map(lambda a, b: jnp.where(is_accepted, a, b), accepted, trying)

    zero = jnp.zeros((), start.dtype)
    first = _State(
        best=Descent(start, zero + jnp.inf, jnp.zeros_like(start), jnp.int32(0)),
        metric=metric,
        direction=jnp.zeros_like(start),
        length=zero,
        too_short=zero,
        too_long=zero + jnp.inf,
        trials=jnp.int32(0),
        radius=zero + 1,
        done=jnp.array(False),
        milestone=(zero + jnp.inf, jnp.int32(0)),
    )

    def goes_on(state: _State) -> Array:
        has_stalled = state.best.calls > state.milestone[1] + _PATIENCE + len(start)
        return ~state.done & ~has_stalled & (state.best.calls <= max_steps)

    return lax.while_loop(goes_on, step, first).best
