"""A collapsed Gibbs sampler for a VAR or VECM under `regression_prior`.

Given the space of β and the two hyperparameters the model is conjugate, and each conditional is
read off the triangular factor of the data stacked on the prior. No step's cost grows with the
number of rows. Each sweep draws:

1. the tightness, with all coefficients and Σ integrated out, by independence Metropolis;
2. Σ, α, the short run and the terms, exactly;
3. the strength, given α;
4. β given the direction of α, with the short run integrated out (Koop et al. 2010).

Chains run one after another, so no LAPACK call is batched.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag, solve_triangular

from jcoint.bayes import regression_prior as priors
from jcoint.bayes.grid_proposal import grid_proposals, metropolis
from jcoint.core.design import Coefficients, Design, Form, Sample
from jcoint.core.linalg import log_det, triangular_factor
from jcoint.core.reduced_rank import canonical_odds
from jcoint.runtime.kernels import run

WARMUP = 250


class _Variates(NamedTuple):
    """Standard random numbers for each sweep. NumPy draws them, which saves most compilation."""

    tightness: Array
    accept: Array
    bartlett: Array
    alpha: Array
    free: Array
    strength: Array
    beta: Array


class _Shrunk(NamedTuple):
    """The factor of [short run | whitened levels | Δy] with the prior's rows, at one tightness."""

    factor: Array
    tightness: Array
    log_weight: Array  # the part of log(target / proposal) that does not involve β


class _Conditionals:
    def __init__(self, design: Design, rank: int) -> None:
        self.design, self.rank = design, rank
        self.prior = priors.default_prior(design)
        self.n, self.k, self.m = len(self.prior.error_root), design.n_short_run, design.n_levels
        self.dof = design.nobs - design.n_terms + self.n + priors.EXTRA_SIGMA_DOF
        whiten = block_diag(jnp.eye(self.k), self.prior.whiten_levels, jnp.eye(self.n))
        self.data = design.block(slice(design.n_terms, None)) @ whiten

    def shrink(self, score: Array, log_proposal: Array | float = 0.0) -> _Shrunk:
        """`score` is the tightness as a standard normal variable."""
        tightness = jnp.exp(priors.LOG_TIGHTNESS_MEAN + priors.LOG_TIGHTNESS_STD * score)
        weight = self.prior.short_run_weight / tightness
        rows = block_diag(jnp.diag(weight), jnp.zeros((self.m, self.m)), self.prior.error_root)
        factor = triangular_factor(jnp.vstack([self.data, rows]))
        occam = self.n * jnp.sum(jnp.log(weight / jnp.diagonal(factor)[: self.k]))
        return _Shrunk(factor, tightness, occam - score**2 / 2 - log_proposal)

    def _ridge(self, regressors: Array, responses: Array, strength: Array) -> Array:
        size = regressors.shape[1]
        penalty = jnp.eye(size, size + responses.shape[1]) / jnp.sqrt(strength)
        return triangular_factor(jnp.vstack([jnp.hstack([regressors, responses]), penalty]))

    def given_beta(self, shrunk: _Shrunk, beta: Array, strength: Array) -> tuple[Array, Array]:
        """The factor of [relations | Δy] with the short run removed, and the log weight."""
        rest, r = shrunk.factor[self.k :, self.k :], self.rank
        factor = self._ridge(rest[:, : self.m] @ beta, rest[:, self.m :], strength)
        evidence = -self.n * log_det(factor[:r, :r]) - self.dof * log_det(factor[r:, r:])
        return factor, shrunk.log_weight + evidence

    def draw_coefficients(
        self, shrunk: _Shrunk, factor: Array, beta: Array, variates: _Variates
    ) -> tuple[Coefficients, Array]:
        """The coefficients in the data's units, and Σ's lower triangular root."""
        design, k, r, q = self.design, self.k, self.rank, self.design.n_terms
        root = solve_triangular(variates.bartlett, factor[r:, r:]).T
        alpha = solve_triangular(factor[:r, :r], factor[:r, r:] + variates.alpha @ root.T).T
        noise = variates.free @ root.T
        rest = jnp.vstack([-beta @ alpha.T, jnp.eye(self.n)])
        short_run = solve_triangular(
            shrunk.factor[:k, :k], shrunk.factor[:k, k:] @ rest + noise[q:]
        )
        beta = self.prior.whiten_levels @ beta
        rest = jnp.vstack([-short_run, -beta @ alpha.T, jnp.eye(self.n)])
        terms = solve_triangular(design.factor[:q, :q], design.factor[:q, q:] @ rest + noise[:q])
        return Coefficients(jnp.vstack([terms, short_run]), alpha, beta, root @ root.T), root

    def draw_beta(
        self, shrunk: _Shrunk, beta: Array, alpha: Array, root: Array, variates: _Variates
    ) -> tuple[Array, Array]:
        """A new orthonormal β, and a new strength."""
        m = self.m
        whitened = solve_triangular(root, alpha, lower=True)
        strength = (priors.STRENGTH_SCALE + jnp.sum(whitened**2) / 2) / variates.strength
        direction, size = jnp.linalg.qr(whitened)
        rest = shrunk.factor[self.k :, self.k :]
        responses = rest[:, m:] @ solve_triangular(root.T, direction)
        factor = self._ridge(rest[:, :m], responses, strength)
        proposed, new_size = jnp.linalg.qr(
            solve_triangular(factor[:m, :m], factor[:m, m:] + variates.beta)
        )
        # With restricted terms β has more rows than α, and the draw is normal only up to this.
        log_ratio = (m - self.n) * (log_det(jnp.abs(size)) - log_det(jnp.abs(new_size)))
        return metropolis(log_ratio, variates.accept[1], proposed, beta), strength


