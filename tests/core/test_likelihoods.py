"""Values against SciPy and statsmodels, and gradients against finite differences."""

import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import stats

import jcoint as jc
from jcoint import core
from jcoint.core.pci.rows import changes_of, row_densities
from tests.support import pci_pair, unobserved_components, walks

pytestmark = pytest.mark.usefixtures("x64")

RNG = np.random.default_rng(1)
Y = walks(40, 3)
TERMS, RESTRICTED = RNG.normal(size=(40, 2)), RNG.normal(size=(40, 1))
SIGMA = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, -0.3], [0.1, -0.3, 1.5]])
VAR = core.VARParams(
    coefs=0.3 * RNG.normal(size=(2, 3, 3)), sigma=SIGMA, term_coefs=RNG.normal(size=(3, 2))
)
VECM = core.VECMParams(
    alpha=0.2 * RNG.normal(size=(3, 2)),
    beta=RNG.normal(size=(4, 2)),
    gamma=0.2 * RNG.normal(size=(1, 3, 3)),
    sigma=SIGMA,
    term_coefs=VAR.term_coefs,
)
PCI = core.PCIParams(beta=np.array([0.7, -0.2]), rho=0.4, sigma_m=1.2, sigma_r=0.8)


def exact(params, y):
    return core.kalman_filter(core.pci_state_space(params), y[:, 0] - y[:, 1:] @ params.beta).loglik


def like(array, y):
    return array.astype(y.dtype)


def reduced_rank(y):
    return ravel_pytree(
        core.reduced_rank_regression(jnp.diff(y, axis=0), y[:-1], 2, z=y[1:, :1] ** 2)
    )


FUNCTIONS = {
    "var": (VAR, lambda p, y: core.var_loglik(p, y, terms=like(TERMS, y))),
    "vecm": (
        VECM,
        lambda p, y: core.vecm_loglik(p, y, terms=like(TERMS, y), restricted=like(RESTRICTED, y)),
    ),
    "pci": (PCI, lambda p, y: core.pci_loglik(p, y[:, 0], y[:, 1:])),
    "pci_exact": (PCI, exact),
    "var_forecast": (
        VAR,
        lambda p, y: ravel_pytree(core.var_forecast(p, y, 3, terms=like(TERMS[:3], y)))[0].sum(),
    ),
    "pci_forecast": (PCI, lambda p, y: sum(core.pci_forecast(p, y[:, 0], y[:, 1:], 3)).sum()),
    "var_to_vecm": (VAR, lambda p, y: y[0, 0] * ravel_pytree(core.var_to_vecm(p, 2))[0].sum()),
    "reduced_rank": (np.ones(3), lambda p, y: reduced_rank(y + jnp.sin(y * p))[0].sum()),
}
each_function = pytest.mark.parametrize(("params", "function"), FUNCTIONS.values(), ids=FUNCTIONS)


def test_var_loglik_is_a_sum_of_normal_densities():
    means = [
        VAR.coefs[0] @ Y[t - 1] + VAR.coefs[1] @ Y[t - 2] + VAR.term_coefs @ TERMS[t]
        for t in range(2, 40)
    ]
    expected = stats.multivariate_normal(cov=SIGMA).logpdf(Y[2:] - means)
    assert_allclose(core.var_loglik(VAR, Y, terms=TERMS), expected.sum(), rtol=1e-12)
    by_row = core.var_loglik(VAR, Y, terms=TERMS, pointwise=True)
    assert_allclose(by_row, [0, 0, *expected], rtol=1e-12)


def test_vecm_loglik_is_a_sum_of_normal_densities():
    errors = [
        Y[t]
        - Y[t - 1]
        - VECM.alpha @ VECM.beta.T @ np.append(Y[t - 1], RESTRICTED[t])
        - VECM.gamma[0] @ (Y[t - 1] - Y[t - 2])
        - VECM.term_coefs @ TERMS[t]
        for t in range(2, 40)
    ]
    expected = stats.multivariate_normal(cov=SIGMA).logpdf(errors)
    assert_allclose(FUNCTIONS["vecm"][1](VECM, Y), expected.sum(), rtol=1e-12)
    by_row = core.vecm_loglik(VECM, Y, terms=TERMS, restricted=RESTRICTED, pointwise=True)
    assert_allclose(by_row, [0, 0, *expected], rtol=1e-12)


def test_the_rows_of_a_pci_random_walk_are_the_densities_of_its_changes():
    spread = Y[:, 0] - Y[:, 1:] @ PCI.beta
    expected = stats.norm(scale=PCI.sigma_r).logpdf(np.diff(spread, prepend=spread[0]))
    by_row = core.pci_loglik(replace(PCI, sigma_m=0.0), Y[:, 0], Y[:, 1:], pointwise=True)
    assert_allclose(by_row, expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["var", "pci"])
