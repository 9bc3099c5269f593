"""The interfaces between the shared classes and a family of models.

A *family* is the class that implements one kind of model, such as the VAR. A *contract* is one of
the abstract classes below. A family inherits those that it can implement, and no others:

    Family                checks the data, labels the results, names the saved records
      Estimator           maximum likelihood: fit, fit_batch, rolling
        OrderSelection    lags or a rank that the data may choose
        Latent            hidden states
          Trackable       a filter that is updated as rows arrive
      Sampler             a posterior: sample, sample_batch
        Generative        a prior that can be drawn from, and a NumPyro model
        Checkable         replicated data and pointwise log-likelihoods
      Structural          a reduced form for identify

A family takes data that has been checked: a `Table` is one data set, and a `Block` holds several
*members* of a batch. Its numerical results are unlabelled, and the fits and posteriors label them.
`capabilities.py` turns a missing contract into an error for the user.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self

import numpy as np
import pandas as pd
from jax import Array

from jcoint.bayes.chains import Draws
from jcoint.bayes.priors import Prior
from jcoint.core.estimate import Estimate, ParamsT, fields_of
from jcoint.data.checks import RowRequirement, check_fittable, why_degenerate
from jcoint.data.panels.block import Block
from jcoint.data.panels.panel import Panel
from jcoint.data.rules import DataRules
from jcoint.data.table import Table
from jcoint.models.jobs import SamplingJob
from jcoint.models.origin import ForecastOrigin, ForecastRequest, origin_of, rows_for_filter
from jcoint.models.records import Record
from jcoint.results.forecast import Forecast
from jcoint.results.labels import Labels
from jcoint.results.summary import Summarized
from jcoint.results.uncertainty import Normal
from jcoint.runtime.execution import DEFAULT_EXECUTION, Execution
from jcoint.runtime.kernels import take
from jcoint.structural.reduced_form import ReducedForm


class Family(ABC):
    """The base of all families. An instance serves one specification, its `model`."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def with_options(self, **options: object) -> Self:
        """Give the same family for a model with some options changed."""
        return type(self)(replace(self.model, **options))

    @property
    def data_rules(self) -> DataRules:
        return DataRules()

    @property
    def presample(self) -> int:
        """The number of rows before the first one that the model explains."""
        return 1

    @abstractmethod
    def labels(self, table: Table) -> Labels:
        """Name the axes of the parameters, and their rows in a summary."""

    def forecast_origin(self, fitted: Table, request: ForecastRequest) -> ForecastOrigin:
        """Check a forecast's arguments, and turn them into tables and arrays."""
        return origin_of(fitted, request, self.data_rules, least_rows=self.presample)

    def records(self) -> Mapping[str, Record]:
        """Name, for a saved file, the classes that `storage/records.py` does not list."""
        return {}


