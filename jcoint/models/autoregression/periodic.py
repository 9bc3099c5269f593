"""The periodic vector autoregression."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jcoint.core.autoregression import periodic as kernels
from jcoint.core.autoregression.var import VARParams
from jcoint.core.estimate import Estimate, fields_of
from jcoint.data.checks import Need, check_series, why_degenerate
from jcoint.data.panels.block import Block
from jcoint.data.table import Table
from jcoint.data.terms import Terms
from jcoint.errors import counted, require_count
from jcoint.models.engine import HORIZON_BUCKET, Engine, engine_of
from jcoint.models.fit import Fit
from jcoint.models.model import Model
from jcoint.plots.fits import fitted_chart
from jcoint.results.labels import Labels, Named
from jcoint.results.summary import Summary
from jcoint.results.uncertainty import Normal
from jcoint.runtime.kernels import bucket, run_batch, take
from jcoint.stats.autoregression.dynamics import root_moduli, stacked_form

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SQUARE = ("season", "equation", "variable")
_DIMS = {
    "coefs": ("season", "lag", "equation", "variable"),
    "term_coefs": ("equation", "season"),
    "sigma": _SQUARE,
    "sigma_adjusted": _SQUARE,
}
_CAPTIONS = {
    "coefs": ("{equation} in {season}", "{variable} (t−{lag})"),
    "term_coefs": ("{equation} in {season}", "constant"),
}


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicVARFit(Fit[Engine, VARParams]):
    """A periodic VAR fitted by least squares, as `PeriodicVAR(...).fit(data)` returns it.

    >>> import jcoint as jc
    >>> fit = jc.PeriodicVAR(1, 4).fit(jc.datasets.load("german_rates"))
    >>> fit.coefs.shape, bool(fit.roots[0] < 1)
    ((4, 1, 2, 2), True)
    """

    model: "PeriodicVAR"

    @property
    def coefs(self) -> np.ndarray:
        """(season, lag, equation, variable), from the calendar's first season."""
        return self._value("coefs")

    @property
    def term_coefs(self) -> pd.DataFrame:
        """(equation, season), the intercepts."""
        return self._value("term_coefs")

    @property
    def sigma(self) -> np.ndarray:
        """(season, n, n), the maximum likelihood covariances of the shocks."""
        return self._value("sigma")

    @property
    def sigma_adjusted(self) -> np.ndarray:
        """`sigma` corrected for degrees of freedom. Standard errors and forecasts use this one."""
        return self._value("sigma_adjusted")

    def stacked(self) -> Named:
        """The annual VAR: lambda0 Y_τ = intercept + Σ lambdas[i] Y_{τ−1−i} + N(0, sigma).

        Y_τ stacks one year's rows, the last season first.
        """
        from scipy.linalg import block_diag

        lambda0, lambdas = stacked_form(self.coefs)
        intercept, sigma = (
            self.term_coefs.to_numpy().T[::-1].ravel(),
            block_diag(*self.sigma_adjusted[::-1]),
        )
        return Named(
            {"lambda0": lambda0, "lambdas": lambdas, "intercept": intercept, "sigma": sigma}
        )

    @property
    def roots(self) -> np.ndarray:
        """Moduli of the annual VAR's eigenvalues, largest first. Stable means below 1."""
        return root_moduli(np.linalg.solve(*stacked_form(self.coefs)))

    def summary(self) -> Summary:
        """The estimates with their standard errors and asymptotic p-values."""
        verdict = "stable" if self.roots[0] < 1 else "not stable"
        return self._coefficient_summary(
            [f"It is {verdict}: the largest annual root is {self.roots[0]:.4f}."]
        )

    def plot(self) -> "Figure":
        """Each series with its fitted values."""
        observed = self._table.to_frame()
        return fitted_chart(observed, observed.iloc[-self.nobs :] - self.residuals)


