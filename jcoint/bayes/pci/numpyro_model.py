"""A PCI model as a plain NumPyro model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions

from jcoint.bayes.pci import sampler as pci_sampler
from jcoint.bayes.pci.prior_arrays import VARIANCE_SHAPE, named_values
from jcoint.bayes.sites import as_arrays, coefficients, record
from jcoint.core.numerics.linalg import (
    triangular_factor,
)
from jcoint.core.numerics.precision import full_precision
from jcoint.core.pci.model import from_gain
from jcoint.core.pci.rows import changes_of, row_densities
from jcoint.runtime.kernels import run


@partial(jax.jit, static_argnames="nu")
def _evaluate_pci(
    drawn: tuple[Any, Any, Any, Any], changes: Any, first_row: Array, nu: float | None
) -> tuple:
    loglik = row_densities(from_gain(*drawn), changes, nu=nu).sum()
    return named_values(*drawn, first_row), loglik


def pci_model(problem: pci_sampler.Problem, spread: str, nu: float | None) -> Callable[[], None]:
    changes = run(changes_of, problem.table, problem.mask)
    prepared = changes, run(triangular_factor, np.roll(changes.values, -1, axis=1)), problem.prior

    @full_precision
    def model() -> None:
        changes, factor, prior = as_arrays(prepared)
        rho, gain = jnp.zeros(()), jnp.asarray(float(spread == "ar1"))
        if spread != "random_walk":
            low, high = prior.rho_range
            rho = low + (high - low) * numpyro.sample(
                "rho_share", distributions.Beta(*prior.rho_shapes)
            )
        if spread == "par":
            gain = numpyro.sample("gain", distributions.Beta(*prior.gain_shapes))
        scaled = distributions.InverseGamma(VARIANCE_SHAPE)
        variance = prior.variance_scale * numpyro.sample("variance_scaled", scaled)
        left = factor[:, -1:] - factor[:, :-1] @ prior.beta_mean[:, None]
        rows, root = jnp.diag(1 / prior.beta_scale), jnp.sqrt(variance).reshape(1, 1)
        beta = prior.beta_mean + coefficients("beta_scaled", factor[:, :-1], left, rows, root)[:, 0]
        record(*_evaluate_pci((beta, rho, gain, variance), changes, prior.first_row, nu))

    return model
