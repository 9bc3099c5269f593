"""The periodic VAR: each season has coefficients, an intercept and a covariance of its own."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jcoint.core.autoregression.design import Form, Sample
from jcoint.core.autoregression.estimate import closed_form_stderr, estimate_autoregression
from jcoint.core.autoregression.var import VARParams, side_by_side, var_residuals
from jcoint.core.estimate import Estimate
from jcoint.core.numerics.linalg import cholesky


def season_of(dummies: Array) -> Array:
    """Each row's season, from centred dummies that leave the last one out."""
    return jnp.where(dummies.max(axis=1) > 0, dummies.argmax(axis=1), dummies.shape[1])


def estimate_periodic(sample: Sample, *, lags: int) -> Estimate:
    """The sample's terms are a constant and the dummies. `params` has a leading axis of seasons."""
    season, plain = season_of(sample.terms[:, 1:]), sample._replace(terms=sample.terms[:, :1])

    def one_season(number: Array) -> Estimate:
        rows = plain._replace(explained=season == number)
        form = Form(lags, None)
        fit = estimate_autoregression(rows, None, None, form=form, method="closed_form")
        errors = closed_form_stderr(fit, rows, None, form=form, nu=None)
        return fit._replace(details=fit.details | errors)

    each = jax.vmap(one_season)(jnp.arange(sample.terms.shape[1]))
    totals = each.loglik.sum(), each.nobs.sum(), each.degenerate.any(), each.converged.all()
    return Estimate._make((each.params, *totals, each.details))


def periodic_residuals(params: VARParams, sample: Sample) -> Array:
    each = jax.vmap(lambda own: var_residuals(own, sample.y, terms=sample.terms[:, :1]))(params)
    season = season_of(sample.terms[-each.shape[1] :, 1:])
    return each[season, jnp.arange(len(season))]


def periodic_path(params: VARParams, shocks: Array, recent: Array, terms: Array) -> Array:
    stacked, roots = jax.vmap(side_by_side)(params.coefs), jax.vmap(cholesky)(params.sigma)
    intercepts = jnp.asarray(params.term_coefs)[..., 0]

    def step(state: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        season, shock = inputs
        new = stacked[season] @ state + intercepts[season] + roots[season] @ shock
        return jnp.concatenate([new, state[: -len(new)]]), new

    return lax.scan(step, recent[::-1].ravel(), (season_of(terms[:, 1:]), shocks))[1]


def periodic_forecast(params: VARParams, recent: Array, terms: Array) -> tuple[Array, Array]:
    """The mean (steps, n), and the loadings (steps, n, steps n) on every future shock."""
    calm = jnp.zeros((len(terms), recent.shape[1]), recent.dtype)
    loadings = jax.jacfwd(periodic_path, argnums=1)(params, calm, recent, terms)
    return periodic_path(params, calm, recent, terms), loadings.reshape(*calm.shape, -1)