@dataclass(frozen=True, repr=False)
class PeriodicVAR(Model[PeriodicVARFit]):
    """A VAR in which each season has its own coefficients, intercept and covariance.

    If only the mean is seasonal, `VAR(lags, seasons=...)` needs far fewer rows.

    Args:
        lags: The order.
        seasons: The number of seasons, such as 4.

    >>> import jcoint as jc
    >>> fit = jc.PeriodicVAR(1, 4).fit(jc.datasets.load("german_rates"))
    >>> fit.term_coefs.columns.tolist()
    ['Q1', 'Q2', 'Q3', 'Q4']
    """

    lags: int
    seasons: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "lags", require_count("lags", self.lags, 1))
        object.__setattr__(self, "seasons", require_count("seasons", self.seasons, 2))


@engine_of.register(PeriodicVAR)
class PeriodicEngine(Engine[VARParams]):
    model: PeriodicVAR

    def __init__(self, model: PeriodicVAR) -> None:
        super().__init__(model)
        self.terms = Terms(("constant",), (), model.seasons)

    @property
    def span(self) -> int:
        return self.model.lags

    def need(self, series: int) -> Need:
        check_series(series)
        lags, seasons = self.span, self.model.seasons
        reason = f"{counted(lags, 'lag')} of {series} series in each of {seasons} seasons"
        return Need(lags + seasons * (series * (self.span + 1) + 1), reason)

    def why_degenerate(self, table: Table) -> str:
        return why_degenerate(table, self.span, self.terms)

    def estimate(self, block: Block) -> Estimate:
        return run_batch(kernels.estimate_periodic, block.sample(self.terms), lags=self.span)

    def as_fit(self, table: Table, estimate: Estimate) -> PeriodicVARFit:
        return PeriodicVARFit(self.model, table, estimate)

    def labels(self, table: Table) -> Labels:
        columns, seasons = list(table.columns), table.calendar.season_names(self.model.seasons)
        lags = range(1, self.span + 1)
        return Labels(
            _DIMS,
            {"season": seasons, "lag": lags, "equation": columns, "variable": columns},
            _CAPTIONS,
        )

    def values(self, estimate: Estimate) -> dict[str, np.ndarray]:
        adjusted = {"sigma_adjusted": estimate.details["sigma_adjusted"]}
        return _intercepts_by_season(fields_of(estimate.params)) | adjusted

    def stderr(self, estimate: Estimate, block: Block) -> dict[str, np.ndarray]:
        return _intercepts_by_season(estimate.details["stderr"])

    def residuals(self, params: VARParams, block: Block) -> np.ndarray:
        return run_batch(kernels.periodic_residuals, params, block.sample(self.terms))

    def predictive(self, estimate: Estimate) -> VARParams:
        return replace(estimate.params, sigma=estimate.details["sigma_adjusted"])

    def _origin(self, block: Block, steps: int) -> tuple[np.ndarray, np.ndarray]:
        return block.last_rows(self.span), block.future_terms(
            self.terms, bucket(steps, HORIZON_BUCKET)
        )

    def forecast(
        self, params: VARParams, block: Block, steps: int, known: np.ndarray | None = None
    ) -> Normal:
        parts = run_batch(kernels.periodic_forecast, params, *self._origin(block, steps))
        mean, loadings = take(parts, np.s_[:, :steps])
        return Normal(mean, loadings[..., :0], loadings)

    def paths(
        self,
        params: VARParams,
        table: Table,
        steps: int,
        rng: np.random.Generator,
        known: np.ndarray | None = None,
    ) -> np.ndarray:
        recent, terms = self._origin(Block.of(table), steps)
        shocks = rng.standard_normal((1, terms.shape[1], len(table.columns)))
        return run_batch(kernels.periodic_path, params, shocks, recent, terms)[:, :steps]


def _intercepts_by_season(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return values | {"term_coefs": values["term_coefs"][..., 0].swapaxes(-1, -2)}
