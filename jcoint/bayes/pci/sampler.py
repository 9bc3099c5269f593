"""A sampler for the PCI posterior under the exact likelihood.

β and the variance integrate out, which leaves θ and φ (see `core.pci.gram`). Their posterior is
often L-shaped or has two modes, which is hard for NUTS and easy for a grid. A point also names its
kind of spread, so a chain that is offered all three kinds visits each as often as it is probable.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import betaln, xlogy

from jcoint.bayes.chains import Draws
from jcoint.bayes.pci.prior_arrays import SPREADS, VARIANCE_SHAPE, PCIArrays, named_values
from jcoint.bayes.proposals import grid_proposals, metropolis
from jcoint.core.numerics.linalg import cholesky, solve_upper
from jcoint.core.pci.gram import (
    Gram,
    gram_at,
    moments_of,
    padded_factor,
    pivots_of,
    quadratic_form,
)
from jcoint.core.pci.model import from_gain, gain_at
from jcoint.core.pci.profile import phi_range
from jcoint.core.pci.rows import changes_of, filter_changes
from jcoint.runtime.kernels import run, take

_WARMUP = 50
_WORK_IN_A_CALL = 2**20  # rows times sweeps times chains
_REACH = 18.0  # in logits; a uniform prior has 3e-8 of its mass beyond
_CELLS, _CELLS_BY_ROW = (128, 512), (48, 96)
_WALK, _AR1, _PAR = range(3)


class Problem(NamedTuple):
    table: Any  # padded, with the target first and NaN in gaps
    mask: Any
    prior: PCIArrays


class _Collapsed(NamedTuple):
    """Each array has the points' axis last."""

    log_target: Array
    rho: Array
    gain: Array
    matrix: Array
    surprises: Array | None  # standardised, of each whitened column


def _log_beta(share: Array, shapes: tuple[float, float]) -> Array:
    share = jnp.clip(share, 1e-12, 1 - 1e-12)
    return xlogy(shapes[0] - 1, share) + xlogy(shapes[1] - 1, 1 - share) - betaln(*shapes)


class _Posterior:
    """`by_row` is for gaps or Student-t errors, where the autocovariances do not suffice."""

    def __init__(self, problem: Problem, by_row: bool) -> None:
        table, mask, prior = problem
        self.prior, self.moments = prior, None if by_row else moments_of(table, mask)
        if self.moments is None:
            changes = changes_of(jnp.roll(table, -1, axis=1), mask)
            self.factor, count = padded_factor(changes.values), jnp.sum(changes.spans > 0)
        else:
            self.factor, count = self.moments.factor, self.moments.changes
        identity = jnp.eye(len(self.factor))
        whiten = solve_upper(self.factor, identity)
        if by_row:
            self.changes = changes._replace(values=changes.values @ whiten)
        weights = jnp.append(1 / prior.beta_scale, jnp.sqrt(2 * prior.variance_scale))
        root = weights[:, None] * identity.at[:-1, -1].set(prior.beta_mean) @ whiten
        self.prior_matrix, self.dof = root.T @ root, count + 2 * VARIANCE_SHAPE

    def theta(self, spread: Array, logit: Array) -> Array:
        inside = 1 - (1 - self.prior.rho_range[0]) * jax.nn.sigmoid(-logit)
        return jnp.where(spread == _PAR, inside, spread == _AR1)

    def gram(self, theta: Array) -> Gram | None:
        return None if self.moments is None else gram_at(self.moments, theta)

    def collapse(
        self, spread: Array, logits: tuple[Array, Array], gram: Gram | None, weights: Array
    ) -> _Collapsed:
        """A logit that a spread does not use keeps its logistic prior, which integrates to 1."""
        theta, (lowest, highest) = self.theta(spread, logits[0]), self.prior.rho_range
        low, high = phi_range(theta, (lowest, highest))
        phi = (low + (high - low) * jax.nn.sigmoid(logits[1])) * (spread != _WALK)
        rho, gain = theta - phi, gain_at(theta, phi)
        of_rho = _log_beta((rho - lowest) / (highest - lowest), self.prior.rho_shapes)
        of_rho += jnp.log((high - low) / (highest - lowest))
        of_gain = _log_beta(gain, self.prior.gain_shapes)
        of_gain += jnp.log((1 - lowest) / (1 - rho))
        log_prior = sum(jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x) for x in logits)
        log_prior += jnp.where(spread == _WALK, 0, of_rho) + jnp.where(spread == _PAR, of_gain, 0)

        if gram is None:
            unit = from_gain(rho[:0], rho, gain, jnp.ones(()))
            matrix, log_det, surprises, variances = filter_changes(unit, self.changes, weights)
            surprises /= jnp.sqrt(variances[:, None])
        else:
            matrix, determinant = quadratic_form(gram, phi, exact=True)
            log_det, surprises = jnp.log(determinant), None
        matrix += self.prior_matrix[..., None]
        *others, squares = pivots_of(matrix)
        evidence = -(log_det + sum(map(jnp.log, others)) + self.dof * jnp.log(squares)) / 2
        return _Collapsed(evidence + log_prior, rho, gain, matrix, surprises)

    def complete(self, matrix: Array, chi_square: Array, normal: Array) -> tuple[Array, Array]:
        """A draw of β and of the surprises' variance."""
        factor = cholesky(matrix).T @ self.factor
        variance = factor[-1, -1] ** 2 / chi_square
        beta = solve_upper(factor[:-1, :-1], factor[:-1, -1:] + jnp.sqrt(variance) * normal)
        return beta[:, 0], variance


