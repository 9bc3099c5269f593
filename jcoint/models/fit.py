"""What every maximum likelihood fit offers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jcoint.core.estimate import Estimate
from jcoint.data.panel import Block
from jcoint.data.table import Data, Table, as_history
from jcoint.errors import require_count
from jcoint.results.forecast import Forecast, warn_if_overflowed
from jcoint.results.labels import Labels, Named
from jcoint.results.summary import Summarized
from jcoint.results.uncertainty import Normal, Sampled
from jcoint.runtime.kernels import read_only, take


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

    def _history(self, history: Data | None) -> Table:
        if history is None:
            return self._table
        return as_history(history, self._table, rows=max(self.model._lags, 1))

    def _labelled_forecast(self, distribution: Normal | Sampled, table: Table) -> Forecast:
        warn_if_overflowed(distribution)
        steps, columns = distribution.mean.shape
        future = table.calendar.future(steps)
        return Forecast(distribution, future, table.to_frame().iloc[:, :columns])


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A maximum likelihood fit. Vectors and matrices are pandas objects."""

    _estimate: Estimate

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

    @property
    def residuals(self) -> pd.DataFrame:
        """(nobs, series), the one-step forecast errors."""
        values = self.model._residuals(take(self.params, None), Block.of(self._table))
        index = self._table.calendar.index[-self.nobs :]
        columns = self.model._forecast_columns(self._table)
        return pd.DataFrame(values[0, : self.nobs], index, columns, copy=True)

    def forecast(
        self, steps: int, history: Data | None = None, *, factors: Data | None = None
    ) -> Forecast:
        """Forecast the next rows, taking the estimates as true.

        Args:
            steps: The horizon.
            history: Other rows of the same series to forecast from, without refitting.
            factors: For PCI, the factors' future values (steps, k). Without them the factors
                are taken to be random walks.

        >>> import jcoint as jc
        >>> crude = jc.datasets.load("crude")
        >>> fit = jc.VAR(2).fit(crude[:"2014-12"])
        >>> str(fit.forecast(1, history=crude).mean.index[0])
        '2020-02'
        """
        steps, table = require_count("steps", steps, 1), self._history(history)
        given = self.model._factors(factors, table, steps)
        batch = self.model._forecast(self._predictive, Block.of(table), steps, given)
        return self._labelled_forecast(take(batch, 0), table)

    def simulate(self, steps: int, seed: int = 0) -> pd.DataFrame:
        """One random future (steps, series) of every column, taking the estimates as true."""
        steps, table = require_count("steps", steps, 1), self._table
        path = self.model._paths(self._predictive, table, steps, generator(seed))
        warn_if_overflowed(Sampled(np.concatenate([path, path])))
        return pd.DataFrame(path[0], table.calendar.future(steps), table.columns, copy=True)

    @property
    def _predictive(self) -> Any:
        return self.model._predictive(take(self._estimate, None))
