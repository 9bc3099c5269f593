"""Maximum likelihood for a user's state-space model, and what follows from known parameters."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from jcoint.bayes.state_space import checks, kernels
from jcoint.bayes.state_space.objective import Objective
from jcoint.bayes.state_space.optimum import find_optimum, prior_shape, starts_at_best
from jcoint.bayes.state_space.program import Program, Programs, Rows
from jcoint.bayes.state_space.start_checks import start_warnings
from jcoint.core.estimate import Estimate
from jcoint.core.kalman.forecast import LinearForecast, distinct_shock_rows
from jcoint.data.checks import RowRequirement, check_series
from jcoint.data.panels.block import Block
from jcoint.data.rules import DataRules
from jcoint.data.table import Table
from jcoint.errors import DataWarning, InputError, counted, require_room, warn
from jcoint.models.contracts import Latent
from jcoint.models.state_space.options import StateSpaceOptions
from jcoint.models.state_space.rows import rows_of
from jcoint.models.state_space.sampling_error import sampling_error
from jcoint.results.labels import Labels, Named
from jcoint.results.uncertainty import Normal
from jcoint.runtime.execution import DEFAULT_EXECUTION, Execution
from jcoint.runtime.kernels import padded_horizon, run_batch, take


def run_on_members(kernel: Callable, values: Any, objective: Objective, **static: Hashable) -> Any:
    """Run one of `kernels` on each member's values and rows."""
    program, rows, regular, execution, _ = objective
    return run_batch(
        kernel,
        dict(values),
        rows,
        loop="plain",
        execution=execution.in_float64(),
        program=program,
        regular=regular,
        **static,
    )


def as_normal(forecast: LinearForecast, steps: int) -> Normal:
    """Cut a batch's padded forecast to the horizon. A value that is diffuse has no finite error."""
    mean, of_state, of_shocks, is_diffuse = (np.asarray(part)[:, :steps] for part in forecast)
    of_state = np.where(is_diffuse[..., None], np.inf, of_state)
    if of_shocks.shape[3] == 1:
        return Normal(mean, of_shocks[:, :, :, 0], of_state)
    of_shocks = of_shocks[:, :, :, :steps].reshape(*mean.shape, -1)
    return Normal(mean, of_state[..., :0], np.concatenate([of_state, of_shocks], axis=3))


