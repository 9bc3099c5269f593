"""The saved format's records: each one's name in a file, its class, and its fields.

This table is the format. A change to it needs a new version, and a migration from the old one.
"""

from jcoint.bayes import priors
from jcoint.core.autoregression.sampling_error import Restriction
from jcoint.core.autoregression.var import VARParams
from jcoint.core.autoregression.vecm import VECMParams
from jcoint.core.estimate import Estimate
from jcoint.core.pci.model import PCIParams
from jcoint.data.calendar import Calendar
from jcoint.data.gaps import Gaps
from jcoint.data.panels.block import Block
from jcoint.data.panels.panel import Panel
from jcoint.data.panels.stack import Stack
from jcoint.data.table import Exogenous, Table
from jcoint.models.autoregression.periodic import PeriodicVAR, PeriodicVARFit
from jcoint.models.autoregression.posterior import AutoregressionPosterior
from jcoint.models.autoregression.var import VAR, VARFit
from jcoint.models.autoregression.vecm import VECM
from jcoint.models.autoregression.vecm_fit import ImpliedVARFit, VECMFit
from jcoint.models.batch import BatchFit
from jcoint.models.batch_posterior import BatchPosterior
from jcoint.models.pci.fit import PCIFit
from jcoint.models.pci.posterior import PCIPosterior
from jcoint.models.pci.specification import PCI

_OPTIONS = "lags deterministic seasons method prior errors nu volatility aggregation"
_VOLATILITY = "volatility_half_life volatility_step"
_FIT, _POSTERIOR = "model _table _estimate", "model _table draws _seed _from_prior"

RESULTS: dict[str, tuple[type, str]] = {
    "var_fit": (VARFit, f"{_FIT} _restriction"),
    "vecm_fit": (VECMFit, f"{_FIT} _restriction"),
    "implied_var_fit": (ImpliedVARFit, f"{_FIT} _restriction _source"),
    "pci_fit": (PCIFit, _FIT),
    "periodic_var_fit": (PeriodicVARFit, _FIT),
    "autoregression_posterior": (AutoregressionPosterior, _POSTERIOR),
    "pci_posterior": (PCIPosterior, _POSTERIOR),
    "batch_fit": (BatchFit, "model status _panel _estimate"),
    "batch_posterior": (BatchPosterior, "model names status _members"),
}
RECORDS: dict[str, tuple[type, str]] = RESULTS | {
    "var": (VAR, f"{_OPTIONS} differences"),
    "vecm": (VECM, f"{_OPTIONS} rank ma_lags"),
    "pci": (PCI, "target spread penalty rho_range method prior errors nu"),
    "periodic_var": (PeriodicVAR, "lags seasons"),
    "log_normal": (priors.LogNormal, "median width"),
    "minnesota": (
        priors.Minnesota,
        f"tightness sum_of_coefficients initial_observation scale terms {_VOLATILITY}",
    ),
    "flat": (priors.Flat, _VOLATILITY),
    "cointegration_space": (
        priors.CointegrationSpace,
        f"adjustment rank_weights tightness scale terms {_VOLATILITY}",
    ),
    "pci_prior": (priors.PCIPrior, "beta_mean beta_std rho gain scale"),
    "var_params": (VARParams, "coefs sigma term_coefs ma_coefs"),
    "vecm_params": (VECMParams, "alpha beta gamma sigma term_coefs ma_coefs"),
    "pci_params": (PCIParams, "beta rho sigma_m sigma_r"),
    "estimate": (Estimate, "params loglik nobs degenerate converged details"),
    "restriction": (Restriction, "beta_basis alpha_basis"),
    "table": (Table, "values columns calendar gaps exog"),
    "calendar": (Calendar, "index step unit start upcoming"),
    "gaps": (Gaps, "seen weights guess_variance step_variance"),
    "exogenous": (Exogenous, "values names n_restricted"),
    "panel": (Panel, "names blocks problems"),
    "block": (Block, "members values lengths columns calendars"),
    "stack": (Stack, "members source order labels calendar window step dated"),
}
