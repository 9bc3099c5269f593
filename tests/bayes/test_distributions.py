import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from examples import hierarchical_pci
from jcoint import DataWarning, bayes, core
from tests.support import pci_pair, unobserved_components, walks

pytestmark = pytest.mark.usefixtures("x64")
SIGMA = np.array([[1, 0.5], [0.5, 2]])


def test_a_var_is_a_product_of_normals_and_draws_from_them():
    y, coefs = walks(6, 2), np.array([[[0.5, 0.1], [0.0, 0.9]]])
    params = core.VARParams(
        coefs=coefs, sigma=np.stack([SIGMA, 2 * SIGMA]), term_coefs=np.ones((2, 1))
    )
    var = bayes.VARDistribution(params, y[:1], 5, terms=np.ones((5, 1)))
    errors = y[1:] - y[:-1] @ coefs[0].T - 1
    expected = [stats.multivariate_normal(cov=cov).logpdf(errors).sum() for cov in params.sigma]
    assert_allclose(jax.jit(lambda d: d.log_prob(y[1:]))(var), expected)
    first = np.asarray(var.sample(jax.random.key(0), (20_000,)))[:, 1, 0]
    assert_allclose(first.mean(axis=0), coefs[0] @ y[0] + 1, atol=0.05)
    assert_allclose(np.cov(first.T), 2 * SIGMA, atol=0.12)


def test_a_vecm_corrects_its_relation():
    y, alpha, beta = walks(6, 2), np.array([[-0.5], [0.1]]), np.array([[1.0], [-1], [3]])
    params = core.VECMParams(alpha=alpha, beta=beta, gamma=np.zeros((0, 2, 2)), sigma=SIGMA)
    errors = np.diff(y, axis=0) - np.c_[y[:-1], np.ones(5)] @ beta @ alpha.T
    vecm = bayes.VECMDistribution(params, y[:1], 5, restricted=np.ones((5, 1)))
    assert_allclose(vecm.log_prob(y[1:]), stats.multivariate_normal(cov=SIGMA).logpdf(errors).sum())


@pytest.mark.slow
def test_pci_has_the_exact_likelihood_and_its_draws_have_that_entropy():
    data = pci_pair(4).to_numpy()
    pci = bayes.PCIDistribution(
        core.PCIParams(beta=np.array([1.4]), rho=0.9, sigma_m=1.0, sigma_r=0.5), data[:, 1:]
    )
    expected = unobserved_components(data).loglike([0.25, 1, 0.9, 1.4]) + np.log(2 * np.pi) / 2
    assert_allclose(pci.log_prob(data[:, 0]), expected)
    peak, draws = pci.log_prob(1.4 * data[:, 1]), pci.sample(jax.random.key(0), (20_000,))
    assert 2 * np.mean(peak - pci.log_prob(draws)) == pytest.approx(3, abs=0.05)  # a χ² of 3


def test_float32_gets_a_warning():
    y = 1e7 + walks(6, 2)
    var = bayes.VARDistribution(core.VARParams(coefs=np.eye(2)[None], sigma=SIGMA), y[:1], 5)
    with pytest.warns(DataWarning, match="data is in float32"):
        var.log_prob(y[1:].astype("float32"))
    params = core.PCIParams(beta=np.ones(1), rho=0.5, sigma_m=1.0, sigma_r=1.0)
    with jax.enable_x64(False), pytest.warns(DataWarning, match="running in float32"):
        bayes.PCIDistribution(params, y[:, 1:]).log_prob(y[:, 0])


@pytest.mark.parametrize("infer", [hierarchical_pci.by_nuts, hierarchical_pci.by_svi])
@pytest.mark.slow
def test_the_hierarchical_example_recovers_what_it_planted(infer):
    targets, factors, truth = hierarchical_pci.simulate(jax.random.key(0), pairs=12, rows=150)
    draws = infer(jax.random.key(1), targets, factors)
    assert np.median(draws["typical_rho"]) == pytest.approx(np.median(truth.rho), abs=0.12)
    assert_allclose(draws["beta"].mean(axis=0), truth.beta[:, 0], atol=0.25)


def test_impossible_parameters_are_refused_or_have_no_density():
    y = walks(6, 2)

    def density(sigma_m, rho=0.5, **options):
        params = core.PCIParams(beta=np.ones(1), rho=rho, sigma_m=sigma_m, sigma_r=1.0)
        return bayes.PCIDistribution(params, y[:, 1:], **options).log_prob(y[:, 0])

    with pytest.raises(ValueError, match="invalid sigma_m"):
        density(-1.0, validate_args=True)
    with pytest.raises(ValueError, match="invalid rho"):
        density(1.0, 1.5, validate_args=True)
    assert jax.jit(density)(-1.0) == density(-1.0, validate_args=False) == -np.inf
    params = core.VARParams(coefs=np.eye(2)[None], sigma=-SIGMA)
    with pytest.raises(ValueError, match="invalid sigma"):
        bayes.VARDistribution(params, y[:1], 5, validate_args=True)
    assert not np.isfinite(
        bayes.VARDistribution(params, y[:1], 5, validate_args=False).log_prob(y[1:])
    )


def test_shapes_are_checked():
    y, params = walks(6, 3), core.VARParams(coefs=np.eye(2)[None], sigma=SIGMA)
    var = bayes.VARDistribution(params, y[:1, :2], 5)
    assert {*var.arg_constraints} >= {"coefs", "sigma", "history"}
    with pytest.raises(ValueError, match=r"must end in \(5, 2\)"):
        var.log_prob(y[:, :2])
    with pytest.raises(ValueError, match="history has 3 series"):
        bayes.VARDistribution(params, y[:1], 5)


@pytest.mark.parametrize(
    ("changed", "given", "message"),
    [
        ({"alpha": np.ones((1, 1))}, {}, r"alpha of shape \(2, 1\)"),
        ({"beta": np.ones((2, 2))}, {}, r"beta of shape \(2, 1\)"),
        ({"beta": np.ones((3, 1))}, {}, r"restricted of shape \(5, 1\), not None"),
        ({"beta": np.ones((3, 1))}, {"terms": np.ones((5, 1))}, "restricted"),
        ({"term_coefs": np.ones((1, 1))}, {"terms": np.ones((5, 1))}, r"term_coefs of shape \(2,"),
        ({"term_coefs": np.ones((2, 1))}, {"terms": np.ones((6, 1))}, r"\(5, 1\), not \(6, 1\)"),
        ({}, {"terms": np.ones((5, 1))}, r"terms of shape \(5, 0\)"),
    ],
)
def test_no_argument_is_broadcast_into_a_density(changed, given, message):
    parts = {"alpha": np.ones((2, 1)), "beta": np.ones((2, 1)), "gamma": np.zeros((0, 2, 2))}
    params = core.VECMParams(**parts | changed, sigma=SIGMA)
    with pytest.raises(ValueError, match=message):
        bayes.VECMDistribution(params, np.zeros((1, 2)), 5, **given)


def test_a_cholesky_factor_is_no_covariance_and_a_table_is_a_value():
    y = pd.DataFrame(walks(6, 2))

    def density(sigma):
        params = core.VARParams(coefs=np.eye(2)[None], sigma=sigma)
        return bayes.VARDistribution(params, y[:1], 5, validate_args=True).log_prob(y[1:])

    assert jax.jit(density)(np.linalg.cholesky(SIGMA)) == -np.inf
    assert_allclose(density(SIGMA), stats.multivariate_normal(cov=SIGMA).logpdf(y.diff()[1:]).sum())
