"""The default prior of a PCI model. Its scales come from the data, so units do not matter.

- ρ is uniform on its range, and so is the gain K: the share of a surprise that will fade.
- The surprises' variance F is inverse gamma with shape 1, scaled by the residual variance of the
  target's changes on the factors'.
- Each β is normal around 0, with a deviation of about ten times the ratio of the target's typical
  change to the factor's. It is proportional to √F, which makes it conjugate.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jcoint.core.pci import PCIParams
from jcoint.core.pci_estimate import derived_values
from jcoint.core.pci_gram import Moments

VARIANCE_SHAPE = 1.0
_BETA_WIDTH = 10.0


class PCIPrior(NamedTuple):
    variance_scale: Float[Array, ""]
    beta_scale: Float[Array, " k"]  # β's deviation, divided by √F


def default_prior(moments: Moments) -> PCIPrior:
    variance = moments.factor[-1, -1] ** 2 / moments.changes
    sizes = jnp.linalg.norm(moments.factor, axis=0)
    return PCIPrior(variance, _BETA_WIDTH * sizes[-1] / sizes[:-1] / jnp.sqrt(variance))


def named_values(params: PCIParams, table: Array) -> dict[str, Array]:
    """One draw, under the names that a fit uses."""
    return vars(params) | derived_values(params, table)