class StateSpaceEstimator(Latent[Named]):
    """The estimator of a `StateSpaceModel`. Its parameters are the sites' values by name."""

    model: StateSpaceOptions
    looped = True
    largest_piece = 8

    def __init__(self, model: StateSpaceOptions) -> None:
        programs = model._programs or Programs(model.function)  # noqa: SLF001, its own model
        super().__init__(replace(model, _programs=programs))
        self.programs = programs

    @property
    def data_rules(self) -> DataRules:
        return DataRules(regressors=("exog",), gaps={}, sparse_history=True)

    def minimum_rows(self, series: int) -> RowRequirement:
        check_series(series)
        return RowRequirement(2, "a state-space model")

    def objective(self, block: Block, execution: Execution = DEFAULT_EXECUTION) -> Objective:
        return checks.objective_for(self.programs, rows_of(block), execution)

    def program(self, table: Table) -> Program:
        return self.programs.for_rows(rows_of(Block.of(table)))

    def site_shapes(self, table: Table) -> dict[str, tuple[int, ...]]:
        """Give the shapes of the reported sites, which are all but those with a time axis."""
        shapes = self.program(table).shapes
        if table.exog is None:
            return shapes
        rows, columns = Block.of(table).values.shape[1], len(table.exog.names)
        of_half = self.programs.for_exog((rows // 2, columns)).shapes
        return {name: shape for name, shape in shapes.items() if of_half.get(name) == shape}

    def labels(self, table: Table) -> Labels:
        dims = {}
        coords: dict[str, range] = {}
        captions = {}
        for name, shape in self.site_shapes(table).items():
            # An axis's name is a field of the caption's format string.
            prefix = re.sub(r"\W", "_", name)
            while f"{prefix}_dim_0" in coords:
                prefix += "_"
            dims[name] = tuple(f"{prefix}_dim_{axis}" for axis in range(len(shape)))
            coords |= {dim: range(size) for dim, size in zip(dims[name], shape, strict=True)}
            entry = ", ".join(f"{{{dim}}}" for dim in dims[name])
            literal = name.replace("{", "{{").replace("}", "}}")
            captions[name] = (f"{literal}[{entry}]" if shape else literal,)
        return Labels(dims, coords, captions)

    def state_names(self, table: Table) -> Sequence[Any]:
        count = self.program(table).n_states
        names = self.model.states or [f"state{number + 1}" for number in range(count)]
        if len(names) != count:
            raise InputError(
                f"states has {counted(len(names), 'name')}, and transition is for "
                f"{counted(count, 'state')}."
            )
        return pd.Index(names, tupleize_cols=False)

    # Checks of the function.

    def checked_objective(self, table: Table) -> tuple[Objective, list[str]]:
        """Raise if the function has a mistake, and give any warnings of the states' start."""
        objective = self.objective(Block.of(table))
        states = self.state_names(table)
        if table.exog is not None:
            checks.require_causal(self.programs, objective.rows.exog[0])
        start = prior_shape(objective).starts(0)[0]
        evaluation = take(checks.described(objective, start).evaluation, 0)
        if fault := checks.invalid_covariance(evaluation, objective.program, "at the start"):
            raise InputError(fault)
        return objective, start_warnings(evaluation.fields, table.to_frame().to_numpy(), states)

    def review(self, table: Table) -> None:
        _, warnings = self.checked_objective(table)
        for warning in warnings:
            warn(warning, DataWarning)

    def why_infeasible(self, objective: Objective, table: Table) -> str:
        dates = [table.calendar.label(row) for row in range(len(table))]
        return checks.why_infeasible(objective, prior_shape(objective).starts(0)[0], dates)

    def why_degenerate(self, table: Table) -> str:
        objective = self.objective(Block.of(table))
        optimum = find_optimum(objective)
        evaluation = take(checks.described(objective, optimum.point).evaluation, 0)
        if np.isfinite(optimum.loss[0]) and (
            fault := checks.invalid_covariance(evaluation, objective.program, "at the maximum")
        ):
            return fault
        return self.why_infeasible(objective, table)

    # Estimation.

    def named_estimates(self, estimate: Estimate[Named]) -> dict[str, np.ndarray]:
        return dict(estimate.params)

    def estimate(self, block: Block, execution: Execution) -> Estimate[Named]:
        """Give the estimates. The `details` are those of `sampling_error`, and counts of starts."""
        objective = self.objective(block, execution)
        program = objective.program
        optimum = find_optimum(objective)
        evaluation, jacobian = checks.described(objective, optimum.point)
        is_invalid = [
            checks.invalid_covariance(take(evaluation, member), program, "") is not None
            for member in range(len(optimum.loss))
        ]
        names = list(self.site_shapes(block.table(0)))
        generic = checks.described(objective, checks.generic_point(program)).jacobian
        details = sampling_error(optimum.curvature, jacobian, generic, names, list(program.places))
        losses = optimum.ends.loss
        counts = {
            "starts": np.isfinite(losses).sum(axis=1),
            "starts_at_best": starts_at_best(losses),
        }
        return Estimate(
            params=Named({name: evaluation.values[name] for name in names}),
            loglik=-optimum.loss,
            nobs=block.lengths.astype(float),
            degenerate=np.array(is_invalid) | ~np.isfinite(optimum.loss),
            converged=optimum.converged,
            details=details | counts,
        )

    def stderr(
        self, estimate: Estimate[Named], block: Block, execution: Execution
    ) -> dict[str, np.ndarray]:
        # Unlike a dictionary, this keeps the sites' order through JAX's maps over trees.
        errors = Named({name: estimate.details["stderr"][name] for name in estimate.params})
        return cast(dict, errors)

    # What follows from known parameters.

    def residuals(
        self, estimate: Estimate[Named], block: Block, execution: Execution
    ) -> np.ndarray:
        objective = self.objective(block, execution)
        errors, _ = run_on_members(kernels.one_step_errors, estimate.params, objective)
        return errors

    def state_moments(
        self, params: Named, block: Block, execution: Execution, *, smooth: bool
    ) -> kernels.StateMoments:
        kernel = kernels.smoothed_states if smooth else kernels.filtered_states
        return run_on_members(kernel, params, self.objective(block, execution))

    def states(
        self, params: Named, block: Block, execution: Execution, *, smooth: bool
    ) -> np.ndarray:
        return np.asarray(self.state_moments(params, block, execution, smooth=smooth).mean)

    def objective_with_future(
        self, block: Block, steps: int, future: np.ndarray | None, execution: Execution
    ) -> Objective:
        """Give the objective of the block's rows, followed by room for a padded horizon."""
        rows: Rows = rows_of(block, padded_horizon(steps), future)
        if future is None:  # This refuses a time axis that ends with the data.
            self.programs.for_rows(rows._replace(length=rows.length + steps))
        return checks.objective_for(self.programs, rows, execution)

    def forecast(
        self,
        estimate: Estimate[Named],
        block: Block,
        steps: int,
        future_regressors: np.ndarray | None,
        execution: Execution,
    ) -> Normal:
        objective = self.objective_with_future(block, steps, future_regressors, execution)
        horizon = padded_horizon(steps)
        n = block.values.shape[2]
        shock_rows = distinct_shock_rows(objective.program.varying, horizon)
        require_room(horizon, n, shock_rows, n + objective.program.n_states)
        found = run_on_members(kernels.forecast, estimate.params, objective, steps=horizon)
        return as_normal(found, steps)