def test_each_row_adds_its_own_term_to_the_likelihood_of_the_rows_before(name):
    def loglik(rows, pointwise=False):
        options = {"mask": jnp.arange(40) < rows, "nu": 5.0, "pointwise": pointwise}
        if name == "var":
            return core.var_loglik(VAR, Y, terms=TERMS, **options)
        return core.pci_loglik(PCI, Y[:, 0], Y[:, 1:], **options)

    totals = jax.jit(jax.vmap(loglik))(np.minimum(np.arange(41), 35))
    assert_allclose(jax.jit(lambda: loglik(35, pointwise=True))(), np.diff(totals), atol=1e-10)


@pytest.mark.parametrize(
    ("rho", "sigma_m", "sigma_r"),
    [(0.6, 1, 0.5), (-0.9, 0.3, 2), (0.999, 1, 0.01), (0.5, 1, 0), (0.2, 0, 1)],
)
def test_both_forms_of_the_exact_pci_likelihood_match_statsmodels(rho, sigma_m, sigma_r):
    values = pci_pair(200).to_numpy()
    params = core.PCIParams(beta=np.array([1.4]), rho=rho, sigma_m=1.0 * sigma_m, sigma_r=sigma_r)
    model = unobserved_components(values)
    model.ssm.tolerance = 0  # else it freezes the gain early
    expected = model.loglike([sigma_r**2, sigma_m**2, rho, 1.4])
    assert_allclose(jax.jit(exact)(params, values), expected, rtol=1e-9)
    padded, mask = np.pad(values, ((0, 9), (0, 0))), np.arange(209) < 200
    by_row = jax.jit(lambda p: row_densities(p, changes_of(padded, mask), nu=None))(params)
    # A diffuse likelihood also counts the constant of the first row.
    assert_allclose(by_row.sum() - np.log(2 * np.pi) / 2, expected, rtol=1e-9)


@each_function
def test_gradient_matches_finite_differences(params, function):
    flat, unflatten = ravel_pytree((params, Y))
    scalar = jax.jit(lambda vector: function(*unflatten(vector)))
    differences = [(scalar(flat + h) - scalar(flat - h)) / 2e-6 for h in 1e-6 * np.eye(len(flat))]
    assert_allclose(jax.jit(jax.grad(scalar))(flat), differences, rtol=1e-5, atol=1e-5)


@each_function
def test_vmap_matches_a_loop(params, function):
    panel, single = walks(3, 40, 3), jax.jit(function)
    mapped = jax.jit(jax.vmap(function, in_axes=(None, 0)))(params, panel)
    assert_allclose(mapped, [single(params, y) for y in panel], rtol=1e-9)


@each_function
def test_float32_stays_float32(params, function):
    narrow = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), (params, Y))
    value = jax.jit(function)(*narrow)
    assert value.dtype == np.float32
    assert_allclose(value, jax.jit(function)(params, Y), rtol=2e-3)


@each_function
def test_lowers_for_cuda_without_a_host_callback(params, function):
    exported = jax.export.export(jax.jit(lambda y: function(params, y)), platforms=["cuda"])(Y)
    assert not re.search(r"custom_call @\w*(callback|lapack)", exported.mlir_module())


def test_masked_rows_change_neither_value_nor_gradient():
    def padded(array):
        return np.vstack([array, np.full((5, array.shape[1]), np.nan)])

    y, mask = padded(Y), np.arange(45) < 40
    for name, masked in {
        "var": lambda p: core.var_loglik(p, y, terms=padded(TERMS), mask=mask),
        "pci": lambda p: core.pci_loglik(p, y[:, 0], y[:, 1:], mask=mask),
    }.items():
        params, plain = FUNCTIONS[name]
        expected = ravel_pytree(jax.jit(jax.value_and_grad(plain))(params, Y))[0]
        assert_allclose(ravel_pytree(jax.jit(jax.value_and_grad(masked))(params))[0], expected)


@pytest.mark.parametrize("zero", ["sigma_m", "sigma_r"])
@pytest.mark.parametrize("name", ["pci", "pci_exact"])
def test_pci_gradient_is_finite_on_the_boundary(name, zero):
    gradient = jax.jit(jax.grad(FUNCTIONS[name][1]))(replace(PCI, **{zero: 0.0}), Y)
    assert np.isfinite(ravel_pytree(gradient)[0]).all()


def test_forgotten_terms_are_an_error():
    with pytest.raises(jc.InputError, match=r"terms= of shape \(40, 2\)"):
        core.var_loglik(VAR, Y)
    with pytest.raises(jc.InputError, match=r"restricted= of shape \(40, 1\)"):
        core.vecm_loglik(VECM, Y, terms=TERMS)
