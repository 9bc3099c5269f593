"""The same posteriors as plain NumPyro models: every parameter, its prior, and the likelihood.

Sampled sites are scaled to be near standard normal, since NUTS crawls on raw coefficients of
levels. That is only a change of variables. Deterministic sites hold the parameters under the names
that `Posterior.draws` uses.

NumPyro first runs a model eagerly, compiling each operation alone, so the arithmetic between the
sites is gathered into compiled functions.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from numpyro import distributions

from jcoint.bayes.autoregression.prior_rows import PriorRows, inferred
from jcoint.bayes.autoregression.sampler import Kind, Problem, named_draw
from jcoint.bayes.autoregression.volatility import persistence
from jcoint.bayes.sites import as_arrays, coefficients, normals, record, unconstrained
from jcoint.core.autoregression.design import Coefficients, design_columns
from jcoint.core.autoregression.var import complete_rows, var_densities
from jcoint.core.numerics.linalg import (
    cholesky,
    log_det,
    orthonormal,
    solve_upper,
    triangular_factor,
)
from jcoint.core.numerics.precision import full_precision
from jcoint.runtime.kernels import run


def _relations(levels: Array, changes: Array, rank: int, adjustment: Array, root: Array) -> tuple:
    if rank == 0:
        return jnp.zeros((len(root), 0)), jnp.zeros((levels.shape[1], 0))
    basis = normals("beta_basis", levels.shape[1], rank)
    # Only the basis's span matters. Keeping its volume from zero spares NUTS a funnel.
    numpyro.factor("beta_volume", 10 * log_det(cholesky(basis.T @ basis)))
    beta = orthonormal(basis)
    rows = jnp.eye(rank) / adjustment
    return coefficients("alpha_scaled", levels @ beta, changes, rows, root).T, beta


def _flat_coefficients(factor: Array, nobs: Array, n: int) -> tuple[Array, Array]:
    """The coefficients and Σ's root under the prior |Σ|^(−(n+1)/2)."""
    k, lower = len(factor) - n, np.tril_indices(n)
    shape = jnp.zeros((n, n)).at[lower].set(unconstrained("sigma_scaled", len(lower[0])))
    logs = jnp.diagonal(shape)
    root = factor[k:, k:].T / jnp.sqrt(nobs) @ (jnp.tril(shape, -1) + jnp.diag(jnp.exp(logs)))
    numpyro.factor("sigma_prior", -jnp.arange(n) @ logs + k * jnp.sum(logs))
    scaled = unconstrained("free_scaled", k, n)
    return solve_upper(factor[:k, :k], factor[:k, k:] + scaled @ root.T), root


def _log_variances(prior: PriorRows, rows: int, padded: int) -> tuple[Array, Array, dict]:
    values = prior.volatility.at(normals("volatility_scores", 2))
    kept, steps = persistence(values[0]), values[1] * normals("volatility_shocks", rows)
    steps = steps.at[0].divide(jnp.sqrt(1 - kept**2))
    path = lax.scan(lambda last, step: (kept * last + step,) * 2, jnp.zeros(()), steps)[1]
    level, path = -path.mean(), path - path.mean()
    named = {"volatility": jnp.exp(path / 2), "volatility_level": jnp.exp(level / 2)}
    return jnp.pad(path, (0, padded - rows)), values, named


@partial(jax.jit, static_argnames="kind")
def _evaluate(
    drawn: Coefficients, problem: Problem, y: Array, scales: Array, kind: Kind
) -> tuple[dict[str, Array], Array]:
    sample, prior, form = problem.sample, problem.prior, kind.form
    drawn = prior.in_data_units(drawn)
    params = form.in_levels(form.params(drawn, sample.terms.shape[1]))
    densities = var_densities(params, y, sample.all_terms, kind.nu, scales)
    loglik = jnp.sum(densities, where=complete_rows(sample.mask, form.span))
    return named_draw(drawn, prior, kind), loglik


def _guide(problem: Problem, *, kind: Kind) -> Array:
    """The factor of the transformed columns. It only sets the sites' scales."""
    *regressors, changes = design_columns(problem.sample, form=kind.form)
    columns = jnp.hstack([jnp.hstack(regressors) @ problem.prior.transform, changes])
    columns *= complete_rows(problem.sample.mask, kind.form.span)[:, None]
    return triangular_factor(jnp.vstack([columns, jnp.zeros((columns.shape[1],) * 2)]))


def regression_model(problem: Problem, kind: Kind, missing: int) -> Callable[[], None]:
    prepared, form = (problem, run(_guide, problem, kind=kind)), kind.form
    rows, flat = int(problem.sample.mask.sum()) - form.span, not problem.prior.error_root.any()
    shown = inferred(problem.prior, form, stochastic=kind.stochastic)

    @full_precision
    def model() -> None:
        data, factor = as_arrays(prepared)
        y, prior = data.sample.y, data.prior
        named: dict[str, Array] = {}
        (n, k), scales = (y.shape[1], len(prior.weights)), jnp.ones(len(y) - form.span)
        values = {"settings": prior.settings.at(normals("scores", len(prior.settings.median)))}
        if flat:
            free, root = _flat_coefficients(factor, jnp.asarray(rows), n)
            alpha, beta = jnp.zeros((n, 0)), jnp.zeros((0, 0))
        else:
            scaled = distributions.InverseWishartCholesky(problem.prior.dof, scale_tril=jnp.eye(n))
            root = prior.error_root.T @ numpyro.sample("sigma_scaled", scaled)
            levels, changes = factor[:, k:-n], factor[:, -n:]
            adjustment = values["settings"][1]
            alpha, beta = _relations(levels[k:], changes[k:], form.rank or 0, adjustment, root)
            weights, dummies = prior.rows(values["settings"])
            left, rows_of = changes - levels @ beta @ alpha.T, [jnp.diag(weights), dummies]
            free = coefficients("free_scaled", factor[:, :k], left, jnp.vstack(rows_of), root)
        if kind.stochastic:
            path, values["volatility"], named = _log_variances(prior, rows, len(scales))
            scales = jnp.exp(path / 2)
        if data.unknowns is not None:
            unknowns = data.unknowns
            amounts = unconstrained("missing_scaled", len(unknowns.row))
            y = unknowns.moved(y, amounts * prior.level_sizes[unknowns.series])
            padding = (1 - unknowns.pattern[:, 0]) @ amounts**2
            numpyro.factor("start", -(jnp.sum(unknowns.start_errors(y) ** 2) + padding) / 2)
            named["missing"] = y[data.cells][:missing]
        named |= {name: values[group][i] for name, (group, i) in shown.items()}
        drawn, loglik = _evaluate(
            Coefficients(free, alpha, beta, root @ root.T), data, y, scales, kind
        )
        record(drawn | named, loglik)

    return model
