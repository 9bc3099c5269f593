"""One series' changing volatility, as a hidden Markov chain on a grid of log scales.

On a grid, heavy tails and outliers need no approximation. Several chains, from sluggish to jumpy,
run side by side, and are weighted by their likelihoods.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln
from jaxtyping import Float

from jcoint.core.numerics.loops import by_device
from jcoint.core.numerics.recurrence import shifted

_OUTLIER_WIDTH = 5.0  # of the Cauchy distribution of outliers, in scales


class Volatilities(NamedTuple):
    """A shock is its scale times Student's t, or with some chance an outlier."""

    grid: Float[Array, " grid"]
    transitions: Float[Array, "chains grid grid"]
    start: Float[Array, "chains grid"]
    nu: float
    outlier_chance: float


class Scaled(NamedTuple):
    weights: Float[Array, " rows"]  # each shock's expected precision
    log_scales: Float[Array, " rows"]  # given all the rows
    foreseen: Float[Array, "rows 2"]  # their mean and mean square, given the earlier rows
    last: Float[Array, "chains grid"]  # the probabilities at the last row
    loglik: Float[Array, ""]


def _densities(square: Array, model: Volatilities) -> tuple[Array, Array]:
    """At each scale, the shock's density and its expected precision."""
    variances, nu = jnp.exp(2 * model.grid), model.nu
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - jnp.log(nu * jnp.pi) / 2
    usual = jnp.exp(constant - model.grid - (nu + 1) / 2 * jnp.log1p(square / variances / nu))
    usual = (1 - model.outlier_chance) * usual + 1e-200
    wide = _OUTLIER_WIDTH**2 * variances + square
    outlying = model.outlier_chance * _OUTLIER_WIDTH * jnp.exp(model.grid) / (jnp.pi * wide)
    precision = usual * (nu + 1) / (nu * variances + square) + outlying * 2 / wide
    return usual + outlying, precision / (usual + outlying)


def _by_loop(squares: Array, count: int, model: Volatilities) -> Scaled:
    seen, squares = ~jnp.isnan(squares), jnp.nan_to_num(squares)
    powers = jnp.column_stack([model.grid, model.grid**2])

    def density(row: Array) -> tuple[Array, Array]:
        value, precision = _densities(squares[row], model)
        return jnp.where(seen[row], value, 1), precision * seen[row]

    def forward(row: Array, state: tuple) -> tuple:
        ahead, logliks, filtered, foreseen = state
        foreseen = foreseen.at[row].set(jax.nn.softmax(logliks) @ ahead @ powers)
        joint = ahead * density(row)[0]
        totals = jnp.sum(joint, axis=1)
        now = joint / totals[:, None]
        ahead = jnp.sum(now[..., None] * model.transitions, axis=1)
        return ahead, logliks + jnp.log(totals), filtered.at[row].set(now), foreseen

    pairs = jnp.zeros((len(squares), 2))
    start = model.start, jnp.zeros(len(model.start)), jnp.zeros((len(squares), *model.start.shape))
    _, logliks, filtered, foreseen = lax.fori_loop(0, count, forward, (*start, pairs))
    shares = jax.nn.softmax(logliks)

    def backward(done: Array, state: tuple) -> tuple:
        (later, found), row = state, count - 1 - done
        value, precision = density(row)
        joint = filtered[row] * later
        smoothed = (shares / jnp.sum(joint, axis=1)) @ joint
        later = jnp.sum(model.transitions * (later * value)[:, None], axis=2)
        found = found.at[row].set(jnp.stack([precision, model.grid]) @ smoothed)
        return later / jnp.sum(later, axis=1, keepdims=True), found

    found = lax.fori_loop(0, count, backward, (jnp.ones_like(model.start), pairs))[1]
    loglik = jax.nn.logsumexp(logliks) - jnp.log(len(logliks))
    return Scaled(found[:, 0], found[:, 1], foreseen, shares[:, None] * filtered[count - 1], loglik)


def _products(matrices: Array) -> Array:
    """M₁, M₁M₂, …, each up to a positive factor."""

    def times(first: Array, then: Array) -> Array:
        product = first @ then
        return product / jnp.max(product, axis=(-2, -1), keepdims=True)

    return lax.associative_scan(times, matrices)


def _by_scan(squares: Array, count: int, model: Volatilities) -> Scaled:
    """Arrays are (row, chain, grid). A row past `count` is a gap, which changes no earlier one."""
    seen = (~jnp.isnan(squares) & (jnp.arange(len(squares)) < count))[:, None]
    values, precisions = _densities(jnp.nan_to_num(squares)[:, None], model)
    values, precisions = jnp.where(seen, values, 1)[:, None], precisions * seen
    steps = (values / values.max(axis=2, keepdims=True))[..., None] * model.transitions

    def normalised(weights: Array) -> Array:
        return weights / jnp.sum(weights, axis=-1, keepdims=True)

    reached = jnp.einsum("cg,tcgh->tch", model.start, _products(steps))
    ahead = normalised(shifted(reached, model.start))
    later = shifted(_products(steps[::-1].mT)[::-1].sum(axis=2), 1, reverse=True)
    logliks = jnp.cumsum(jnp.log(jnp.sum(ahead * values, axis=2)), axis=0)
    powers = jnp.column_stack([model.grid, model.grid**2])
    foreseen = jnp.einsum("tc,tcg,gp->tp", jax.nn.softmax(shifted(logliks)), ahead, powers)
    shares, filtered = jax.nn.softmax(logliks[-1]), normalised(ahead * values)
    smoothed = jnp.einsum("c,tcg->tg", shares, normalised(filtered * later))
    loglik = jax.nn.logsumexp(logliks[-1]) - jnp.log(len(shares))
    weights, last = jnp.sum(precisions * smoothed, axis=1), shares[:, None] * filtered[count - 1]
    return Scaled(weights, smoothed @ model.grid, foreseen, last, loglik)


def scale_shocks(squares: Float[Array, " rows"], count: int, model: Volatilities) -> Scaled:
    """Of the first `count` squared shocks, so that no length compiles anew. NaN is a gap."""
    return by_device(squares, count, model, cpu=_by_loop, other=_by_scan)
