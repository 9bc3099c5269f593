"""What every maximum likelihood fit offers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcoint.bayes.autoregression.scenario import student_scenario
from jcoint.core.estimate import Estimate
from jcoint.data.checks import warn_if_in_other_units
from jcoint.data.exogenous import history_with_exog
from jcoint.data.future import fixed_values
from jcoint.data.history import as_history
from jcoint.data.panels.block import Block
from jcoint.data.table import Data, Table
from jcoint.errors import InputError, require_count, require_room
from jcoint.results.forecast import Forecast, warn_if_far_from, warn_if_overflowed
from jcoint.results.labels import Labels, Named
from jcoint.results.summary import Summarized, Summary
from jcoint.results.uncertainty import Distribution, Sampled
from jcoint.runtime.kernels import read_only, take


class Future(NamedTuple):
    """What the user says of the rows to come."""

    exog: Data | None = None
    restricted_exog: Data | None = None
    factors: Data | None = None


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(require_count("seed", seed, 0))


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarized):
    """A model that has met one data set. `model` has every "auto" resolved."""

    model: Any
    _table: Table

    @cached_property
    def _labels(self) -> Labels:
        return self.model._labels(self._table)

    @property
    def _period(self) -> str:
        calendar = self._table.calendar
        return f"{calendar.label(0)} to {calendar.label(-1)}"

    @property
    def _gaps(self) -> Any:
        return None

    @property
    def _values_in_a_step(self) -> int:
        """Of a forecast, for each series."""
        return len(self._table.columns)

    def _require_whole(self) -> None:
        """Raise if the parts of a loaded result do not belong together."""
        if self._table.to_frame().shape != self._table.values.shape:
            raise ValueError("The labels do not fit the data.")

    def _history(self, history: Data | None) -> Table:
        if history is None:
            return self._table
        return as_history(history, self._table, rows=self.model._lags, gaps=self._gaps)

    def _filtered_rows(self, table: Table) -> Table:
        """What a filter is to run through, to arrive at the last of these rows."""
        return table

    def _origin(self, steps: int, history: Data | None, future: Future) -> tuple[Table, Any]:
        """The rows that a forecast starts from, and the values that are given for its own."""
        steps, table = require_count("steps", steps, 1), self._history(history)
        require_room(steps, len(table.columns), self._values_in_a_step)
        if history is not None:
            table = history_with_exog(
                table, self._table, *future[:2], whole=self.model._filters(table)
            )
        table, known = self.model._given(table, steps, future)
        if known is not None:
            fitted = self._table
            own = (
                (fitted.values[:, 1:], fitted.columns[1:])
                if fitted.exog is None
                else fitted.exog[:2]
            )
            warn_if_in_other_units(known, *own, "exog=" if fitted.exog else "factors=")
        return table, known

    def _fixed(self, given: Any, table: Table, steps: int) -> Any:
        if given is None:
            return None
        if not self.model._forecasts_jointly:
            raise InputError(
                "A PCI model takes the factors' future values as factors=, not given=."
            )
        return fixed_values(given, table.columns, table.calendar, steps)

    def _labelled_forecast(self, distribution: Distribution, table: Table) -> Forecast:
        warn_if_overflowed(distribution)
        steps, columns = distribution.mean.shape
        future = table.calendar.future(steps)
        return Forecast(
            distribution, future, table.to_frame().iloc[:, :columns], self._forecast_notes
        )

    @property
    def _forecast_notes(self) -> tuple[str, ...]:
        return ()


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A maximum likelihood fit. Vectors and matrices are pandas objects."""

    _estimate: Estimate

    def _require_whole(self) -> None:
        Result._require_whole(self)
        self._labels.require_shapes(self.model._values(self._estimate), ())

    def _value(self, name: str) -> Any:
        return self._labels.label(name, self.model._values(self._estimate)[name])

    @property
    def params(self) -> Any:
        """The estimates as the pytree that `jcoint.core` takes."""
        return self._estimate.params

    @property
    def loglik(self) -> float:
        return float(self._estimate.loglik)

    @property
    def nobs(self) -> int:
        """The number of rows in the likelihood."""
        return int(self._estimate.nobs)

    @cached_property
    def _stderr(self) -> dict[str, np.ndarray]:
        batch = self.model._stderr(take(self._estimate, None), Block.of(self._table))
        return read_only(take(batch, 0))

    @property
    def stderr(self) -> Named:
        """Standard errors, under the estimates' own names: `fit.stderr.beta`."""
        return Named({name: self._labels.label(name, e) for name, e in self._stderr.items()})

    def _coefficient_summary(self, notes: list[str]) -> Summary:
        from scipy.special import ndtr

        values = self.model._values(self._estimate)
        table = self._labels.table({"estimate": values, "stderr": self._stderr})
        table["z"] = table["estimate"] / table["stderr"].where(table["stderr"] > 0)
        table["pvalue"] = 2 * ndtr(-table["z"].abs())
        facts = {
            "data": self._period,
            "rows used": self.nobs,
            "log-likelihood": f"{self.loglik:.2f}",
        }
        return Summary(str(self.model), facts, table, notes, max_rows=300)

    @property
    def _filled(self) -> Table:
        """The data with the model's own estimates in any gaps."""
        return self._table

    @property
    def residuals(self) -> pd.DataFrame:
        """(nobs, series), the one-step forecast errors; with gaps, their smoothed values."""
        values = self.model._residuals(take(self.params, None), Block.of(self._filled))
        skipped = max(len(self._table) - self.model._lags - self.nobs, 0)
        index = self._table.calendar.index[-self.nobs :]
        columns = self.model._forecast_columns(self._table)
        return pd.DataFrame(values[0, skipped : skipped + self.nobs], index, columns, copy=True)

    @property
    def _gaps(self) -> Any:
        return self.model._gaps

    def forecast(
        self,
        steps: int,
        history: Data | None = None,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
        factors: Data | None = None,
        given: Any = None,
        estimation_uncertainty: bool = False,
    ) -> Forecast:
        """Forecast the next rows.

        Args:
            steps: The horizon.
            history: Other rows of the same series to forecast from, without refitting.
            exog, restricted_exog: Their future values (steps, columns), if the fit had them.
            factors: For PCI, the factors' future values (steps, k). Without them the factors
                are taken to be random walks.
            given: For a conditional forecast, the future of some series: a frame, or a mapping
                such as `{"rate": [2.0, None, 2.5]}`. One number holds for every step. The other
                values then allow for the shocks that this takes, and for what it says of their
                size; the parameters stay as they are.
            estimation_uncertainty: For a VAR or VECM, whether to add the asymptotic error of the
                estimates. By default they are taken as true.

        >>> import jcoint as jc
        >>> crude = jc.datasets.load("crude")
        >>> fit = jc.VAR(2).fit(crude[:"2014-12"])
        >>> str(fit.forecast(1, history=crude).mean.index[0])
        '2020-02'
        """
        table, known = self._origin(steps, history, Future(exog, restricted_exog, factors))
        block = Block.of(self._filtered_rows(table))
        errors = take(self.model._forecast(self._predictive, block, steps, known), 0)
        if estimation_uncertainty:
            loadings = np.concatenate([errors.loadings, self._estimation_loadings(steps, known)], 2)
            errors = replace(errors, loadings=loadings)
        if fixed := self._fixed(given, table, steps):
            warn_if_far_from(lambda: errors, fixed, self._table.to_frame())
            heavy = errors.nu is not None
            scenario = (
                student_scenario(errors, fixed, errors.nu.item()) if heavy else errors.given(*fixed)
            )
            return self._labelled_forecast(scenario, table)
        return self._labelled_forecast(errors, table)

    def _estimation_loadings(self, steps: int, given: Any) -> np.ndarray:
        raise InputError(
            f"{self.model} has no estimation_uncertainty. A posterior's forecast has it."
        )

    def simulate(
        self,
        steps: int,
        seed: int = 0,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
        factors: Data | None = None,
    ) -> pd.DataFrame:
        """One random future (steps, series) of every column, taking the estimates as true."""
        table, given = self._origin(steps, None, Future(exog, restricted_exog, factors))
        path = self.model._paths(self._predictive, table, steps, generator(seed), given)
        warn_if_overflowed(Sampled(np.concatenate([path, path])))
        return pd.DataFrame(path[0], table.calendar.future(steps), table.columns, copy=True)

    @property
    def _predictive(self) -> Any:
        return self.model._predictive(take(self._estimate, None))
