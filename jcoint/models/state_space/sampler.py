"""The posterior of a user's state-space model, and what is simulated from its draws."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from jcoint.bayes.chains import FORECASTS, POSTERIOR, REPLICATES, STATES, Chains, Draws
from jcoint.bayes.state_space import checks, kernels
from jcoint.bayes.state_space.nuts import ChainResult, sample_posteriors
from jcoint.bayes.state_space.objective import Objective
from jcoint.core.kalman.forecast import GivenValues
from jcoint.data.panels.block import Block
from jcoint.data.table import Table
from jcoint.errors import InputError, require_room
from jcoint.models.contracts import Checkable, Generative
from jcoint.models.jobs import SamplingJob
from jcoint.models.origin import ForecastOrigin
from jcoint.models.state_space.estimator import StateSpaceEstimator, as_normal, run_on_members
from jcoint.models.state_space.forecast_checks import require_free, require_identified
from jcoint.runtime.execution import Execution
from jcoint.runtime.kernels import bucket, pad, padded_horizon, run, run_batch, take

_DRAWS_CHECKED = 20  # for covariances that are none


def run_on_draws(kernel: Callable, objective: Objective, *by_draw: Any, shared: tuple = ()) -> Any:
    """Run one of `kernels` on each draw, for the objective's one data set."""
    program, rows, regular, execution, _ = objective
    return run_batch(
        kernel,
        *by_draw,
        shared=(take(rows, 0), *shared),
        loop="plain",
        execution=execution.in_float64(),
        program=program,
        regular=regular,
    )


def _seeds(source: Chains, stream: int, count: int) -> np.ndarray:
    return source.rng(stream).integers(2**63, size=count)


def _random_walk_logliks(data: pd.DataFrame) -> np.ndarray:
    """Give each row's density under independent random walks, or NaN next to a gap.

    A row that serves to fix a diffuse state has no density of its own. With this one in its place,
    models with different numbers of diffuse states score the same rows.
    """
    squares = data.diff() ** 2
    variances = squares.mean()
    return (
        -(np.log(2 * np.pi * variances) + squares / variances).sum(axis=1, skipna=False).to_numpy()
        / 2
    )


