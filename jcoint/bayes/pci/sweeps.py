"""A sampler for the PCI posterior under the exact likelihood.

β and the variance integrate out, which leaves θ and φ (see `core.pci.gram`). Their posterior is
often L-shaped or has two modes, which is hard for NUTS and easy for a grid. A point also names its
kind of spread, so a chain that is offered all three kinds visits each as often as it is probable.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betaln, xlogy

from jcoint.bayes.chains import Draws
from jcoint.bayes.pci.prior_arrays import VARIANCE_SHAPE, PCIArrays, named_values
from jcoint.bayes.proposals import grid_proposals, metropolis
from jcoint.core.numerics.linalg import cholesky, solve_upper
from jcoint.core.numerics.loops import over_members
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
    surprises: Any  # standardised, of each whitened column


def _log_beta(share: Array, shapes: tuple[float, float] | None) -> Array | float:
    """None stands for a uniform prior, which needs no logarithms."""
    if shapes is None:
        return 0.0
    edge = max(1e-12, float(jnp.finfo(share.dtype).eps))
    share = jnp.clip(share, edge, 1 - edge)
    return xlogy(shapes[0] - 1, share) + xlogy(shapes[1] - 1, 1 - share) - betaln(*shapes)


def _log_logistic(logit: Array) -> Array:
    return -jnp.abs(logit) - 2 * jnp.log1p(jnp.exp(-jnp.abs(logit)))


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

    def theta_prior(self, spread: Array, logit: Array) -> Array:
        """What θ alone adds to the log prior.

        A logit that a spread does not use keeps its logistic prior, which integrates to 1.
        """
        lowest, highest = self.prior.rho_range
        low, high = phi_range(self.theta(spread, logit), (lowest, highest))
        stretch = jnp.where(spread == _WALK, 0, jnp.log((high - low) / (highest - lowest)))
        return _log_logistic(logit) + stretch

    def collapse(
        self, spread: Array, theta: Array, share: Array, gram: Gram | None, weights: Array
    ) -> _Collapsed:
        """At φ's `share` of its range. The prior's parts of one logit alone are left out."""
        lowest, highest = self.prior.rho_range
        low, high = phi_range(theta, (lowest, highest))
        phi = (low + (high - low) * share) * (spread != _WALK)
        rho, gain = theta - phi, gain_at(theta, phi)
        of_rho = _log_beta((rho - lowest) / (highest - lowest), self.prior.rho_shapes)
        of_gain = _log_beta(gain, self.prior.gain_shapes)
        log_prior = jnp.where(spread == _WALK, 0, of_rho) + jnp.where(spread == _PAR, of_gain, 0)
        # Logarithms take most of the time, so the small factors share one.
        volume = jnp.where(spread == _PAR, (1 - rho) / (1 - lowest), 1) ** 2

        if gram is None:
            unit = from_gain(rho[:0], rho, gain, jnp.ones(()))
            matrix, log_det, surprises, variances = filter_changes(unit, self.changes, weights)
            surprises /= jnp.sqrt(variances[:, None])
        else:
            matrix, determinant = quadratic_form(gram, phi, exact=True)
            log_det, surprises, volume = jnp.zeros(()), None, volume * determinant
        matrix += self.prior_matrix[..., None]
        *others, squares = pivots_of(matrix)
        log_det += jnp.log(math.prod(others[:1], start=volume)) + sum(map(jnp.log, others[1:]))
        evidence = -(log_det + self.dof * jnp.log(squares)) / 2
        return _Collapsed(evidence + log_prior, rho, gain, matrix, surprises)

    def complete(self, matrix: Array, chi_square: Array, normal: Array) -> tuple[Array, Array]:
        """A draw of β and of the surprises' variance."""
        factor = cholesky(matrix).T @ self.factor
        variance = factor[-1, -1] ** 2 / chi_square
        beta = solve_upper(factor[:-1, :-1], factor[:-1, -1:] + jnp.sqrt(variance) * normal)
        return beta[:, 0], variance


