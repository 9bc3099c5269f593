"""The models within a user's traced code: fixed data works, and a traced argument is explained."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import log_density
from scipy import stats

import jcoint as jc
from jcoint.bayes import CointegrationSpace, LogNormal, Minnesota, PCIPrior
from tests.support import pci_pair, slow_case, walks

pytestmark = pytest.mark.usefixtures("x64")

Y = pci_pair(60).to_numpy()
GAPPY = np.where(np.arange(120).reshape(60, 2) == 14, np.nan, Y)
PANEL = walks(3, 60, 2)
EXOG = walks(60, 1, seed=3)
VAR = jc.VAR(1)


def hierarchical_var(x):
    return jc.VAR(1, prior=Minnesota(tightness=dist.LogNormal(x, 1)))


def hierarchical_pci(x):
    return jc.PCI(prior=PCIPrior(rho=dist.Uniform(0, x)))


TRACED = {
    "data": lambda x: VAR.fit(x * Y),
    "nested lists": lambda x: VAR.fit([[x, 1.0]] * 50),
    "exog": lambda x: VAR.fit(Y, exog={"rate": x * EXOG[:, 0]}),
    "restricted_exog": lambda x: jc.VECM(1, 1).fit(Y, restricted_exog=x * EXOG),
    "panel": lambda x: VAR.fit_batch(x * PANEL),
    "one member": lambda x: VAR.fit_batch({"a": Y, 1: x * Y}),
    "a batch's exog": lambda x: VAR.fit_batch({"a": Y}, exog=x * EXOG),
    "sample": lambda x: jc.PCI().sample(x * Y),
    "sample_batch": lambda x: VAR.sample_batch(x * PANEL),
    "johansen": lambda x: jc.johansen(x * Y, 1),
    "tightness": lambda x: Minnesota(tightness=x),
    "hyperprior": lambda x: LogNormal(x, 1),
    "lags": lambda x: jc.VAR(x.astype(int)),
    "nu": lambda x: jc.VAR(1, nu=10 * x),
    "penalty": lambda x: jc.PCI(penalty=x),
    "rho_range": lambda x: jc.PCI(rho_range=(0, x)),
    "a distribution": lambda x: hierarchical_var(x).sample(Y),
    "a distribution for NUTS": lambda x: hierarchical_pci(x).sample(Y),
    "a distribution to draw from": lambda x: hierarchical_pci(x).sample_prior(Y),
    "draws": lambda x: VAR.posterior_from(Y, {"coefs": x * np.ones((9, 1, 2, 2))}),
}


@pytest.mark.parametrize("name", TRACED)
def test_a_traced_argument_points_to_the_core(name):
    with pytest.raises(jc.InputError, match=r"is traced.*core\.var_fit, vecm_fit or pci_fit"):
        jax.jit(TRACED[name])(0.5)


@pytest.mark.parametrize(("transform", "data"), [(jax.grad, Y), (jax.vmap, PANEL)])
def test_data_under_grad_or_vmap_points_to_the_core(transform, data):
    with pytest.raises(jc.InputError, match=r"The data is traced.*core\.var_fit"):
        transform(lambda y: VAR.fit(y).loglik)(data)


def test_traced_data_for_a_numpyro_model_points_to_the_distributions():
    with pytest.raises(jc.InputError, match="VARDistribution"):
        jax.jit(VAR.numpyro_model)(Y)


def test_fixed_data_is_fitted_in_float64_within_a_float32_jit():
    fits = []
    with jax.enable_x64(False):
        jax.jit(lambda: fits.append(VAR.fit(Y)))()
    regressors = np.column_stack([np.ones(59), Y[:-1]])
    assert_allclose(fits[0].params.coefs[0], np.linalg.lstsq(regressors, Y[1:])[0][1:].T, rtol=1e-9)


def prior_draw(model):
    sites = handlers.trace(handlers.seed(model, 0)).get_trace()
    return {name: site["value"] for name, site in sites.items() if site["type"] == "sample"}


@pytest.mark.parametrize(
    ("specify", "data"),
    [
        pytest.param(jc.PCI, Y, id="pci"),
        slow_case(lambda: jc.VAR(2), Y, id="var"),
        slow_case(lambda: jc.VECM(2, 1, volatility="stochastic"), GAPPY, id="vecm"),
        slow_case(lambda: jc.VAR(1, prior=Minnesota(tightness=dist.Gamma(2, 10))), Y, id="gamma"),
        slow_case(lambda: jc.VAR(1, prior=Minnesota(tightness=dist.Beta(2, 10))), Y, id="beta"),
    ],
)
def test_a_model_built_under_jit_and_scope_has_the_same_density(specify, data):
    outside = specify().numpyro_model(data)
    point = jax.jit(lambda: prior_draw(outside))()

    def inside():
        with handlers.scope(prefix="inner"):
            specify().numpyro_model(data)()

    def density(model, point):
        return jax.jit(lambda point: log_density(model, (), {}, point)[0])(point)

    expected = density(outside, point)
    assert np.isfinite(expected)
    assert_allclose(density(inside, {f"inner/{k}": v for k, v in point.items()}), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("specify", "site", "peer"),
    [
        (hierarchical_var, "tightness", lambda x: stats.lognorm(1, scale=np.exp(x))),
        (hierarchical_pci, "rho", lambda x: stats.uniform(0, x)),
        (
            lambda x: jc.VECM(1, 1, prior=CointegrationSpace(adjustment=dist.Uniform(0, x))),
            "adjustment",
            lambda x: stats.uniform(0, x),
        ),
    ],
)
def test_a_prior_may_depend_on_a_traced_value(specify, site, peer):
    point = jax.jit(lambda: prior_draw(specify(0.5).numpyro_model(Y)))()
    density = jax.jit(lambda x: log_density(specify(x).numpyro_model(Y), (), {}, point)[0])
    expected = peer(0.9).logpdf(point[site]) - peer(0.5).logpdf(point[site])
    assert_allclose(density(0.9) - density(0.5), expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.optimised
def test_nuts_and_svi_run_a_model_that_builds_jcoint_models():
    def outer(data):
        centre = numpyro.sample("centre", dist.Normal(-2, 1))
        handlers.scope(hierarchical_var(centre).numpyro_model(data[:40]), "var")()
        handlers.scope(jc.PCI().numpyro_model(data), "pci")()

    mcmc = MCMC(NUTS(outer), num_warmup=200, num_samples=200, progress_bar=False)
    mcmc.run(jax.random.key(0), Y)
    beta = mcmc.get_samples()["pci/beta"]
    assert abs(beta.mean() - 1.5) < 3 * beta.std() < 1

    svi = SVI(outer, AutoNormal(outer), numpyro.optim.Adam(0.05), Trace_ELBO())
    losses = svi.run(jax.random.key(0), 300, Y, progress_bar=False).losses
    assert jnp.mean(losses[-50:]) < jnp.mean(losses[:10])
