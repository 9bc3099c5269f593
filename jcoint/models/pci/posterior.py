"""The posterior of a partial cointegration model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jcoint.bayes.pci import prior_arrays as pci_prior
from jcoint.bayes.pci.sampler import Problem, sample_pci
from jcoint.core.pci.forecast import replicated_spread
from jcoint.core.pci.model import PCIParams, hidden_states_with_std
from jcoint.core.pci.rows import changes_of, row_densities
from jcoint.data.panels.block import Block
from jcoint.data.prices import describe_jumps
from jcoint.data.table import Data, Table
from jcoint.errors import require_choice, require_room
from jcoint.models.pci.fit import continued, labelled_like, states_frame
from jcoint.models.posterior import FORECASTS, REPLICATES, SPREADS, STATES, Posterior
from jcoint.plots.fits import states_chart
from jcoint.results.uncertainty import Sampled, standard_shocks
from jcoint.runtime.kernels import run, run_batch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATE_DRAWS = 1000
_SPREAD_DRAWS = 2500  # in each of four chains, which gives the probabilities to about ±0.01


def _problem(model: Any, table: Table) -> Problem:
    block = Block.of(table)
    prior = pci_prior.pci_arrays(model._prior, table, model.rho_range)
    return Problem(block.seen[0], block.mask[0], prior)


@dataclass(frozen=True, eq=False, repr=False)
class PCIPosterior(Posterior):
    """The posterior of a PCI model, under the exact likelihood."""

    @staticmethod
    def _draw(
        model: Any, table: Table, rng: np.random.Generator, chains: int | None, draws: int
    ) -> dict[str, np.ndarray]:
        require_room(
            chains or 1, draws, 20 + len(table.columns) ** 2 + len(table) * bool(model._nu)
        )
        problem = _problem(model, table)
        if chains is None:
            return pci_prior.sample_pci_prior(problem.prior, model.spread, rng, draws)
        return sample_pci(problem, (model.spread,), model._nu, rng, chains, draws)[0]

    @staticmethod
    def _numpyro_model(model: Any, table: Table) -> Callable[[], None]:
        from jcoint.bayes.autoregression.numpyro_model import pci_model

        return pci_model(_problem(model, table), model.spread, model._nu)

    @cached_property
    def _spread_shares(self) -> np.ndarray:
        if self._from_prior:
            return np.full(3, 1 / 3)
        options = pci_prior.SPREADS, self.model._nu, self._rng(SPREADS), 4, _SPREAD_DRAWS
        visited = sample_pci(_problem(self.model, self._table), *options)[1]
        return np.bincount(visited.ravel(), minlength=3) / visited.size

    @property
    def spread_probabilities(self) -> pd.Series:
        """Of a `random_walk`, an `ar1` and partial cointegration (`par`), from even prior odds.

        The draws themselves are all of the model's own `spread`.
        """
        index = pd.Index(pci_prior.SPREADS, name="spread")
        return pd.Series(self._spread_shares, index, name="probability", copy=True)

    def _shock_params(self, draws: dict[str, np.ndarray]) -> PCIParams:
        """With both σ as deviations, where Student-t errors make them scales."""
        params, nu = self.model._params(draws), self.model._nu
        factor = math.sqrt(nu / (nu - 2)) if nu else 1
        return replace(params, sigma_m=params.sigma_m * factor, sigma_r=params.sigma_r * factor)

    def _data_doubts(self) -> list[str]:
        return describe_jumps(self._table)

    def _filtered_rows(self, table: Table) -> Table:
        return continued(table, self._table)

    def _paths(self, table: Table, steps: int, given: Any, fixed: Any) -> np.ndarray:
        params = self._shock_params(self._pooled)
        return self.model._paths(params, table, steps, self._rng(FORECASTS), given)

    def _pointwise(self) -> tuple[np.ndarray, pd.Index]:
        block, rows = Block.of(self._table), self._table.to_frame().dropna().index[1:]
        changes, params = (
            run(changes_of, block.seen[0], block.mask[0]),
            self.model._params(self._pooled),
        )
        values = run_batch(row_densities, params, shared=(changes,), nu=self.model._nu)
        return values[:, : len(rows)], rows

    def _spreads(self, draws: dict[str, np.ndarray]) -> np.ndarray:
        """(draw, time), replicated from the first level that was seen."""
        shape = len(draws["rho"]), Block.of(self._table).values.shape[1], 2
        shocks = standard_shocks(self._rng(REPLICATES), shape, self.model._nu)
        spreads = run_batch(replicated_spread, self._shock_params(draws), shocks)
        first = self._table.to_frame().notna().all(axis=1).argmax()
        return spreads[:, : len(self._table)] + (draws["intercept"] - spreads[:, first])[:, None]

    def _replicates(self, draws: dict[str, np.ndarray]) -> np.ndarray:
        values = np.repeat(self._table.to_frame().to_numpy()[None], len(draws["rho"]), axis=0)
        values[..., 0] = self._spreads(draws) + draws["beta"] @ values[0, :, 1:].T
        return values

    def _compared(self, draws: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        seen = self._table.to_frame().to_numpy()
        observed = seen[:, 0] - draws["beta"] @ seen[:, 1:].T
        rows = ~np.isnan(observed[0])
        return np.diff(observed[:, rows])[..., None], np.diff(self._spreads(draws)[:, rows])[
            ..., None
        ]

    def states(
        self, data: Data | None = None, *, kind: str = "filtered", level: float = 0.9
    ) -> pd.DataFrame:
        """A fit's `states`, as posterior means, with bands at this level.

        The added columns are `spread_lower` and `spread_upper`, and the same for `mean_reverting`
        and `random_walk`. The parameters have seen all the rows, even for `filtered` states.
        """
        require_choice("kind", kind, ("filtered", "smoothed"))
        asked, params = self._history(data), self._shock_params(self._thinned(_STATE_DRAWS))
        table = self._filtered_rows(asked)

        def hidden(table: Table, smooth: bool) -> list[np.ndarray]:
            block = Block.of(table)
            shared = block.seen[0], block.mask[0]
            parts = run_batch(hidden_states_with_std, params, shared=shared, smooth=smooth)
            return [part[:, : len(table)] for part in parts]

        mean, std = hidden(table, kind == "smoothed")
        own = mean if data is None and kind == "filtered" else hidden(self._table, False)[0]
        sizes = params.beta.mean(axis=0), params.rho.mean(), own[..., 0].mean(axis=0).std(ddof=1)
        frame, seen = states_frame(table, mean.mean(axis=0), *sizes), table.to_frame().to_numpy()
        drawn = mean + std * self._rng(STATES).standard_normal(mean.shape)
        parts = {
            "spread": seen[:, 0] - params.beta @ seen[:, 1:].T,
            "mean_reverting": drawn[..., 0],
            "random_walk": drawn[..., 1],
        }
        for name, values in parts.items():
            frame[f"{name}_lower"], frame[f"{name}_upper"] = Sampled(values).interval(level)
        return labelled_like(frame, asked)

    def plot(self) -> "Figure":
        """The spread and its two parts, with a 90% band for the mean-reverting one."""
        return states_chart(self.states(), self._table.columns[0])
