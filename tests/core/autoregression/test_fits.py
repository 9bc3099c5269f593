"""`var_fit` and `vecm_fit` against statsmodels, the fits, the sampler and finite differences."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR, VECM

import jcoint as jc
from jcoint import core
from tests.core.derivatives import derivative_check, flat
from tests.support import cointegrated, slow_case

pytestmark = pytest.mark.usefixtures("x64")

Y = cointegrated(80) + 10
EXOG = np.random.default_rng(1).normal(size=(80, 1))
ONES = np.ones((80, 1))
TREND = np.arange(1.0, 81)[:, None]
TERMS = np.hstack([ONES, EXOG])
UNITS = np.array([1e9, 1.0, 1e-6])

FITS = {
    "least squares": lambda y, terms, _: core.var_fit(y, 2, terms),
    "minnesota": lambda y, terms, tightness: core.var_fit(y, 2, terms, tightness),
    "vecm": lambda y, terms, _: core.vecm_fit(y, 2, 1, terms[:, :1], terms[:, 1:]),
    "one lag, no terms": lambda y, *_: core.var_fit(y, 1),
    "minnesota, one lag, no terms": lambda y, _, tightness: core.var_fit(y, 1, None, tightness),
    "rank 0": lambda y, terms, _: core.vecm_fit(y, 2, 0, None, terms),
    "rank 0 and nothing else": lambda y, *_: core.vecm_fit(y, 1, 0),
    "rank 2, one lag, no terms": lambda y, *_: core.vecm_fit(y, 1, 2),
    "full rank": lambda y, terms, _: core.vecm_fit(y, 2, 3, terms),
    "full rank, restricted": lambda y, terms, _: core.vecm_fit(y, 1, 3, None, terms),
}
MAIN = ["least squares", "minnesota", "vecm"]


def test_var_fit_matches_statsmodels():
    expected = VAR(Y, exog=EXOG).fit(2)
    params = core.var_fit(Y, 2, TERMS)
    assert_allclose(params.coefs, expected.coefs, rtol=1e-8)
    assert_allclose(params.term_coefs, expected.coefs_exog, rtol=1e-8)
    assert_allclose(params.sigma, expected.sigma_u_mle, rtol=1e-8)


@pytest.mark.parametrize("rank", [1, slow_case(2)])
def test_vecm_fit_matches_statsmodels(rank):
    expected = VECM(Y, k_ar_diff=1, coint_rank=rank, deterministic="coli").fit()
    params = core.vecm_fit(Y, 2, rank, ONES, TREND - 1)
    assert_allclose(params.alpha, expected.alpha, rtol=1e-7)
    assert_allclose(params.beta, np.vstack([expected.beta, expected.det_coef_coint]), atol=1e-8)
    assert_allclose(params.gamma[0], expected.gamma, rtol=1e-7)
    assert_allclose(params.term_coefs, expected.det_coef, rtol=1e-7)
    assert_allclose(params.sigma, expected.sigma_u, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("rank", range(4))
def test_vecm_fit_gives_the_params_of_a_fit(rank):
    expected = jc.VECM(2, rank, deterministic="restricted_trend").fit(Y).params
    assert_allclose(flat(core.vecm_fit(Y, 2, rank, ONES, TREND)), flat(expected), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("deterministic", "terms", "rows", "lags"),
    [
        ("constant_trend", np.hstack([ONES, TREND, EXOG]), 80, 2),
        ("none", EXOG, 80, 2),
        ("constant", TERMS, 24, 8),  # There are more regressors than rows.
    ],
)
def test_a_tightness_gives_the_mean_of_the_sampler(deterministic, terms, rows, lags):
    prior = jc.bayes.Minnesota(tightness=0.1, sum_of_coefficients=1, initial_observation=1)
    model = jc.VAR(lags, deterministic=deterministic, prior=prior)
    draws = model.sample(Y[:rows], 25_000, exog=EXOG[:rows]).draws
    params = core.var_fit(Y[:rows], lags, terms[:rows], 0.1)
    for name in ("coefs", "term_coefs", "sigma"):
        error = getattr(params, name) - draws[name].mean(axis=(0, 1))
        assert np.abs(error / draws[name].std(axis=(0, 1))).max() < 4.5 / np.sqrt(100_000)


def test_a_tight_prior_gives_random_walks():
    coefs = core.var_fit(Y, 2, TERMS, 1e-7).coefs
    assert_allclose(coefs, [np.eye(3), np.zeros((3, 3))], atol=1e-9)


@pytest.mark.parametrize("name", [n if n == "minnesota" else slow_case(n) for n in FITS])
def test_derivatives_match_finite_differences(name):
    derivative_check(lambda *arguments: flat(FITS[name](*arguments)))(Y, TERMS, 0.2)


@pytest.mark.parametrize("name", [n if n == "vecm" else slow_case(n) for n in [*MAIN, "full rank"]])
def test_the_estimates_and_their_derivatives_do_not_depend_on_units(name):
    def in_first_units(y, terms, tightness):
        params = FITS[name](y * UNITS, terms * np.array([1e-5, 1e7]), tightness)
        levels = params if isinstance(params, core.VARParams) else core.vecm_to_var(params)
        coefs = levels.coefs * UNITS / UNITS[:, None]
        return flat([coefs, levels.sigma / np.outer(UNITS, UNITS)])

    params = FITS[name](Y, TERMS, 0.2)
    levels = params if isinstance(params, core.VARParams) else core.vecm_to_var(params)
    value = derivative_check(in_first_units)(Y, TERMS, 0.2)
    assert_allclose(value, flat(replace(levels, term_coefs=None)), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", MAIN)
def test_a_batch_in_float32_has_the_values_and_gradients_of_float64(name):
    def loss(*arguments):
        return jnp.sum(flat(FITS[name](*arguments)) ** 2)

    with_gradient = jax.value_and_grad(loss, (0, 1, 2))
    panel = np.stack([Y, cointegrated(80, seed=1)])
    tightness = np.array([0.1, 0.3])
    narrow = (array.astype(np.float32) for array in (panel, TERMS, tightness))
    batch = jax.jit(jax.vmap(with_gradient, (0, None, 0)))(*narrow)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(batch)} == {"float32"}
    for member in range(2):
        expected = jax.jit(with_gradient)(panel[member], TERMS, tightness[member])
        for rough, fine in zip(jax.tree.leaves(batch), jax.tree.leaves(expected), strict=True):
            assert_allclose(rough[member], fine, atol=1e-3 * np.abs(fine).max())


@pytest.mark.parametrize("name", MAIN)
def test_collinear_series_or_a_gap_give_nan(name):
    collinear = np.column_stack([Y[:, :2], Y[:, 0] - Y[:, 1]])
    with_gap = np.where(TREND == 9, np.nan, Y)
    for y in (collinear, with_gap):
        assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(FITS[name](y, TERMS, 0.2)))


@pytest.mark.wrong_shapes
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: core.var_fit(Y[:, 0], 1), r"y must have shape \(time, series\), not \(80,\)"),
        (lambda: core.vecm_fit(Y[None], 1, 1), "use jax.vmap"),
        (lambda: core.var_fit(Y, 2, TERMS[2:]), r"terms must have shape \(80, columns\)"),
        (lambda: core.vecm_fit(Y, 2, 1, None, ONES[:, 0]), "restricted must have shape"),
        (lambda: core.var_fit(Y, 0), "lags must be a whole number"),
        (lambda: jax.jit(core.var_fit)(Y, 2), "lags sets the shapes"),
        (lambda: core.vecm_fit(Y, 2, 4), "rank must be between 0 and 3"),
        (lambda: core.var_fit(Y[:12], 2, TERMS[:12]), "12 rows, and at least 13"),
        (lambda: core.var_fit(Y[:20], 10, tightness=0.2), "10 lags need 21"),
        (lambda: core.var_fit(Y, 2, tightness=np.ones(3)), "tightness must be one number"),
        (lambda: core.var_fit(Y, 2, tightness=0.0), "tightness must be positive"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()