def _chains(sample: Sample, variates: _Variates, *, form: Form) -> dict:
    design, rank = form.design(sample), form.rank
    model = _Conditionals(design, rank or 0)
    first_strength = jnp.asarray(priors.STRENGTH_SCALE)
    likeliest = canonical_odds(design)[1][:, :rank] if rank else jnp.zeros((model.m, 0))

    def log_density(scores: Array) -> Array:
        return lax.map(
            lambda score: model.given_beta(model.shrink(score), likeliest, first_strength)[1],
            scores,
        )

    # Where β moves, the tightness's conditional moves with it, so the proposal must be wider.
    scores, log_proposals = grid_proposals(
        log_density, 16.0, (64,), variates.tightness, power=0.5 if rank else 0.9
    )

    def sweep(state: tuple, inputs: tuple) -> tuple[tuple, dict]:
        (shrunk, beta, strength), (score, log_proposal, variates) = state, inputs
        proposed = model.shrink(score[0], log_proposal)
        new_factor, new_weight = model.given_beta(proposed, beta, strength)
        factor, weight = model.given_beta(shrunk, beta, strength)
        shrunk, factor = metropolis(
            new_weight - weight, variates.accept[0], (proposed, new_factor), (shrunk, factor)
        )
        coefficients, root = model.draw_coefficients(shrunk, factor, beta, variates)
        if rank:
            beta, strength = model.draw_beta(shrunk, beta, coefficients.alpha, root, variates)
        values = priors.named_draw(coefficients, shrunk.tightness, design, form)
        return (shrunk, beta, strength), values

    def chain(inputs: tuple) -> dict:
        # Each chain starts from its own draw of β's prior, so that R-hat means something.
        beta = jnp.linalg.qr(inputs[2].beta[0])[0] if rank else likeliest
        unset = _Shrunk(model.data, first_strength, jnp.asarray(-jnp.inf))
        return lax.scan(sweep, (unset, beta, first_strength), inputs)[1]

    return lax.map(chain, (scores, log_proposals, variates))


def sample_regression(
    sample: Sample, form: Form, rng: np.random.Generator, chains: int, draws: int
) -> dict[str, np.ndarray]:
    """Posterior draws (chain, draw, ...) of a VAR or VECM."""
    lags, rank, _ = form
    n, q, r = sample.y.shape[1], sample.terms.shape[1], rank or 0
    k, m = (n * lags, 0) if rank is None else (n * (lags - 1), n + sample.restricted.shape[1])
    sweeps = (chains, WARMUP + draws)
    dof = int(np.sum(sample.mask)) - form.span - q + n + priors.EXTRA_SIGMA_DOF
    # Bartlett's factor, upper triangular so that Σ's root comes out lower triangular.
    bartlett = np.triu(rng.standard_normal((*sweeps, n, n)), 1)
    diagonal = np.arange(n)
    bartlett[..., diagonal, diagonal] = np.sqrt(rng.chisquare(dof - diagonal[::-1], (*sweeps, n)))
    variates = (
        rng.random((*sweeps, 3)),
        rng.random((*sweeps, 2)),
        bartlett,
        rng.standard_normal((*sweeps, r, n)),
        rng.standard_normal((*sweeps, q + k, n)),
        rng.gamma(priors.STRENGTH_SHAPE + n * r / 2, size=sweeps),
        rng.standard_normal((*sweeps, m, r)),
    )
    values = run(_chains, sample, _Variates._make(variates), form=form)
    return {name: array[:, WARMUP:].copy() for name, array in values.items()}
