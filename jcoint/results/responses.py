"""Impulse responses and variance decompositions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jcoint.errors import InputError
from jcoint.plots.responses import decomposition_chart, response_chart
from jcoint.results.summary import Summarized, Summary
from jcoint.results.uncertainty import Sampled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _by_shock(values: np.ndarray, names: pd.Index, first_step: int, rows: str) -> pd.DataFrame:
    steps = range(first_step, first_step + len(values))
    index = pd.MultiIndex.from_product([names, steps], names=[rows, "step"])
    return pd.DataFrame(np.concatenate(values.swapaxes(0, 1)), index, names.rename("shock"))


@dataclass(frozen=True, eq=False, repr=False)
class ImpulseResponses(Summarized):
    """The result of `irf`.

    Attributes:
        values: (steps + 1, response, shock), from the row of the shock on.
        draws: (draw, steps + 1, response, shock) from a posterior or the bootstrap, or None.
    """

    values: np.ndarray
    draws: np.ndarray | None
    _names: pd.Index
    _title: str
    _notes: Sequence[str] = ()

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper percentile bands, shaped like `values`."""
        if self.draws is None:
            raise InputError("These responses have no bands. Ask for irf(steps, bootstrap=999).")
        return Sampled(self.draws).interval(level)

    def to_frame(self) -> pd.DataFrame:
        """A row for each response and step, and a column for each shock."""
        return _by_shock(self.values, self._names, 0, "response")

    def summary(self) -> Summary:
        return Summary(self._title, {}, self.to_frame(), self._notes, max_rows=120)

    def plot(self, level: float = 0.95) -> "Figure":
        """A panel for each response and shock, with the band if there is one."""
        band = None if self.draws is None else self.interval(level)
        return response_chart(self.values, band, self._names, self._title, level, self._notes)


@dataclass(frozen=True, eq=False, repr=False)
class VarianceDecomposition(Summarized):
    """The result of `fevd`.

    Attributes:
        values: (step, variable, shock), which sums to 1 over the shocks.
        draws: (draw, step, variable, shock) from a posterior, or None.
    """

    values: np.ndarray
    _names: pd.Index
    draws: np.ndarray | None = None

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper percentile bands, shaped like `values`."""
        if self.draws is None:
            raise InputError("A fit's decomposition has no bands. A posterior's has.")
        return Sampled(self.draws).interval(level)

    def to_frame(self) -> pd.DataFrame:
        """A row for each variable and step, and a column for each shock."""
        return _by_shock(self.values, self._names, 1, "variable")

    def summary(self) -> Summary:
        table = self.to_frame().round(4)
        return Summary("Shares of the forecast error's variance", {}, table, max_rows=120)

    def plot(self) -> "Figure":
        """A panel of stacked shares for each variable."""
        return decomposition_chart(self.values, self._names)
