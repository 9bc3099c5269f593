"""The Minnesota prior's dummy observations, and a VAR's posterior mean under them.

The prior is that of Giannone, Lenza and Primiceri (2015), in the form that `gibbs.prior` describes.
The samplers build it on the host, with NumPy as `xp`. `posterior_mean` builds it in JAX, so that
its scales can be differentiated with respect to the data.
"""

import math
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jaxtyping import Float

from jcoint.core.autoregression.design import Form, Sample, design_columns, factorize
from jcoint.core.autoregression.reduced_rank import johansen_estimate
from jcoint.core.autoregression.var import VARParams
from jcoint.core.numerics.linalg import cholesky, solve_lower
from jcoint.core.numerics.normal_scores import AnyArray

EXTRA_SIGMA_DOF = 2  # beyond n, the fewest for which Σ has a mean
_DEFAULT_TERMS_STD = 5.0  # as a multiple of the data's typical change


def scale_lags(rows: int, series: int, terms: int, lags: int) -> int:
    """Return the lags of the regression that scales the prior: the model's, if the rows allow."""
    return max(1, min(lags, (rows // 2 - terms - series) // series))


def rms_change(columns: AnyArray, xp: ModuleType = jnp) -> AnyArray:
    """Return the root mean square difference of each column of (time, columns)."""
    squares = xp.mean(xp.diff(columns, axis=0) ** 2, axis=0)
    # A constant column would otherwise have the square root's infinite slope in its gradient.
    return xp.where(squares > 0, xp.sqrt(xp.where(squares > 0, squares, 1)), 0)


def default_terms_std(whitened_changes: AnyArray, rows: int, xp: ModuleType = jnp) -> AnyArray:
    """Return the prior standard deviation of the effect of a term's typical change, for Σ = I."""
    return _DEFAULT_TERMS_STD * xp.linalg.norm(whitened_changes) / math.sqrt(rows)


def lag_weights(covariance: AnyArray, lags: int, xp: ModuleType = jnp) -> AnyArray:
    """Return one over the prior standard deviation of each lag's coefficient, at tightness 1."""
    orders = np.arange(1, lags + 1, dtype=covariance.dtype)
    return xp.outer(orders, xp.sqrt(xp.diag(covariance))).ravel()


def sum_of_coefficients_dummies(
    levels: AnyArray, n_terms: int, lags: int, xp: ModuleType = jnp
) -> AnyArray:
    """Return a row of regressors for each series, in which it alone stays at its level."""
    return xp.pad(xp.tile(xp.diag(levels), lags), ((0, 0), (n_terms, 0)))


def posterior_mean(
    sample: Sample, covariance: Float[Array, "n n"], tightness: Float[Array, ""], *, form: Form
) -> VARParams:
    """Return the posterior mean of a VAR in levels, for a sample that has no padding.

    The sum-of-coefficients and the initial-observation dummies have a scale of 1. A constant needs
    no special case: it never changes, so only the initial observation bears on its coefficient.

    Args:
        sample: The data.
        covariance: The residual covariance of least squares, which scales the prior.
        tightness: The prior standard deviation of a series' own first lag.
        form: The model.
    """
    rows, n = sample.y.shape
    n_terms = sample.terms.shape[1]
    shock_root = cholesky(covariance)
    terms_std = default_terms_std(solve_lower(shock_root, jnp.diff(sample.y, axis=0).T), rows)
    weights = jnp.concatenate(
        [rms_change(sample.terms) / terms_std, lag_weights(covariance, form.lags) / tightness]
    )
    presample_mean = sample.y[: form.lags].mean(axis=0)
    unit_roots = sum_of_coefficients_dummies(presample_mean, n_terms, form.lags)
    initial = jnp.concatenate([sample.terms[form.lags], jnp.tile(presample_mean, form.lags)])
    dummies = block_diag(jnp.vstack([jnp.diag(weights), unit_roots, initial]), shock_root.T)

    # Least squares on the data and the dummies gives the coefficients' posterior mean. That of the
    # inverse Wishart is the residual sum of squares over its degrees of freedom less n + 1.
    stacked = jnp.vstack([jnp.hstack(design_columns(sample, form=form)), dummies])
    terms, short_run, levels, response = jnp.split(stacked, [n_terms, *[len(weights)] * 2], axis=1)
    dof = rows - form.lags + n + EXTRA_SIGMA_DOF
    design = factorize(terms, short_run, levels, response, jnp.asarray(dof - n - 1, stacked.dtype))
    params = form.params(johansen_estimate(design, 0), n_terms)
    assert isinstance(params, VARParams)
    return params
