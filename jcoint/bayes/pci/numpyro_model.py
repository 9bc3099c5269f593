"""A PCI model as a generative NumPyro model: every parameter's prior, and the observed target."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Beta, Distribution, InverseGamma, TransformedDistribution
from numpyro.distributions.constraints import unit_interval
from numpyro.distributions.transforms import AffineTransform

from jcoint.bayes.pci.prior_arrays import VARIANCE_SHAPE, named_values
from jcoint.bayes.pci.sweeps import Problem
from jcoint.bayes.sites import as_arrays, coefficients, observed, recorded
from jcoint.core.estimate import params_from
from jcoint.core.numerics.linalg import triangular_factor
from jcoint.core.numerics.precision import full_precision
from jcoint.core.pci.model import PCIParams
from jcoint.core.pci.rows import Changes, changes_from, row_densities
from jcoint.runtime.kernels import run

_named_values = jax.jit(named_values)
_densities = jax.jit(row_densities, static_argnames="nu")


def _prior_over(
    setting: tuple[float, float] | Distribution, low: float, high: float
) -> Distribution:
    if isinstance(setting, Distribution):
        return setting
    stretch = AffineTransform(low, high - low, domain=unit_interval)
    return TransformedDistribution(Beta(*setting), stretch)


def pci_model(problem: Problem, spread: str, nu: float | None) -> Callable[[], dict[str, Array]]:
    table, mask, prior = problem
    complete = np.flatnonzero(mask & ~np.isnan(table).any(axis=1))
    factor = run(triangular_factor, np.roll(np.diff(table[complete], axis=0), -1, axis=1))
    prepared = table[complete], np.diff(complete).astype(float), factor

    @full_precision
    def model() -> dict[str, Array]:
        seen, spans, factor = as_arrays(prepared)
        rho, gain = jnp.zeros(()), jnp.asarray(float(spread == "ar1"))
        if spread != "random_walk":
            rho = numpyro.sample("rho", _prior_over(prior.rho_shapes, *prior.rho_range))
        if spread == "par":
            gain = numpyro.sample("gain", _prior_over(prior.gain_shapes, 0.0, 1.0))
        scaled = numpyro.sample("variance_scaled", InverseGamma(VARIANCE_SHAPE))
        variance = prior.variance_scale * scaled
        left = factor[:, -1:] - factor[:, :-1] @ prior.beta_mean[:, None]
        of_beta, root = jnp.diag(1 / prior.beta_scale), jnp.sqrt(variance).reshape(1, 1)
        departure = coefficients("beta_scaled", factor[:, :-1], left, of_beta, root)[:, 0]
        named = _named_values(prior.beta_mean + departure, rho, gain, variance, prior.first_row)
        derived = [name for name in named if name != "rho" or spread == "random_walk"]
        named |= recorded({name: named[name] for name in derived})
        params = params_from(PCIParams, named)

        def density(later: Array) -> Array:
            changes = jnp.diff(seen.at[1:, 0].set(later), axis=0)
            return _densities(params, Changes(changes, spans), nu=nu)

        def draw(key: Array) -> Array:
            if nu is None:
                standard = jax.random.normal(key, spans.shape)
            else:
                standard = jax.random.t(key, nu, spans.shape)
            followed = seen[0, 0] + (seen[1:, 1:] - seen[0, 1:]) @ params.beta
            return followed + jnp.cumsum(changes_from(params, spans, standard))

        observed(seen[1:, 0], density, draw)
        return named

    return model
