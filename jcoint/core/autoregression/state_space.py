"""A VAR in levels as a state-space model, for gaps, mixed frequencies and moving-average terms.

The state holds the last L rows of the series, newest first, and then the last shocks. L is the
order of the VAR or the longest aggregation, whichever is greater. The filter takes those rows less
their initial guesses, so a lag that was observed is exactly zero. Where most lags are, the state is
*reduced*: it leaves them out, and the matrices change from row to row.

Like the ordinary likelihood, this one is conditional on the first L rows, with no shocks before
them. A value that is missing there gets a wide but proper prior. With a diffuse one, the likelihood
would grow without bound as a lag's coefficient went to zero.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jcoint.core.autoregression.aggregation import aggregated
from jcoint.core.autoregression.design import Sample
from jcoint.core.autoregression.var import VARParams, stacked_coefs, var_residuals
from jcoint.core.kalman.collapse import infer
from jcoint.core.kalman.filter import smoother_by_device
from jcoint.core.kalman.inference import Request
from jcoint.core.kalman.likelihood import scalar_form, state_space_loglik
from jcoint.core.kalman.state_space import StateSpace
from jcoint.core.numerics.linalg import cholesky, eigh


class Observations(NamedTuple):
    """What was observed of a `Sample`, whose own `y` has its gaps filled with initial guesses.

    Attributes:
        values: The published values, which are the series after any temporal aggregation (see
            `aggregation`). They are NaN where they are missing.
        weights: The weights of a series' last L rows, newest first, in its published value.
        start_variance: The prior variance around the guesses in the first L rows.
        hidden_lags: For a reduced state, the positions in each row's whole state of the lags that
            were not observed. A position of −1 is padding.
    """

    values: Float[Array, "time n"]
    weights: Float[Array, "n L"]
    start_variance: Float[Array, "L n"]
    hidden_lags: Int[Array, "time hidden"] | None = None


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
    """Return the model of the whole state and its data, both less the initial guesses.

    The data start at row L − 1, whose state is the presample, and in which nothing is observed.
    """
    n, length = observations.weights.shape
    transition, shock_loadings = _companion_form(params, length)

    def padded_to_state(array: Float[Array, "*rows columns"]) -> Float[Array, "*rows state"]:
        missing = len(transition) - array.shape[-1]
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)])

    residuals = var_residuals(replace(params, ma_coefs=None), sample.y, terms=sample.all_terms)
    residuals = jnp.pad(residuals[length - len(params.coefs) :], ((0, 1), (0, 0)))
    aggregation = observations.weights[:, :, None] * jnp.eye(n, dtype=transition.dtype)[:, None]
    system = StateSpace(
        transition=transition,
        transition_cov=shock_loadings @ params.sigma @ shock_loadings.T,
        transition_offset=padded_to_state(-residuals),
        observation=padded_to_state(aggregation.reshape(n, -1)),
        initial_cov=jnp.diag(padded_to_state(observations.start_variance[::-1].ravel())),
    )
    values = observations.values - aggregated(sample.y, observations.weights)
    values = jnp.where(sample.mask[:, None], values, jnp.nan)
    return system, values[length - 1 :].at[0].set(jnp.nan)


def _kept_positions(system: StateSpace, observations: Observations) -> Int[Array, "rows kept"]:
    """Return where each entry of each row's reduced state lies in the whole state, or −1."""
    assert observations.hidden_lags is not None
    n, length = observations.weights.shape
    hidden = observations.hidden_lags[length - 1 :]
    newest = np.arange(n, dtype=hidden.dtype)
    shocks = np.arange(n * length, len(system.transition), dtype=hidden.dtype)
    rows = len(hidden), 1
    return jnp.hstack([jnp.tile(newest, rows), hidden, jnp.tile(shocks, rows)])


def _selection(positions: Int[Array, "*rows kept"], system: StateSpace) -> Array:
    """Return the matrices (*rows, kept, state) that take these entries out of the whole state."""
    return jax.nn.one_hot(positions, len(system.transition), dtype=system.transition.dtype)


def _reduced(system: StateSpace, observations: Observations) -> StateSpace:
    """Return the model of the reduced state, or `system` itself if there are no `hidden_lags`."""
    if observations.hidden_lags is None:
        return system
    n, length = observations.weights.shape
    positions = _kept_positions(system, observations)
    # A product with these has a far quicker gradient than indexing has.
    selection = _selection(positions, system)
    first = selection[0]
    older = jnp.roll(positions, -1, axis=0)[:, n:, None]  # the next row's, past its newest
    is_new_shock = older // n == length
    shift = (older - n == positions[:, None]) & ~is_new_shock
    newest = (selection @ system.transition[:n].T).mT
    # The shocks and the offsets reach only those entries that every row keeps in the same place.
    return StateSpace(
        transition=jnp.concatenate([newest, shift.astype(newest.dtype)], axis=1),
        transition_cov=first @ system.transition_cov @ first.T,
        transition_offset=system.transition_offset @ first.T,  # type: ignore[operator]
        observation=(selection @ system.observation.T).mT,
        initial_cov=first @ system.initial_cov @ first.T,  # type: ignore[operator]
    )


def incomplete_loglik(
    params: VARParams, sample: Sample, observations: Observations
) -> Float[Array, ""]:
    """Return the log-likelihood of the observed values, by the Kalman filter."""
    system, values = _system(params, sample, observations)
    # Every published value has a share of its row's new shock, so none is determined.
    return state_space_loglik(_reduced(system, observations), values, regular=True)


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
    return sample.y + by_row(states.mean), jnp.sqrt(jnp.maximum(variances, 0))


def last_filtered_state(params: VARParams, sample: Sample, observations: Observations) -> LastState:
    """Return the distribution of the state in the sample's last row, given all observations."""
    n, length = observations.weights.shape
    system, values = _system(params, sample, observations)
    matrices, values, _ = scalar_form(_reduced(system, observations), values, regular=True)
    states = infer(matrices, values, Request(regular=True, covariances=True, every_row=True))
    assert states.filtered_cov is not None
    last = jnp.sum(sample.mask) - length
    mean = states.filtered_mean[last]
    cov = states.filtered_cov[0][last]
    if observations.hidden_lags is not None:
        selection = _selection(_kept_positions(system, observations)[last], system)
        mean = mean @ selection
        cov = selection.T @ cov @ selection
    guesses = sample.y[last + np.arange(length)[::-1]].ravel()
    mean += jnp.pad(guesses, (0, len(mean) - len(guesses)))
    # The covariance is singular, so its root is by eigenvalues, with the series on a common scale.
    shock_std = jnp.linalg.norm(cholesky(params.sigma), axis=1)
    scale = jnp.tile(shock_std, len(mean) // n)
    eigenvalues, eigenvectors = eigh(cov / jnp.outer(scale, scale))
    # Rounding decides an eigenvector's sign, and must not decide what a seed draws.
    eigenvectors *= jnp.where(eigenvectors.max(axis=0) < -eigenvectors.min(axis=0), -1, 1)
    cov_root = scale[:, None] * eigenvectors * jnp.sqrt(jnp.maximum(eigenvalues, 0))
    return LastState(mean, cov_root, system.transition)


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
