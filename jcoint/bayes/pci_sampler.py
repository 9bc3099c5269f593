"""A sampler for the PCI posterior under `pci_prior` and the exact likelihood.

β and the variance integrate out, which leaves θ and φ (see `core.pci_gram`). Their posterior is
often L-shaped or has two modes, which is hard for NUTS and easy for a grid.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jcoint.bayes import pci_prior as priors
from jcoint.bayes.grid_proposal import grid_proposals, metropolis
from jcoint.core.linalg import cholesky, solve_upper
from jcoint.core.pci import from_gain, gain_at
from jcoint.core.pci_gram import Gram, gram_at, moments_of, pivots_of, quadratic_form
from jcoint.core.pci_profile import phi_range
from jcoint.core.pci_search import allowed_rho
from jcoint.runtime.kernels import run

WARMUP = 50
_REACH = 18.0  # in logits; the prior has 3e-8 of its mass beyond
_CELLS = (128, 512)


def _log_logistic(logit: Array) -> Array:
    return jax.nn.log_sigmoid(logit) + jax.nn.log_sigmoid(-logit)


def _theta(logit: Array, spread: str, rho_range: tuple[float, float]) -> Array:
    if spread == "par":
        return 1 - (1 - rho_range[0]) * jax.nn.sigmoid(-logit)
    return jnp.full_like(logit, 1.0 if spread == "ar1" else 0.0)


def _phi(
    theta: Array, logit: Array, spread: str, rho_range: tuple[float, float]
) -> tuple[Array, Array]:
    """φ, and the log Jacobian that makes ρ and the gain uniform. An unused logit is harmless."""
    low, high = phi_range(theta, rho_range)
    phi = low + (high - low) * jax.nn.sigmoid(logit)
    if spread == "par":
        return phi, jnp.log((high - low) / (1 - theta + phi))
    return phi * (spread == "ar1"), jnp.zeros_like(phi)


def _chains(
    table: Array, mask: Array, variates: tuple, *, spread: str, rho_range: tuple[float, float]
) -> dict[str, Array]:
    uniforms, accept, chi_squares, normals = variates
    rho_range = allowed_rho(rho_range, exact=True)
    moments = moments_of(table, mask)
    prior = priors.default_prior(moments)
    weights = jnp.append(1 / prior.beta_scale, jnp.sqrt(2 * prior.variance_scale))
    prior_root = weights[:, None] * solve_upper(moments.factor, jnp.eye(len(weights)))
    dof = moments.changes + 2 * priors.VARIANCE_SHAPE

    def collapse(gram: Gram, theta_logit: Array, phi_logit: Array) -> tuple[Array, Array, Array]:
        phi, log_jacobian = _phi(gram.theta, phi_logit, spread, rho_range)
        matrix, determinant = quadratic_form(gram, phi, exact=True)
        matrix += jnp.expand_dims(prior_root.T @ prior_root, tuple(range(-phi.ndim, 0)))
        *others, squares = pivots_of(matrix)
        evidence = -(jnp.log(determinant) + sum(map(jnp.log, others)) + dof * jnp.log(squares)) / 2
        log_prior = log_jacobian + _log_logistic(theta_logit) + _log_logistic(phi_logit)
        return evidence + log_prior, phi, matrix

    def on_grid(theta_logits: Array, phi_logits: Array) -> Array:
        gram = gram_at(moments, _theta(theta_logits, spread, rho_range))
        return lax.map(lambda logit: collapse(gram, theta_logits, logit)[0], phi_logits).T

    points, log_proposals = grid_proposals(on_grid, _REACH, _CELLS, uniforms, power=0.9)

    def sweep(state: tuple, inputs: tuple) -> tuple[tuple, tuple]:
        point, log_proposal, uniform = inputs
        gram = gram_at(moments, _theta(point[:, 0], spread, rho_range))
        log_target, phi, matrix = collapse(gram, *point.T)
        weight = log_target - log_proposal
        state = metropolis(weight - state[0], uniform, (weight, gram.theta, phi, matrix), state)
        return state, state[1:]

    zeros = jnp.zeros(accept.shape[1])
    unset = zeros - jnp.inf, zeros, zeros, jnp.zeros((*prior_root.shape, len(zeros)))
    _, states = lax.scan(sweep, unset, (points, log_proposals, accept))

    def complete(theta: Array, phi: Array, matrix: Array, chi_square: Array, normal: Array) -> dict:
        factor = cholesky(matrix).T @ moments.factor
        variance = factor[-1, -1] ** 2 / chi_square
        beta = solve_upper(factor[:-1, :-1], factor[:-1, -1:] + jnp.sqrt(variance) * normal)[:, 0]
        params = from_gain(beta, theta - phi, gain_at(theta, phi), variance)
        return priors.named_values(params, table)

    theta, phi, matrix = states
    by_chain = jax.vmap(jax.vmap(complete), in_axes=(1, 1, 3, 1, 1))
    return by_chain(theta, phi, matrix, chi_squares, normals)


def sample_pci(
    table: np.ndarray,
    mask: np.ndarray,
    spread: str,
    rho_range: tuple[float, float],
    rng: np.random.Generator,
    chains: int,
    draws: int,
) -> dict[str, np.ndarray]:
    """Posterior draws (chain, draw, ...), from a padded table with the target first."""
    sweeps = (WARMUP + draws, chains)
    variates = (
        rng.random((*sweeps, 4)),
        rng.random(sweeps),
        rng.chisquare(mask.sum() - 1 + 2 * priors.VARIANCE_SHAPE, sweeps),
        rng.standard_normal((*sweeps, table.shape[1] - 1, 1)),
    )
    values = run(_chains, table, mask, variates, spread=spread, rho_range=rho_range)
    return {name: array[:, WARMUP:].copy() for name, array in values.items()}
