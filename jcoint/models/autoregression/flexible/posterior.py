"""The posterior of a VAR with the `Flexible` prior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jcoint.bayes.autoregression.flexible.approximation import Approximation
from jcoint.bayes.autoregression.flexible.futures import replicated_rows
from jcoint.bayes.chains import REPLICATES
from jcoint.errors import listing
from jcoint.models.autoregression.posterior import AutoregressionPosterior
from jcoint.models.autoregression.specification import VAR
from jcoint.plots.posterior import volatility_chart
from jcoint.results.smoothed import Smoothed
from jcoint.structural.reduced_form import ReducedForm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS_CHECKED = 512


@dataclass(frozen=True, eq=False, repr=False)
class FlexiblePosterior(AutoregressionPosterior):
    """Its `draws` are those of a VAR with today's drift, seasons and volatility."""

    model: VAR
    _chains: Approximation

    _relearns = True

    def _require_whole(self) -> None:
        found = self._chains
        if found.equations.errors.T.shape != self._table.values[-len(found.terms) :].shape:
            raise ValueError("The equations do not fit the data.")

    def _notes(self) -> list[str]:
        logged = self._table.columns[self._chains.logged]
        notes = [
            "The draws come from an approximation, whose intervals for coefficients and responses "
            "are somewhat too narrow."
        ]
        return notes + (
            [f"They are for the logarithms of {listing(logged)}."] if len(logged) else []
        )

    @cached_property
    def _reduced_form(self) -> ReducedForm:
        reason = (
            "The draws of the Flexible prior have only today's drift, seasons and volatility, and "
            "so describe no other row. Use another prior."
        )
        return replace(super()._reduced_form, no_rows=reason, notes=tuple(self._notes()))

    @property
    def _dates(self) -> pd.Index:
        return self._table.calendar.index[-len(self._chains.terms) :]

    def _drawn_errors(self, rng: np.random.Generator, draws: int, rows: np.ndarray) -> np.ndarray:
        """(draw, row, equation). Each has its own distribution, but they are not drawn jointly."""
        fitted = self._chains.equations
        mean, variances = fitted.errors.T[rows], fitted.error_variances.T[rows]
        return mean + np.sqrt(variances) * rng.standard_normal((draws, *mean.shape))

    def _pointwise(self) -> tuple[np.ndarray, pd.Index]:
        from scipy import stats

        found, fitted = self._chains, self._chains.equations
        rows = np.flatnonzero(~np.isnan(fitted.errors).any(axis=0))
        errors = self._drawn_errors(found.rng(REPLICATES), found.total, rows)
        scales = fitted.scale * np.exp(fitted.log_scales.T[rows])
        shock = stats.t(found.shocks.nu) if found.shocks.nu else stats.norm
        densities = shock.logpdf(errors / scales) - np.log(scales * found.series.scales)
        logged = self._table.values[-len(found.terms) :][rows][:, found.logged]
        return densities.sum(axis=2) - np.log(logged).sum(axis=1), self._dates[rows]

    def _replicates(self, count: int) -> np.ndarray:
        later = replicated_rows(self._chains, count)
        first = self._table.values[: -later.shape[1]]
        return np.concatenate([np.broadcast_to(first, (count, *first.shape)), later], axis=1)

    def _compared(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Errors over the volatility that was foreseen. Outliers and rebounds are left out."""
        found, fitted = self._chains, self._chains.equations
        rng, rows = found.rng(REPLICATES), np.arange(1, len(found.terms))[-_MOST_ROWS_CHECKED:]
        centre, square = fitted.foreseen.T[:, rows]
        observed = self._drawn_errors(rng, count, rows) / (fitted.scale * np.exp(centre))
        nu, shape = found.shocks.nu, observed.shape
        replicated = rng.standard_t(nu, shape) if nu else rng.standard_normal(shape)
        replicated *= np.exp(
            np.sqrt(np.maximum(square - centre**2, 0)) * rng.standard_normal(shape)
        )
        marked = found.series.outlying
        outlying = (marked[rows - 1] | marked[rows]).any(axis=1, keepdims=True)
        observed = np.where(np.isnan(observed) | outlying, replicated, observed)
        return found.in_data_order(observed), found.in_data_order(replicated)

    def smooth(self) -> Smoothed:
        """The data with its gaps filled in. This model does not draw them, so a plain VAR does."""
        frame = self._table.to_frame()
        if self._table.gaps is None:
            return Smoothed(self._table.values, np.zeros(frame.shape), frame)
        seasons = self.model.seasons
        if seasons and not frame.groupby(self._table.calendar.seasons(seasons)).count().all(
            axis=None
        ):
            seasons = None  # nothing tells the usual value in a season that is never seen
        plain = VAR(2, seasons=seasons).sample(frame, seed=self._chains.seed)
        assert isinstance(plain, AutoregressionPosterior)
        return plain.smooth()

    def plot(self) -> "Figure":
        """Each series' volatility over time, and its outliers."""
        found = self._chains
        sizes = np.exp(found.equations.log_scales - found.equations.log_scales.mean(1)[:, None])
        frames = (found.in_data_order(values) for values in (sizes.T, found.series.outlying))
        return volatility_chart(
            *(pd.DataFrame(v, self._dates, self._table.columns) for v in frames)
        )
