"""No matrix product is left to a GPU's TF32, in float32 code that users compile themselves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.handlers import seed
from numpyro.infer.util import log_density

import jcoint as jc
from jcoint import bayes, core
from tests.support import rough_products, slow_case, walks

Y, EYE, KEY = walks(30, 5).astype("float32"), np.eye(5, dtype="float32"), jax.random.key(0)


def var(x):
    return core.VARParams(coefs=x * EYE[None], sigma=x * EYE)


def vecm(x):
    return core.VECMParams(alpha=x * EYE[:, :2], beta=EYE[:, :2], gamma=EYE[None], sigma=x * EYE)


def pci(x):
    return core.PCIParams(beta=x * jnp.ones(4), rho=x, sigma_m=x, sigma_r=x)


def system(x):
    return core.StateSpace(
        transition=x * EYE,
        transition_cov=EYE,
        observation=EYE,
        observation_cov=EYE,
        initial_cov=EYE,
    )


def numpyro_density(x):
    model = jc.VECM(2, 1).numpyro_model(Y[:, :2])
    return x * log_density(seed(model, 0), (), {}, {"scores": x * jnp.ones(2)})[0]


CALLS = {
    "var_fit": lambda x: (core.var_fit(x * Y, 1), core.var_fit(x * Y, 1, tightness=x)),
    "vecm_fit": lambda x: core.vecm_fit(x * Y, 1, 2),
    "pci_fit": lambda x: core.pci_fit(x * Y[:, 0], x * Y[:, 1:3]),
    "var_loglik": lambda x: core.var_loglik(var(x), Y),
    "var_forecast": lambda x: core.var_forecast(var(x), Y, 3),
    "var_simulate": lambda x: core.var_simulate(KEY, var(x), Y, 3),
    "impulse_responses": lambda x: core.impulse_responses(vecm(x), 3),
    "var_to_vecm": lambda x: core.var_to_vecm(var(x), 2),
    "vecm_to_var": lambda x: core.vecm_to_var(vecm(x)),
    "vecm_loglik": lambda x: core.vecm_loglik(vecm(x), Y),
    "reduced_rank_regression": lambda x: core.reduced_rank_regression(x * Y[1:], Y[:-1], 2),
    "pci_loglik": lambda x: core.pci_loglik(pci(x), Y[:, 0], Y[:, 1:]),
    "pci_forecast": lambda x: core.pci_forecast(pci(x), Y[:, 0], Y[:, 1:], 3),
    "pci_simulate": lambda x: core.pci_simulate(KEY, pci(x), Y[:, 1:]),
    "kalman_filter": lambda x: core.kalman_filter(system(x), Y).loglik,
    "parallel filter": lambda x: core.kalman_filter(system(x), Y[:4], method="parallel").loglik,
    "kalman_smoother": lambda x: core.kalman_smoother(system(x), Y).mean,
    "kalman_loglik": lambda x: core.kalman_loglik(system(x).stationary(), Y),
    "sample_states": lambda x: core.sample_states(KEY, system(x), Y),
    "StateSpaceDistribution": lambda x: bayes.StateSpaceDistribution(system(x), 9).sample(KEY),
    "VARDistribution": lambda x: bayes.VARDistribution(var(x), Y, 30).log_prob(Y),
    "VECMDistribution": lambda x: bayes.VECMDistribution(vecm(x), Y, 3).sample(KEY),
    "PCIDistribution": lambda x: bayes.PCIDistribution(pci(x), Y[:, 1:]).log_prob(Y[:, 0]),
    "numpyro_model": numpyro_density,
}


def test_the_list_has_every_public_function():
    assert {name for name in core.__all__ if name.islower()} - set(CALLS) == {"pci_state_space"}


def test_a_plain_product_is_seen():
    assert len(rough_products(jax.jit(lambda x: x @ x).lower(EYE).as_text())) == 1


@pytest.mark.filterwarnings("ignore:This model is running in float32")
@pytest.mark.parametrize("name", [slow_case(name) if "_fit" in name else name for name in CALLS])
def test_a_function_and_its_gradient_ask_for_full_precision(name):
    def total(x):
        return sum(jnp.sum(leaf**2) for leaf in jax.tree.leaves(CALLS[name](x)))

    lowered = jax.jit(jax.value_and_grad(total)).lower(np.float32(0.5)).as_text()
    assert "dot_general" in lowered
    assert rough_products(lowered) == []
