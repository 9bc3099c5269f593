"""The vector error-correction model."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from jcoint.core.estimate import Estimate, estimate_vecm
from jcoint.core.vecm import VECMParams, vecm_to_var
from jcoint.data.checks import Need
from jcoint.data.panel import Block
from jcoint.data.table import Table
from jcoint.data.terms import VECM_CASES, Terms
from jcoint.errors import DataWarning, InputError, listing, warn
from jcoint.models.autoregression import Autoregression, AutoregressionFit
from jcoint.models.model import select_fields
from jcoint.models.var import VAR, VARFit
from jcoint.results.labels import Labels
from jcoint.runtime.kernels import read_only, run, run_batch
from jcoint.stats.johansen import johansen_of

_DIMS = {
    "alpha": ("equation", "relation"),
    "beta": ("level", "relation"),
    "pi": ("equation", "level"),
    "gamma": ("lag", "equation", "variable"),
    "term_coefs": ("equation", "term"),
    "sigma": ("equation", "variable"),
    "tightness": (),
}
_CAPTIONS = {
    "beta": ("relation {relation}", "{level}"),
    "alpha": ("Δ{equation}", "relation {relation}"),
    "gamma": ("Δ{equation}", "Δ{variable} (t−{lag})"),
    "term_coefs": ("Δ{equation}", "{term}"),
}


@dataclass(frozen=True, eq=False, repr=False)
class VECMFit(AutoregressionFit):
    """A VECM fitted by maximum likelihood, as `VECM(...).fit(data)` returns it.

    >>> import jcoint as jc
    >>> fit = jc.VECM(4, 1, seasons=4).fit(jc.datasets.load("german_rates"))
    >>> fit.beta.round(3)
            1
    R   1.000
    Dp -3.962
    """

    @property
    def alpha(self) -> pd.DataFrame:
        """(n, r), how fast each series corrects each relation."""
        return self._value("alpha")

    @property
    def beta(self) -> pd.DataFrame:
        """(n + restricted terms, r), the relations, with the identity on top."""
        return self._value("beta")

    @property
    def gamma(self) -> np.ndarray:
        """(lag, equation, variable), the p − 1 matrices of the lagged differences."""
        return self._value("gamma")

    @property
    def pi(self) -> pd.DataFrame:
        """(n, n + restricted terms), α βᵀ."""
        return self._value("pi")

    def to_var(self) -> VARFit:
        """The same fit as a VAR in levels, with the same likelihood and forecasts."""
        terms, calendar = self.model._terms, self._table.calendar
        deterministic = "_".join(terms.unrestricted + terms.restricted) or "none"
        model = VAR(
            self.model.lags,
            deterministic=deterministic,
            seasons=terms.seasons,
            method=self.model.method,
        )
        names = terms.names(calendar)
        order = [names.index(name) for name in model._terms.names(calendar)]
        params, stderr = run(vecm_to_var, self.params), dict(self._estimate.details["var_stderr"])
        stderr["term_coefs"] = stderr["term_coefs"][:, order]
        estimate = self._estimate._replace(
            params=replace(params, term_coefs=params.term_coefs[:, order]),
            details={"stderr": stderr, "sigma_adjusted": params.sigma},
        )
        return VARFit(model, self._table, read_only(estimate))


@dataclass(frozen=True)
class VECM(Autoregression[VECMFit]):
    """An error-correction model: Δy_t = α βᵀ y_{t−1} + Σ Γ_i Δy_{t−i} + terms + ε_t.

    Args:
        lags: The order in levels, so 1 means no lagged differences; or "auto" for the best by
            the Hannan–Quinn criterion.
        rank: The number of relations, from 0 to n; or "auto" for the trace test's choice at 5%.
        deterministic: `none`, `restricted_constant`, `constant`, `restricted_trend` or
            `constant_trend`. A restricted term enters the relations only.
        seasons: The number of seasons, such as 4, for centred dummies.
        method: `closed_form`, which "auto" means, or `gradient`.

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
    method: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("rank", 0)

    @property
    def _terms(self) -> Terms:
        return Terms.of(self.deterministic, self.seasons, VECM_CASES)

    @property
    def _rank(self) -> int:
        return int(self.rank)

    def _resolved(self, table: Table) -> Self:
        model = super()._resolved(table)
        if self.rank != "auto":
            return model
        return replace(
            model, rank=johansen_of(table, model._lags, self.deterministic, self._terms).rank()
        )

    def _need(self, series: int) -> Need:
        if self._rank > series:
            raise InputError(f"rank is {self.rank}, but cannot exceed the {series} series.")
        return super()._need(series)

    def _estimate(self, block: Block) -> Estimate:
        sample = block.sample(self._terms)
        return run_batch(estimate_vecm, sample, lags=self.lags, rank=self.rank, method=self.method)

    def _as_fit(self, table: Table, estimate: Estimate) -> VECMFit:
        pivots = estimate.details["pivots"]
        if not np.array_equal(pivots, np.arange(self._rank)):
            levels = self._labels(table).coords["level"]
            warn(
                f"β cannot be normalised on {listing(levels[: self._rank])}, as the relations do "
                f"not determine them. It is normalised on {listing([levels[i] for i in pivots])}.",
                DataWarning,
            )
        return VECMFit(self, table, estimate)

    def _labels(self, table: Table) -> Labels:
        coords = {
            "lag": range(1, self._lags),
            "relation": range(1, self._rank + 1),
            "level": [*table.columns, *self._terms.restricted],
        }
        return Labels(_DIMS, {**self._coords(table), **coords}, _CAPTIONS)

    def _values(self, estimate: Estimate) -> dict[str, np.ndarray]:
        return vars(estimate.params) | {"pi": estimate.details["pi"]}

    def _params(self, draws: dict[str, np.ndarray]) -> VECMParams:
        return select_fields(VECMParams, draws)
