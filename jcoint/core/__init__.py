"""The mathematics, in pure JAX: arrays in, arrays out.

Every function that is exported here works under `jit`, `vmap` and `grad`, and follows its input's
dtype.
"""

from jcoint.core.autoregression.fits import var_fit, vecm_fit
from jcoint.core.autoregression.forecast import impulse_responses
from jcoint.core.autoregression.reduced_rank import reduced_rank_regression
from jcoint.core.autoregression.var import VARParams, var_forecast, var_loglik, var_simulate
from jcoint.core.autoregression.vecm import VECMParams, var_to_vecm, vecm_loglik, vecm_to_var
from jcoint.core.kalman.filter import kalman_filter, kalman_smoother
from jcoint.core.kalman.likelihood import kalman_loglik
from jcoint.core.kalman.simulation import sample_states
from jcoint.core.kalman.state_space import StateSpace
from jcoint.core.pci.fits import pci_fit
from jcoint.core.pci.forecast import pci_forecast, pci_simulate
from jcoint.core.pci.model import PCIParams, pci_loglik, pci_state_space

__all__ = [
    "PCIParams",
    "StateSpace",
    "VARParams",
    "VECMParams",
    "impulse_responses",
    "kalman_filter",
    "kalman_loglik",
    "kalman_smoother",
    "pci_fit",
    "pci_forecast",
    "pci_loglik",
    "pci_simulate",
    "pci_state_space",
    "reduced_rank_regression",
    "sample_states",
    "var_fit",
    "var_forecast",
    "var_loglik",
    "var_simulate",
    "var_to_vecm",
    "vecm_fit",
    "vecm_loglik",
    "vecm_to_var",
]