def _propose(
    problem: Problem, spread: Array, weights: Array, uniforms: Array, power: Array, *, by_row: bool
) -> tuple[Array, Array, Array]:
    posterior = _Posterior(problem, by_row)

    def on_grid(theta_logits: Array, phi_logits: Array) -> Array:
        gram = posterior.gram(posterior.theta(spread, theta_logits))
        return lax.map(
            lambda logit: posterior.collapse(spread, (theta_logits, logit), gram, weights)[0],
            phi_logits,
        ).T

    cells = _CELLS_BY_ROW if by_row else _CELLS
    return grid_proposals(on_grid, _REACH, cells, uniforms, power=power)


def _chains(
    problem: Problem,
    state: tuple,
    offers: tuple,
    variates: tuple,
    *,
    by_row: bool,
    nu: float | None,
) -> tuple[tuple, Draws, Array]:
    """The state after these offers, the draws, and their spreads."""
    posterior, chains = _Posterior(problem, by_row), offers[0].shape[1]

    def weigh(offer: tuple, weights: Array) -> tuple:
        spread, logits, log_proposal = offer
        gram = posterior.gram(posterior.theta(spread, logits[0]))
        at = posterior.collapse(spread, (logits[0], logits[1]), gram, weights)
        return at.log_target - log_proposal, offer, at if nu else at._replace(surprises=None)

    def sweep(state: tuple, inputs: tuple) -> tuple[tuple, tuple]:
        (current, weights, total), (offer, (accept, chi_square, normal, tails)) = state, inputs
        current, proposed = weigh(current[1], weights) if nu else current, weigh(offer, weights)
        current = metropolis(proposed[0] - current[0], accept, proposed, current)
        at = current[2]
        beta, variance = jax.vmap(posterior.complete, (2, 0, 0))(at.matrix, chi_square, normal)
        if nu:
            mix = posterior.factor @ jnp.vstack([-beta.T, jnp.ones(chains)])
            weights = tails / (nu + jnp.sum(at.surprises * mix, axis=1) ** 2 / variance)
        kept = current[1][0], (beta, at.rho, at.gain, variance)
        return (current, weights, total + weights if nu else total), kept

    state, (spreads, drawn) = lax.scan(sweep, state, (offers, variates))
    name: Any = jax.vmap(jax.vmap(named_values, (0, 0, 0, 0, None)), (1, 1, 1, 1, None))
    return state, name(*drawn, problem.prior.first_row), spreads.T


def _first_state(table: np.ndarray, offers: tuple, nu: float | None) -> tuple:
    """A point that any offer replaces, the rows' weights, and the sum of those so far."""
    (rows, columns), chains = table.shape, offers[0].shape[1]
    zeros, weights = np.zeros(chains), np.ones((rows - 1, chains))
    surprises = np.zeros((rows - 1, columns, chains)) if nu else None
    unset = _Collapsed._make((*[zeros] * 3, np.zeros((columns, columns, chains)), surprises))
    return (zeros - np.inf, tuple(part[0] for part in offers), unset), weights, 0 * weights


def _in_stretches(
    problem: Problem, offers: tuple, variates: tuple, *, by_row: bool, nu: float | None
) -> tuple[Draws, np.ndarray, np.ndarray]:
    """Each call is short, so that Ctrl-C stops it. The weights are each row's mean."""
    sweeps, chains = offers[0].shape
    work = sweeps * chains * (len(problem.table) if by_row else 16)
    length = math.ceil(sweeps / math.ceil(work / _WORK_IN_A_CALL))
    state, parts = _first_state(problem.table, offers, nu), []
    for first in range(0, sweeps, length):
        inputs = take((offers, variates), np.s_[first : first + length])
        state, *part = run(_chains, problem, state, *inputs, by_row=by_row, nu=nu)
        parts.append(part)
    values, visited = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), *parts)
    return values, visited, state[-1].mean(axis=1) / sweeps


def sample_pci(
    problem: Problem,
    spreads: tuple[str, ...],
    nu: float | None,
    rng: np.random.Generator,
    chains: int,
    draws: int,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Draws (chain, draw, ...) over equally probable `spreads`, and each one's place in SPREADS."""
    table, mask, _ = problem
    complete = int(np.sum(mask & ~np.isnan(table).any(axis=1)))
    by_row, kinds = bool(nu) or complete < mask.sum(), np.array([SPREADS.index(s) for s in spreads])
    weights, sweeps = np.ones(len(table) - 1), (_WARMUP + draws, chains)
    # Student-t errors need a first run, to learn which rows the grid should discount.
    for _ in range(2 if nu else 1):
        shared = weights, rng.random((*sweeps, 4)), 0.6 if nu else 0.9
        grids = [run(_propose, problem, kind, *shared, by_row=by_row) for kind in kinds]
        points, log_proposals, integrals = map(np.stack, zip(*grids, strict=True))
        odds = np.exp(integrals - integrals.max())
        shares = 0.8 * odds / odds.sum() + 0.2 / len(kinds)
        which = rng.choice(len(kinds), sweeps, p=shares)
        picked = which, *np.indices(sweeps)
        log_proposal = log_proposals[picked] + np.log(shares[which])
        variates = (
            rng.random(sweeps),
            rng.chisquare(complete - 1 + 2 * VARIANCE_SHAPE, sweeps),
            rng.standard_normal((*sweeps, table.shape[1] - 1, 1)),
            None if nu is None else rng.chisquare(nu + 1, (sweeps[0], len(weights), chains)),
        )
        offers = kinds[which], points[picked].swapaxes(1, 2), log_proposal
        values, visited, weights = _in_stretches(problem, offers, variates, by_row=by_row, nu=nu)
    return {name: a[:, _WARMUP:].copy() for name, a in values.items()}, visited[:, _WARMUP:]
