"""The default prior of a VAR or VECM. Its scales come from the data, so units do not matter.

- Σ is inverse Wishart with n + 2 degrees of freedom, centred on the least-squares estimate.
- The short run has the Minnesota prior around a random walk: lag l of series j, in equation i, has
  deviation tightness × σ_i / (l s_j), with s_j that series' residual deviation.
- The space of β is uniform once the levels are whitened, and α given Σ is normal with variance
  strength × Σ there (Koop, León-González and Strachan 2010).
- The tightness and the strength are inferred. The deterministic terms are flat.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jcoint.core.design import Coefficients, Design, Form
from jcoint.core.estimate import named_values
from jcoint.core.linalg import solve_upper

LOG_TIGHTNESS_MEAN, LOG_TIGHTNESS_STD = math.log(0.2), 1.0
STRENGTH_SHAPE, STRENGTH_SCALE = 1.0, 0.1  # of an inverse gamma
EXTRA_SIGMA_DOF = 2


class RegressionPrior(NamedTuple):
    error_root: Float[Array, "n n"]  # upper triangular, of Σ's prior mean
    short_run_weight: Float[Array, " short_run"]  # l s_j
    whiten_levels: Float[Array, "m m"]


def default_prior(design: Design) -> RegressionPrior:
    error_root = design.block(design.response) / jnp.sqrt(design.nobs - design.response.start)
    lags = jnp.arange(1, design.n_short_run // len(error_root) + 1)
    weight = jnp.outer(lags, jnp.linalg.norm(error_root, axis=0)).ravel()
    whiten = solve_upper(design.block(design.levels), jnp.eye(design.n_levels))
    return RegressionPrior(error_root, weight, whiten * jnp.sqrt(design.nobs))


def named_draw(coefficients: Coefficients, tightness: Array, design: Design, form: Form) -> dict:
    shrunk = {"tightness": tightness} if design.n_short_run else {}
    return named_values(coefficients, design, form) | shrunk
