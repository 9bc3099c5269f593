"""The vector autoregression."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
import pandas as pd

from jcoint.bayes.priors import Flat, Minnesota
from jcoint.core.autoregression.design import Form
from jcoint.core.autoregression.var import VARParams
from jcoint.core.estimate import Estimate, fields_of
from jcoint.data.table import Table
from jcoint.data.terms import VAR_CASES, Terms
from jcoint.errors import require_count
from jcoint.models.autoregression.engine import Autoregression
from jcoint.models.autoregression.fit import AutoregressionFit
from jcoint.models.model import select_fields
from jcoint.results.labels import Labels
from jcoint.stats.autoregression.dynamics import autocovariances, root_moduli

_DIMS = {
    "coefs": ("lag", "equation", "variable"),
    "term_coefs": ("equation", "term"),
    "sigma": ("equation", "variable"),
    "sigma_adjusted": ("equation", "variable"),
}
_CAPTIONS = {
    "coefs": ("{equation}", "{variable} (t−{lag})"),
    "term_coefs": ("{equation}", "{term}"),
}


@dataclass(frozen=True, eq=False, repr=False)
class VARFit(AutoregressionFit):
    """A VAR fitted by maximum likelihood, as `VAR(...).fit(data)` returns it.

    >>> import jcoint as jc
    >>> fit = jc.VAR(3, deterministic="trend", seasons=12).fit(jc.datasets.load("tyel")[:120])
    >>> fit.roots[:3].round(5).tolist()
    [0.99598, 0.93648, 0.83686]
    """

    @property
    def coefs(self) -> np.ndarray:
        """(lag, equation, variable), the matrices A₁ … A_p."""
        return self._value("coefs")

    @property
    def sigma_adjusted(self) -> pd.DataFrame:
        """`sigma` corrected for degrees of freedom. Standard errors and forecasts use this one."""
        return self._value("sigma_adjusted")

    @property
    def roots(self) -> np.ndarray:
        """Moduli of the companion matrix's eigenvalues, largest first. Stable means below 1."""
        return root_moduli(self.coefs)

    def autocovariances(self, lags: int) -> np.ndarray:
        """(lags + 1, n, n): Cov(y_t, y_{t−k}) under a stable model, after any differences."""
        sigma = self.sigma_adjusted.to_numpy()
        return autocovariances(self.coefs, sigma, require_count("lags", lags, 0))


@dataclass(frozen=True, repr=False)
class VAR(Autoregression[VARFit]):
    """A vector autoregression: y_t = A₁ y_{t−1} + … + A_p y_{t−p} + terms + ε_t.

    Args:
        lags: The order p, or "auto" for the best by the Hannan–Quinn criterion.
        deterministic: `none`, `constant`, `trend` or `constant_trend`. The trend is 1 at the
            first row.
        seasons: The number of seasons, such as 12, for centred dummies.
        differences: How often the series are differenced first. The coefficients are then those
            of the differences, while forecasts and responses are of the levels.
        method: `closed_form` or `gradient`; "auto" takes the first where it can.
        prior: For `sample`: `jcoint.bayes.Minnesota`, which is the default, or `Flat`.
        errors: `normal`, or `student_t` with `nu` degrees of freedom, which discounts outliers.
        volatility: `constant` or, for `sample`, `stochastic`: one scale for all the shocks, which
            changes from row to row.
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
    prior: Minnesota | Flat | None = None
    errors: str = "normal"
    nu: float = 5
    volatility: str = "constant"
    aggregation: Mapping[Hashable, str] | None = field(default=None, hash=False)

    _regressor_arguments = ("exog",)
    _priors = (Minnesota, Flat)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "differences", require_count("differences", self.differences, 0))

    @property
    def _terms(self) -> Terms:
        return Terms.of(self.deterministic, self.seasons, VAR_CASES)

    @property
    def _form(self) -> Form:
        return Form(int(self.lags), None, self.differences)

    def _lag_table(self, table: Table) -> Table:
        later = table.rows(slice(self.differences, None))
        return replace(later, values=np.diff(table.values, self.differences, axis=0))

    def _as_fit(self, table: Table, estimate: Estimate) -> VARFit:
        return VARFit(self, table, estimate)

    def _labels(self, table: Table) -> Labels:
        return Labels(_DIMS, self._coords(table) | {"lag": range(1, int(self.lags) + 1)}, _CAPTIONS)

    def _values(self, estimate: Estimate) -> dict[str, np.ndarray]:
        return fields_of(estimate.params) | {"sigma_adjusted": estimate.details["sigma_adjusted"]}

    def _params(self, draws: dict[str, np.ndarray]) -> VARParams:
        return select_fields(VARParams, draws)

    def _predictive(self, estimate: Estimate) -> VARParams:
        return replace(estimate.params, sigma=estimate.details["sigma_adjusted"])

    def _roots(self, params: VARParams) -> np.ndarray:
        return root_moduli(np.asarray(params.coefs))