class StateSpaceSampler(StateSpaceEstimator, Generative, Checkable):
    """The sampler of a `StateSpaceModel`. The states are drawn when they are asked for."""

    @property
    def prior(self) -> None:
        return None

    def draw_size(self, table: Table) -> int:
        return sum(int(np.prod(shape)) for shape in self.program(table).shapes.values())

    def sampling_job(self, table: Table) -> SamplingJob:
        objective, _ = self.checked_objective(table)
        options = objective.program, objective.regular
        finish = partial(self._chains, objective, table)
        return SamplingJob(sample_posteriors, take(objective.rows, 0), options, finish)

    def _chains(
        self, objective: Objective, table: Table, result: ChainResult, _size: tuple, seed: int
    ) -> Chains:
        if result.draws is None:
            raise InputError(self.why_infeasible(objective, table))
        draws = {name: result.draws[name] for name in self.site_shapes(table)}
        chains = Chains.of(draws, seed, POSTERIOR, result.divergences)
        self._require_covariances(objective, chains.thinned(_DRAWS_CHECKED))
        return chains

    def _require_covariances(self, objective: Objective, draws: Draws) -> None:
        program = objective.program
        exog = take(objective.rows, 0).exog
        for draw in range(len(next(iter(draws.values())))):
            evaluation = run(kernels.evaluation, take(draws, draw), exog, program=program)
            if fault := checks.invalid_covariance(evaluation, program, "in some draws"):
                raise InputError(fault)

    def posterior_warnings(self, table: Table, source: Chains) -> list[str]:
        _, warnings = self.checked_objective(table)
        return warnings

    # Forecasts and states.

    def paths(
        self, fitted: Table, source: Chains, origin: ForecastOrigin, execution: Execution
    ) -> np.ndarray:
        steps = origin.steps
        block = Block.of(origin.rows)
        objective = self.objective_with_future(block, steps, origin.future_regressors, execution)
        horizon = padded_horizon(steps)
        given = None
        if origin.conditions is not None or objective.program.system.diffuse is not None:
            # What the model fixes or leaves diffuse does not depend on the draw.
            first = run_on_members(kernels.forecast, source.thinned(1), objective, steps=horizon)
            forecast = take(as_normal(first, steps), 0)
            require_identified(forecast, fitted.columns)
            if origin.conditions is not None:
                require_free(forecast, origin.conditions, fitted.columns)
                count = len(origin.conditions.values)
                arrays = *origin.conditions, np.ones(count, bool)
                given = GivenValues._make(pad(array, bucket(count, 4)) for array in arrays)
        sources = objective.program.n_states + len(fitted.columns)
        require_room(horizon + 1, source.total, sources)
        # With the rows drawn first, a longer horizon only extends each path.
        normals = source.rng(FORECASTS).standard_normal((steps + 1, source.total, sources))
        normals = pad(normals.swapaxes(0, 1), horizon + 1, 1)
        return run_on_draws(kernels.path, objective, source.pooled, normals, shared=(given,))[
            :, :steps
        ]

    def state_draws(
        self, table: Table, source: Chains, count: int, *, smooth: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the states (draw, row, state) for `count` draws, and say which are still diffuse."""
        objective = self.objective(Block.of(table))
        draws = source.thinned(count)
        if smooth:
            paths = run_on_draws(
                kernels.state_path, objective, draws, _seeds(source, STATES, count)
            )
            is_diffuse = np.zeros(paths.shape[1:], bool)
            if objective.program.system.diffuse is not None:
                first = run_on_members(kernels.smoothed_states, source.thinned(1), objective)
                is_diffuse = np.isinf(first.std[0])
            return paths, is_diffuse
        mean, std = run_on_draws(kernels.filtered_states, objective, draws)
        is_diffuse = np.isinf(std[0])
        normals = source.rng(STATES).standard_normal(mean.shape)
        return mean + np.where(is_diffuse, 0, std) * normals, is_diffuse

    # Draws from the prior, the NumPyro model, and draws from other samplers.

    def _model(self, table: Table, *, observed: bool) -> Callable[[], dict[str, Array]]:
        from jcoint.bayes.state_space.numpyro_model import state_space_model

        exog = table.exog.values if table.exog else None
        y = table.to_frame().to_numpy() if observed else None
        return state_space_model(self.model.function, y, exog, list(self.site_shapes(table)))

    def numpyro_model(self, table: Table) -> Callable[[], dict[str, Array]]:
        if "y" in self.program(table).shapes:
            raise InputError("numpyro_model observes the data as the site 'y'. Rename yours.")
        return self._model(table, observed=True)

    def draw_prior(self, table: Table, rng: np.random.Generator, draws: int) -> Draws:
        from jcoint.bayes.nuts import sample_model_prior

        if self.program(table).improper.any():
            raise InputError(
                "A flat prior is no distribution, so sample_prior has nothing to draw."
            )
        values = sample_model_prior(self._model(table, observed=False), rng, draws)
        return {name: values[name] for name in self.site_shapes(table)}

    def free_parameters(self, table: Table) -> list[str]:
        return list(self.program(table).places)

    def completed(self, table: Table, draws: Draws, offered: Mapping[str, Any]) -> Draws:
        objective = self.objective(Block.of(table))
        chains = Chains.of(draws, 0, POSTERIOR)
        self._require_covariances(objective, chains.thinned(_DRAWS_CHECKED))
        exog = take(objective.rows, 0).exog
        values = run_batch(
            kernels.site_values, chains.pooled, shared=(exog,), program=objective.program
        )
        shapes = self.site_shapes(table)
        return {name: values[name].reshape(*chains.size, *shapes[name]) for name in shapes}

    # Checks against the data.

    def pointwise_loglik(self, table: Table, source: Chains) -> tuple[np.ndarray, pd.Index]:
        objective = self.objective(Block.of(table))
        data = table.to_frame()
        has_density = data.notna().any(axis=1).to_numpy()
        logliks = np.array(
            run_on_draws(kernels.row_logliks, objective, source.pooled)[:, : len(data)]
        )
        if objective.program.system.diffuse is not None:
            _, first = run_on_members(kernels.one_step_errors, source.thinned(1), objective)
            is_diffuse = first.is_diffuse[0, : len(data)]
            stand_ins = _random_walk_logliks(data)
            logliks[:, is_diffuse] = stand_ins[is_diffuse]
            has_density = has_density & ~(is_diffuse & np.isnan(stand_ins))
        return logliks[:, has_density], data.index[has_density]

    def replicate(self, table: Table, source: Chains, count: int) -> np.ndarray:
        objective = self.objective(Block.of(table))
        seeds = _seeds(source, REPLICATES, count)
        series = run_on_draws(kernels.replicate, objective, source.thinned(count), seeds)
        return series[:, : len(table)]

    def check_values(
        self, table: Table, source: Chains, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the standardised innovations, and the standard normals that they should be like.

        A series with gaps has fewer, so all are cut to the latest ones of the shortest.
        """
        objective = self.objective(Block.of(table))
        _, innovations = run_on_draws(kernels.one_step_errors, objective, source.thinned(count))
        exists = ~np.isnan(innovations.standardized).any(axis=0)
        rows = exists.sum(axis=0).min()
        if rows < 3:
            name = table.columns[exists.sum(axis=0).argmin()]
            raise InputError(f"The model leaves {name!r} too few innovations to check.")
        by_series = zip(np.moveaxis(innovations.standardized, 2, 0), exists.T, strict=True)
        observed = np.stack([own[:, kept][:, -rows:] for own, kept in by_series], axis=2)
        return observed, source.rng(REPLICATES).standard_normal(observed.shape)
