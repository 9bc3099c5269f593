"""Priors for a model's `prior=`, and the likelihoods as NumPyro distributions."""

from importlib import import_module
from typing import TYPE_CHECKING

from jcoint.bayes.autoregression.flexible.prior import Flexible
from jcoint.bayes.autoregression.priors import CointegrationSpace, Flat, Horseshoe, Minnesota
from jcoint.bayes.pci.prior import PCIPrior
from jcoint.bayes.priors import LogNormal

if TYPE_CHECKING:
    from jcoint.bayes.autoregression.distributions import VARDistribution, VECMDistribution
    from jcoint.bayes.pci.distributions import PCIDistribution
    from jcoint.bayes.state_space.distributions import StateSpaceDistribution

__all__ = [
    "CointegrationSpace",
    "Flat",
    "Flexible",
    "Horseshoe",
    "LogNormal",
    "Minnesota",
    "PCIDistribution",
    "PCIPrior",
    "StateSpaceDistribution",
    "VARDistribution",
    "VECMDistribution",
]
_FAMILIES = {"PCIDistribution": "pci", "StateSpaceDistribution": "state_space"}


def __getattr__(name: str) -> type:
    """Load a distribution on first use, since NumPyro is slow to import."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    family = _FAMILIES.get(name, "autoregression")
    return getattr(import_module(f"{__name__}.{family}.distributions"), name)


def __dir__() -> list[str]:
    return __all__
