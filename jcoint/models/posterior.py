"""What the Bayesian posterior of every model offers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from jcoint.bayes.diagnostics import Diagnostics, rhat_and_ess
from jcoint.bayes.inference_data import to_inference_data
from jcoint.bayes.predictive_check import predictive_check
from jcoint.data.table import Data, Table
from jcoint.errors import ConvergenceWarning, InputError, require_count, require_room, warn
from jcoint.models.fit import Future, Result
from jcoint.results.forecast import Forecast, warn_if_dominated, warn_if_far_from
from jcoint.results.labels import Labels, Named
from jcoint.results.summary import Summary
from jcoint.results.uncertainty import Sampled
from jcoint.runtime.kernels import read_only, take

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORST_RHAT, _LEAST_ESS = 1.05, 100
BY_ROW = ("volatility", "missing")
_ROWS_DIAGNOSED = 64
# Each use of random numbers has a stream of its own, apart from the sampler's.
FORECASTS, REPLICATES, STATES, SPREADS, SCENARIOS = range(1, 6)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws from a model's posterior, as `model.sample(data)` returns them.

    That of a VAR or VECM also has `irf`, `fevd` and `smooth`, and averaged over ranks it has
    `rank_probabilities` and `given_rank`. That of a PCI model has `states` and
    `spread_probabilities`.

    Attributes:
        model: The model, with its lags chosen.
        draws: Arrays (chain, draw, ...) under the names of the fit's attributes, and of the
            prior's settings that were inferred.

    >>> import jcoint as jc
    >>> posterior = jc.VAR(2).sample(jc.datasets.load("crude"))
    >>> posterior.forecast(6).draws.shape
    (4000, 6, 2)
    """

    draws: Named
    _seed: int
    _from_prior: bool = False

    @classmethod
    def _sample(cls, model: Any, table: Table, seed: int, chains: int | None, draws: int) -> Self:
        """With no chains, the draws are the prior's."""
        values = cls._draw(model, table, np.random.default_rng(seed), chains, draws)
        if not all(np.isfinite(array).all() for array in values.values()):
            raise InputError("The sampler met numbers too extreme to work with. Rescale the data.")
        return cls(model, table, Named(read_only(values)), seed, chains is None)

    @staticmethod
    def _draw(
        model: Any, table: Table, rng: np.random.Generator, chains: int | None, draws: int
    ) -> dict[str, np.ndarray]:
        raise NotImplementedError

    @staticmethod
    def _numpyro_model(model: Any, table: Table) -> Callable[[], None]:
        raise NotImplementedError

    def _paths(self, table: Table, steps: int, given: Any, fixed: Any) -> np.ndarray:
        raise NotImplementedError

    def _pointwise(self) -> tuple[np.ndarray, pd.Index]:
        """The log-likelihoods (pooled draw, row), and the rows that they are of."""
        raise NotImplementedError

    def _replicates(self, draws: dict[str, np.ndarray]) -> np.ndarray:
        raise NotImplementedError

    def _compared(self, draws: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The observed and the replicated values (draw, row, series) that `check` compares."""
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return []

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, stream])

    @property
    def _gaps(self) -> Any:
        return self.model._gaps

    @property
    def _values_in_a_step(self) -> int:
        return int(np.prod(self._size))

    def _require_whole(self) -> None:
        Result._require_whole(self)
        self._labels.require_shapes(self.draws, self._size)

    @property
    def _size(self) -> tuple[int, int]:
        return next(iter(self.draws.values())).shape[:2]

    @property
    def _pooled(self) -> dict[str, np.ndarray]:
        total = int(np.prod(self._size))
        return {name: v.reshape(total, *v.shape[2:]) for name, v in self.draws.items()}

    def _thinned(self, draws: int) -> dict[str, np.ndarray]:
        total = int(np.prod(self._size))
        require_room(require_count("draws", draws, 2), self._table.values.size)
        rows = np.arange(draws) * total // draws
        return take(self._pooled, rows)

    @cached_property
    def _labels(self) -> Labels:
        labels = self.model._labels(self._table)
        scalars = [n for n, v in self.draws.items() if v.ndim == 2 and n not in labels.dims]
        captions = {n: caption for n, caption in labels.captions.items() if n in self.draws}
        return replace(
            labels,
            dims=dict(labels.dims) | dict.fromkeys(scalars, ()),
            captions=captions | {name: ("inferred", name) for name in scalars},
        )

    @property
    def prior(self) -> Any:
        """The prior that was used, also where the model left it to the default."""
        return self.model._prior

    @cached_property
    def _convergence(self) -> dict[str, dict[str, np.ndarray]]:
        checks: dict[str, dict[str, np.ndarray]] = {"rhat": {}, "ess": {}}
        for name, values in self.draws.items():
            if name in BY_ROW:
                values = values[..., :: -(-values.shape[2] // _ROWS_DIAGNOSED)]
            rhat, ess = rhat_and_ess(values.reshape(*self._size, values[0, 0].size))
            checks["rhat"][name] = rhat.reshape(values.shape[2:])
            checks["ess"][name] = ess.reshape(values.shape[2:])
        return checks

    @property
    def diagnostics(self) -> Diagnostics:
        """`max_rhat`, `min_ess` and `divergences`."""
        rhat, ess = (
            np.concatenate([values.ravel() for values in checks.values()])
            for checks in self._convergence.values()
        )
        return Diagnostics(float(rhat.max()), float(ess.min()), divergences=0)

    def _doubt(self) -> str | None:
        checks, sizes = self.diagnostics, self._convergence["ess"]
        if checks.max_rhat <= _WORST_RHAT and checks.min_ess >= _LEAST_ESS:
            return None
        worst = min(sizes, key=lambda name: sizes[name].min(initial=np.inf))
        more = self._size[1] * int(np.clip(np.ceil(4 * _LEAST_ESS / checks.min_ess), 2, 20))
        return (
            f"The chains are too short to trust: R-hat reaches {checks.max_rhat:.2f}, and the "
            f"effective sample size of {worst} falls to {checks.min_ess:.0f}. Ask for more draws, "
            f"such as draws={more}. If that does not help, use a smaller model or a tighter prior."
        )

    def _reviewed(self) -> Self:
        if doubt := self._doubt():
            warn(doubt, ConvergenceWarning)
        return self

    def _data_doubts(self) -> list[str]:
        """Where the data does not suit the model, in a way that misleads."""
        return []

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ, with named dimensions, and each row's log-likelihood as `y`.

        A row with a gap in it or in its lags has no log-likelihood of its own, and is left out.
        """
        if self._from_prior:
            return to_inference_data(self.draws, self._labels, None, "prior")
        require_room(*self._size, len(self._table))
        values, rows = self._pointwise()
        pointwise = values.reshape(*self._size, len(rows)), rows
        return to_inference_data(self.draws, self._labels, pointwise, "posterior")

    def summary(self) -> Summary:
        """Each parameter's median and 90% interval, with its convergence checks."""
        pooled, checks = self._pooled, self.diagnostics
        limits = {
            n: np.quantile(pooled[n], [0.5, 0.05, 0.95], axis=0) for n in self._labels.captions
        }
        columns = {title: take(limits, i) for i, title in enumerate(("median", "5%", "95%"))}
        facts = {"data": self._period, "draws": "{} × {:,}".format(*self._size)}
        if self._from_prior:
            return Summary(f"Prior of {self.model}", facts, self._labels.table(columns), (), 300)
        facts["worst R-hat"] = f"{checks.max_rhat:.3f}"
        facts["least effective size"] = f"{checks.min_ess:,.0f}"
        table = self._labels.table(columns | self._convergence)
        return Summary(f"Posterior of {self.model}", facts, table, self._notes(), max_rows=300)

    def forecast(
        self,
        steps: int,
        history: Data | None = None,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
        factors: Data | None = None,
        given: Any = None,
    ) -> Forecast:
        """Forecast the next rows with one joint path for each draw, so with all uncertainty.

        The arguments are those of a fit's `forecast`. The paths follow from the posterior's seed.
        """
        table, known = self._origin(steps, history, Future(exog, restricted_exog, factors))
        rows, fixed = self._filtered_rows(table), self._fixed(given, table, steps)
        if fixed:
            warn_if_far_from(
                lambda: Sampled(self._paths(rows, steps, known, None)),
                fixed,
                self._table.to_frame(),
            )
        paths = self._paths(rows, steps, known, fixed)
        sampled = Sampled(read_only(paths[..., : len(self.model._forecast_columns(table))]))
        forecast = self._labelled_forecast(sampled, table)
        if not self._from_prior:
            warn_if_dominated(sampled)
        return forecast

    def replicate(self, draws: int = 500) -> np.ndarray:
        """(draw, time, n): the data as it might have been, from the same first rows.

        Each comes from its own draw of the parameters. For PCI the factors stay as they were.
        """
        return self._replicates(self._thinned(draws))

    def check(self, draws: int = 500) -> Summary:
        """A predictive check: statistics of the data, beside those of data that the model makes.

        They are of the one-step errors, or for PCI of the spread's changes. `to_frame()` gives
        the table, with p-values.
        """
        observed, replicated = self._compared(self._thinned(draws))
        return predictive_check(observed, replicated, self.model._forecast_columns(self._table))

    def plot(self) -> "Figure":
        """What the posterior says of the hidden parts: the rank, the volatility or the states."""
        raise NotImplementedError
