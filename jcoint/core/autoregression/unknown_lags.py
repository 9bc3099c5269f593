"""The one-step density of a row that has lags before the data's start, or in a gap.

A Kalman filter runs once, at the mean of the parameters. It gives each row's expected lags, given
the rows before it, and how much their uncertainty widens the row's forecast error. Each draw then
scores its own error, narrowed by that much. A filter for each draw would cost thousands of times as
much.

In shapes, `state` counts the p lags of all n series, newest first.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.autoregression.design import Form, Sample
from jcoint.core.autoregression.forecast import Params
from jcoint.core.autoregression.var import VARParams, lagged, stacked_coefs, var_log_densities
from jcoint.core.conditioning import with_padding_inert
from jcoint.core.numerics.linalg import cholesky, inverse, log_det, solve_lower

_RIDGE = 1.0  # in rows, on regressors with a mean square of 1


class NormalLags(NamedTuple):
    """The normal distribution of one row's lags."""

    mean: Float[Array, " state"]
    cov: Float[Array, "state state"]


class FilteredLags(NamedTuple):
    """What the earlier rows say of each row's lags.

    Attributes:
        mean: The lags' expected values.
        narrowing: A lower triangular matrix that takes the row's forecast error to one with the
            covariance of its shock. It is the identity if the lags are known.
    """

    mean: Float[Array, "rows state"]
    narrowing: Float[Array, "rows n n"]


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


def _filter_step(
    params: VARParams, lags: NormalLags, row: tuple[Array, Array, Array]
) -> tuple[NormalLags, tuple[Array, Array]]:
    """Return the next row's lags, and this row's entries of `FilteredLags`.

    This is a step of the Kalman filter on the companion form. The general filter would multiply
    by the companion matrix and keep each row's covariance, which a large VAR cannot afford.
    """
    values, term_effect, variance = row
    n = len(values)
    coefs = stacked_coefs(params.coefs)
    shock_cov = variance * params.sigma
    cov_with_lags = coefs @ lags.cov
    error_cov = cov_with_lags @ coefs.T + shock_cov
    identity = jnp.eye(n, dtype=coefs.dtype)
    narrowing = cholesky(shock_cov) @ solve_lower(cholesky(error_cov), identity)

    # The row joins the lags, and the oldest one leaves.
    mean = jnp.concatenate([coefs @ lags.mean + term_effect, lags.mean[:-n]])
    with_kept = cov_with_lags[:, :-n]
    cov = jnp.block([[error_cov, with_kept], [with_kept.T, lags.cov[:-n, :-n]]])

    is_seen = ~jnp.isnan(values)
    root = cholesky(with_padding_inert(error_cov * is_seen * is_seen[:, None]))
    whitening = solve_lower(root, identity) * is_seen
    loadings = whitening @ cov[:n]
    innovations = whitening @ jnp.where(is_seen, values - mean[:n], 0)
    cov -= loadings.T @ loadings
    # Rounding left in the variance of an observed value would grow from row to row.
    is_unknown = jnp.pad(~is_seen, (0, len(mean) - n), constant_values=True)
    cov = (cov + cov.T) / 2 * is_unknown * is_unknown[:, None]
    updated = NormalLags(mean + innovations @ loadings, cov)
    return updated, (lags.mean, narrowing)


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
    lags = len(params.coefs)
    start = backcast(sample, lags=lags)
    # The backcast has the sample's average volatility, which the first rows need not share.
    relative_variance = variances[0] / jnp.mean(variances, where=sample.mask)
    common_error = jnp.tile(jnp.diag(first_row_variance), (lags, lags))
    start = start._replace(cov=relative_variance * start.cov + common_error)
    later = slice(1, len(observed))
    term_effects = sample.all_terms[later] @ params.term_coefs.T  # type: ignore[union-attr]
    rows = observed[later], term_effects, variances[later]
    _, filtered = lax.scan(partial(_filter_step, params), start, rows)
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

    With Student-t shocks, the whole forecast error is taken as Student's t.
    """
    levels = form.in_levels(params)
    term_effects = terms @ levels.term_coefs.T  # type: ignore[union-attr]
    errors = y - lags.mean @ stacked_coefs(levels.coefs).T - term_effects
    shocks = jnp.einsum("tij,tj->ti", lags.narrowing, errors)
    white_noise = VARParams(coefs=levels.coefs[:0], sigma=levels.sigma)
    log_jacobians = jax.vmap(log_det)(lags.narrowing)
    return var_log_densities(white_noise, shocks, None, nu, scales) + log_jacobians
