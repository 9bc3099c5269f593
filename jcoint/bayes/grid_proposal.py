"""Proposals for independence Metropolis in one or two dimensions, read off a grid.

They are close to the target, so the chain's draws are nearly independent and cross freely between
modes, and the Metropolis step makes them exact whatever the grid misses.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

State = TypeVar("State")

_ZOOMS = 3
_NEGLIGIBLE = 16.0  # a cell this far below the peak's log density is zoomed away
_DEFENSIVE = 0.01  # the share of proposals that ignore the grid


def grid_proposals(
    log_density: Callable[..., Array],
    reach: float,
    cells: tuple[int, ...],
    uniforms: Float[Array, "*draws d_plus_2"],
    *,
    power: float,
) -> tuple[Float[Array, "*draws d"], Float[Array, "*draws"]]:
    """Points within ±reach, and their log proposal density.

    `log_density` takes one vector for each axis and gives the values on their grid. A `power`
    below 1 widens the proposal.
    """
    shape, d = jnp.array(cells), len(cells)

    def zoom(box: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple]:
        low, width = box[0], (box[1] - box[0]) / shape
        values = log_density(*(low[i] + width[i] * (jnp.arange(cells[i]) + 0.5) for i in range(d)))
        values = jnp.where(jnp.isnan(values), -jnp.inf, values)
        kept = values > values.max() - _NEGLIGIBLE
        spans = [jnp.moveaxis(kept, i, 0).reshape(cells[i], -1).any(axis=1) for i in range(d)]
        first = jnp.stack([jnp.argmax(span) for span in spans])
        last = shape - jnp.stack([jnp.argmax(span[::-1]) for span in spans])
        box = low + width * jnp.maximum(first - 1, 0), low + width * jnp.minimum(last + 1, shape)
        return box, (low, width, values)

    _, grids = lax.scan(zoom, (jnp.full(d, -reach), jnp.full(d, reach)), length=_ZOOMS)
    low, width, values = (part[-1] for part in grids)
    shares = jax.nn.softmax(power * values.ravel())

    picked = jnp.minimum(jnp.searchsorted(jnp.cumsum(shares), uniforms[..., 0]), len(shares) - 1)
    jitter = uniforms[..., 2:]
    on_grid = low + width * (jnp.stack(jnp.unravel_index(picked, cells), axis=-1) + jitter)
    points = jnp.where(uniforms[..., 1:2] < _DEFENSIVE, reach * (2 * jitter - 1), on_grid)

    cell = jnp.floor((points - low) / width).astype(int)
    inside = jnp.all((cell >= 0) & (cell < shape), axis=-1)
    share = shares[jnp.ravel_multi_index(tuple(jnp.moveaxis(cell, -1, 0)), cells, mode="clip")]
    density = (1 - _DEFENSIVE) * jnp.where(inside, share, 0) / jnp.prod(width)
    return points, jnp.log(density + _DEFENSIVE / math.pow(2 * reach, d))


def metropolis(log_ratio: Array, uniform: Array, proposed: State, current: State) -> State:
    """The proposed state with probability min(1, ratio). A ratio of NaN rejects."""
    accept = jnp.log(uniform) < log_ratio
    return jax.tree.map(lambda new, old: jnp.where(accept, new, old), proposed, current)
