"""The mathematics, in pure JAX: arrays in, arrays out.

Every function works under `jit`, `vmap` and `grad`, and follows its input's dtype.
"""

from jcoint.core.kalman import kalman_filter, kalman_smoother
from jcoint.core.pci import PCIParams, pci_loglik, pci_state_space
from jcoint.core.pci_forecast import pci_forecast, pci_simulate
from jcoint.core.reduced_rank import reduced_rank_regression
from jcoint.core.state_space import StateSpace
from jcoint.core.var import VARParams, var_forecast, var_loglik, var_simulate
from jcoint.core.vecm import VECMParams, var_to_vecm, vecm_loglik, vecm_to_var

__all__ = [
    "PCIParams",
    "StateSpace",
    "VARParams",
    "VECMParams",
    "kalman_filter",
    "kalman_smoother",
    "pci_forecast",
    "pci_loglik",
    "pci_simulate",
    "pci_state_space",
    "reduced_rank_regression",
    "var_forecast",
    "var_loglik",
    "var_simulate",
    "var_to_vecm",
    "vecm_loglik",
    "vecm_to_var",
]