def propose(
    weights: Array, uniforms: Array, problem: Problem, spread: Array, power: Array, *, by_row: bool
) -> tuple[Array, Array, Array]:
    posterior = _Posterior(problem, by_row)

    def on_grid(theta_logits: Array, phi_logits: Array) -> Array:
        theta = posterior.theta(spread, theta_logits)
        gram = posterior.gram(theta)

        def at(share: Array) -> Array:
            return posterior.collapse(spread, theta, share, gram, weights).log_target

        values = over_members(at, (0,), whole=False)(len(phi_logits), jax.nn.sigmoid(phi_logits))
        return (
            values.T
            + posterior.theta_prior(spread, theta_logits)[:, None]
            + _log_logistic(phi_logits)
        )

    cells = _CELLS_BY_ROW if by_row else _CELLS
    return grid_proposals(on_grid, _REACH, cells, uniforms, power=power)


class Offers(NamedTuple):
    spread: Any
    theta_logit: Any
    phi_logit: Any
    log_proposal: Any


class Variates(NamedTuple):
    accept: Any
    chi_square: Any
    normal: Any
    tails: Any


def _weigh(posterior: _Posterior, offers: Offers, weights: Array) -> _Collapsed:
    """Its `log_target` is that over the proposal's density."""
    spread, theta_logit, phi_logit, log_proposal = offers
    theta = posterior.theta(spread, theta_logit)
    at = posterior.collapse(
        spread, theta, jax.nn.sigmoid(phi_logit), posterior.gram(theta), weights
    )
    log_prior = posterior.theta_prior(spread, theta_logit) + _log_logistic(phi_logit)
    return at._replace(log_target=at.log_target + log_prior - log_proposal)


def _normal_sweeps(
    posterior: _Posterior, state: tuple, offers: Offers, variates: Variates
) -> tuple[tuple, tuple]:
    """No offer depends on the chain, so all are weighed at once, and the chain only picks."""
    (current, weights, total), (sweeps, chains) = state, offers.spread.shape
    points = jax.tree.map(jnp.append, current, offers)
    at = _weigh(posterior, points, weights[:, :1])

    def pick(held: tuple, offer: tuple) -> tuple[tuple, Array]:
        held = metropolis(offer[0][0] - held[0], offer[1], offer[0], held)
        return held, held[1]

    each = at.log_target, jnp.arange(len(at.log_target))
    first, later = (
        jax.tree.map(lambda a: a[:chains], each),
        jax.tree.map(lambda a: a[chains:].reshape(sweeps, chains), each),
    )
    picked = lax.scan(pick, first, (later, variates.accept))[1]
    complete = jax.vmap(jax.vmap(posterior.complete, (2, 0, 0)), (2, 0, 0))
    beta, variance = complete(at.matrix[..., picked], variates.chi_square, variates.normal)
    last = jax.tree.map(lambda values: values[picked[-1]], points)
    return (last, weights, total), (
        points.spread[picked],
        beta,
        at.rho[picked],
        at.gain[picked],
        variance,
    )


def _student_sweeps(
    posterior: _Posterior, state: tuple, offers: Offers, variates: Variates, nu: float
) -> tuple[tuple, tuple]:
    def sweep(state: tuple, inputs: tuple[Offers, Variates]) -> tuple[tuple, tuple]:
        (current, weights, total), (offer, now) = state, inputs
        old, new = ((point, _weigh(posterior, point, weights)) for point in (current, offer))
        current, at = metropolis(new[1].log_target - old[1].log_target, now.accept, new, old)
        beta, variance = jax.vmap(posterior.complete, (2, 0, 0))(
            at.matrix, now.chi_square, now.normal
        )
        mix = posterior.factor @ jnp.vstack([-beta.T, jnp.ones(len(beta))])
        weights = now.tails / (nu + jnp.sum(at.surprises * mix, axis=1) ** 2 / variance)
        return (current, weights, total + weights), (
            current.spread,
            beta,
            at.rho,
            at.gain,
            variance,
        )

    return lax.scan(sweep, state, (offers, variates))


def stretch(
    state: tuple,
    offers: Offers,
    variates: Variates,
    problem: Problem,
    *,
    by_row: bool,
    nu: float | None,
) -> tuple[tuple, Draws, Array]:
    """The state after these offers, the draws, and their spreads."""
    given = _Posterior(problem, by_row), state, offers, variates
    state, (spreads, *drawn) = _student_sweeps(*given, nu) if nu else _normal_sweeps(*given)
    name: Any = jax.vmap(jax.vmap(named_values, (0, 0, 0, 0, None)), (1, 1, 1, 1, None))
    return state, name(*drawn, problem.prior.first_row), spreads.T
