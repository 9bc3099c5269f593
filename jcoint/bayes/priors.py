"""The priors that a model takes as `prior=`. What is left as None is taken from the data."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jcoint.errors import InputError, listing

PerColumn: TypeAlias = float | Sequence[float] | Mapping[Hashable, float]


def _number(name: str, value: Any, *, positive: bool = True) -> float:
    lowest = 0 if positive else -math.inf
    if isinstance(value, bool) or not isinstance(value, Real) or not lowest < float(value) < 1e150:
        raise InputError(f"{name} must be a {'positive ' * positive}number, not {value!r}.")
    return float(value)


def _numbers(name: str, value: Any, *, positive: bool = True) -> Any:
    if isinstance(value, Mapping | pd.Series):
        return {key: _number(name, entry, positive=positive) for key, entry in value.items()}
    if isinstance(value, list | tuple) or np.ndim(value) == 1:
        return tuple(_number(name, entry, positive=positive) for entry in value)
    return _number(name, value, positive=positive)


def per_column(name: str, value: PerColumn, columns: pd.Index) -> np.ndarray:
    """A prior's setting as one number for each column."""
    if isinstance(value, Mapping):
        if set(value) == set(columns):
            return np.array([value[column] for column in columns])
    elif np.ndim(value) == 0 or np.size(value) == len(columns):
        return np.full(len(columns), value)
    wanted = listing(columns) if len(columns) else "no column"
    raise InputError(f"The prior's {name} needs one number for each of {wanted}, not {value!r}.")


@dataclass(frozen=True)
class LogNormal:
    """The prior of a setting that is inferred. `width` is the deviation of its logarithm.

    Wherever one is accepted, a plain number fixes the setting instead.

    >>> Minnesota(tightness=LogNormal(0.1, 0.5)).tightness.median
    0.1
    """

    median: float
    width: float

    def __post_init__(self) -> None:
        for name in ("median", "width"):
            object.__setattr__(self, name, _number(name, getattr(self, name)))


@dataclass(frozen=True)
class RegressionPrior:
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
                check = _numbers if name in ("scale", "rank_weights") else _number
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


@dataclass(frozen=True, kw_only=True)
class PCIPrior:
    """A PCI model's default prior.

    Both σ follow from the variance F of the spread's surprises and from the gain K, the share of
    a surprise that will fade: σ_R = √F (1 − K), and σ_M² = F K (1 + ρ (1 − K)).

    Args:
        beta_mean: The mean of β's normal prior: a number, or one for each factor.
        beta_std: Its deviation when √F equals `scale`; it grows with √F. By default, ten times
            the ratio of the target's typical change to the factor's.
        rho: The two shapes of a beta distribution over `rho_range`. (1, 1) is uniform.
        gain: The same for K, from 0 (a random walk) to 1 (an AR(1)).
        scale: F is inverse gamma with shape 1 and scale `scale`². By default `scale` is the
            residual deviation of the target's changes on the factors'.

    >>> import jcoint as jc
    >>> model = jc.PCI(prior=PCIPrior(beta_mean=1, beta_std=0.2, rho=(8, 2)))
    """

    beta_mean: PerColumn = field(default=0.0, hash=False)
    beta_std: PerColumn | None = field(default=None, hash=False)
    rho: tuple[float, float] = (1, 1)
    gain: tuple[float, float] = (1, 1)
    scale: float | None = None

    def __post_init__(self) -> None:
        checked = {"beta_mean": _numbers("beta_mean", self.beta_mean, positive=False)}
        for name, check in (("beta_std", _numbers), ("scale", _number)):
            if getattr(self, name) is not None:
                checked[name] = check(name, getattr(self, name))
        for name in ("rho", "gain"):
            shapes = checked[name] = _numbers(name, getattr(self, name))
            if not isinstance(shapes, tuple) or len(shapes) != 2 or min(shapes) < 0.5:
                raise InputError(
                    f"{name} must be two shapes of at least 0.5, such as (1, 1), not {shapes!r}."
                )
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def require_prior(prior: Any, model: str, *kinds: type) -> None:
    if prior is not None and not isinstance(prior, kinds):
        choices = " or ".join(f"jcoint.bayes.{kind.__name__}(...)" for kind in kinds)
        raise InputError(f"The prior of a {model} must be {choices}, not {prior!r}.")
