"""One model fitted to many data sets."""

from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any, Generic, TypeVar

import jax
import numpy as np
import pandas as pd

from jcoint.core.estimate import Estimate
from jcoint.data.panels.block import Block
from jcoint.data.panels.panel import Panel
from jcoint.data.table import Table
from jcoint.errors import ConvergenceWarning, InputError, counted, require_count, require_room, warn
from jcoint.models.fit import Fit
from jcoint.results.forecast import long_columns, warn_if_overflowed
from jcoint.results.labels import Labels, Named
from jcoint.results.summary import Summarized, Summary
from jcoint.results.uncertainty import Distribution
from jcoint.runtime.execution import Execution, current
from jcoint.runtime.kernels import read_only, take

FitType = TypeVar("FitType", bound=Fit)

NOT_CONVERGED = "The optimiser stopped short of the maximum."


def position_of(key: Hashable, names: pd.Index) -> int:
    """Of a member, by its name or else by its position."""
    if key in names and isinstance(position := names.get_loc(key), Integral):
        return int(position)
    if not isinstance(key, Integral):
        raise KeyError(f"The batch has no member named {key!r}.")
    if not -len(names) <= int(key) < len(names):
        raise IndexError(f"The batch has {counted(len(names), 'member')}, so none at {key}.")
    return int(key) % len(names)


@dataclass(frozen=True, eq=False, repr=False)
class BatchFit(Summarized, Generic[FitType]):
    """The result of `fit_batch`: a fit's attributes as arrays with a leading axis.

    `fits[i]` or `fits[name]` is one member's full fit. A member that could not be fitted has NaN,
    `ok` False, and the reason in `status`.

    >>> import jcoint as jc
    >>> crude = jc.datasets.load("crude")
    >>> fits = jc.VAR(2).fit_batch({"early": crude[:200], "late": crude[200:], "few": crude[:5]})
    >>> fits.ok.tolist(), fits["late"].nobs
    ([True, True, False], 191)
    """

    model: Any
    status: np.ndarray
    _panel: Panel
    _estimate: Estimate
    _execution: Execution = field(default_factory=Execution)

    @classmethod
    def _of(cls, model: Any, panel: Panel, executor: Executor | None = None) -> "BatchFit":
        estimate = panel.map(partial(_estimates, model), executor=executor)
        degenerate = estimate.degenerate | ~np.isfinite(estimate.loglik)
        degenerate[list(panel.problems)] = False
        status = panel.status(degenerate, model._why_degenerate)
        failed = status != "ok"
        status[~failed & ~estimate.converged] = NOT_CONVERGED
        estimate = _blank(estimate, failed)._replace(degenerate=failed)
        # What is asked later runs here and in float64, and on the same devices if they are here.
        later = Execution(current().devices if executor is None else (), memory=current().memory)
        return cls(model, read_only(status), panel, read_only(estimate), later)

    def _require_whole(self) -> None:
        self._labels.require_shapes(self._values, (len(self),))
        read_only(self.status).reshape(len(self))

    def _map(self, function: Callable, *arrays: Any) -> Any:
        with self._execution.in_force():
            return self._panel.map(function, *arrays)

    def __len__(self) -> int:
        return len(self._panel)

    def __iter__(self) -> Iterator[FitType]:
        return (self._member(member) for member in range(len(self)))

    def __getitem__(self, key: Hashable) -> FitType:
        return self._member(position_of(key, self.names))

    def _member(self, member: int) -> FitType:
        if self._estimate.degenerate[member]:
            raise InputError(f"Member {self.names[member]} has no fit. {self.status[member]}")
        return self._fit(member, self._panel.table(member))

    def _fit(self, member: int, table: Table) -> FitType:
        if self.status[member] == NOT_CONVERGED:
            warn(f"{NOT_CONVERGED} Try another method or a smaller model.", ConvergenceWarning)
        return self.model._as_fit(table, take(self._estimate, member))

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        return self.model._values(self._estimate)

    def __getattr__(self, name: str) -> np.ndarray:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"A batch fit has no attribute {name!r}.")
        return self._values[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._values]

    @property
    def names(self) -> pd.Index:
        """The mapping's keys, an array's positions, or rolling windows' last dates."""
        return self._panel.names

    @property
    def ok(self) -> np.ndarray:
        return self.status == "ok"

    @property
    def params(self) -> Any:
        """The `jcoint.core` pytree with a leading axis, ready for `jax.vmap`."""
        return self._estimate.params

    @property
    def loglik(self) -> np.ndarray:
        return self._estimate.loglik

    @property
    def nobs(self) -> np.ndarray:
        return np.nan_to_num(self._estimate.nobs).astype(int)

    @cached_property
    def stderr(self) -> Named:
        """Standard errors, under the estimates' own names."""
        errors = self._map(self.model._stderr, self._estimate)
        errors = _blank(errors, self._estimate.degenerate)
        lacking = self.ok & np.isnan(self._labels.flatten(errors, list(errors))).any(axis=1)
        if lacking.any():
            warn(
                f"The optimum lies on a boundary for {counted(int(lacking.sum()), 'member')}, "
                "where some standard errors do not exist and are NaN.",
                ConvergenceWarning,
            )
        return Named(read_only(errors))

    @cached_property
    def residuals(self) -> np.ndarray:
        """(batch, rows, series). A member's first `nobs` rows hold its residuals, the rest NaN."""
        nobs = self.nobs
        rows = nobs.max()

        def of_block(params: Any, block: Block) -> np.ndarray:
            values = self.model._residuals(params, block)[:, :rows]
            values = np.pad(values, ((0, 0), (0, rows - values.shape[1]), (0, 0)))
            own = np.arange(rows) < nobs[block.members, None]
            return np.where(own[..., None], values, np.nan)

        return read_only(self._map(of_block, self.params))

    @property
    def roots(self) -> np.ndarray:
        """(batch, n p), for a VAR: the moduli of the companion matrix's eigenvalues."""
        return self.model._roots(self.params)

    def forecast(self, steps: int) -> "BatchForecast":
        """Each member's forecast, taking its estimates as true."""
        steps = require_count("steps", steps, 1)
        require_room(len(self), steps, len(self._series) ** 2)
        params = self.model._predictive(self._estimate)
        distribution = self._map(partial(self.model._forecast, steps=steps), params)
        warn_if_overflowed(distribution, among=self.ok)
        return BatchForecast(self, read_only(distribution))

    @cached_property
    def _labels(self) -> Labels:
        return self.model._labels(self._panel.typical_table())

    @property
    def _series(self) -> pd.Index:
        return self.model._forecast_columns(self._panel.typical_table())

    def to_frame(self) -> pd.DataFrame:
        """A row for each member: `ok`, `status`, `loglik`, `nobs` and each estimate."""
        names = list(self._values)
        values = self._labels.flatten(self._values, names)
        facts = {"ok": self.ok, "status": self.status, "loglik": self.loglik, "nobs": self.nobs}
        estimates = pd.DataFrame(values, self.names, self._labels.entries(names))
        return pd.concat([pd.DataFrame(facts, self.names), estimates], axis=1)

    def summary(self) -> Summary:
        """The spread of each estimate over the members."""
        fitted = take({n: self._values[n] for n in self._labels.captions}, self.ok)
        shares = {"median": 0.5, "5%": 0.05, "95%": 0.95} if self.ok.any() else {}
        columns = {
            title: {name: np.quantile(values, share, axis=0) for name, values in fitted.items()}
            for title, share in shares.items()
        }
        failed = np.flatnonzero(~self.ok)
        notes = [f"Member {self.names[member]}: {self.status[member]}" for member in failed[:5]]
        facts = {"members": f"{len(self):,}", "failed": f"{len(failed):,}"}
        table = self._labels.table(columns)
        return Summary(f"Batch fit of {self.model}", facts, table, notes, max_rows=300)


