"""A common stochastic volatility: row t's shocks have the covariance exp(h_t − h̄) Σ.

h is a stationary AR(1), and h̄ its mean over the sample, so that Σ is the typical covariance. The
log of a row's squared shocks is h_t − h̄ plus a log χ². With that taken as a mixture of normals
(Kim, Shephard and Chib 1998), the whole path integrates out and is drawn at once.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jcoint.bayes.autoregression.prior_rows import Settings
from jcoint.bayes.proposals import Adaptive, Step, metropolis
from jcoint.core.numerics.banded import back_substitute, factor_and_whiten


class Volatility(NamedTuple):
    scores: Array  # of the half-life and the step
    path: Array  # h_t − h̄
    level: Array  # −h̄, to which the path reverts


class VolatilityNoise(NamedTuple):
    step: Step
    components: Array  # (rows,), uniform
    path: Array  # (rows + 1,), normal


@cache
def log_chi_square_mixture(dof: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, means and variances, fitted by EM to the density on a grid.

    They are few and wide, since a row's component pins its volatility and so slows the chain.
    """
    from scipy import stats

    exact = stats.loggamma(dof / 2, np.log(2))
    x = np.linspace(exact.ppf(1e-9), exact.isf(1e-12), 600)[:, None]
    mass = exact.pdf(x) / exact.pdf(x).sum()
    count = 7 if dof == 1 else 5 if dof == 2 else 4 if dof < 6 else 3
    means = exact.ppf(stats.norm.cdf(np.linspace(-2.5, 1, count)))
    weights, variances = np.full(count, 1 / count), np.full(count, exact.var())
    for _ in range(500):
        shares = weights * np.exp(-((x - means) ** 2) / (2 * variances)) / np.sqrt(variances)
        shares *= mass / shares.sum(axis=1, keepdims=True)
        weights = shares.sum(axis=0)
        means = (shares * x).sum(axis=0) / weights
        variances = (shares * (x - means) ** 2).sum(axis=0) / weights
    return weights, means, variances


def persistence(half_life: Array | np.ndarray) -> Array | np.ndarray:
    return 0.5 ** (1 / half_life)


def simulate_paths(
    rng: np.random.Generator, half_life: np.ndarray, step: np.ndarray, start: np.ndarray, rows: int
) -> np.ndarray:
    """(draw, rows): the values of h that follow `start`."""
    paths, kept = rng.standard_normal((rows, len(start))) * step, persistence(half_life)
    for row in paths:
        row += kept * start
        start = row
    return paths.T


class _Collapsed(NamedTuple):
    """The path's normal posterior, with h̄ as an unknown that the path is then tied to."""

    scores: Array
    log_weight: Array
    upper: Array
    whitened: Array
    mean_precision: Array
    mean_pull: Array


def _collapse(scores: Array, prior: Settings, y: Array, precision: Array) -> _Collapsed:
    half_life, step = prior.at(scores)
    kept, rows, counts = persistence(half_life), jnp.arange(len(y)), precision > 0
    inner = (rows > 0) & (rows < len(y) - 1)
    band = jnp.column_stack([1 + inner * kept**2, -kept * (rows < len(y) - 1)]) / step**2
    right = jnp.column_stack([precision * y, precision, counts / jnp.sum(counts)])
    upper, whitened = factor_and_whiten(band.at[:, 0].add(precision), right)
    (aa, ab, ae), (_, bb, be), (_, _, ee) = whitened.T @ whitened
    mean_precision = jnp.sum(precision) - bb + (1 - be) ** 2 / ee
    pull = ab - precision @ y + (1 - be) * ae / ee
    volume = jnp.log1p(-(kept**2)) - jnp.log(mean_precision * ee)
    volume -= 2 * jnp.sum(jnp.log(step * upper[:, 0]))
    fit = aa - ae**2 / ee + pull**2 / mean_precision
    return _Collapsed(
        scores, (volume + fit - scores @ scores) / 2, upper, whitened, mean_precision, pull
    )


def as_normal(
    squares: Array, counts: Array, path: Array, dof: int, uniforms: Array
) -> tuple[Array, Array]:
    """Each row as a normal observation of its log variance, and that observation's precision."""
    weights, means, variances = map(jnp.asarray, log_chi_square_mixture(dof))
    seen = jnp.log(jnp.where(counts, squares, 1) + 1e-12)
    misfit = ((seen - path)[:, None] - means) ** 2 / variances
    shares = jax.nn.softmax(jnp.log(weights) - (jnp.log(variances) + misfit) / 2)
    below = shares @ np.triu(np.ones((len(means), len(means) - 1)))
    picked = jnp.sum(below < uniforms[:, None], axis=1)
    return seen - means[picked], counts / variances[picked]


def draw_volatility(
    current: Volatility,
    squares: Array,
    counts: Array,
    dof: int,
    prior: Settings,
    proposal: Adaptive,
    noise: VolatilityNoise,
) -> Volatility:
    """`squares` holds each row's εᵀΣ⁻¹ε, of `dof` series. Rows that do not count are padding."""
    y, precision = as_normal(squares, counts, current.path, dof, noise.components)

    scores, correction = proposal.propose(current.scores, noise.step)
    old, new = (_collapse(at, prior, y, precision) for at in (current.scores, scores))
    best = metropolis(new.log_weight - old.log_weight + correction, noise.step.accept, new, old)

    mean = best.mean_pull / best.mean_precision + noise.path[0] / jnp.sqrt(best.mean_precision)
    a, b, e = best.whitened.T
    free = a + mean * b + noise.path[1:]
    path = back_substitute(best.upper, free + e * (mean - e @ free) / (e @ e))
    return Volatility(best.scores, jnp.where(counts, path - mean, 0), -mean)
