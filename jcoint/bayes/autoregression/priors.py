"""The priors of a VAR and a VECM. What is left as None is taken from the data."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields

from jcoint.bayes.priors import LogNormal, PerColumn, Prior, number, numbers


@dataclass(frozen=True)
class RegressionPrior(Prior):
    """What the priors of a VAR and a VECM share."""

    _: KW_ONLY
    volatility_half_life: LogNormal | float = LogNormal(12, 1)
    volatility_step: LogNormal | float = LogNormal(0.2, 0.7)

    def __post_init__(self) -> None:
        for setting in fields(self):
            name, value = setting.name, getattr(self, setting.name)
            optional = setting.default is None or name in _DUMMIES
            inferred = isinstance(value, LogNormal) and isinstance(setting.default, LogNormal)
            if not inferred and not (value is None and optional):
                check = numbers if name in ("scale", "rank_weights") else number
                object.__setattr__(self, name, check(name, value))


_DUMMIES = ("sum_of_coefficients", "initial_observation")


@dataclass(frozen=True, kw_only=True)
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
        volatility_half_life, volatility_step: With `volatility="stochastic"`, the log variance is
            an AR(1) with this half-life, in rows, and with shocks of this deviation.

    >>> import jcoint as jc
    >>> model = jc.VAR(2, prior=Minnesota(tightness=0.1, sum_of_coefficients=None))
    """

    tightness: LogNormal | float = LogNormal(0.2, 1)
    sum_of_coefficients: LogNormal | float | None = LogNormal(1, 1)
    initial_observation: LogNormal | float | None = LogNormal(1, 1)
    scale: PerColumn | None = field(default=None, hash=False)
    terms: float | None = None


@dataclass(frozen=True, kw_only=True)
class Flat(RegressionPrior):
    """A VAR's prior with no shrinkage, ∝ |Σ|^(−(n+1)/2). The posterior centres on least squares.

    >>> import jcoint as jc
    >>> model = jc.VAR(2, prior=Flat())
    """


@dataclass(frozen=True, kw_only=True)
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

    adjustment: LogNormal | float = LogNormal(0.2, 0.7)
    rank_weights: Sequence[float] | None = field(default=None, hash=False)
    tightness: LogNormal | float = LogNormal(0.2, 1)
    scale: PerColumn | None = field(default=None, hash=False)
    terms: float | None = None