def _estimates(model: Any, block: Block) -> Estimate:
    """Members for which float32 is too coarse are fitted again in float64."""
    estimate = model._estimate(block)
    failed = estimate.degenerate | ~estimate.converged | ~np.isfinite(estimate.loglik)
    if current().dtype == "float64" or not failed.any():
        return estimate
    with replace(current(), dtype="float64").in_force():
        again = model._estimate(block)

    def chosen(rough: np.ndarray, fine: np.ndarray) -> np.ndarray:
        return np.where(failed.reshape(-1, *[1] * (fine.ndim - 1)), fine, rough)

    return jax.tree.map(chosen, estimate, again)


def _blank(tree: Any, members: np.ndarray) -> Any:
    def blank(array: np.ndarray) -> np.ndarray:
        if array.dtype.kind != "f":
            return array
        return np.where(members.reshape(-1, *[1] * (array.ndim - 1)), np.nan, array)

    return jax.tree.map(blank, tree) if members.any() else tree


@dataclass(frozen=True, eq=False, repr=False)
class BatchForecast(Summarized):
    """Forecasts as (batch, h, n) arrays. `[i]` or `[name]` is one member's full forecast."""

    _fits: Any
    _distribution: Distribution

    def __len__(self) -> int:
        return len(self._fits)

    def __getitem__(self, key: Hashable) -> Any:
        return self._fits[key].forecast(self.mean.shape[1])

    @property
    def mean(self) -> np.ndarray:
        return self._distribution.mean

    @property
    def std(self) -> np.ndarray:
        return read_only(self._distribution.std)

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper limits of each value's central interval."""
        return self._distribution.interval(level)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each member, step and series."""
        fits = self._fits
        series = fits._series
        member, step, column = np.indices(self.mean.shape).reshape(3, -1)
        labels = {"member": fits.names[member], "step": step + 1, "series": series[column]}
        return pd.DataFrame(labels | long_columns(self._distribution, level))

    def summary(self) -> Summary:
        table = self.to_frame().set_index(["member", "step", "series"])
        return Summary("Batch forecast with 95% intervals", {}, table, max_rows=30)
