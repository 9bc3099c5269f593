"""The priors of a VAR and a VECM. What is left as None is taken from the data."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import TYPE_CHECKING, TypeAlias

from jcoint.bayes.own_distributions import is_distribution, require_range
from jcoint.bayes.priors import LogNormal, PerColumn, Prior, number, numbers

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

Setting: TypeAlias = "LogNormal | Distribution | float"
_DUMMIES = ("sum_of_coefficients", "initial_observation")


@dataclass(frozen=True, eq=False, repr=False)
class RegressionPrior(Prior):
    """What the priors of a VAR and a VECM share."""

    _: KW_ONLY
    volatility_half_life: Setting = LogNormal(12, 1)
    volatility_step: Setting = LogNormal(0.2, 0.7)

    def __post_init__(self) -> None:
        for setting in fields(self):
            name, value = setting.name, getattr(self, setting.name)
            if value is None and (setting.default is None or name in _DUMMIES):
                continue
            if isinstance(setting.default, LogNormal):
                value = _inferred_or_fixed(name, value)
            elif name == "terms":
                value = number(name, value)
            else:
                value = numbers(name, value, positive=name != "mean")
            object.__setattr__(self, name, value)


def _inferred_or_fixed(name: str, value: Setting) -> Setting:
    if is_distribution(value):
        require_range(name, value, 0, math.inf)
        return value
    return value if isinstance(value, LogNormal) else number(name, value)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Minnesota(RegressionPrior):
    """A VAR's default prior: random walks (Giannone, Lenza and Primiceri 2015).

    Smaller settings hold the model closer to them.

    Args:
        tightness: Lag l of series j, in equation i, has the deviation tightness × σ_i / (l s_j).
        sum_of_coefficients: The deviation, in shocks, of the change that one series causes by
            staying at its first level. None leaves this belief out.
        initial_observation: The same for all the series and the constant together.
        scale: The deviations s of the series' shocks, on which Σ's inverse Wishart prior of
            n + 2 degrees of freedom is centred. By default it is centred on least squares.
        terms: The deviation, in shocks, of the effect of a typical change in a trend, a season or
            an exogenous column. By default it is several times any change in the data.
        mean: The prior mean of each series' first own lag: a number, one for each series, or
            some by name, such as `{"growth": 0.0}`. By default it is 1, for a random walk, or 0
            with `differences`. It also scales the series' part in `sum_of_coefficients`.
        volatility_half_life, volatility_step: With `volatility="stochastic"`, the log variance is
            an AR(1) with this half-life, in rows, and with shocks of this deviation.

    >>> import jcoint as jc
    >>> model = jc.VAR(2, prior=Minnesota(tightness=0.1, sum_of_coefficients=None))
    """

    tightness: Setting = LogNormal(0.2, 1)
    sum_of_coefficients: "Setting | None" = LogNormal(1, 1)
    initial_observation: "Setting | None" = LogNormal(1, 1)
    scale: PerColumn | None = None
    terms: float | None = None
    mean: PerColumn | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Horseshoe(RegressionPrior):
    """A VAR's prior for a few large coefficients among many that are 0. It is sampled by NUTS.

    Lag l of series j, in equation i, has the deviation tightness × λ × σ_i / (l s_j), with a
    half-Cauchy λ of its own (Carvalho, Polson and Scott 2010).

    Args:
        tightness: The scale that all the coefficients share.
        mean, scale, terms, volatility_half_life, volatility_step: As in `Minnesota`.

    >>> import jcoint as jc
    >>> model = jc.VAR(4, prior=Horseshoe(mean=0))
    """

    tightness: Setting = LogNormal(0.1, 1)
    scale: PerColumn | None = None
    terms: float | None = None
    mean: PerColumn | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Flat(RegressionPrior):
    """A VAR's prior with no shrinkage, ∝ |Σ|^(−(n+1)/2). The posterior centres on least squares.

    >>> import jcoint as jc
    >>> model = jc.VAR(2, prior=Flat())
    """


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CointegrationSpace(RegressionPrior):
    """A VECM's default prior (Koop, León-González and Strachan 2010).

    With the levels measured in shocks, the space of β is uniform, so no series is singled out.

    Args:
        adjustment: The deviation of α, in shocks for each shock's worth of disequilibrium.
        rank_weights: For `rank="auto"`, the prior odds of the ranks 0 to n. By default each
            rank has a tenth of the odds of the one below.
        tightness: As in `Minnesota`, for the lagged differences.
        scale, terms, volatility_half_life, volatility_step: As in `Minnesota`.

    >>> import jcoint as jc
    >>> model = jc.VECM(2, prior=CointegrationSpace(rank_weights=[1, 2, 1]))
    """

    adjustment: Setting = LogNormal(0.2, 0.7)
    rank_weights: Sequence[float] | None = None
    tightness: Setting = LogNormal(0.2, 1)
    scale: PerColumn | None = None
    terms: float | None = None
