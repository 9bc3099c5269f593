"""A user's NumPyro distribution as the prior of one number: its range, its name, its quantiles."""

import inspect
import math
import sys
from functools import lru_cache
from typing import TYPE_CHECKING

import jax
import numpy as np

from jcoint.core.numerics.normal_scores import NORMAL_SCORES
from jcoint.errors import InputError, is_traced
from jcoint.runtime.calls import in_float64

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# These distributions are wholly given by their arguments, so they can be named, compared and saved.
SAVABLE_DISTRIBUTIONS = (
    *("Beta", "Cauchy", "Chi2", "Exponential", "Gamma", "HalfCauchy", "HalfNormal"),
    *("InverseGamma", "Kumaraswamy", "LogNormal", "LogUniform", "Normal", "Pareto", "StudentT"),
    *("Uniform", "Weibull"),
    *(f"{side}TruncatedDistribution" for side in ("Left", "Right", "TwoSided")),
)
_CELL_EDGES = np.sinh(np.linspace(-7, 7, 20_001))  # of the quadrature, in interquartile ranges
_UNCONSTRAINED_BOUND = 200.0  # of a logarithm or a logit


def is_distribution(value: object) -> bool:
    """Return whether a value is a NumPyro distribution, without importing the slow NumPyro."""
    module = sys.modules.get("numpyro.distributions")
    return module is not None and isinstance(value, module.Distribution)


def require_range(name: str, distribution: "Distribution", low: float, high: float) -> None:
    """Raise an `InputError` unless this is a continuous scalar distribution within low to high."""
    support = distribution.support
    if distribution.shape() != () or support.is_discrete:
        raise InputError(f"{name} takes a continuous distribution of one number.")
    lower_bound = getattr(support, "lower_bound", -math.inf)
    upper_bound = getattr(support, "upper_bound", math.inf)
    # A bound that is traced, within another NumPyro model, cannot be checked.
    lowest = low if is_traced(lower_bound) else np.min(lower_bound)
    highest = high if is_traced(upper_bound) else np.max(upper_bound)
    if np.float32(lowest) < np.float32(low) or np.float32(highest) > np.float32(high):
        is_transformed = hasattr(distribution, "transforms")
        advice = " NumPyro knows a transform's range only from its domain=." * is_transformed
        raise InputError(
            f"{name} lies between {low:g} and {high:g}, but {describe(distribution)} reaches from "
            f"{lowest:g} to {highest:g}. Truncate it, or take another.{advice}"
        )


def arguments_of(distribution: "Distribution") -> dict[str, object] | None:
    """Return the arguments that rebuild a distribution, or None if it cannot be saved."""
    from numpyro import distributions

    if is_traced(distribution):
        return None
    kind = type(distribution)
    if kind.__name__ not in SAVABLE_DISTRIBUTIONS or kind is not getattr(
        distributions, kind.__name__
    ):
        return None
    parameters = inspect.signature(kind.__init__).parameters
    names = [name for name in parameters if name not in ("self", "validate_args")]
    values = (getattr(distribution, name) for name in names)
    return {
        name: value if is_distribution(value) else float(value)
        for name, value in zip(names, values, strict=True)
    }


def build_distribution(name: str, arguments: dict[str, object]) -> "Distribution":
    """Rebuild a distribution from the name of its class and from `arguments_of` it."""
    from numpyro import distributions

    if name not in SAVABLE_DISTRIBUTIONS:
        raise ValueError(name)
    return getattr(distributions, name)(**arguments)


def describe(distribution: "Distribution") -> str:
    """Return a distribution as the call that makes it, such as `Gamma(concentration=2, rate=1)`."""
    arguments = arguments_of(distribution)
    if arguments is None:
        return f"{type(distribution).__name__}(...)"
    shown = (
        f"{name}={describe(value) if is_distribution(value) else format(value, 'g')}"
        for name, value in arguments.items()
    )
    return f"{type(distribution).__name__}({', '.join(shown)})"


@lru_cache(maxsize=16)
def log_quantiles(distribution: "Distribution") -> np.ndarray:
    """Return log F⁻¹(Φ(z)) for each z in `NORMAL_SCORES`, where F is the distribution function.

    Few distributions have a quantile function, so the density is integrated by the trapezoid rule,
    on the unconstrained scale. Each tail is summed from its own end, so that small tail
    probabilities keep their relative accuracy.
    """
    from numpyro.distributions import biject_to
    from scipy.special import ndtri_exp

    @jax.jit
    def value_and_log_density(unconstrained: jax.Array) -> tuple[jax.Array, jax.Array]:
        transform = biject_to(distribution.support)
        value = transform(unconstrained)
        log_density = distribution.log_prob(value)
        return value, log_density + transform.log_abs_det_jacobian(unconstrained, value)

    centre = 0.0
    spread = 1.0
    for _ in range(2):  # The first pass finds where the mass is.
        edges = np.clip(centre + spread * _CELL_EDGES, -_UNCONSTRAINED_BOUND, _UNCONSTRAINED_BOUND)
        with in_float64():
            values, log_density = map(np.asarray, value_and_log_density(edges))
        with np.errstate(divide="ignore"):
            log_density = np.where(np.isfinite(log_density), log_density, -np.inf)
            log_half_widths = np.log(np.diff(edges) / 2)
            log_masses = np.logaddexp(log_density[1:], log_density[:-1]) + log_half_widths
        log_below = np.logaddexp.accumulate(log_masses)
        log_above = np.logaddexp.accumulate(log_masses[::-1])[::-1]
        log_total = log_below[-1]
        lower, centre, upper = np.interp(
            [0.25, 0.5, 0.75], np.exp(log_below - log_total), edges[1:]
        )
        spread = upper - lower
    if not abs(log_total) < 1e-3:
        raise InputError(
            f"{describe(distribution)} has {np.exp(log_total):.1%} of its mass on values that "
            "floating-point numbers can tell from the ends of its range. Take a proper prior that "
            "piles up less at the ends."
        )
    log_cdf = log_below[:-1] - log_total
    log_survival = log_above[1:] - log_total
    scores = np.where(log_cdf < log_survival, 1, -1) * ndtri_exp(np.minimum(log_cdf, log_survival))
    usable = np.isfinite(scores) & (values[1:-1] > 0)
    return np.interp(NORMAL_SCORES, scores[usable], np.log(values[1:-1][usable]))
