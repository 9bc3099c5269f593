"""Time series that move together: VAR, VECM and partial cointegration, in JAX.

A model is a specification with three verbs: `fit`, `sample` and `fit_batch`.
"""

from jcoint import core, datasets, stats
from jcoint.data.reading import read_table
from jcoint.errors import ConvergenceWarning, DataWarning, InputError
from jcoint.models.batch import BatchFit
from jcoint.models.pci import PCI
from jcoint.models.pci_fit import PCIFit
from jcoint.models.posterior import Posterior
from jcoint.models.var import VAR, VARFit
from jcoint.models.vecm import VECM, VECMFit
from jcoint.results.forecast import Forecast
from jcoint.stats import johansen

__all__ = [
    "PCI",
    "VAR",
    "VECM",
    "BatchFit",
    "ConvergenceWarning",
    "DataWarning",
    "Forecast",
    "InputError",
    "PCIFit",
    "Posterior",
    "VARFit",
    "VECMFit",
    "core",
    "datasets",
    "johansen",
    "read_table",
    "stats",
]
