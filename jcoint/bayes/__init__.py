"""Priors for a model's `prior=`, and the likelihoods as NumPyro distributions."""

from typing import TYPE_CHECKING

from jcoint.bayes.autoregression.priors import CointegrationSpace, Flat, Minnesota
from jcoint.bayes.pci.prior import PCIPrior
from jcoint.bayes.priors import LogNormal

if TYPE_CHECKING:
    from jcoint.bayes.distributions import PCIDistribution, VARDistribution, VECMDistribution

__all__ = [
    "CointegrationSpace",
    "Flat",
    "LogNormal",
    "Minnesota",
    "PCIDistribution",
    "PCIPrior",
    "VARDistribution",
    "VECMDistribution",
]


def __getattr__(name: str) -> type:
    """The distributions load on first use, since NumPyro is slow to import."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from jcoint.bayes import distributions

    return getattr(distributions, name)


def __dir__() -> list[str]:
    return __all__
