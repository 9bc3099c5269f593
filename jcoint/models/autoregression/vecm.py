"""The vector error-correction model."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

import numpy as np

from jcoint.bayes.priors import CointegrationSpace
from jcoint.core.autoregression.design import Form
from jcoint.core.autoregression.vecm import VECMParams
from jcoint.core.estimate import Estimate, fields_of
from jcoint.data.checks import Need
from jcoint.data.table import Table
from jcoint.data.terms import VECM_CASES, Terms
from jcoint.errors import ConvergenceWarning, DataWarning, InputError, listing, require_count, warn
from jcoint.models.autoregression.engine import Autoregression, choosing_rows
from jcoint.models.autoregression.vecm_fit import VECMFit
from jcoint.models.model import select_fields
from jcoint.results.labels import Labels
from jcoint.stats.autoregression.dynamics import root_moduli
from jcoint.stats.autoregression.johansen import choose_rank
from jcoint.stats.residual_tests import moving_average_information

_DIMS = {
    "alpha": ("equation", "relation"),
    "beta": ("level", "relation"),
    "pi": ("equation", "level"),
    "gamma": ("lag", "equation", "variable"),
    "ma_coefs": ("ma_lag", "equation", "variable"),
    "term_coefs": ("equation", "term"),
    "sigma": ("equation", "variable"),
}
# Less information than this leaves a moving-average coefficient with an error above 0.2.
_LEAST_MA_INFORMATION, _LARGEST_MA_ROOT = 25, 0.98
_CAPTIONS = {
    "beta": ("relation {relation}", "{level}"),
    "alpha": ("Δ{equation}", "relation {relation}"),
    "gamma": ("Δ{equation}", "Δ{variable} (t−{lag})"),
    "term_coefs": ("Δ{equation}", "{term}"),
}


@dataclass(frozen=True, repr=False)
class VECM(Autoregression[VECMFit]):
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

    _regressor_arguments = ("exog", "restricted_exog")
    _methods = ("auto", "closed_form", "gradient", "two_step")
    _priors = (CointegrationSpace,)

    def __post_init__(self) -> None:
        object.__setattr__(self, "ma_lags", require_count("ma_lags", self.ma_lags, 0))
        super().__post_init__()
        self._check_count("rank", 0)

    @property
    def _terms(self) -> Terms:
        return Terms.of(self.deterministic, self.seasons, VECM_CASES)

    @property
    def _form(self) -> Form:
        return Form(int(self.lags), 0 if self.rank == "auto" else int(self.rank))

    @property
    def _ma_lags(self) -> int:
        return self.ma_lags

    def _resolved(self, table: Table) -> Self:
        model = super()._resolved(table)
        if self.rank != "auto":
            return model
        if table.exog and table.exog.n_restricted:
            raise InputError("The trace test does not hold with restricted_exog=. Give the rank.")
        rank = choose_rank(choosing_rows(table), int(model.lags), self.deterministic, self._terms)
        return replace(model, rank=rank)

    def _need(self, series: int) -> Need:
        if (self._form.rank or 0) > series:
            raise InputError(f"rank is {self.rank}, but cannot exceed the {series} series.")
        return super()._need(series)

    def _as_fit(self, table: Table, estimate: Estimate) -> VECMFit:
        pivots = estimate.details["pivots"]
        if not np.array_equal(pivots, np.arange(int(self.rank))):
            levels = self._labels(table).coords["level"]
            warn(
                f"β cannot be normalised on {listing(levels[: int(self.rank)])}, as the relations "
                "do not determine them. "
                f"It is normalised on {listing([levels[i] for i in pivots])}.",
                DataWarning,
            )
        fit = VECMFit(self, table, estimate)
        if self.ma_lags:
            information = moving_average_information(
                fit.residuals.to_numpy(), fit._regressors(), self.ma_lags
            )
            if (
                information < _LEAST_MA_INFORMATION
                or root_moduli(-fit.ma_coefs)[0] > _LARGEST_MA_ROOT
            ):
                warn(
                    "The moving-average terms are not identified: they nearly cancel against the "
                    "others, or are barely invertible. Trust only β, Σ, the responses and the "
                    "forecasts, or use fewer ma_lags.",
                    ConvergenceWarning,
                )
        return fit

    def _labels(self, table: Table) -> Labels:
        restricted = table.exog.names[table.exog.n_unrestricted :] if table.exog else []
        coords = {
            "lag": range(1, self._lags),
            "relation": range(1, (self._form.rank or 0) + 1),
            "level": [*table.columns, *self._terms.restricted, *restricted],
            "ma_lag": range(1, self.ma_lags + 1),
        }
        ma = (
            {"ma_coefs": ("Δ{equation}", "shock to {variable} (t−{ma_lag})")}
            if self.ma_lags
            else {}
        )
        return Labels(_DIMS, {**self._coords(table), **coords}, _CAPTIONS | ma)

    def _values(self, estimate: Estimate) -> dict[str, np.ndarray]:
        return fields_of(estimate.params) | {"pi": estimate.details["pi"]}

    def _params(self, draws: dict[str, np.ndarray]) -> VECMParams:
        if "rank" in draws:  # whatever its rank, Π is Π times the identity
            count, _, m = draws["pi"].shape
            draws = draws | {
                "alpha": draws["pi"],
                "beta": np.broadcast_to(np.eye(m), (count, m, m)),
            }
        return select_fields(VECMParams, draws)
