"""The result of `Auto.sample`."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jcoint.bayes.priors import Prior
from jcoint.models.auto.pool import Pool
from jcoint.models.auto.specification import Auto
from jcoint.models.autoregression.specification import VAR
from jcoint.models.posterior import Posterior
from jcoint.results.responses import ImpulseResponses, VarianceDecomposition
from jcoint.results.smoothed import Smoothed
from jcoint.results.summary import Summary
from jcoint.runtime.kernels import read_only

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class AutoPosterior(Posterior):
    """The posterior of `Auto`. Its forecasts mix those of several VARs, its members, by weight.

    What only one model can answer, such as `draws`, `idata`, `irf`, `fevd` and `check`, comes from
    the heaviest member, the one with the most weight. Those answers leave out any column that is
    constant or is an exact combination of the others.

    >>> import jcoint as jc
    >>> posterior = jc.Auto().sample(jc.datasets.load("crude"))
    >>> round(float(posterior.weights.sum()), 9)
    1.0
    """

    model: Auto
    _chains: Pool

    _relearns = True

    def _require_whole(self) -> None:
        pool, n = self._chains, len(self._table.columns)
        if len(pool.members) != len(pool.weights) or pool.bounds.shape != (2, n):
            raise ValueError("The members do not fit the data.")

    @property
    def members(self) -> tuple[VAR, ...]:
        """The models in the pool. Each can be sampled on its own."""
        return tuple(member.model for member in self._chains.members)

    @property
    def weights(self) -> np.ndarray:
        """Each member's share of the paths."""
        return read_only(self._chains.weights)

    @property
    def reasons(self) -> tuple[str, ...]:
        """What the forecast assumes, and what it has noticed in the data, in plain words."""
        return self._chains.reasons

    @property
    def prior(self) -> Prior | None:
        return self._chains.heaviest.prior

    @cached_property
    def idata(self) -> Any:
        return self._chains.heaviest.idata

    def summary(self) -> Summary:
        """The members with their weights, and the reasons."""
        rows = [
            {
                "weight": f"{weight:.0%}",
                "levels": "no" if member.differences else "yes",
                "logarithms": "yes" if getattr(member.prior, "log", ()) else "no",
                "lags": member.lags,
            }
            for member, weight in zip(self.members, self.weights, strict=True)
        ]
        facts = {"data": self._table.calendar.period, "paths": f"{self._chains.total:,}"}
        notes = list(self.reasons)
        if rows:
            heaviest = self.weights.argmax()
            notes.append(f"draws, idata, irf and fevd come from the heaviest member, {heaviest}.")
        table = pd.DataFrame(rows).rename_axis("member")
        return Summary(f"Automatic forecast: {self.model}", facts, table, notes)

    def irf(
        self, steps: int = 10, kind: str = "orthogonal", *, cumulative: bool = False
    ) -> ImpulseResponses:
        """The heaviest member's impulse responses, to shocks of the last row's volatility.

        They are in logarithms for the series that this member took logarithms of.
        """
        return self._chains.heaviest.irf(steps, kind, cumulative=cumulative)

    def fevd(self, steps: int = 10) -> VarianceDecomposition:
        """The heaviest member's forecast error variance decomposition."""
        return self._chains.heaviest.fevd(steps)

    def smooth(self) -> Smoothed:
        """The data with its gaps filled in, by a plain VAR."""
        identities, frame = self._chains.identities, self._table.to_frame()
        mean = std = np.zeros((len(frame), 0))
        if self.members:
            free = self._chains.heaviest.smooth()
            mean, std = free.mean.to_numpy(), free.std.to_numpy()
        # The parts' deviations add up to a limit for that of their total.
        std = np.where(frame.isna(), std @ np.abs(identities.loadings), 0)
        return Smoothed(np.where(frame.isna(), identities.completed(mean), frame), std, frame)

    def replicate(self, draws: int = 500) -> np.ndarray:
        """(draw, time, n): the data as the heaviest member might have made it."""
        return self._chains.identities.completed(self._chains.heaviest.replicate(draws))

    def check(self, draws: int = 500) -> Summary:
        """The heaviest member's predictive check."""
        return self._chains.heaviest.check(draws)

    def plot(self) -> "Figure":
        """Each series' volatility over time, and its outliers, as the heaviest member sees them."""
        return self._chains.heaviest.plot()
