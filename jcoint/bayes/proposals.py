"""Metropolis proposals for the few parameters that do not integrate out.

They are read off a grid, or learnt in the warm-up. They are close to the target, so draws are
nearly independent, and the Metropolis step makes them exact whatever the proposal misses.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

State = TypeVar("State")

_ZOOMS = 3
_ZOOMED_ENOUGH = 0.5  # a grid is kept if this share of it is not negligible
_NEGLIGIBLE = 16.0  # a cell this far below the peak's log density is zoomed away
_DEFENSIVE = 0.01  # the share of proposals that ignore the grid
_TAIL_DOF = 4


class Step(NamedTuple):
    """The random numbers of one adaptive Metropolis step."""

    normal: Any
    heavy: Any  # makes the normal Student's t
    stride: Any  # of a local step; it varies, so that some suit a narrow target
    choice: Any
    accept: Any

    @classmethod
    def random(cls, rng: np.random.Generator, count: int, size: int) -> "Step":
        heavy = np.sqrt(_TAIL_DOF / rng.chisquare(_TAIL_DOF, count))
        stride = np.exp(rng.uniform(-2.5, 0.7, count))
        return cls(rng.standard_normal((count, size)), heavy, stride, *rng.random((2, count)))


class Adaptive(NamedTuple):
    """Mostly a fresh draw from a Student's t, and in a share `local` of steps a random walk."""

    mean: np.ndarray
    root: np.ndarray
    whiten: np.ndarray
    local: float

    @classmethod
    def first(cls, size: int) -> "Adaptive":
        return cls(np.zeros(size), np.eye(size), np.eye(size), 0.7)

    @classmethod
    def learn(cls, draws: np.ndarray, final: bool) -> "Adaptive":
        draws = draws.reshape(-1, draws.shape[-1])
        root = np.linalg.cholesky(np.cov(draws.T) + 1e-4 * np.eye(draws.shape[1]))
        return cls(draws.mean(axis=0), root, np.linalg.inv(root), 0.1 if final else 0.3)

    def propose(self, current: Array, step: Step) -> tuple[Array, Array]:
        """A point, and what it adds to the log acceptance ratio."""
        move, local = self.root @ step.normal, step.choice < self.local
        point = jnp.where(local, current + step.stride * move, self.mean + step.heavy * move)
        distances = jnp.sum(((jnp.stack([current, point]) - self.mean) @ self.whiten.T) ** 2, 1)
        old, new = -(_TAIL_DOF + len(point)) * jnp.log1p(distances / _TAIL_DOF) / 2
        return point, jnp.where(local, 0, old - new)


def grid_proposals(
    log_density: Callable[..., Array],
    reach: float,
    cells: tuple[int, ...],
    uniforms: Float[Array, "*draws d_plus_2"],
    *,
    power: Array | float,
) -> tuple[Float[Array, "*draws d"], Float[Array, "*draws"], Float[Array, ""]]:
    """Points within ±reach, their log proposal density, and the log integral over the grid.

    `log_density` takes one vector for each axis and gives the values on their grid. A `power`
    below 1 widens the proposal.
    """
    shape, d = jnp.array(cells), len(cells)

    def zoom(state: tuple) -> tuple:
        done, box, _ = state
        low, width = box[0], (box[1] - box[0]) / shape
        values = log_density(*(low[i] + width[i] * (jnp.arange(cells[i]) + 0.5) for i in range(d)))
        values = jnp.where(jnp.isnan(values), -jnp.inf, values)
        kept = values > values.max() - _NEGLIGIBLE
        spans = [kept.any(axis=tuple({*range(d)} - {i})) for i in range(d)]
        first = jnp.maximum(jnp.stack([jnp.argmax(span) for span in spans]) - 1, 0)
        last = shape - jnp.maximum(jnp.stack([jnp.argmax(span[::-1]) for span in spans]) - 1, 0)
        done = jnp.where(jnp.prod((last - first) / shape) > _ZOOMED_ENOUGH, _ZOOMS, done + 1)
        return done, (low + width * first, low + width * last), (low, width, values)

    box = jnp.full(d, -reach, uniforms.dtype), jnp.full(d, reach, uniforms.dtype)
    start = jnp.array(0), box, (*box, jnp.zeros(cells, uniforms.dtype))
    low, width, values = lax.while_loop(lambda state: state[0] < _ZOOMS, zoom, start)[2]
    shares = jax.nn.softmax(power * values.ravel())

    picked = jnp.minimum(jnp.searchsorted(jnp.cumsum(shares), uniforms[..., 0]), len(shares) - 1)
    jitter = uniforms[..., 2:]
    on_grid = low + width * (jnp.stack(jnp.unravel_index(picked, cells), axis=-1) + jitter)
    points = jnp.where(uniforms[..., 1:2] < _DEFENSIVE, reach * (2 * jitter - 1), on_grid)

    cell = jnp.floor((points - low) / width).astype(int)
    inside = jnp.all((cell >= 0) & (cell < shape), axis=-1)
    share = shares[jnp.ravel_multi_index(tuple(jnp.moveaxis(cell, -1, 0)), cells, mode="clip")]
    density = (1 - _DEFENSIVE) * jnp.where(inside, share, 0) / jnp.prod(width)
    integral = jax.nn.logsumexp(values) + jnp.sum(jnp.log(width))
    return points, jnp.log(density + _DEFENSIVE / math.pow(2 * reach, d)), integral


def metropolis(log_ratio: Array, uniform: Array, proposed: State, current: State) -> State:
    """The proposed state with probability min(1, ratio). A ratio of NaN rejects."""
    accept = jnp.log(uniform) < log_ratio
    return jax.tree.map(lambda new, old: jnp.where(accept, new, old), proposed, current)
