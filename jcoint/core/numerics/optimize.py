"""Quasi-Newton minimisation with Optimistix, with a verdict that can be trusted in a batch."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool

Point = TypeVar("Point")

# Past this many parameters a dense Hessian estimate costs more than the steps it saves.
_DENSE_LIMIT = 400


def _slope(state: Any) -> Array:
    return jnp.max(jnp.abs(state.f_info.grad))


@cache
def _stopping_on_slope(method: Any) -> Any:
    """Optimistix stops only after a successful step, so from the optimum it would never stop."""

    class Solver(method):
        def terminate(
            self, fn: Callable, y: Array, args: None, options: dict, state: Any, tags: frozenset
        ) -> tuple:
            stalled = jnp.max(jnp.abs(state.y_eval - y)) < self.atol / 1000
            return ~state.first_step & ((_slope(state) < self.atol) | stalled), state.result

    return Solver


def minimize(
    loss: Callable[[Point], Array], start: Point, *, digits: float = 0.5, max_steps: int = 5000
) -> tuple[Point, Bool[Array, ""]]:
    """A local minimum of a loss whose curvature is near 1, and whether it was reached.

    `digits` is the share of the dtype's digits to which the slope should vanish.
    """
    import optimistix

    flat, unflatten = ravel_pytree(start)

    def flat_loss(point: Array, _: None) -> Array:
        value = loss(unflatten(point))
        return jnp.where(jnp.isnan(value), jnp.inf, value)  # so that the line search backs off

    eps = float(jnp.finfo(flat.dtype).eps)
    method = optimistix.BFGS if flat.size <= _DENSE_LIMIT else optimistix.LBFGS
    solver = _stopping_on_slope(method)(rtol=0.0, atol=eps**digits)
    solution: Any = optimistix.minimise(flat_loss, solver, flat, max_steps=max_steps, throw=False)
    # Rounding may stall the search a little before the slope is as small as was asked.
    return unflatten(solution.value), _slope(solution.state) < eps**0.25
