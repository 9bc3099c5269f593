"""Global minimisation in one dimension: a grid, then parabolic steps. It has no branches."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class _Point(NamedTuple):
    x: Array
    value: Array


def _choose(condition: Array, first: _Point, second: _Point) -> _Point:
    return _Point(*(jnp.where(condition, a, b) for a, b in zip(first, second, strict=True)))


def _take(points: _Point, index: Array) -> _Point:
    return _Point(*(jnp.take_along_axis(a, index[None], axis=0, mode="clip")[0] for a in points))


def _vertex(a: _Point, b: _Point, c: _Point) -> tuple[Array, Array]:
    """Where the parabola through three points turns, and its curvature."""
    slope = (b.value - a.value) / (b.x - a.x)
    curvature = ((c.value - b.value) / (c.x - b.x) - slope) / (c.x - a.x)
    return (a.x + b.x - slope / curvature) / 2, curvature


def lowest_dips(values: Array, count: int) -> Array:
    """Positions of the `count` lowest local minima of a vector; the rest is filled arbitrarily."""
    padded = jnp.pad(values, 1, constant_values=jnp.inf)
    remaining = jnp.where((values < padded[:-2]) & (values <= padded[2:]), values, jnp.inf)
    positions = []
    for _ in range(count):
        positions.append(jnp.argmin(remaining))
        remaining = jnp.where(jnp.arange(len(values)) == positions[-1], jnp.inf, remaining)
    return jnp.stack(positions)


def polish(
    function: Callable[[Array], Array], grid: Array, values: Array, start: Array, steps: int
) -> tuple[Array, Array]:
    """The minimum between the neighbours of `grid[start]`, and its value.

    `grid` and `values` are (points, ...) and `start` is (...), so many searches run at once.
    This is Brent's method with bisection. A minimum at an end of the grid is found exactly.
    """
    points, last = _Point(grid, values), len(grid) - 1
    below = _take(points, jnp.where(start == 0, 2, start - 1))
    above = _take(points, jnp.where(start == last, last - 2, start + 1))
    best = _take(points, start)
    low, high = jnp.where(start == 0, best.x, below.x), jnp.where(start == last, best.x, above.x)

    def step(_: Array, state: tuple) -> tuple:
        low, high, best, second, third = state
        x, curvature = _vertex(second, best, third)
        far_side = jnp.where(high - best.x > best.x - low, high, low)
        x = jnp.where((curvature > 0) & (x > low) & (x < high), x, (best.x + far_side) / 2)
        new = _Point(x, function(x))
        improved = new.value < best.value
        best, other = _choose(improved, new, best), _choose(improved, best, new)
        low = jnp.where(other.x < best.x, other.x, low)
        high = jnp.where(other.x > best.x, other.x, high)
        runner_up = other.value < second.value
        return low, high, best, _choose(runner_up, other, second), _choose(runner_up, second, other)

    ordered = below.value < above.value
    state = low, high, best, _choose(ordered, below, above), _choose(ordered, above, below)
    return lax.fori_loop(0, steps, step, state)[2]
