"""The family of the flexible VAR. `jcoint.bayes.autoregression.flexible` has its mathematics."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from jcoint.bayes.autoregression.flexible.approximation import Approximation
from jcoint.bayes.autoregression.flexible.design import RegressionBuilder
from jcoint.bayes.autoregression.flexible.equation import EquationPosterior, System, fit_systems
from jcoint.bayes.autoregression.flexible.forecast import forecast_paths
from jcoint.bayes.autoregression.flexible.prior import Flexible
from jcoint.bayes.autoregression.flexible.series import StandardisedData, standardise
from jcoint.bayes.autoregression.flexible.terms import (
    columns_of,
    exog_scales,
    phases,
    recent_values,
    term_values,
)
from jcoint.bayes.autoregression.flexible.volatility import ShockDistribution
from jcoint.data.checks import check_varies
from jcoint.data.table import Table
from jcoint.errors import InputError, listing, require_within
from jcoint.models.autoregression.family import VARParameterization
from jcoint.models.contracts import Checkable
from jcoint.models.flexible import replication
from jcoint.models.flexible.data_checks import columns_named, require_logarithms, require_values
from jcoint.models.flexible.posterior import FlexiblePosterior
from jcoint.models.jobs import SamplingJob
from jcoint.models.origin import ForecastOrigin
from jcoint.models.reestimation import ReestimatingSampler

_FEW_VALUES = 12


class FlexibleFamily(VARParameterization, ReestimatingSampler, Checkable):
    """A VAR with time-varying drift, seasons and volatility, fitted by variational Bayes.

    Its prior depends on the data in too many ways to be simulated or written as a NumPyro model,
    so the family is not `Generative`.
    """

    posterior_type = FlexiblePosterior

    @property
    def prior(self) -> Flexible:
        return cast(Flexible, self.model.prior)

    def _logged(self, table: Table) -> np.ndarray:
        return columns_named("log", tuple(self.prior.log), table)

    def sampling_job(self, table: Table) -> SamplingJob:
        model = self.model
        require_values(table)
        logged = self._logged(table)
        require_logarithms(table, logged)
        values = recent_values(table).copy()
        check_varies(np.nanmax(values, axis=0) - np.nanmin(values, axis=0), table)
        values[:, logged] = np.log(values[:, logged])
        quarterly_or_slower = table.calendar.unit in ("quarter", "year") or model.seasons == 4
        rows_in_a_year = 4 if quarterly_or_slower else 12
        shocks = ShockDistribution(rows_in_a_year, self.nu, model.volatility == "stochastic")
        terms = term_values(table, model.seasons)
        columns = columns_of(table, model.seasons)
        require_within("regressors in an equation", terms.shape[1] + self.presample)
        series = standardise(values, terms, columns, shocks, self.prior.outliers)
        lags = self.presample - 1
        levels = not model.differences
        design = RegressionBuilder(
            series, terms, columns, self.prior, lags, shocks.rows_per_year, levels=levels
        )
        system = System(design.regression, series.changes, shocks)
        finish = partial(self._approximation, table, series, shocks, terms, values)
        return SamplingJob(fit_systems, [system], finish=finish)

    def _approximation(
        self,
        table: Table,
        series: StandardisedData,
        shocks: ShockDistribution,
        terms: np.ndarray,
        values: np.ndarray,
        fitted: Sequence[EquationPosterior],
        size: tuple[int, int],
        seed: int,
    ) -> Approximation:
        """Join the fitted equations to all else that later draws need."""
        [equations] = fitted
        if not all(np.isfinite(root).all() for root in equations.roots.values()):
            raise InputError(
                "The model met numbers too extreme to work with. Look for a bad value."
            )
        seasons = self.model.seasons
        logged = self._logged(table)
        # The rows that an equation uses depend on the order of the series. To make models
        # comparable, each equation's evidence lower bound is averaged over its own rows, and then
        # multiplied by the number of the series' observations.
        by_row = equations.elbo / np.sum(~np.isnan(equations.residuals), axis=1)
        logs = np.where(series.observed & logged[series.order], values[:, series.order], 0)
        # The Jacobians of the scales and the logarithms bring it to the data's own units.
        evidence = series.observed.sum(axis=0) @ (by_row - np.log(series.scales)) - logs.sum()
        return Approximation(
            size=size,
            seed=seed,
            series=series,
            equations=equations,
            shocks=shocks,
            terms=terms,
            seasons=seasons,
            last_season=int(table.calendar.seasons(seasons)[-1]) if seasons else 0,
            last_phase=float(phases(table.calendar, seasons)[-1]) if seasons else 0.0,
            exog_scales=exog_scales(table),
            logged=logged,
            differenced=bool(self.model.differences),
            evidence=float(evidence),
        )

    def paths_from_last_row(
        self, fitted: Table, source: Approximation, origin: ForecastOrigin
    ) -> np.ndarray:
        return some_paths(source, origin, range(source.total))

    def posterior_warnings(self, table: Table, source: Approximation) -> list[str]:
        series = source.series
        warnings = []
        ends_in_outlier = (
            source.in_data_order(np.abs(series.outlier_sizes[-1]) * ~series.has_recurring_outliers)
            > 1
        )
        if ends_in_outlier.any():
            warnings.append(
                f"The last value of {listing(table.columns[ends_in_outlier])}, at "
                f"{table.calendar.label(-1)}, is an outlier. Check it. Nothing shows yet whether "
                "the move will last, so the forecast allows for both."
            )
        if (few := source.in_data_order(series.observed.sum(axis=0)) + 1 < _FEW_VALUES).any():
            warnings.append(
                f"There are fewer than {_FEW_VALUES} values of {listing(table.columns[few])}, so "
                "the intervals are only rough."
            )
        if table.exog and (constant := np.isinf(source.exog_scales)).any():
            warnings.append(
                f"{listing(table.exog.names[constant])} never changes in the data, so its effect "
                "is not known, and the forecast ignores it."
            )
        return warnings

    def pointwise_loglik(self, table: Table, source: Approximation) -> tuple[np.ndarray, pd.Index]:
        return replication.pointwise_loglik(table, source)

    def replicate(self, table: Table, source: Approximation, count: int) -> np.ndarray:
        return replication.replicated_data(table, source, count)

    def replicate_one_step(self, table: Table, source: Approximation, count: int) -> np.ndarray:
        return replication.replicated_one_step(table, source, count)

    def check_values(
        self, table: Table, source: Approximation, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        return replication.observed_and_replicated_errors(source, count)


def some_paths(approximation: Approximation, origin: ForecastOrigin, draws: range) -> np.ndarray:
    """Simulate the paths (draw, step, series) of these draws alone, as a mixture needs."""
    table = origin.rows
    conditions = origin.conditions
    if conditions is not None:
        has_no_logarithm = approximation.logged[conditions.series] & (conditions.values <= 0)
        for series in conditions.series[has_no_logarithm][:1]:
            raise InputError(
                f"{table.columns[series]!r} is modelled in logarithms, so its given values must be "
                "above zero."
            )
    terms = term_values(table, approximation.seasons, origin.steps, origin.future_regressors)
    return forecast_paths(approximation, terms, draws, conditions)
