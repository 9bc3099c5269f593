"""Forecasts, labelled by series and future dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jcoint.errors import DataWarning, require_count, warn
from jcoint.plots.fan import fan_chart
from jcoint.results.summary import Summarized, Summary
from jcoint.results.uncertainty import Normal, Sampled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def warn_if_overflowed(distribution: Normal | Sampled, among: np.ndarray | bool = True) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        finite = np.isfinite(distribution.mean + distribution.std).all(axis=(-2, -1))
    if np.any(among & ~finite):
        warn(
            "The model is explosive, and its forecast overflows. Ask for fewer steps.", DataWarning
        )


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Summarized):
    """The next h rows of n series, from a fit or a posterior.

    >>> import jcoint as jc
    >>> forecast = jc.VAR(2).fit(jc.datasets.load("crude")).forecast(3)
    >>> forecast.mean.index.astype(str).tolist()
    ['2020-02', '2020-03', '2020-04']
    >>> lower, upper = forecast.interval(0.9)
    """

    _distribution: Normal | Sampled
    _index: pd.Index
    _history: pd.DataFrame

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._index, self._history.columns, copy=True)

    @property
    def mean(self) -> pd.DataFrame:
        """(h, n), indexed by the future dates."""
        return self._frame(self._distribution.mean)

    @property
    def std(self) -> pd.DataFrame:
        """(h, n), the standard deviations."""
        return self._frame(self._distribution.std)

    @property
    def draws(self) -> np.ndarray | None:
        """(draw, h, n), a posterior's joint paths. A fit's forecast is normal, and has None."""
        return self._distribution.draws if isinstance(self._distribution, Sampled) else None

    def interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Lower and upper limits (h, n) of each value's central interval."""
        lower, upper = self._distribution.interval(level)
        return self._frame(lower), self._frame(upper)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each time and series: `time, series, mean, std, lower, upper`."""
        columns = self._history.columns
        labels = {"time": self._index.repeat(len(columns))}
        labels["series"] = columns[np.tile(np.arange(len(columns)), len(self._index))]
        return pd.DataFrame(labels | long_columns(self._distribution, level))

    def summary(self, level: float = 0.95) -> Summary:
        """The forecast as a printable table, series by series."""
        table = self.to_frame(level)
        order = np.arange(len(table)).reshape(len(self._index), -1).T.ravel()
        kind = "Forecast" if self.draws is None else "Bayesian forecast"
        title = f"{kind} with {100 * level:g}% intervals"
        return Summary(title, {}, table.iloc[order].set_index(["series", "time"]), max_rows=240)

    def plot(
        self, *, levels: Sequence[float] = (0.5, 0.8, 0.95), history: int | None = None
    ) -> "Figure":
        """A fan chart of each series, after `history` observed rows (by default, 4h and 40+)."""
        rows = max(4 * len(self._index), 40) if history is None else history
        past = self._history.iloc[-require_count("history", rows, 1) :]
        return fan_chart(past, self.mean, {level: self.interval(level) for level in levels})


def long_columns(distribution: Normal | Sampled, level: float) -> dict[str, np.ndarray]:
    lower, upper = distribution.interval(level)
    columns = {"mean": distribution.mean, "std": distribution.std, "lower": lower, "upper": upper}
    return {name: values.ravel() for name, values in columns.items()}
