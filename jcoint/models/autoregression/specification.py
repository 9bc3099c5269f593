"""What a VAR and a VECM are: their options, and the checks of those."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

from jcoint.bayes.autoregression.flexible.prior import Flexible
from jcoint.bayes.autoregression.priors import CointegrationSpace, Flat, Horseshoe, Minnesota
from jcoint.bayes.priors import require_prior
from jcoint.data.gaps import AGGREGATIONS
from jcoint.data.terms import VAR_CASES, VECM_CASES, Terms
from jcoint.errors import InputError, require_choice, require_count, require_errors
from jcoint.models.model import Model

if TYPE_CHECKING:
    from jcoint.models.autoregression.var_fit import VARFit  # noqa: F401
    from jcoint.models.autoregression.vecm_fit import VECMFit  # noqa: F401

_METHODS = ("auto", "closed_form", "gradient")


@dataclass(frozen=True, repr=False)
class VAR(Model["VARFit"]):
    """A vector autoregression: y_t = A₁ y_{t−1} + … + A_p y_{t−p} + terms + ε_t.

    Args:
        lags: The order p, or "auto" for the best by the Hannan–Quinn criterion.
        deterministic: `none`, `constant`, `trend` or `constant_trend`. The trend is 1 at the
            first row.
        seasons: The number of seasons, such as 12, for centred dummies.
        differences: How often the series are differenced first. The coefficients are then those
            of the differences, while forecasts and responses are of the levels.
        method: `closed_form` or `gradient`; "auto" takes the first where it can.
        prior: For `sample`: `jcoint.bayes.Minnesota`, which is the default, `Flexible`, `Horseshoe`
            or `Flat`.
        errors: `normal`, or `student_t` with `nu` degrees of freedom, which discounts outliers.
        volatility: `constant` or, for `sample`, `stochastic`: one scale for all the shocks, which
            changes from row to row. With the `Flexible` prior, each series has its own.
        aggregation: For columns seen only every few rows, whether a value is the `last`, the
            `mean` or the `sum` of those rows: `{"gdp": "mean"}`.

    >>> import jcoint as jc
    >>> fit = jc.VAR(4, seasons=4).fit(jc.datasets.load("german_rates"))
    >>> round(fit.loglik, 2), fit.term_coefs.columns.tolist()
    (803.78, ['constant', 'Q1', 'Q2', 'Q3'])
    """

    lags: int | str = "auto"
    _: KW_ONLY
    deterministic: str = "constant"
    seasons: int | None = None
    differences: int = 0
    method: str = "auto"
    prior: Minnesota | Horseshoe | Flat | Flexible | None = None
    errors: str = "normal"
    nu: float = 5
    volatility: str = "constant"
    aggregation: Mapping[Hashable, str] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        require_choice("method", self.method, _METHODS)
        require_prior(self.prior, "VAR", Minnesota, Horseshoe, Flat, Flexible)
        _check_shared(self)
        object.__setattr__(self, "differences", require_count("differences", self.differences, 0))
        if isinstance(self.prior, Flexible):
            _check_flexible(self)


@dataclass(frozen=True, repr=False)
class VECM(Model["VECMFit"]):
    """An error-correction model: Δy_t = α βᵀ y_{t−1} + Σ Γ_i Δy_{t−i} + terms + ε_t.

    Args:
        lags: The order in levels, so 1 means no lagged differences; or "auto" for the best by
            the Hannan–Quinn criterion.
        rank: The number of relations, from 0 to n; or "auto", with which `fit` takes the trace
            test's choice at 5%, checked by a wild bootstrap, and `sample` averages over the ranks.
        deterministic: `none`, `restricted_constant`, `constant`, `restricted_trend` or
            `constant_trend`. A restricted term enters the relations only.
        seasons: The number of seasons, such as 4, for centred dummies.
        ma_lags: The number of moving-average terms Θ_i ε_{t−i}.
        method: `closed_form` or `gradient`, of which "auto" takes the first where it can; or
            `two_step`, which takes β from a regression of the first series on the others.
        prior: For `sample`: a `jcoint.bayes.CointegrationSpace`.
        errors, nu, volatility, aggregation: As in `VAR`.

    >>> import jcoint as jc
    >>> data = jc.datasets.load("denmark")[["LRM", "LRY", "IBO", "IDE"]]
    >>> fit = jc.VECM(2, 1, deterministic="restricted_constant", seasons=4).fit(data)
    >>> fit.beta[1].round(2).tolist()
    [1.0, -1.03, 5.21, -4.22, -6.06]
    """

    lags: int | str = "auto"
    rank: int | str = "auto"
    _: KW_ONLY
    deterministic: str = "constant"
    seasons: int | None = None
    ma_lags: int = 0
    method: str = "auto"
    prior: CointegrationSpace | None = None
    errors: str = "normal"
    nu: float = 5
    volatility: str = "constant"
    aggregation: Mapping[Hashable, str] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "ma_lags", require_count("ma_lags", self.ma_lags, 0))
        require_choice("method", self.method, (*_METHODS, "two_step"))
        require_prior(self.prior, "VECM", CointegrationSpace)
        _check_shared(self)
        _check_count(self, "rank", 0)


def terms_of(model: VAR | VECM) -> Terms:
    cases = VECM_CASES if isinstance(model, VECM) else VAR_CASES
    return Terms.of(model.deterministic, model.seasons, cases)


def method_of(model: VAR | VECM, *, gaps: bool) -> str:
    """What "auto" stands for; an error if another method cannot serve."""
    features = {
        "gaps": gaps,
        "ma_lags": isinstance(model, VECM) and model.ma_lags > 0,
        "Student-t errors": model.errors == "student_t",
    }
    beyond_closed_form = [name for name, present in features.items() if present]
    if model.method == "auto":
        return "gradient" if beyond_closed_form else "closed_form"
    if beyond_closed_form and model.method != "gradient":
        raise InputError(
            f"method={model.method!r} cannot handle {beyond_closed_form[0]}. Use method='auto'."
        )
    return model.method


def _check_count(model: VAR | VECM, name: str, minimum: int) -> None:
    value = getattr(model, name)
    if not (isinstance(value, str) and value == "auto"):
        object.__setattr__(model, name, require_count(name, value, minimum, otherwise="'auto'"))


def _check_shared(model: VAR | VECM) -> None:
    _check_count(model, "lags", 1)
    require_errors(model.errors, model.nu)
    require_choice("volatility", model.volatility, ("constant", "stochastic"))
    object.__setattr__(model, "seasons", terms_of(model).seasons)
    if model.aggregation is not None:
        if not isinstance(model.aggregation, Mapping):
            raise InputError("aggregation must map columns to a rule, such as {'gdp': 'mean'}.")
        for name, rule in model.aggregation.items():
            require_choice(f"The aggregation of {name!r}", rule, AGGREGATIONS)
        object.__setattr__(model, "aggregation", dict(model.aggregation) or None)
    method_of(model, gaps=model.aggregation is not None)


def _check_flexible(model: VAR) -> None:
    if model.deterministic != "constant" or model.differences > 1 or model.aggregation:
        raise InputError(
            "The Flexible prior needs deterministic='constant', at most one difference, and no "
            "aggregation."
        )
    if isinstance(model.lags, str) or model.lags + model.differences < 2:
        raise InputError(
            "The Flexible prior shrinks many lags in place of choosing a few. Give their number, "
            "such as two years' worth, and at least 2."
        )
