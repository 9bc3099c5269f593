"""`numpyro_model` under NumPyro's own tools, beside the fast samplers and plain densities."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.infer import Predictive, log_likelihood
from scipy import stats

import jcoint as jc
from tests.support import cointegrated, pci_pair, unobserved_components

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.slow]
PAIR = cointegrated(30)[:, :2]


def predicted(model, draws=3000):
    return jax.jit(Predictive(handlers.uncondition(model), num_samples=draws))(jax.random.key(0))


def least_pvalue(ours, theirs):
    first, second = (np.reshape(draws, (len(draws), -1)) for draws in (ours, theirs))
    return stats.ks_2samp(first, second).pvalue.min()


@pytest.mark.parametrize(
    "model",
    [
        jc.VAR(2, errors="student_t", volatility="stochastic", prior=jc.bayes.Minnesota(mean=0.5)),
        jc.VECM(2, 1, deterministic="restricted_constant"),
        jc.PCI(prior=jc.bayes.PCIPrior(rho=(4, 2))),
    ],
    ids=["var", "vecm", "pci"],
)
def test_predictive_draws_from_the_prior_and_then_the_data(model):
    theirs, ours = predicted(model.numpyro_model(PAIR)), model.sample_prior(PAIR, 3000)
    for name, draws in ours.draws.items():
        if draws.size:  # NumPyro collects no empty site
            assert least_pvalue(draws[0], theirs[name]) > 1e-4, name
    replicated = ours.replicate(3000)[:, -theirs["y"].shape[1] :]
    replicated = replicated[..., 0] if isinstance(model, jc.PCI) else replicated
    assert least_pvalue(replicated[:, [0, 3]], theirs["y"][:, [0, 3]]) > 1e-4


def test_a_vars_log_likelihood_is_that_of_each_row_alone():
    model = jc.VAR(1).numpyro_model(PAIR)
    draws = {name: a for name, a in predicted(model, 3).items() if name != "y"}
    [(name, rows)] = log_likelihood(model, draws).items()
    errors = PAIR[1:] - PAIR[:-1] @ draws["coefs"][0, 0].T - draws["term_coefs"][0, :, 0]
    assert name == "y"
    assert_allclose(rows[0], stats.multivariate_normal(cov=draws["sigma"][0]).logpdf(errors))


def test_a_pci_models_log_likelihood_is_the_exact_one_also_with_gaps():
    data = pci_pair(40).to_numpy().copy()
    data[[5, 6], 0] = np.nan
    model = jc.PCI().numpyro_model(data)
    draws = {name: a for name, a in predicted(model, 3).items() if name != "y"}
    [rows] = log_likelihood(model, draws).values()
    one = {name: values[0] for name, values in draws.items()}
    params = [one["sigma_r"] ** 2, one["sigma_m"] ** 2, one["rho"], *one["beta"]]
    assert_allclose(
        rows[0].sum(), unobserved_components(data).loglike(params) + np.log(2 * np.pi) / 2
    )


def test_a_handler_replaces_one_prior():
    class Replaced(handlers.Messenger):
        def process_message(self, site):
            if site.get("name") == "tightness":
                site["fn"] = dist.Gamma(2, 100)

    theirs = predicted(Replaced(jc.VAR(1).numpyro_model(PAIR)))
    prior = jc.bayes.Minnesota(tightness=dist.Gamma(2, 100))
    ours = jc.VAR(1, prior=prior).sample_prior(PAIR, 3000).draws
    assert least_pvalue(ours["coefs"][0], theirs["coefs"]) > 1e-4


def test_a_horseshoes_prior_is_a_normal_times_a_half_cauchy():
    prior = jc.bayes.Horseshoe(tightness=0.1, mean=0, scale=[1, 4])
    draws = jc.VAR(2, prior=prior).sample_prior(PAIR, 3000).draws
    standard = draws["coefs"][0, :, 1, 0, 1] * 2 * 4 / (0.1 * np.sqrt(draws["sigma"][0, :, 0, 0]))
    rng = np.random.default_rng(0)
    assert least_pvalue(standard, rng.normal(size=9000) * rng.standard_cauchy(9000)) > 0.01
