"""Many pairs that share what they know of their mean reversion, fitted by NUTS and by SVI.

One short pair says little of its ρ. Here each pair's ρ is drawn around a common value.
"""

import jax
import jax.numpy as jnp
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, init_to_median
from numpyro.infer.autoguide import AutoNormal

from jcoint.bayes import PCIDistribution
from jcoint.core import PCIParams


def simulate(key, pairs, rows):
    keys = jax.random.split(key, 4)
    factors = jax.random.normal(keys[0], (pairs, rows, 1)).cumsum(axis=1)
    truth = PCIParams(
        beta=1 + 0.3 * jax.random.normal(keys[1], (pairs, 1)),
        rho=jax.nn.sigmoid(0.5 + 0.3 * jax.random.normal(keys[2], (pairs,))),
        sigma_m=1.0,
        sigma_r=0.4,
    )
    return PCIDistribution(truth, factors).sample(keys[3]), factors, truth


def model(targets, factors):
    typical_rho = numpyro.sample("typical_rho", dist.Beta(2, 2))
    variety = numpyro.sample("variety", dist.HalfNormal(0.5))
    sigma_m, sigma_r = numpyro.sample("sigma", dist.LogNormal(jnp.zeros(2)).to_event())
    with numpyro.plate("pairs", len(targets)):
        offset = variety * numpyro.sample("offset", dist.Normal())
        rho = jax.nn.sigmoid(jax.scipy.special.logit(typical_rho) + offset)
        beta = numpyro.sample("beta", dist.Normal(1, 1))
        params = PCIParams(beta=beta[:, None], rho=rho, sigma_m=sigma_m, sigma_r=sigma_r)
        numpyro.sample("targets", PCIDistribution(params, factors), obs=targets)


def by_nuts(key, targets, factors):
    kernel = NUTS(model, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=200, num_samples=200, progress_bar=False)
    mcmc.run(key, targets, factors)
    return mcmc.get_samples()


def by_svi(key, targets, factors):
    guide = AutoNormal(model, init_loc_fn=init_to_median)
    svi = SVI(model, guide, numpyro.optim.Adam(0.02), Trace_ELBO())
    result = svi.run(key, 800, targets, factors, progress_bar=False)
    return guide.sample_posterior(key, result.params, sample_shape=(500,))


if __name__ == "__main__":
    numpyro.enable_x64()
    targets, factors, truth = simulate(jax.random.key(0), pairs=30, rows=250)
    print(f"true median rho: {jnp.median(truth.rho):.2f}")
    for infer in (by_nuts, by_svi):
        draws = infer(jax.random.key(1), targets, factors)["typical_rho"]
        print(f"{infer.__name__}: {draws.mean():.2f} ± {draws.std():.2f}")
