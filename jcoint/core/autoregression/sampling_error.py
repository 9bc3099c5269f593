"""The asymptotic error of a VAR's or VECM's coefficients, in closed form."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jcoint.core.autoregression.design import Coefficients, Design, factorize, split_free
from jcoint.core.autoregression.vecm import level_coefs
from jcoint.core.numerics.linalg import cholesky, orthonormal, solve_lower, solve_upper


class Restriction(NamedTuple):
    """Each column of β lies in the span of `beta_basis`, and each of α in that of `alpha_basis`."""

    beta_basis: Array
    alpha_basis: Array


class ErrorPart(NamedTuple):
    """An error `regressors @ Z @ equations.T` in the coefficients, for standard normal Z."""

    regressors: Array
    equations: Array


def restricted_levels(design: Design, basis: Array) -> Design:
    columns = design.factor
    free, response = columns[:, design.free], columns[:, design.response]
    terms, short_run = free[:, : design.n_terms], free[:, design.n_terms :]
    return factorize(terms, short_run, columns[:, design.levels] @ basis, response, design.nobs)


def error_parts(
    design: Design, best: Coefficients, restriction: Restriction | None
) -> list[ErrorPart]:
    """Independent parts: of the free coefficients, of α given β, and of β given α."""
    n_free, error_root = len(best.free), cholesky(best.sigma)
    inner = design if restriction is None else restricted_levels(design, restriction.beta_basis)
    factor = inner.block(slice(0, inner.response.start))
    root = solve_upper(factor, jnp.eye(len(factor), dtype=factor.dtype))
    if best.beta.shape[1] == 0:
        rows = jnp.pad(root[:n_free, :n_free], ((0, design.n_levels), (0, 0)))
        return [ErrorPart(rows, error_root)]

    def reach(basis: Array) -> Array:
        return error_root @ orthonormal(solve_lower(error_root, basis))

    relations, adjusting = design.block(design.levels) @ best.beta, error_root
    if restriction is not None:
        root = jnp.vstack([root[:n_free], restriction.beta_basis @ root[n_free:]])
        relations = (design.block(design.levels) @ root[n_free:, n_free:]).T @ relations
        adjusting = reach(restriction.alpha_basis)
    relations = orthonormal(relations)
    along = root[:, n_free:] @ relations
    return [
        ErrorPart(root[:, :n_free], error_root),
        ErrorPart(along, adjusting),
        ErrorPart(root[:, n_free:] - along @ relations.T, reach(best.alpha)),
    ]


def as_var_rows(rows: Array, design: Design) -> tuple[Array, Array]:
    """Rows of regressors as those of the VAR: its terms (q, k), and its lags (p, n, k)."""
    n, first = len(design.block(design.response)), design.levels.start
    short_run = split_free(rows[design.free], design.n_terms, n)[1]
    terms = jnp.vstack([rows[: design.n_terms], rows[first + n :]])
    if design.n_levels == 0:
        return terms, short_run.mT
    return terms, level_coefs(rows[first : first + n].T, short_run).mT


def _squares(root: Array) -> Array:
    """The diagonal of root rootᵀ."""
    return jnp.sum(root**2, axis=-1)


def _stderr(parts: list[ErrorPart], select: Callable[[Array], Array]) -> Array:
    variances = [_squares(select(p.regressors))[..., None] * _squares(p.equations) for p in parts]
    return jnp.sqrt(jnp.sum(jnp.stack(variances), axis=0)).mT


def efficiency(n: int, nu: float | None) -> float:
    """The variance of Student-t estimates, as a share of what the Gaussian formulas give."""
    return 1.0 if nu is None else (nu + n + 2) / (nu + n) * (nu - 2) / nu


def sigma_stderr(sigma: Array, dof: Array, nu: float | None) -> Array:
    scale = jnp.sqrt(jnp.diagonal(sigma))
    scales = jnp.outer(scale, scale)
    # Tyler (1982) gives the Student-t case.
    inflation, extra = (1, 0) if nu is None else (1 + 2 / (nu + len(sigma)), 2 / nu)
    return scales * jnp.sqrt(inflation * (1 + (1 + extra) * (sigma / scales) ** 2) / dof)


def var_stderr(design: Design, parts: list[ErrorPart]) -> dict[str, Array]:
    return {
        "coefs": _stderr(parts, lambda rows: as_var_rows(rows, design)[1]),
        "term_coefs": _stderr(parts, lambda rows: as_var_rows(rows, design)[0]),
    }


def vecm_stderr(design: Design, best: Coefficients, parts: list[ErrorPart], pivots: Array) -> dict:
    """Those of α, Γ and the terms take β as known, and β's takes α as known (Lütkepohl 2005)."""
    n, beta_known = len(best.sigma), parts[:2]
    beta = jnp.zeros_like(best.beta)
    if len(pivots):
        level_root = (parts[1].regressors[design.levels], parts[2].regressors[design.levels])
        spread = jnp.hstack(level_root)
        fixed = orthonormal(spread[pivots].T)
        rows = _squares(spread - spread @ fixed @ fixed.T)
        # A row that the normalisation or a restriction fixes has only rounding error left.
        rows = jnp.where(rows > jnp.finfo(rows.dtype).eps * _squares(spread), rows, 0)
        whitened = solve_lower(cholesky(best.sigma), best.alpha @ best.beta[pivots].T)
        identity = jnp.eye(len(pivots), dtype=rows.dtype)
        columns = _squares(solve_lower(cholesky(whitened.T @ whitened), identity).T)
        beta = jnp.sqrt(jnp.outer(rows.at[pivots].set(0), columns))
    return {
        "alpha": _stderr(beta_known, lambda rows: rows[design.levels][pivots]),
        "beta": beta,
        "pi": _stderr(parts, lambda rows: rows[design.levels]),
        "gamma": _stderr(beta_known, lambda r: split_free(r[design.free], design.n_terms, n)[1].mT),
        "term_coefs": _stderr(beta_known, lambda rows: rows[: design.n_terms]),
    }
