"""The estimates of a VAR and of a VECM, as differentiable functions of plain arrays."""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jcoint.core.autoregression.design import Form, Sample
from jcoint.core.autoregression.estimate import estimate_autoregression
from jcoint.core.autoregression.minnesota import posterior_mean, scale_lags
from jcoint.core.autoregression.var import VARParams
from jcoint.core.autoregression.vecm import VECMParams, check_rank
from jcoint.core.estimate import as_floats, nan_if
from jcoint.core.numerics.precision import full_precision
from jcoint.errors import InputError, counted, is_traced, require_count


@full_precision
def var_fit(
    y: Float[Array, "time n"],
    lags: int,
    terms: Float[Array, "time q"] | None = None,
    tightness: Float[Array, ""] | float | None = None,
) -> VARParams:
    """Estimate a VAR by least squares, or by its posterior mean under the Minnesota prior.

    Args:
        y: (time, n), the series, with no gaps.
        lags: The order p; static under `jit`.
        terms: (time, q), deterministic and exogenous columns, row for row with `y`. No constant is
            added, so `VAR`'s default needs a column of ones.
        tightness: A positive number, for the posterior mean under `Minnesota(tightness=tightness,
            sum_of_coefficients=1, initial_observation=1)`. Those two are the medians of their
            default priors. Any column of `terms` but a constant has the prior of one in `exog=`.

    Returns:
        `coefs` (p, n, n), `term_coefs` (n, q) and `sigma` (n, n). Without a tightness they are the
        `params` of `VAR(lags).fit`. All are NaN if the data has a gap or collinear columns.

    >>> y = jnp.cumsum(jax.random.normal(jax.random.key(0), (100, 2)), axis=0)
    >>> var_fit(y, 2, terms=jnp.ones((100, 1))).coefs.shape
    (2, 2, 2)
    >>> slope = jax.grad(lambda tightness: var_fit(y, 2, tightness=tightness).sigma[0, 0])(0.2)
    >>> bool(slope < 0)  # A looser prior fits the sample more closely.
    True
    """
    sample = _sample_of(y, terms, None)
    form = Form(_static_count("lags", lags, 1), None)
    if tightness is None:
        _require_rows(sample, form.lags)
        return cast(VARParams, _maximum_likelihood(sample, form=form))
    _require_tightness(tightness)
    # The prior is proper, so only the regression that scales it needs a row for each regressor.
    rows, n = sample.y.shape
    scale_form = Form(scale_lags(rows, n, sample.terms.shape[1], form.lags), None)
    _require_rows(sample, scale_form.lags)
    if rows <= 2 * form.lags:
        raise InputError(f"y has {rows} rows, and {form.lags} lags need {2 * form.lags + 1}.")
    tightness = jnp.asarray(tightness, sample.y.dtype)
    return _minnesota_mean(sample, tightness, form=form, scale_form=scale_form)


@full_precision
def vecm_fit(
    y: Float[Array, "time n"],
    lags: int,
    rank: int,
    terms: Float[Array, "time q"] | None = None,
    restricted: Float[Array, "time d"] | None = None,
) -> VECMParams:
    """Estimate a VECM by reduced-rank regression (Johansen 1988).

    Args:
        y: (time, n), the series in levels, with no gaps.
        lags: The order p in levels; static under `jit`.
        rank: The number r of cointegrating relations, from 0 to n; static under `jit`.
        terms: (time, q), deterministic and exogenous columns, row for row with `y`. No constant is
            added, so `VECM`'s default needs a column of ones.
        restricted: (time, d), columns that enter the relations only. Row t goes with y_{t−1}
            in the equation of Δy_t.

    Returns:
        The `params` of `VECM(lags, rank).fit`: `alpha` (n, r), `beta` (n + d, r) with the identity
        in its first r independent rows, `gamma` (p − 1, n, n), `term_coefs` (n, q) and `sigma`
        (n, n). All are NaN if the data has a gap or collinear columns.

    >>> steps, noise = jax.random.normal(jax.random.key(0), (2, 500))
    >>> y = jnp.column_stack([2 * jnp.cumsum(steps) + noise, jnp.cumsum(steps)])
    >>> vecm_fit(y, 1, 1).beta.round(1).tolist()
    [[1.0], [-2.0]]
    >>> jax.grad(lambda y: vecm_fit(y, 1, 1).beta[1, 0])(y).shape
    (500, 2)
    """
    sample = _sample_of(y, terms, restricted)
    lags = _static_count("lags", lags, 1)
    rank = _static_count("rank", rank, 0)
    check_rank(rank, sample.y.shape[1])
    _require_rows(sample, lags)
    return cast(VECMParams, _maximum_likelihood(sample, form=Form(lags, rank)))


@partial(jax.jit, static_argnames="form")
def _maximum_likelihood(sample: Sample, *, form: Form) -> VARParams | VECMParams:
    estimate = estimate_autoregression(sample, None, None, form=form, method="closed_form")
    return nan_if(estimate.degenerate, estimate.params)


@partial(jax.jit, static_argnames=("form", "scale_form"))
def _minnesota_mean(
    sample: Sample, tightness: Float[Array, ""], *, form: Form, scale_form: Form
) -> VARParams:
    scale = estimate_autoregression(sample, None, None, form=scale_form, method="closed_form")
    params = posterior_mean(sample, scale.details["sigma_adjusted"], tightness, form=form)
    return nan_if(scale.degenerate | (tightness <= 0), params)


def _sample_of(y: Array, terms: Array | None, restricted: Array | None) -> Sample:
    """Check the shapes of a user's arrays, and return them as a sample of one dtype."""
    (y,) = as_floats(y)
    if y.ndim != 2 or y.shape[1] == 0:
        advice = " For many data sets, use jax.vmap." if y.ndim > 2 else ""
        raise InputError(f"y must have shape (time, series), not {y.shape}.{advice}")
    no_columns = y[:, :0]
    y, terms, restricted = as_floats(
        y, no_columns if terms is None else terms, no_columns if restricted is None else restricted
    )
    for name, columns in {"terms": terms, "restricted": restricted}.items():
        if columns.ndim != 2 or len(columns) != len(y):
            raise InputError(
                f"{name} must have shape ({len(y)}, columns), with a row for each row of y, "
                f"not {columns.shape}."
            )
    return Sample(y, terms, restricted, jnp.ones(len(y), bool), restricted)


def _static_count(name: str, value: int, minimum: int) -> int:
    if is_traced(value):
        raise InputError(f"{name} sets the shapes, so it cannot be traced. Use static_argnames.")
    return require_count(name, value, minimum)


def _require_rows(sample: Sample, lags: int) -> None:
    """Raise unless there are rows for the presample, each regressor and a nonsingular Σ."""
    rows, n = sample.y.shape
    n_terms = sample.terms.shape[1] + sample.restricted.shape[1]
    needed = lags + n * lags + n_terms + n
    if rows < needed:
        raise InputError(
            f"y has {counted(rows, 'row')}, and at least {needed:,} are needed for "
            f"{counted(lags, 'lag')} of {n} series and {counted(n_terms, 'term')}."
        )


def _require_tightness(tightness: Array | float) -> None:
    """Raise unless it is one positive number. The sign of a traced one cannot be seen."""
    if jnp.ndim(tightness) != 0:
        raise InputError(
            f"tightness must be one number, not of shape {jnp.shape(tightness)}. "
            "For several, use jax.vmap."
        )
    if not is_traced(tightness) and not float(tightness) > 0:
        raise InputError(f"tightness must be positive, or None for least squares, not {tightness}.")
