"""Maximum likelihood estimates of a VAR or VECM, with their standard errors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jcoint.core.design import (
    Coefficients,
    Design,
    Sample,
    as_var,
    as_vecm,
    is_degenerate,
    split_free,
    var_design,
    vecm_design,
)
from jcoint.core.gradient_fit import by_gradient
from jcoint.core.linalg import cholesky, log_det, orthonormal, solve_lower, solve_upper
from jcoint.core.reduced_rank import closed_form
from jcoint.core.var import LOG_2PI, var_loglik
from jcoint.core.vecm import level_coefs, normalize, vecm_loglik


class Estimate(NamedTuple):
    """What fitting any model to one data set gives: JAX arrays in a kernel, NumPy outside."""

    params: Any
    loglik: Any
    nobs: Any
    degenerate: Any
    converged: Any
    details: dict[str, Any]


def _maximize(
    loglik: Callable[[Coefficients], Array], design: Design, rank: int, method: str
) -> tuple[Coefficients, Array, Array]:
    if method == "gradient":
        best, converged = by_gradient(loglik, design, rank)
        return best, loglik(best), converged
    best = closed_form(design, rank)
    per_row = len(best.sigma) * (LOG_2PI + 1) / 2 + log_det(cholesky(best.sigma))
    return best, -design.nobs * per_row, jnp.array(True)


def _squares(root: Array) -> Array:
    """The diagonal of root rootᵀ."""
    return jnp.sum(root**2, axis=-1)


def _sigma_stderr(sigma: Array, dof: Array) -> Array:
    scale = jnp.sqrt(jnp.diagonal(sigma))
    scales = jnp.outer(scale, scale)
    return scales * jnp.sqrt((1 + (sigma / scales) ** 2) / dof)


def _regressor_root(design: Design) -> Array:
    """A root of (XᵀX)⁻¹, for X all the regressors."""
    factor = design.block(slice(0, design.response.start))
    return solve_upper(factor, jnp.eye(len(factor), dtype=factor.dtype))


def estimate_var(sample: Sample, *, lags: int, method: str) -> Estimate:
    design = var_design(sample, lags)

    def loglik(coefficients: Coefficients) -> Array:
        params = as_var(coefficients, design.n_terms)
        return var_loglik(params, sample.y, terms=sample.terms, mask=sample.mask)

    best, value, converged = _maximize(loglik, design, 0, method)
    dof = design.nobs - len(best.free)
    adjusted = best.sigma * design.nobs / dof
    variances = jnp.outer(_squares(_regressor_root(design)), jnp.diagonal(adjusted))
    term_stderr, coef_stderr = split_free(jnp.sqrt(variances), design.n_terms, len(adjusted))
    stderr = {
        "coefs": coef_stderr,
        "term_coefs": term_stderr,
        "sigma": _sigma_stderr(best.sigma, design.nobs),
        "sigma_adjusted": _sigma_stderr(adjusted, dof),
    }
    details = {"stderr": stderr, "sigma_adjusted": adjusted}
    params = as_var(best, design.n_terms)
    return Estimate(params, value, design.nobs, is_degenerate(design, sample), converged, details)


def level_scale(design: Design) -> Array:
    """The size of each level's variation, by which β's rows are compared."""
    return jnp.linalg.norm(design.block(design.levels), axis=0)


def estimate_vecm(sample: Sample, *, lags: int, rank: int, method: str) -> Estimate:
    design = vecm_design(sample, lags)
    y, terms, restricted, mask = sample

    def loglik(coefficients: Coefficients) -> Array:
        params = as_vecm(coefficients, design.n_terms)
        return vecm_loglik(params, y, terms=terms, restricted=restricted, mask=mask)

    best, value, converged = _maximize(loglik, design, rank, method)
    alpha, beta, pivots = normalize(best.alpha, best.beta, level_scale(design))
    stderr, var_stderr = _vecm_stderr(design, best, pivots)
    details: dict[str, Any] = {"stderr": stderr, "var_stderr": var_stderr, "pivots": pivots}
    details["pi"] = best.alpha @ best.beta.T
    params = as_vecm(best._replace(alpha=alpha, beta=beta), design.n_terms)
    return Estimate(params, value, design.nobs, is_degenerate(design, sample), converged, details)


def _vecm_stderr(
    design: Design, best: Coefficients, pivots: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Asymptotic standard errors of the normalised VECM, and of the same model as a VAR.

    Those of α, Γ and the terms take β as known, and that of β takes α as known, as in Lütkepohl
    (2005, section 7.2). Those of Π and of the VAR allow for the error in both.
    """
    n, n_free = len(best.sigma), len(best.free)
    error_root = cholesky(best.sigma)
    root = _regressor_root(design)
    level_root = root[design.levels, design.levels]
    relations = orthonormal(design.block(design.levels) @ best.beta)

    # The coefficients' error is a sum of two independent parts, each a Kronecker product:
    # one with β held, and one that turns β and reaches only the equations that α loads on.
    along = root[:, n_free:] @ relations
    held = jnp.concatenate([root[:, :n_free], along], axis=1)
    turned = root[:, n_free:] - along @ relations.T
    whitened_alpha = solve_lower(error_root, best.alpha)
    loaded = error_root @ orthonormal(whitened_alpha)

    def stderr_of(select: Callable[[Array], Array], *, beta_known: bool = False) -> Array:
        variances = _squares(select(held))[..., None] * _squares(error_root)
        if not beta_known:
            variances += _squares(select(turned))[..., None] * _squares(loaded)
        return jnp.sqrt(variances).mT

    def term_rows(rows: Array) -> Array:
        return rows[: design.n_terms]

    def gamma_rows(rows: Array) -> Array:
        return split_free(rows[:n_free], design.n_terms, n)[1].mT

    def var_rows(rows: Array) -> Array:
        return level_coefs(rows[n_free : n_free + n].T, gamma_rows(rows).mT).mT

    fixed = orthonormal(level_root[pivots].T)
    beta_rows = _squares(level_root - level_root @ fixed @ fixed.T).at[pivots].set(0)
    normalized_alpha = whitened_alpha @ best.beta[pivots].T
    precision_root = cholesky(normalized_alpha.T @ normalized_alpha)
    beta_columns = _squares(solve_lower(precision_root, jnp.eye(len(pivots), dtype=root.dtype)).T)
    sigma = _sigma_stderr(best.sigma, design.nobs)
    vecm = {
        "alpha": stderr_of(lambda rows: rows[n_free:][pivots], beta_known=True),
        "beta": jnp.sqrt(jnp.outer(beta_rows, beta_columns)),
        "pi": stderr_of(lambda rows: rows[n_free:]),
        "gamma": stderr_of(gamma_rows, beta_known=True),
        "term_coefs": stderr_of(term_rows, beta_known=True),
        "sigma": sigma,
    }
    var = {
        "coefs": stderr_of(var_rows),
        "term_coefs": stderr_of(lambda rows: jnp.vstack([term_rows(rows), rows[n_free + n :]])),
        "sigma": sigma,
        "sigma_adjusted": sigma,
    }
    return vecm, var
