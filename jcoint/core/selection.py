"""The statistics by which a rank and a lag order are chosen."""

import jax
import jax.numpy as jnp
from jax import Array

from jcoint.core.design import Sample, is_degenerate, var_design, vecm_design
from jcoint.core.linalg import cholesky, log_det
from jcoint.core.reduced_rank import canonical_odds


def rank_odds(sample: Sample, *, lags: int) -> tuple[Array, Array, Array]:
    """λ / (1 − λ) for Johansen's eigenvalues λ, the rows used, and whether the data is singular."""
    design = vecm_design(sample, lags)
    return canonical_odds(design)[0], design.nobs, is_degenerate(design, sample)


def log_dets_by_lag(sample: Sample, *, max_lags: int) -> tuple[Array, Array]:
    """log |Σ| of the VARs of order 1 … max_lags on their common rows, and whether it is singular.

    The lags are in order in the design, so the one factor holds every smaller model too.
    """
    design = var_design(sample, max_lags)
    response = design.factor[:, design.response]
    regressors = design.n_terms + sample.y.shape[1] * jnp.arange(1, max_lags + 1)

    def log_det_given(count: Array) -> Array:
        errors = jnp.where(jnp.arange(len(response))[:, None] >= count, response, 0)
        return 2 * log_det(cholesky(errors.T @ errors / design.nobs))

    return jax.vmap(log_det_given)(regressors), is_degenerate(design, sample)