class Estimator(Family, Generic[ParamsT]):
    """A family that is fitted by maximum likelihood.

    A `Block` holds one or many padded data sets, and each array that goes with it has a leading
    axis of members. One fit is a block of one. Kernels on a block must be given the `execution`.
    The block's `mask` marks the rows that are not padding. If the `data_rules` allow gaps, its
    `values` hold interpolated guesses there, so a likelihood must take `observed`, which has NaN.
    """

    # A family whose fits have further attributes or methods names its subclass of `Fit` here.
    fit_type: ClassVar[type | None] = None
    # Whether `estimate` loops over the members, which needs less memory than vectorising does.
    looped = False
    # The most members in one task on a CPU, for a family so slow that small batches need all cores.
    largest_piece: int | None = None

    @abstractmethod
    def minimum_rows(self, series: int) -> RowRequirement:
        """Give the fewest rows that a model of this many series needs, and the reason."""

    def resolved(self, table: Table | None) -> Self:
        """Choose every "auto" option for this table. None stands for any data without gaps."""
        return self

    def review(self, table: Table) -> None:
        """Raise or warn, before any estimation, if the model does not suit tables like this."""

    def why_degenerate(self, table: Table) -> str:
        """Say what keeps a table from being estimated, by default which of its columns."""
        return why_degenerate(table, self.presample, self.data_rules.terms)

    @abstractmethod
    def estimate(self, block: Block, execution: Execution) -> Estimate[ParamsT]:
        """Maximise each member's likelihood."""

    def named_estimates(self, estimate: Estimate[ParamsT]) -> dict[str, np.ndarray]:
        """Give the estimates under the names of `labels`, with any leading axes."""
        return fields_of(estimate.params)

    @abstractmethod
    def stderr(
        self, estimate: Estimate[ParamsT], block: Block, execution: Execution
    ) -> dict[str, np.ndarray]:
        """Give the standard errors, under the estimates' own names."""

    @abstractmethod
    def residuals(
        self, estimate: Estimate[ParamsT], block: Block, execution: Execution
    ) -> np.ndarray:
        """Give the one-step forecast errors (member, padded row, series).

        They start at the first row for which the model has such an error.
        """

    @abstractmethod
    def forecast(
        self,
        estimate: Estimate[ParamsT],
        block: Block,
        steps: int,
        future_regressors: np.ndarray | None,
        execution: Execution,
    ) -> Normal:
        """Give each member's joint distribution of the next rows, taking its estimates as true.

        `future_regressors` is (member, step, column), or (step, column) if the members share it.
        """

    def simulate(
        self, estimate: Estimate[ParamsT], origin: ForecastOrigin, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw one future (1, step, series) of every column, for a batch of one."""
        block = Block.of(origin.rows)
        forecast = self.forecast(
            estimate, block, origin.steps, origin.future_regressors, DEFAULT_EXECUTION
        )
        return take(forecast, 0).simulate(rng, 1)


class OrderSelection(Estimator[ParamsT]):
    """An estimator with orders, such as the lags or the rank, that `resolved` may choose."""

    @property
    @abstractmethod
    def open_orders(self) -> list[str]:
        """The names of the orders that are still "auto"."""

    @abstractmethod
    def select_orders(self, block: Block, execution: Execution) -> Sequence[Self]:
        """Choose, in one batched call, the orders that can be chosen that way.

        The result has a family for each member. Any order that is still "auto" in it is chosen
        later, member by member, by `resolved`.
        """


class Latent(Estimator[ParamsT]):
    """An estimator of a state-space model, whose filtered states depend on all the earlier rows."""

    @abstractmethod
    def state_names(self, table: Table) -> Sequence[str]: ...

    @abstractmethod
    def states(
        self, params: ParamsT, block: Block, execution: Execution, *, smooth: bool
    ) -> np.ndarray:
        """Give the filtered or the smoothed states, as (member, padded row, state)."""

    def forecast_origin(self, fitted: Table, request: ForecastRequest) -> ForecastOrigin:
        """Put the fitted rows in front of a new history, so that the filter runs through both."""
        rules = self.data_rules
        origin = origin_of(fitted, request, rules, least_rows=self.presample, all_regressors=True)
        return origin._replace(rows=rows_for_filter(origin.table, fitted, rules))


class Trackable(Latent[ParamsT]):
    """An estimator whose filter can be updated with new rows, without keeping the earlier ones."""

    @abstractmethod
    def filter_states(self, params: ParamsT, block: Block, execution: Execution) -> Any:
        """Give what a tracker keeps of each member at its last row, as a tree of arrays."""

    @abstractmethod
    def tracker(self, panel: Panel, status: np.ndarray, filter_states: Any) -> Summarized:
        """Give the object that users update with new rows.

        `status` holds "ok" for each member of the panel, or what is wrong with its fit.
        `filter_states` is the result of the method of that name, for all the members.
        """


class Sampler(Family):
    """A family with a posterior. Named draws are arrays (chain, draw, ...)."""

    posterior_type: ClassVar[type | None] = None  # a subclass of `Posterior`, as for `fit_type`

    def for_sampling(self, table: Table) -> Self:
        """Refuse a table that cannot be sampled, and choose the options that sampling needs.

        By default, a family that is also an `Estimator` refuses fewer than its `minimum_rows`.
        """
        if isinstance(self, Estimator):
            check_fittable(table, self.minimum_rows(len(table.columns)))
        return self

    @abstractmethod
    def sampling_job(self, table: Table) -> SamplingJob:
        """Say which function draws from the posterior, and on which arrays."""

    @abstractmethod
    def paths(
        self, fitted: Table, source: Any, origin: ForecastOrigin, execution: Execution
    ) -> np.ndarray:
        """Simulate one future path for each draw of the `source`, as (draw, step, series).

        `source` is the `DrawSource` that the sampling job gave. For a conditional forecast, every
        path must take the values in `origin.conditions`. A family that cannot condition may ignore
        them: the caller then sees that the paths miss them, and refuses the user's `given=`.
        """

    def draw_labels(self, table: Table) -> Labels:
        """Name the axes of everything that may be drawn, which can be more than the parameters."""
        return self.labels(table)

    def draw_size(self, table: Table) -> int:
        """Roughly count the values in one draw, so that memory can be planned."""
        return len(table.columns) ** 2

    def jump_std(self, table: Table) -> np.ndarray | float:
        """Give the forecast standard deviation below which extreme paths cause no warning.

        A forecast warns when a few extreme paths dominate its standard deviation, as explosive
        draws do. A model with occasional jumps has such paths by design, and so sets this
        threshold. It is one number, or one for each series.
        """
        return 0.0

    def posterior_warnings(self, table: Table, source: Any) -> list[str]:
        """Say where the draws show that the data does not suit the model."""
        return []


class Generative(Sampler):
    """A sampler whose prior can be simulated, and whose model can be written in NumPyro.

    NUTS or a user's own algorithm can then draw from the same posterior.
    """

    @property
    @abstractmethod
    def prior(self) -> Prior | None:
        """The prior, or None if it is a part of the user's own function."""

    @property
    def needs_nuts(self) -> bool:
        """Whether the prior is one that the family's own sampler cannot take."""
        return False

    @abstractmethod
    def draw_prior(self, table: Table, rng: np.random.Generator, draws: int) -> Draws: ...

    @abstractmethod
    def numpyro_model(self, table: Table) -> Callable[[], dict[str, Array]]:
        """Give a NumPyro model of no arguments. It returns one draw, named as in `draw_labels`."""

    @abstractmethod
    def free_parameters(self, table: Table) -> list[str]:
        """Name the free parameters, of which all the other named draws are functions."""

    @abstractmethod
    def completed(self, table: Table, draws: Draws, offered: Mapping[str, Any]) -> Draws:
        """Check another sampler's draws of the free parameters, and add the derived quantities.

        `offered` holds all the draws that the user gave. Raise if it has draws of a parameter that
        this model lacks, such as a stochastic volatility, since they would be silently ignored.
        """


class Checkable(Sampler):
    """A sampler that allows posterior predictive checks (Gelman, Meng and Stern 1996).

    `models/arviz_groups.py` makes the groups of `idata` from its densities and its replicates.
    """

    @abstractmethod
    def pointwise_loglik(self, table: Table, source: Any) -> tuple[np.ndarray, pd.Index]:
        """Give the log-likelihoods (pooled draw, row), and the dates of those rows, in order.

        Each is the joint density of the row's values given only the earlier rows, in the data's
        own units. Give at least the `scored_rows` of `data/scored_rows.py`: each complete row that
        follows a complete row, and so every row but the first if there are no gaps. The caller
        drops any others, so that all the models of a table score the same rows.

        Never give a zero for a row that has no proper density, as in a diffuse start. Give a
        stand-in, or leave it out, and ArviZ then refuses a comparison with a model that scores it.

        A family whose `data_rules` set `forecast_series` gives the density of those series given
        the row's other columns. It gives every complete row but the first, and all are kept.
        """

    @abstractmethod
    def replicate(self, table: Table, source: Any, count: int) -> np.ndarray:
        """Simulate `count` replicated data sets (draw, row, series) of all the table's rows.

        They are as published, after any aggregation, and what the model conditions on keeps its
        observed value. The parameters are those of `source.thinned(count)`, unless the draws are
        independent. The `source` may hold draws of the prior.
        """

    def replicate_one_step(self, table: Table, source: Any, count: int) -> np.ndarray | None:
        """Simulate as `replicate` does, but each row from the observed rows before it.

        A value that cannot be simulated so is NaN. A family whose whole paths may explode should
        override this. By default it gives None, and `idata` holds those of `replicate`.
        """
        return None

    @abstractmethod
    def check_values(self, table: Table, source: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the observed and the replicated values of a posterior predictive check.

        Both are (draw, row, series), for `count` draws. For an autoregression they are the data's
        residuals under each draw, and errors simulated from that draw. For partial cointegration
        they are the changes of the observed and of a simulated spread.
        """

    def remedies(self, table: Table) -> dict[str, str]:
        """Give advice for each statistic on which the model may fail a predictive check."""
        normal = getattr(self.model, "errors", None) == "normal"
        return {"kurtosis": "Try errors='student_t'."} if normal else {}


class Structural(Family):
    """A family whose errors can be identified as structural shocks."""

    @abstractmethod
    def reduced_form(
        self,
        table: Table,
        params: Any,
        forecaster: Callable[[np.ndarray], Callable[..., Forecast]],
        *,
        title: str,
        kind: str,
    ) -> ReducedForm:
        """Give the reduced form that `jcoint.structural` identifies.

        `params` has a leading axis of draws, which for a fit has length 1. The other arguments are
        the attributes of `ReducedForm` that have their names.
        """


class Specification:
    """A model without data, which names its family."""

    _family: ClassVar[type[Family]]

    def _family_for(self, contract: type[Family]) -> type[Family]:
        """Give the family's class. Override this if it depends on the options or the contract."""
        return self._family
