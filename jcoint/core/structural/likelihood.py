"""The maximum likelihood of A errors = B shocks, where A and B are linear in the unknowns."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.numerics.linalg import (
    cholesky,
    inverse,
    solve,
    solve_factored,
    solve_upper,
    solve_with_log_det,
)
from jcoint.core.structural.patterns import Pattern, Structure

_MOST_STEPS, _DAMPING_FACTOR, _RIDGE = 300, 4, 1e-3


class Matrices(NamedTuple):
    impact: Float[Array, "n n"]
    a: Float[Array, "n n"]
    b: Float[Array, "n n"]


class Optimum(NamedTuple):
    matrices: Matrices
    misfit: Float[Array, ""]  # twice the log-likelihood that the pattern costs, for each row
    converged: Bool[Array, ""]


def _solve_positive(matrix: Array, right: Array) -> Array:
    """NaN unless the matrix is positive definite."""
    return solve_factored(cholesky(matrix), right[:, None])[:, 0]


def _products(first: Array, second: Array) -> Array:
    return jnp.einsum("pij,qij->pq", first, second)


def _matrices(structure: Structure, unknowns: Array) -> Matrices:
    (a, b), root, units = structure.at(unknowns), structure.root, structure.units[:, None]
    return Matrices(root @ solve(a, b), units * solve_upper(root.T, a.T).T, units * b)


def _nearest(structure: Structure, turn: Array) -> Array:
    """The unknowns that come nearest to the impact L turn, by least squares."""
    slopes = structure.a_slopes @ turn - structure.b_slopes
    gram = _products(slopes, slopes)
    ridge = 64 * jnp.finfo(gram.dtype).eps * jnp.eye(len(gram), dtype=gram.dtype)
    return _solve_positive(
        gram + ridge, jnp.sum(slopes * (structure.b - structure.a @ turn), (1, 2))
    )


class _Local(NamedTuple):
    """The misfit, and what a step needs to know of it."""

    misfit: Array
    slope: Array
    curvature: Array
    turns: Array  # (unknown, n, n): how each unknown mixes the shocks

    @property
    def information(self) -> Array:
        """The curvature where the pattern is true. A pure rotation has none."""
        stretches = self.turns + self.turns.mT
        return _products(stretches, stretches)


def _local(structure: Structure, unknowns: Array) -> _Local:
    """With K = B⁻¹A, which turns white errors into shocks, the misfit is ‖K‖² − log |KKᵀ| − n."""
    (a, b), identity = structure.at(unknowns), jnp.eye(len(structure.a), dtype=unknowns.dtype)
    (a_inverse, a_log), (b_inverse, b_log) = (solve_with_log_det(m, identity) for m in (a, b))
    k = b_inverse @ a
    in_a, in_b = a_inverse @ structure.a_slopes, b_inverse @ structure.b_slopes
    changes = b_inverse @ structure.a_slopes - in_b @ k
    turns, crossed = changes @ (a_inverse @ b), _products(changes, in_b.mT @ k)
    curvature = _products(changes, changes) - crossed - crossed.T
    curvature += _products(in_a, in_a.mT) - _products(in_b, in_b.mT)
    slope = jnp.sum(turns * (k @ k.T - identity), axis=(1, 2))
    return _Local(jnp.sum(k**2) - 2 * (a_log - b_log) - len(k), 2 * slope, 2 * curvature, turns)


def _descend(structure: Structure, start: Array) -> Array:
    """Newton's steps, damped by the information where they fail, so that no scaling matters."""
    eps, ridge = jnp.finfo(start.dtype).eps, _RIDGE * jnp.eye(len(start), dtype=start.dtype)

    def step(state: tuple) -> tuple:
        count, point, damping, _ = state
        here = _local(structure, point)
        move = _solve_positive(here.curvature + damping * (here.information + ridge), here.slope)
        better = _local(structure, point - move).misfit <= here.misfit + 64 * eps
        done = ((1 + damping) * (move @ here.slope) < eps**0.8) | ~jnp.isfinite(here.misfit)
        damping *= jnp.where(better, 1 / _DAMPING_FACTOR, _DAMPING_FACTOR)
        return count + 1, jnp.where(better, point - move, point), damping, done

    first = 0, start, jnp.full((), 0.25, start.dtype), False
    return lax.while_loop(lambda state: (state[0] < _MOST_STEPS) & ~state[3], step, first)[1]


def optimum(sigma: Array, long_run: Array, turn: Array, pattern: Pattern) -> Optimum:
    """The local maximum that is reached from the impact L turn, for the Cholesky factor L."""
    structure = pattern.structure(sigma, long_run)
    if len(structure.a_slopes) == 0:
        nothing = jnp.zeros(0, structure.a.dtype)
        misfit = _local(structure, nothing).misfit
        return Optimum(_matrices(structure, nothing), misfit, jnp.isfinite(misfit))
    held = lax.stop_gradient(structure)
    point = _descend(held, _nearest(held, lax.stop_gradient(turn)))
    # One more Newton step doubles the digits, and has the derivative of the optimum itself.
    here = _local(structure, point)
    move = _solve_positive(lax.stop_gradient(here.curvature), here.slope)
    converged = jnp.max(jnp.abs(move) / (1 + jnp.abs(point))) < jnp.finfo(move.dtype).eps ** 0.25
    return Optimum(
        _matrices(structure, point - jnp.where(converged, move, 0)), here.misfit, converged
    )


class Sensitivity(NamedTuple):
    """Each has a leading axis of unknowns."""

    turns: Array
    matrices: Matrices
    conditioning: Array  # of the impact matrix; it has no such axis


def sensitivity(sigma: Array, long_run: Array, turn: Array, pattern: Pattern) -> Sensitivity:
    """At the point of the pattern that is nearest to the impact L turn."""
    structure = pattern.structure(sigma, long_run)
    point = _nearest(structure, turn)
    slopes = jax.jacfwd(_matrices, 1)(structure, point)
    sizes = [jnp.linalg.norm(m) * jnp.linalg.norm(inverse(m)) for m in structure.at(point)]
    return Sensitivity(
        _local(structure, point).turns,
        jax.tree.map(lambda slope: jnp.moveaxis(slope, -1, 0), slopes),
        jnp.maximum(*sizes),
    )
