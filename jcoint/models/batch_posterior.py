"""The posteriors of one model on many data sets."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from jcoint.data.panels.panel import standing_for_all
from jcoint.data.table import default_columns
from jcoint.errors import DataWarning, InputError, counted, require_count, require_room, warn
from jcoint.models.batch import BatchForecast, position_of
from jcoint.models.posterior import BY_ROW, Posterior
from jcoint.results.forecast import warn_if_dominated, warn_if_overflowed
from jcoint.results.labels import Named
from jcoint.results.summary import Summarized, Summary
from jcoint.results.uncertainty import Sampled
from jcoint.runtime.execution import Execution
from jcoint.runtime.kernels import read_only
from jcoint.runtime.tasks import in_order, progress


def _sample_member(model: Any, data: Any, options: tuple) -> tuple[Posterior | None, str, list]:
    """The posterior, its status, and the doubts about its data."""
    try:
        model, table = model._bayesian(data, None, None)
        posterior = model._posterior._sample(model, table, *options)
    except InputError as error:
        return None, str(error), []
    return posterior, posterior._doubt() or "ok", posterior._data_doubts()


@dataclass(frozen=True, eq=False, repr=False)
class BatchPosterior(Summarized):
    """The result of `sample_batch`. `[i]` or `[name]` is one member's full posterior.

    A member that could not be sampled, or whose chains are doubtful, has `ok` False and the reason
    in `status`.

    >>> import jcoint as jc
    >>> crude = jc.datasets.load("crude")
    >>> jc.VAR(2).sample_batch({"early": crude[:200], "few": crude[:5]}).ok.tolist()
    [True, False]
    """

    model: Any
    names: pd.Index
    status: np.ndarray
    _members: Sequence[Posterior | None]

    @classmethod
    def _of(
        cls,
        model: Any,
        data: Mapping,
        options: tuple,
        execution: Execution,
        executor: Executor | None,
    ) -> "BatchPosterior":
        if not data:
            raise InputError("The batch is empty.")
        places = [execution]
        if executor is None and len(devices := execution.found_devices()) > 1:
            places = [replace(execution, devices=Execution.of(one).devices) for one in devices]
        tasks = (
            places[i % len(places)].bound(partial(_sample_member, model, member, options))
            for i, member in enumerate(data.values())
        )
        members, status, doubted = [], [], []
        with progress(len(data), "Sampling", "members") as bar:
            for name, (posterior, verdict, doubts) in zip(
                data, in_order(tasks, executor), strict=True
            ):
                members.append(posterior)
                status.append(verdict)
                doubted += [f"In member {name}: {doubt}" for doubt in doubts[:1]]
                bar.update()
        widths = {len(member._table.columns) for member in members if member is not None}
        if not widths:
            raise InputError(f"No member of the batch can be sampled. The first: {status[0]}")
        if len(widths) > 1:
            raise InputError("A batch's members must have as many columns each.")
        if doubted:
            warn(
                f"The data is doubtful in {counted(len(doubted), 'member')}. {doubted[0]}",
                DataWarning,
            )
        names = pd.Index(list(data), tupleize_cols=False)
        return cls(model, names, read_only(np.array(status, object)), members)

    def _require_whole(self) -> None:
        if not len(self) == len(self._members) == len(read_only(self.status)):
            raise ValueError("The names do not fit the members.")
        for member in self._sampled:
            member._require_whole()

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Posterior]:
        return (self._member(member) for member in range(len(self)))

    def __getitem__(self, key: Hashable) -> Posterior:
        return self._member(position_of(key, self.names))

    def _member(self, member: int) -> Posterior:
        posterior = self._members[member]
        if posterior is None:
            raise InputError(f"Member {self.names[member]} has no posterior. {self.status[member]}")
        return posterior._reviewed()

    @property
    def ok(self) -> np.ndarray:
        return self.status == "ok"

    @cached_property
    def _sampled(self) -> list[Posterior]:
        return [member for member in self._members if member is not None]

    def _stacked(self, arrays: list[np.ndarray], axis: int = 0) -> np.ndarray:
        """The sampled members' arrays, with NaN for the others."""
        given, blank = iter(arrays), np.full(np.shape(arrays[0]), np.nan)
        return read_only(
            np.stack([blank if m is None else next(given) for m in self._members], axis)
        )

    @cached_property
    def draws(self) -> Named:
        """Arrays (batch, chain, draw, ...). Draws for single rows are with each member."""
        names = [name for name in self._sampled[0].draws if name not in BY_ROW]
        return Named({n: self._stacked([one.draws[n] for one in self._sampled]) for n in names})

    @cached_property
    def _series(self) -> pd.Index:
        first, *others = (self.model._forecast_columns(one._table) for one in self._sampled)
        return first if all(map(first.equals, others)) else default_columns(len(first))

    def forecast(self, steps: int) -> BatchForecast:
        """Each member's forecast, with all uncertainty."""
        steps = require_count("steps", steps, 1)
        require_room(len(self), steps, len(self._series), self._sampled[0]._values_in_a_step)
        tasks = (partial(one._paths, one._table, steps, None, None) for one in self._sampled)
        paths = [path[..., : len(self._series)] for path in in_order(tasks, lead=True)]
        sampled = Sampled(self._stacked(paths, axis=1))
        warn_if_overflowed(sampled, among=self.ok)
        warn_if_dominated(sampled)
        return BatchForecast(self, sampled)

    def to_frame(self) -> pd.DataFrame:
        """A row for each member: `ok`, `status`, the chains' checks and each parameter's median."""
        first, names = self._sampled[0], (one._table.columns for one in self._sampled)
        labels = replace(first, _table=standing_for_all(first._table, names))._labels
        medians = {name: np.median(self.draws[name], axis=(1, 2)) for name in labels.captions}
        checks = self._stacked(
            [np.array([m.diagnostics.max_rhat, m.diagnostics.min_ess]) for m in self._sampled]
        )
        facts = {
            "ok": self.ok,
            "status": self.status,
            "max_rhat": checks[:, 0],
            "min_ess": checks[:, 1],
        }
        entries = zip(
            labels.entries(list(medians)), labels.flatten(medians, list(medians)).T, strict=True
        )
        return pd.DataFrame(facts | dict(entries), self.names)

    def summary(self) -> Summary:
        """The spread of each parameter's median over the members."""
        medians = self.to_frame().iloc[:, 4:]
        table = medians.quantile([0.5, 0.05, 0.95]).set_axis(["median", "5%", "95%"]).T
        failed = np.flatnonzero(~self.ok)
        notes = [f"Member {self.names[member]}: {self.status[member]}" for member in failed[:5]]
        facts = {"members": f"{len(self):,}", "failed": f"{len(failed):,}"}
        return Summary(f"Batch posterior of {self.model}", facts, table, notes, max_rows=300)
