"""Priors for a model's `prior=`, and the likelihoods as NumPyro distributions."""

from typing import TYPE_CHECKING, Any

from jcoint.bayes.priors import CointegrationSpace, Flat, LogNormal, Minnesota, PCIPrior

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


def __getattr__(name: str) -> Any:
    """The distributions load on first use, since NumPyro is slow to import."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from jcoint.bayes import distributions

    return getattr(distributions, name)


def __dir__() -> list[str]:
    return __all__
