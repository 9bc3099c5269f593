"""The one-step density of a row that has lags before the data's start, or in a gap.

The Kalman filter runs once, at the mean of the parameters, and gives the distribution of each row's
lags given the rows before it. Each draw's density then integrates over that distribution. A filter
for each draw would cost thousands of times as much.

In shapes, `state` counts the p lags of all n series, newest first.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.autoregression.design import Form, Sample
from jcoint.core.autoregression.forecast import Params
from jcoint.core.autoregression.var import VARParams, lagged, stacked_coefs, var_log_densities
from jcoint.core.kalman.filter import kalman_filter
from jcoint.core.kalman.state_space import StateSpace
from jcoint.core.numerics.linalg import inverse

_RIDGE = 1.0  # in rows, on regressors with a mean square of 1


class NormalLags(NamedTuple):
    """The normal distribution of one row's lags."""

    mean: Float[Array, " state"]
    cov: Float[Array, "state state"]


class FilteredLags(NamedTuple):
    """What the earlier rows say of each row's lags.

    Attributes:
        mean: The lags' expected values.
        added_cov: What their uncertainty adds to the covariance of the row's forecast error.
    """

    mean: Float[Array, "rows state"]
    added_cov: Float[Array, "rows n n"]


def backcast(sample: Sample, *, lags: int) -> NormalLags:
    """Return the distribution of the second row's lags: the first row, and those before the data.

    It is the prediction, for the first row, of a regression of each row's predecessors on that row
    and its terms. So it needs no stationarity, and has the data's units. A small ridge shrinks it
    towards a random walk.
    """
    y = sample.y
    n = y.shape[1]
    in_regression = sample.mask[lags - 1 :, None]
    nobs = jnp.sum(in_regression)
    earlier = lagged(y, lags - 1) - jnp.tile(y[lags - 1 :], lags - 1)
    responses = in_regression * jnp.pad(earlier, ((0, 0), (n, 0)))

    # With the regressors measured from the first row, the intercept is that row's prediction.
    columns = jnp.hstack([y, sample.terms, sample.current_restricted])
    columns = in_regression * (columns - columns[0])[lags - 1 :]
    sizes = jnp.sqrt(jnp.sum(columns**2, axis=0) / nobs)
    regressors = jnp.hstack([in_regression, columns / jnp.where(sizes > 0, sizes, 1)])
    gram = regressors.T @ regressors
    penalties = _RIDGE * (jnp.arange(len(gram)) > 0)
    inverse_gram = inverse(gram + jnp.diag(penalties))
    coefs = inverse_gram @ (regressors.T @ responses)

    residuals = responses - regressors @ coefs
    degrees_of_freedom = jnp.maximum(nobs - jnp.sum(inverse_gram * gram), 1)
    cov = (1 + inverse_gram[0, 0]) * residuals.T @ residuals / degrees_of_freedom
    return NormalLags(jnp.tile(y[0], lags) + coefs[0], cov)


def _mean_in_levels(draws: Any, *, form: Form) -> VARParams:
    """Return the mean of parameters that have a leading axis of draws, as a VAR in levels.

    That is identified, unlike a VECM's α and β, whose signs may differ between the draws.
    """
    return jax.tree.map(lambda values: values.mean(axis=0), jax.vmap(form.in_levels)(draws))


def filtered_lags(
    draws: Any,
    sample: Sample,
    observed: Float[Array, "first n"],
    variances: Float[Array, " time"],
    first_row_variance: Float[Array, " n"],
    *,
    form: Form,
) -> FilteredLags:
    """Filter the lags of the `observed` rows from the second on, starting from the `backcast`.

    Args:
        draws: `VARParams` or `VECMParams` with a leading axis of draws, whose mean is used.
        sample: The data, with guesses in its gaps.
        observed: The sample's first rows, or all of them, with NaN in the gaps.
        variances: The covariance of each row's shock, as a multiple of Σ.
        first_row_variance: The variance of the first row's guesses, or 0 where it is observed.
        form: The model's lags, rank and differences.
    """
    params = _mean_in_levels(draws, form=form)
    lags, n, _ = params.coefs.shape
    coefs = stacked_coefs(params.coefs)
    identity = jnp.eye(n * lags, dtype=coefs.dtype)

    def step(state: NormalLags, row: tuple) -> tuple[NormalLags, tuple[Array, Array]]:
        values, term_effect, variance = row
        # The prediction uses the companion form's structure, and the filter takes one row at a
        # time, since a run over all the rows would keep a state's covariance for each.
        effects = coefs @ state.cov
        added_cov = effects @ coefs.T
        with_kept_lags = effects[:, :-n]
        row_cov = added_cov + variance * params.sigma
        predicted = StateSpace(
            transition=identity,
            transition_cov=0 * identity,
            observation=identity[:n],
            initial_mean=jnp.concatenate([coefs @ state.mean + term_effect, state.mean[:-n]]),
            initial_cov=jnp.block(
                [[row_cov, with_kept_lags], [with_kept_lags.T, state.cov[:-n, :-n]]]
            ),
        )
        updated = kalman_filter(predicted, values[None])
        return NormalLags(updated.mean[0], updated.cov[0]), (state.mean, added_cov)

    start = backcast(sample, lags=lags)
    # The backcast has the sample's average volatility, which the first rows need not share.
    relative_variance = variances[0] / jnp.mean(variances, where=sample.mask)
    common_error = jnp.tile(jnp.diag(first_row_variance), (lags, lags))
    start = start._replace(cov=relative_variance * start.cov + common_error)
    later = slice(1, len(observed))
    term_effects = sample.all_terms[later] @ params.term_coefs.T  # type: ignore[union-attr]
    _, filtered = lax.scan(step, start, (observed[later], term_effects, variances[later]))
    return FilteredLags(*filtered)


def densities_given_lags(
    params: Params,
    scales: Float[Array, " rows"],
    y: Float[Array, "rows n"],
    terms: Float[Array, "rows q"],
    lags: FilteredLags,
    *,
    form: Form,
    nu: float | None,
) -> Float[Array, " rows"]:
    """Return the log density of each of some rows, with its `lags` integrated out.

    With Student-t errors it is approximate: Student's t with the covariance of the whole error.
    """
    levels = form.in_levels(params)

    def density(scale: Array, row: Array, row_terms: Array, mean: Array, added_cov: Array) -> Array:
        window = jnp.vstack([jnp.flip(mean.reshape(-1, len(row)), axis=0), row])
        widened = replace(levels, sigma=scale**2 * levels.sigma + added_cov)
        return var_log_densities(widened, window, jnp.tile(row_terms, (len(window), 1)), nu)[0]

    return jax.vmap(density)(scales, y, terms, *lags)
