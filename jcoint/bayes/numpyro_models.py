"""The same posteriors as plain NumPyro models: every parameter, its prior, and the likelihood.

Sampled sites are scaled to be near standard normal, since NUTS crawls on raw coefficients of
levels. That is only a change of variables: each site's distribution is the prior, transformed.
Deterministic sites hold the parameters under the names that `Posterior.draws` uses.

NumPyro first runs a model eagerly, compiling each operation alone, so the arithmetic between the
sites is gathered into compiled functions.
"""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions

from jcoint.bayes import pci_prior, regression_prior
from jcoint.core.design import Coefficients, Design, Form, Sample
from jcoint.core.linalg import (
    cholesky,
    log_det,
    orthonormal,
    solve_lower,
    solve_upper,
    triangular_factor,
)
from jcoint.core.pci import from_gain
from jcoint.core.pci_gram import exact_loglik, moments_of
from jcoint.core.pci_search import allowed_rho
from jcoint.core.var import var_loglik
from jcoint.errors import DataWarning, warn
from jcoint.runtime.kernels import run

_FLAT = 1e3  # a prior this many standard errors wide stands in for a flat one


def _as_arrays(tree: tuple) -> tuple:
    if jnp.result_type(float) != jnp.float64:
        warn(
            "This model is running in float32, which is too coarse for time series in levels. "
            "Call numpyro.enable_x64() first.",
            DataWarning,
        )
    return jax.tree.map(jnp.asarray, tree)


def _record(values: Mapping[str, Array], loglik: Array) -> None:
    for name, value in values.items():
        if value.size:  # NumPyro cannot collect an empty site
            numpyro.deterministic(name, value)
    numpyro.factor("loglik", loglik)


@jax.jit
def _whitening(
    regressors: Array, responses: Array, weight: Array, root: Array
) -> tuple[Array, ...]:
    """The change of variables for `_shrunk_coefficients`, and the prior's mean and scale in it."""
    factor = triangular_factor(jnp.vstack([regressors, jnp.diag(weight)]))
    centre = solve_lower(factor.T, regressors.T @ responses)
    # MatrixNormal wants a lower triangular scale, hence the reversed rows.
    return factor, centre, -solve_lower(root, centre.T).T[::-1], (factor / weight)[::-1, ::-1]


@jax.jit
def _unwhiten(scaled: Array, factor: Array, centre: Array, root: Array) -> Array:
    return solve_upper(factor, centre + scaled[::-1] @ root.T)


def _shrunk_coefficients(
    name: str, regressors: Array, responses: Array, weight: Array, root: Array
) -> Array:
    """Coefficients (k, n) whose row j has the prior N(0, root rootᵀ / weight_j²)."""
    if len(weight) == 0:
        return jnp.zeros((0, len(root)))
    factor, centre, mean, scale = _whitening(regressors, responses, weight, root)
    scaled = numpyro.sample(name, distributions.MatrixNormal(mean, scale, jnp.eye(len(root))))
    return _unwhiten(scaled, factor, centre, root)


@jax.jit
def _given_basis(basis: Array, design: Design, whiten: Array) -> tuple[Array, ...]:
    beta = whiten @ orthonormal(basis)
    relations = design.block(design.levels) @ beta
    changes = design.block(design.levels, design.response)
    return beta, relations, changes, log_det(cholesky(basis.T @ basis))


def _relations(design: Design, whiten: Array, rank: int, root: Array) -> tuple[Array, Array]:
    if rank == 0:
        return jnp.zeros((len(root), 0)), jnp.zeros((design.n_levels, 0))
    normal = distributions.Normal().expand([design.n_levels, rank]).to_event()
    basis = numpyro.sample("beta_basis", normal)
    beta, relations, changes, log_volume = _given_basis(basis, design, whiten)
    # Only the basis's span matters. Keeping its volume from zero spares NUTS a funnel.
    numpyro.factor("beta_volume", 10 * log_volume)
    shape, scale = regression_prior.STRENGTH_SHAPE, regression_prior.STRENGTH_SCALE
    weight = jnp.full(rank, numpyro.sample("strength", distributions.InverseGamma(shape, scale)))
    return _shrunk_coefficients("alpha_scaled", relations, changes, weight**-0.5, root).T, beta


