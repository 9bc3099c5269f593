"""A VAR in levels as a state-space model, for gaps, mixed frequencies and moving-average terms.

The state holds the last L rows of the series, newest first, and then the last shocks. L is the
order of the VAR or the longest aggregation, whichever is greater.

Like the ordinary likelihood, this one is conditional on the first L rows, with no shocks before
them. A value that is missing there gets a wide but proper prior. With a diffuse one, the likelihood
would grow without bound as a lag's coefficient went to zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.autoregression.design import Sample
from jcoint.core.autoregression.var import VARParams, stacked_coefs
from jcoint.core.kalman.filter import filter_by_device, smoother_by_device
from jcoint.core.kalman.state_space import StateSpace
from jcoint.core.numerics.linalg import cholesky, eigh


class Observations(NamedTuple):
    """What was observed of a `Sample`, whose own `y` has its gaps filled with initial guesses.

    Attributes:
        values: The published values, which are the series after any temporal aggregation (see
            `aggregation`). They are NaN where they are missing.
        weights: The weights of a series' last L rows, newest first, in its published value.
        start_variance: The prior variance around the guesses in the first L rows.
    """

    values: Float[Array, "time n"]
    weights: Float[Array, "n L"]
    start_variance: Float[Array, "L n"]


class LastState(NamedTuple):
    """The filtered distribution of the state in the last row, and the transition matrix."""

    mean: Float[Array, " state"]
    cov_root: Float[Array, "state state"]
    transition: Float[Array, "state state"]


def _companion_form(
    params: VARParams, length: int
) -> tuple[Float[Array, "state state"], Float[Array, "state n"]]:
    """Return the transition matrix for L = `length`, and the state's loadings on the new shock."""
    n = len(params.sigma)
    ma_coefs = params.coefs[:0] if params.ma_coefs is None else params.ma_coefs
    coefs = jnp.pad(params.coefs, ((0, length - len(params.coefs)), (0, 0), (0, 0)))
    size = n * (length + len(ma_coefs))
    shift = np.eye(size, k=-n)
    shift[n * length : n * (length + 1)] = 0  # The oldest row does not become the newest shock.
    first_rows = stacked_coefs(jnp.vstack([coefs, ma_coefs]))
    transition = jnp.asarray(shift, coefs.dtype).at[:n].set(first_rows)
    shock_loadings = np.eye(size, n) + np.eye(size, n, k=-n * length)
    return transition, jnp.asarray(shock_loadings, coefs.dtype)


def _system(
    params: VARParams, sample: Sample, observations: Observations
) -> tuple[StateSpace, Float[Array, "rows n"]]:
    """Return the state-space model and its data.

    The data start at row L − 1, whose state is the presample, and in which nothing is observed.
    """
    n, length = observations.weights.shape
    transition, shock_loadings = _companion_form(params, length)

    def padded_to_state(array: Float[Array, "*rows columns"]) -> Float[Array, "*rows state"]:
        missing = len(transition) - array.shape[-1]
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)])

    term_effects = sample.all_terms[length:] @ params.term_coefs.T  # type: ignore[union-attr]
    term_effects = jnp.pad(term_effects, ((0, 1), (0, 0)))
    aggregation = observations.weights[:, :, None] * jnp.eye(n, dtype=transition.dtype)[:, None]
    system = StateSpace(
        transition=transition,
        transition_cov=shock_loadings @ params.sigma @ shock_loadings.T,
        transition_offset=padded_to_state(term_effects),
        observation=padded_to_state(aggregation.reshape(n, -1)),
        initial_mean=padded_to_state(sample.y[:length][::-1].ravel()),
        initial_cov=jnp.diag(padded_to_state(observations.start_variance[::-1].ravel())),
    )
    values = jnp.where(sample.mask[:, None], observations.values, jnp.nan)
    return system, values[length - 1 :].at[0].set(jnp.nan)


def incomplete_loglik(
    params: VARParams, sample: Sample, observations: Observations
) -> Float[Array, ""]:
    """Return the log-likelihood of the observed values, by the Kalman filter."""
    return filter_by_device(*_system(params, sample, observations)).loglik


def smoothed_series(
    params: VARParams, sample: Sample, observations: Observations
) -> tuple[Float[Array, "time n"], Float[Array, "time n"]]:
    """Return each value's mean and standard deviation given all observations, by the smoother."""
    n, length = observations.weights.shape
    states = smoother_by_device(*_system(params, sample, observations))

    def by_row(by_state: Float[Array, "rows state"]) -> Float[Array, "time n"]:
        presample = by_state[0, : n * length].reshape(length, n)[::-1]
        return jnp.vstack([presample, by_state[1:, :n]])

    variances = by_row(jnp.diagonal(states.cov, axis1=1, axis2=2))
    return by_row(states.mean), jnp.sqrt(jnp.maximum(variances, 0))


def last_filtered_state(params: VARParams, sample: Sample, observations: Observations) -> LastState:
    """Return the distribution of the state in the sample's last row, given all observations."""
    n, length = observations.weights.shape
    system, values = _system(params, sample, observations)
    states = filter_by_device(system, values)
    last = jnp.sum(sample.mask) - length
    # The covariance is singular, so its root is by eigenvalues, with the series on a common scale.
    shock_std = jnp.linalg.norm(cholesky(params.sigma), axis=1)
    scale = jnp.tile(shock_std, states.mean.shape[1] // n)
    eigenvalues, eigenvectors = eigh(states.cov[last] / jnp.outer(scale, scale))
    cov_root = scale[:, None] * eigenvectors * jnp.sqrt(jnp.maximum(eigenvalues, 0))
    return LastState(states.mean[last], cov_root, system.transition)


def filtered_forecast(
    params: VARParams, sample: Sample, observations: Observations, terms: Float[Array, "steps q"]
) -> tuple[Float[Array, "steps n"], Float[Array, "steps n state"]]:
    """Return the forecast of the published values, and its loadings on the last state's error.

    That error is taken as a vector of independent standard normals.
    """
    last = last_filtered_state(params, sample, observations)
    n, length = observations.weights.shape

    # The first column of `state` is its mean, and the others are its loadings.
    def step(
        state: Float[Array, "state state+1"], term_effect: Float[Array, " n"]
    ) -> tuple[Float[Array, "state state+1"], Float[Array, "n state+1"]]:
        state = (last.transition @ state).at[:n, 0].add(term_effect)
        rows = state[: n * length].reshape(length, n, -1)
        return state, jnp.sum(observations.weights.T[..., None] * rows, axis=0)

    term_effects = terms @ params.term_coefs.T  # type: ignore[union-attr]
    _, published = lax.scan(step, jnp.column_stack([last.mean, last.cov_root]), term_effects)
    return published[..., 0], published[..., 1:]
