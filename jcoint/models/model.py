"""What every model can do: fit, sample, fit a batch, and hand itself to NumPyro."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor
from dataclasses import fields
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from jcoint.bayes.diagnostics import load_estimators
from jcoint.core.estimate import Estimate
from jcoint.data.checks import Need, check_fittable
from jcoint.data.exogenous import future_exog, with_exog
from jcoint.data.panels.block import Block
from jcoint.data.panels.panel import Panel, PanelData, as_panel, members_of
from jcoint.data.table import Data, Table, as_table
from jcoint.errors import DataWarning, InputError, require_count, warn
from jcoint.models.batch import BatchFit
from jcoint.models.batch_posterior import BatchPosterior
from jcoint.models.fit import Fit, Future
from jcoint.models.posterior import Posterior
from jcoint.results.labels import Labels
from jcoint.results.uncertainty import Normal
from jcoint.runtime.execution import Execution

FitType = TypeVar("FitType", bound=Fit)

HORIZON_BUCKET = 16  # horizons are padded like data, so that a new one seldom compiles


def select_fields(kind: Any, values: dict[str, np.ndarray]) -> Any:
    return kind(**{field.name: values.get(field.name) for field in fields(kind)})


class Model(ABC, Generic[FitType]):
    """An immutable specification, without data."""

    _regressor_arguments: ClassVar[tuple[str, ...]] = ()
    _posterior: ClassVar[type[Posterior]]
    _forecasts_jointly: ClassVar[bool] = True

    def fit(
        self,
        data: Data,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
        device: Any = None,
    ) -> FitType:
        """Estimate the model by maximum likelihood.

        Args:
            data: A frame with a column for each series, or a (time, series) array. It may
                have gaps.
            exog: (time, columns), further regressors for a VAR or VECM, matched by date.
            restricted_exog: The same for a VECM's relations, which they enter with the levels.
            device: Where to estimate it, such as `"gpu"`. By default, JAX's own choice.

        >>> import jcoint as jc
        >>> jc.VECM().fit(jc.datasets.load("crude")).model.rank
        1
        """
        table = self._table_of(data, exog, restricted_exog)
        with Execution.of(device).in_force():
            model = self._resolved(table)
            check_fittable(table, model._need(len(table.columns)))
            return model._fit_table(table)

    def fit_batch(
        self,
        panel: PanelData,
        *,
        device: Any = None,
        dtype: str = "float64",
        memory: int | str = "1GiB",
        executor: Executor | None = None,
    ) -> BatchFit[FitType]:
        """Estimate the model on many data sets at once. `lags` and `rank` must be given.

        Args:
            panel: A (batch, time, series) array, which may be memory-mapped, or a mapping from
                names to frames of any lengths. Their columns are matched by position.
            device: `"gpu:1"` for one device. `"gpu"` or `"cpu"` for all of that kind, or a list,
                which then share the batch. By default, JAX's own choice.
            dtype: `"float32"` is faster on most GPUs, and less accurate.
            memory: The budget for working memory, apart from the results: bytes, or `"500MB"`.
            executor: Where to run the pieces, such as a Dask client's `get_executor()`.

        >>> import jcoint as jc
        >>> walks = np.random.default_rng(0).normal(size=(10, 100, 2)).cumsum(axis=1)
        >>> jc.VAR(1).fit_batch(walks).coefs.shape
        (10, 1, 2, 2)
        """
        model = self._explicit("fit_batch")
        with Execution.of(device, dtype, memory, executor).in_force():
            members = as_panel(panel, model._need, first=model._first_column)
            model._review_batch(members)
            return BatchFit._of(model, members, executor)

    def sample_batch(
        self,
        panel: PanelData,
        draws: int = 1000,
        chains: int = 4,
        seed: int = 0,
        *,
        device: Any = None,
        executor: Executor | None = None,
    ) -> BatchPosterior:
        """The posteriors of many data sets. Each member's draws are those that `sample` gives.

        The arguments are as in `sample` and `fit_batch`. Members may have gaps.

        >>> import jcoint as jc
        >>> walks = np.random.default_rng(0).normal(size=(3, 100, 2)).cumsum(axis=1)
        >>> jc.VAR(1).sample_batch(walks).draws["coefs"].shape
        (3, 4, 1000, 1, 2, 2)
        """
        self._require_explicit("sample_batch")
        draws, chains = require_count("draws", draws, 4), require_count("chains", chains, 1)
        options = require_count("seed", seed, 0), chains, draws
        execution = Execution.of(device, executor=executor)
        return BatchPosterior._of(self, members_of(panel), options, execution, executor)

    def sample(
        self,
        data: Data,
        draws: int = 1000,
        chains: int = 4,
        seed: int = 0,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
        device: Any = None,
    ) -> Posterior:
        """Draw from the Bayesian posterior, under `prior`, or a default that ignores units.

        Args:
            data: As in `fit`.
            draws: How many draws each chain keeps, after its warm-up.
            chains: How many independent chains are run.
            seed: The same seed gives the same draws.
            exog, restricted_exog, device: As in `fit`.

        >>> import jcoint as jc
        >>> jc.VAR(2).sample(jc.datasets.load("crude")).draws["coefs"].shape
        (4, 1000, 2, 2, 2)
        """
        draws, chains = require_count("draws", draws, 4), require_count("chains", chains, 1)
        seed = require_count("seed", seed, 0)
        with Execution.of(device).in_force():
            model, table = self._bayesian(data, exog, restricted_exog)
            posterior = model._posterior._sample(model, table, seed, chains, draws)
            for doubt in posterior._data_doubts():
                warn(doubt, DataWarning)
            return posterior._reviewed()

    def sample_prior(
        self,
        data: Data,
        draws: int = 1000,
        seed: int = 0,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
    ) -> Posterior:
        """Draw from the prior. The data give only its scales, the first rows and the labels.

        The result answers as a posterior does, so `replicate` and `forecast` are prior predictions.

        >>> import jcoint as jc
        >>> jc.VAR(2).sample_prior(jc.datasets.load("crude")).replicate(20).shape
        (20, 393, 2)
        """
        draws, seed = require_count("draws", draws, 4), require_count("seed", seed, 0)
        model, table = self._bayesian(data, exog, restricted_exog)
        return model._posterior._sample(model, table, seed, None, draws)

    def numpyro_model(
        self, data: Data, *, exog: Data | None = None, restricted_exog: Data | None = None
    ) -> Callable[[], None]:
        """The posterior of `sample` as a NumPyro model of no arguments, for any inference.

        `lags` and `rank` must be given. Its sites include every name in `Posterior.draws`.
        Run it in float64, after `numpyro.enable_x64()`; otherwise it warns.

        >>> import jcoint as jc
        >>> from numpyro.infer import NUTS
        >>> kernel = NUTS(jc.VAR(2).numpyro_model(jc.datasets.load("crude")))
        """
        self._require_explicit("numpyro_model")
        model, table = self._bayesian(data, exog, restricted_exog)
        return model._posterior._numpyro_model(model, table)

    def __repr__(self) -> str:
        """The positional arguments, and the options that are not at their defaults."""
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)  # type: ignore[arg-type]
            if not field.kw_only or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _table_of(self, data: Data, exog: Data | None, restricted_exog: Data | None) -> Table:
        for argument, given in (("exog", exog), ("restricted_exog", restricted_exog)):
            if given is not None and argument not in self._regressor_arguments:
                raise InputError(f"A {type(self).__name__} model takes no {argument}=.")
        table = with_exog(as_table(data, gaps=self._gaps), data, exog, restricted_exog)
        return table.with_first(self._first_column)

    def _bayesian(
        self, data: Data, exog: Data | None, restricted_exog: Data | None
    ) -> tuple[Self, Table]:
        table = self._table_of(data, exog, restricted_exog)
        load_estimators()  # importing NumPyro later would make JAX forget what it had compiled
        return self._for_sampling(table), table

    def _fit_table(self, table: Table) -> FitType:
        batch = BatchFit._of(self, Panel.of(table))
        if batch._estimate.degenerate[0]:
            raise InputError(batch.status[0])
        return batch._fit(0, table)

    def _review(self, table: Table) -> None:
        """Warn of anything doubtful in the data."""

    def _require_explicit(self, verb: str) -> None:
        """Refuse an "auto" that only the data could resolve."""

    def _review_batch(self, panel: Panel) -> None:
        """Warn of anything doubtful in the members' data."""

    def _check_regular(self, table: Table) -> None:
        check_fittable(table, self._need(len(table.columns)))
        if self._is_degenerate(Block.of(table)):
            raise InputError(self._why_degenerate(table))

    @property
    def _gaps(self) -> Mapping | None:
        """The columns' aggregation, or None if the model accepts no gaps."""
        return None

    def _filters(self, table: Table) -> bool:
        """Whether a forecast depends on all the rows, through the Kalman filter."""
        return False

    @property
    def _first_column(self) -> Hashable:
        return None

    @abstractmethod
    def _resolved(self, table: Table) -> Self:
        """The model with every "auto" chosen from the data."""

    @abstractmethod
    def _explicit(self, verb: str) -> Self:
        """The model with no "auto", or an error if choosing would need the data."""

    def _for_sampling(self, table: Table) -> Self:
        """The model as its posterior has it, once the table is known to suit it."""
        raise InputError(f"A {type(self).__name__} has no Bayesian form. Use fit.")

    @abstractmethod
    def _need(self, series: int) -> Need: ...

    def _is_degenerate(self, block: Block) -> bool:
        return bool(self._estimate(block).degenerate[0])

    @abstractmethod
    def _why_degenerate(self, table: Table) -> str: ...

    @abstractmethod
    def _estimate(self, block: Block) -> Estimate: ...

    @abstractmethod
    def _as_fit(self, table: Table, estimate: Estimate) -> FitType: ...

    @abstractmethod
    def _labels(self, table: Table) -> Labels: ...

    @abstractmethod
    def _values(self, estimate: Estimate) -> dict[str, np.ndarray]:
        """The estimates by name, with any leading axes."""

    @abstractmethod
    def _stderr(self, estimate: Estimate, block: Block) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def _residuals(self, params: Any, block: Block) -> np.ndarray:
        """(member, padded row, series), starting at the first row that has one."""

    def _params(self, draws: dict[str, np.ndarray]) -> Any:
        """The parameters that named draws stand for."""
        raise NotImplementedError

    @property
    @abstractmethod
    def _lags(self) -> int:
        """How many rows come before the first one that the model explains."""

    def _predictive(self, estimate: Estimate) -> Any:
        """The parameters to forecast and simulate with, from a batch of estimates."""
        return estimate.params

    def _forecast_columns(self, table: Table) -> Any:
        return table.columns

    @abstractmethod
    def _forecast(self, params: Any, block: Block, steps: int, given: Any = None) -> Normal: ...

    @abstractmethod
    def _paths(
        self, params: Any, table: Table, steps: int, rng: np.random.Generator, given: Any = None
    ) -> np.ndarray:
        """(draw, step, series), for parameters with a leading axis of draws."""

    def _given(self, table: Table, steps: int, future: Future) -> tuple[Table, np.ndarray | None]:
        """The table with any holidays known, and the future values that the user supplied."""
        if future.factors is not None:
            raise InputError(
                f"factors= is for PCI. A {type(self).__name__} forecasts every series."
            )
        return future_exog(table, steps, future.exog, future.restricted_exog)