@jax.jit
def _given_relations(design: Design, alpha: Array, beta: Array) -> tuple[Array, Array, Array]:
    """The short run's regressors and responses, and the terms' responses."""
    left = design.factor[:, design.response] - design.factor[:, design.levels] @ beta @ alpha.T
    rows = slice(design.n_terms, design.free.stop)
    return design.block(rows), left[rows], left[: design.n_terms]


@partial(jax.jit, static_argnames="form")
def _evaluate(
    sample: Sample,
    design: Design,
    drawn: Coefficients,
    term_responses: Array,
    tightness: Array,
    form: Form,
) -> tuple[dict[str, Array], Array]:
    """Add the terms' coefficients to the short run's, and give the values and the likelihood."""
    q = design.n_terms
    term_responses -= design.factor[:q, q : design.free.stop] @ drawn.free
    term_coefs = solve_upper(design.factor[:q, :q], term_responses)
    drawn = drawn._replace(free=jnp.vstack([term_coefs, drawn.free]))
    params = form.in_levels(form.params(drawn, design))
    loglik = var_loglik(params, sample.y, terms=sample.all_terms, mask=sample.mask)
    return regression_prior.named_draw(drawn, tightness, design, form), loglik


def _prepare_regression(sample: Sample, *, form: Form) -> tuple:
    design = form.design(sample)
    return design, regression_prior.default_prior(design)


def regression_model(sample: Sample, form: Form) -> Callable[[], None]:
    prepared = sample, *run(_prepare_regression, sample, form=form)

    def model() -> None:
        data, design, prior = _as_arrays(prepared)
        n, q = data.y.shape[1], design.n_terms
        dof = n + regression_prior.EXTRA_SIGMA_DOF
        scaled = distributions.InverseWishartCholesky(dof, scale_tril=jnp.eye(n))
        root = prior.error_root.T @ numpyro.sample("sigma_scaled", scaled)
        log_tightness = distributions.Normal(
            regression_prior.LOG_TIGHTNESS_MEAN, regression_prior.LOG_TIGHTNESS_STD
        )
        tightness = jnp.exp(numpyro.sample("log_tightness", log_tightness))
        alpha, beta = _relations(design, prior.whiten_levels, form.rank or 0, root)
        regressors, responses, term_responses = _given_relations(design, alpha, beta)
        weight = prior.short_run_weight / tightness
        short_run = _shrunk_coefficients("short_run_scaled", regressors, responses, weight, root)
        if q:
            flat = distributions.Normal(0, _FLAT).expand([q, n]).to_event()
            term_responses += numpyro.sample("terms_scaled", flat) @ prior.error_root
        drawn = Coefficients(short_run, alpha, beta, root @ root.T)
        _record(*_evaluate(data, design, drawn, term_responses, tightness, form))

    return model


def _prepare_pci(table: Array) -> tuple:
    moments = moments_of(table, jnp.ones(len(table), bool))
    return moments, pci_prior.default_prior(moments)


def pci_model(
    values: np.ndarray, spread: str, rho_range: tuple[float, float]
) -> Callable[[], None]:
    """`values` holds the target and then the factors."""
    prepared = values, *run(_prepare_pci, values)

    def model() -> None:
        table, moments, prior = _as_arrays(prepared)
        factor = moments.factor
        rho, gain = jnp.zeros(()), jnp.asarray(float(spread == "ar1"))
        if spread != "random_walk":
            rho = numpyro.sample("rho", distributions.Uniform(*allowed_rho(rho_range, exact=True)))
        if spread == "par":
            gain = numpyro.sample("gain", distributions.Uniform())
        scaled = distributions.InverseGamma(pci_prior.VARIANCE_SHAPE)
        variance = prior.variance_scale * numpyro.sample("variance_scaled", scaled)
        root = jnp.sqrt(variance).reshape(1, 1)
        beta = _shrunk_coefficients(
            "beta_scaled", factor[:, :-1], factor[:, -1:], 1 / prior.beta_scale, root
        )
        params = from_gain(beta[:, 0], rho, gain, variance)
        named = pci_prior.named_values(params, table)
        if spread != "random_walk":
            del named["rho"]  # it is a sampled site already
        _record(named, exact_loglik(params, moments))

    return model
