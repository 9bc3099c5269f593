"""A user's NumPyro distribution as the prior of one number: its range, its name, its quantiles."""

import inspect
import math
import sys
from functools import lru_cache
from typing import TYPE_CHECKING

import jax
import numpy as np

from jcoint.errors import InputError
from jcoint.runtime.calls import placed

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# These are wholly given by their arguments, so they can be named, compared and saved.
PLAIN = (
    *("Beta", "Cauchy", "Chi2", "Exponential", "Gamma", "HalfCauchy", "HalfNormal"),
    *("InverseGamma", "Kumaraswamy", "LogNormal", "LogUniform", "Normal", "Pareto", "StudentT"),
    *("Uniform", "Weibull"),
    *(f"{side}TruncatedDistribution" for side in ("Left", "Right", "TwoSided")),
)
SCORES = np.sinh(np.linspace(-4.3, 4.3, 2001))  # standard normal ones, out to ±37
_CELL_EDGES = np.sinh(np.linspace(-7, 7, 20_001))
_REACH = 200.0  # in logarithms or logits


def is_distribution(value: object) -> bool:
    module = sys.modules.get("numpyro.distributions")  # slow to import, and then not needed
    return module is not None and isinstance(value, module.Distribution)


def require_range(name: str, distribution: "Distribution", low: float, high: float) -> None:
    support = distribution.support
    if distribution.shape() != () or support.is_discrete:
        raise InputError(f"{name} takes a continuous distribution of one number.")
    lowest = np.min(getattr(support, "lower_bound", -math.inf))
    highest = np.max(getattr(support, "upper_bound", math.inf))
    if np.float32(lowest) < np.float32(low) or np.float32(highest) > np.float32(high):
        is_transformed = hasattr(distribution, "transforms")
        advice = " NumPyro knows a transform's range only from its domain=." * is_transformed
        raise InputError(
            f"{name} lies between {low:g} and {high:g}, but {described(distribution)} reaches from "
            f"{lowest:g} to {highest:g}. Truncate it, or take another.{advice}"
        )


def arguments_of(distribution: "Distribution") -> dict[str, object] | None:
    """Those that build it again, or None if it is not of a plain kind."""
    from numpyro import distributions

    kind = type(distribution)
    if kind.__name__ not in PLAIN or kind is not getattr(distributions, kind.__name__):
        return None
    parameters = inspect.signature(kind.__init__).parameters
    names = [name for name in parameters if name not in ("self", "validate_args")]
    values = (getattr(distribution, name) for name in names)
    return {
        name: value if is_distribution(value) else float(value)
        for name, value in zip(names, values, strict=True)
    }


def built(name: str, arguments: dict[str, object]) -> "Distribution":
    from numpyro import distributions

    if name not in PLAIN:
        raise ValueError(name)
    return getattr(distributions, name)(**arguments)


def described(distribution: "Distribution") -> str:
    arguments = arguments_of(distribution)
    if arguments is None:
        return f"{type(distribution).__name__}(...)"
    shown = (
        f"{name}={described(value) if is_distribution(value) else format(value, 'g')}"
        for name, value in arguments.items()
    )
    return f"{type(distribution).__name__}({', '.join(shown)})"


@lru_cache(maxsize=16)
def log_quantiles(distribution: "Distribution") -> np.ndarray:
    """At `SCORES`. Few distributions have a quantile function, so the density is summed."""
    from numpyro.distributions import biject_to
    from scipy.special import ndtri_exp

    @jax.jit
    def at(free: jax.Array) -> tuple[jax.Array, jax.Array]:
        transform = biject_to(distribution.support)
        value = transform(free)
        return value, distribution.log_prob(value) + transform.log_abs_det_jacobian(free, value)

    centre, spread = 0.0, 1.0
    for _ in range(2):  # the first pass finds where the mass is
        edges = np.clip(centre + spread * _CELL_EDGES, -_REACH, _REACH)
        with placed():
            values, density = map(np.asarray, at(edges))
        with np.errstate(divide="ignore"):
            density = np.where(np.isfinite(density), density, -np.inf)
            masses = np.logaddexp(density[1:], density[:-1]) + np.log(np.diff(edges) / 2)
        below = np.logaddexp.accumulate(masses)
        above = np.logaddexp.accumulate(masses[::-1])[::-1]
        quartiles = np.interp([0.25, 0.5, 0.75], np.exp(below - below[-1]), edges[1:])
        centre, spread = quartiles[1], quartiles[2] - quartiles[0]
    if not abs(below[-1]) < 1e-3:
        raise InputError(
            f"{described(distribution)} has {np.exp(below[-1]):.1%} of its mass on values that "
            "floating-point numbers can tell from the ends of its range. Take a proper prior that "
            "piles up less at the ends."
        )
    below, above = below[:-1] - below[-1], above[1:] - below[-1]
    scores = np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))
    usable = np.isfinite(scores) & (values[1:-1] > 0)
    return np.interp(SCORES, scores[usable], np.log(values[1:-1][usable]))
