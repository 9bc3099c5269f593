"""`pci_fit` against statsmodels, the fit and finite differences, inside and on the boundaries."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jcoint as jc
from jcoint import core
from tests.core.derivatives import derivative_check
from tests.support import allow_boundary, pci_pair, unobserved_components, walks

pytestmark = pytest.mark.usefixtures("x64")

TABLES = {
    "interior": pci_pair(250).to_numpy(),
    "ar1": pci_pair(250, 14, sigma_r=0).to_numpy(),
    "random walk": pci_pair(250, 5, rho=0.9, sigma_m=0.5, sigma_r=1).to_numpy(),
    "near rho = -1": pci_pair(250, 9, sigma_m=0).to_numpy(),
    "rho = -1": pci_pair(250, 5, sigma_m=0).to_numpy(),
}


def vector(params):
    return jnp.concatenate([jnp.stack([params.rho, params.sigma_m, params.sigma_r]), params.beta])


def estimate(table):
    return vector(core.pci_fit(table[:, 0], table[:, 1:]))


def peer_loglik(table, values):
    rho, sigma_m, sigma_r, *beta = np.asarray(values)
    model = unobserved_components(table)
    model.ssm.tolerance = 0  # Otherwise it freezes the gain early.
    return model.loglike([sigma_r**2, sigma_m**2, rho, *beta])


checked_estimate = derivative_check(estimate)


def test_no_small_step_raises_the_likelihood_of_statsmodels():
    table = TABLES["interior"]
    values = estimate(table)
    steps = 1e-5 * np.vstack([np.eye(4), -np.eye(4)])
    assert max(peer_loglik(table, values + step) for step in steps) < peer_loglik(table, values)


def test_collinear_columns_or_a_gap_give_nan():
    table = TABLES["interior"]
    assert np.isnan(estimate(table[:, [1, 1]] * [2, 1])).all()
    assert np.isnan(estimate(np.where(np.arange(250)[:, None] == 9, np.nan, table))).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "boundary"),
    [
        ("interior", {}),
        ("ar1", {2: 0}),
        ("random walk", {0: 0, 1: 0}),
        ("near rho = -1", {}),
        ("rho = -1", {0: -0.999999}),
    ],
)
def test_derivatives_match_finite_differences(name, boundary):
    values = checked_estimate(TABLES[name])
    assert {index: values[index] for index in boundary} == pytest.approx(boundary, abs=1e-15)


@allow_boundary
@pytest.mark.slow
@pytest.mark.parametrize("name", TABLES)
def test_the_estimate_is_that_of_a_fit_and_no_less_likely(name):
    table = TABLES[name]
    values = estimate(table)
    expected = vector(jc.PCI(method="exact").fit(table).params)
    assert_allclose(values, expected, atol=2e-3 if "rho" in name else 1e-6)
    assert peer_loglik(table, values) > peer_loglik(table, expected) - 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("factors", [0, 2])
def test_the_estimate_and_its_derivatives_do_not_depend_on_units(factors):
    x = walks(250, factors, seed=1)
    table = np.column_stack([TABLES["interior"] @ [1, -1.5] + x.sum(axis=1), x])
    units = np.array([1e-6, 1e9, 1e-3])[: factors + 1]
    ratios = np.concatenate([[1, units[0], units[0]], units[0] / units[1:]])
    values = derivative_check(lambda table: estimate(table * units) / ratios)(table)
    assert_allclose(values, estimate(table), rtol=1e-9)


@pytest.mark.slow
def test_a_batch_in_float32_has_the_values_and_gradients_of_float64():
    with_gradient = jax.value_and_grad(lambda table: estimate(table).sum())
    panel = np.stack([TABLES["interior"], TABLES["ar1"], TABLES["near rho = -1"]])
    with jax.enable_x64(False):
        values, gradients = jax.jit(jax.vmap(with_gradient))(panel)
    assert values.dtype == gradients.dtype == np.float32
    for table, value, gradient in zip(panel, values, gradients, strict=True):
        expected_value, expected_gradient = jax.jit(with_gradient)(table)
        assert_allclose(value, expected_value, rtol=1e-4)
        assert_allclose(gradient, expected_gradient, atol=0.01 * np.abs(expected_gradient).max())


@pytest.mark.slow
def test_second_derivatives_match_finite_differences():
    direction = np.random.default_rng(1).normal(size=(250, 2))
    slope = jax.grad(lambda step: estimate(TABLES["interior"] + step * direction).sum())
    with_curvature = jax.jit(lambda step: jax.jvp(slope, (step,), (1.0,)))
    expected = (with_curvature(1e-5)[0] - with_curvature(-1e-5)[0]) / 2e-5
    assert_allclose(with_curvature(0.0)[1], expected, rtol=1e-5)


@pytest.mark.wrong_shapes
def test_a_wrong_shape_is_named():
    y, x = TABLES["interior"].T
    with pytest.raises(jc.InputError, match=r"x \(time, factors\), not \(250,\) and \(250,\)"):
        core.pci_fit(y, x)
    with pytest.raises(jc.InputError, match=r"not \(250,\) and \(249, 1\)"):
        core.pci_fit(y, x[1:, None])
    with pytest.raises(jc.InputError, match="5 rows, and at least 6"):
        core.pci_fit(y[:5], x[:5, None])
