"""Structural scenarios: conditional forecasts whose conditions only some shocks may meet.

Those are the *driving* shocks. The other shocks keep their unconditional distribution
(Antolín-Díaz, Petrella and Rubio-Ramírez 2021). The mathematics is in `core/conditioning.py`.
"""

import math
import zlib
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from jcoint.core.autoregression.aggregation import aggregated
from jcoint.core.autoregression.conditioning import shock_effects_on
from jcoint.core.autoregression.forecast import Params
from jcoint.core.structural.effects import responses_to, structural_scenario
from jcoint.data.conditions import Conditions, read_conditions
from jcoint.errors import DataWarning, InputError, listing, require_room, warn
from jcoint.results.forecast import Forecast, Prediction, prediction_of
from jcoint.results.forecast_warnings import is_dominated, warn_if_far_from
from jcoint.results.uncertainty import Distribution, Normal, Sampled, Simulated
from jcoint.runtime.kernels import pad, padded_horizon, read_only, run, run_batch, take
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.solvers.solver import Solution

_FEWEST_PATHS = 4000
_IMPLAUSIBLE_SHOCK = 8  # It is in standard deviations.


class _DrivingShocks(NamedTuple):
    """Each draw's parameters, and the impact (draw, series, shock) of the driving shocks."""

    params: Params
    impact: np.ndarray


class StructuralForecaster:
    """Forecasts under one impact matrix, or under many draws of it.

    `call(forecast, given)` calls a model's `forecast` method with the user's other arguments.
    """

    def __init__(
        self, reduced: ReducedForm, solution: Solution, call: Callable[..., Forecast]
    ) -> None:
        self.reduced = reduced
        self.solution = solution
        self.call = call
        count = len(solution.indices)
        # Each of a fit's draws gets some antithetic pairs of paths, so that the mean is exact.
        pairs = math.ceil(_FEWEST_PATHS / (2 * count))
        self.paths_per_draw = 1 if reduced.kind == "posterior" or count == 1 else 2 * pairs

    def reduced_form_forecast(self, given: object) -> Prediction:
        """Return the model's own forecast, in which every shock is free to meet `given`.

        Where there are many impact matrices, it comes as `paths_per_draw` simulated paths for each.
        """
        indices = self.solution.indices
        prediction = prediction_of(self.call(self.reduced.forecaster(indices), given))
        if self.paths_per_draw > 1 and isinstance(normal := prediction.distribution, Normal):
            pairs = len(indices) * self.paths_per_draw // 2
            require_room(2 * pairs, normal.mean.size)
            errors = normal.flattened().simulate(np.random.default_rng(0), pairs) - normal.mean
            paths = normal.mean + np.concatenate([errors, -errors])
            simulated = Simulated(paths, Sampled(paths))
            return prediction._replace(distribution=simulated, paths_id=pairs)
        has_every_draw = np.array_equal(indices, np.arange(len(self.reduced)))
        return prediction._replace(paths_id=0 if has_every_draw else zlib.crc32(indices.tobytes()))

    def scenario(self, given: object, shocks: np.ndarray, names: pd.Index) -> Prediction:
        """Return the forecast in which only the shocks at these positions move to meet `given`."""
        baseline = self.reduced_form_forecast(None)
        conditions = read_conditions(given, baseline.history, baseline.calendar)
        driving = _DrivingShocks(
            take(self.reduced.params, self.solution.indices), self.solution.impact[..., shocks]
        )
        self._require_reachable(driving, conditions, names)
        warn_if_far_from(lambda: baseline.distribution, conditions, self.reduced.table.to_frame())
        distribution, mean_shocks = self._conditioned(baseline.distribution, driving, conditions)
        size = np.median(np.abs(mean_shocks).max(axis=(1, 2)))
        note = f"It takes shocks to {listing(names)} of up to {size:,.1f} standard deviations."
        if not size <= _IMPLAUSIBLE_SHOCK:
            warn(
                f"{note} The model knows nothing of such shocks. Give a path that is nearer to the "
                "baseline, or fewer of its steps, or let more shocks drive it.",
                DataWarning,
            )
        if isinstance(distribution, Sampled) and is_dominated(distribution, slice(None), 0.0):
            warn(
                f"In a few draws, it takes huge shocks to {listing(names)} to reach the given "
                "values, and those dominate the mean and std. Rely on the median and intervals.",
                DataWarning,
            )
        return baseline._replace(distribution=distribution, notes=(*baseline.notes, note))

    def _require_reachable(
        self, driving: _DrivingShocks, conditions: Conditions, names: pd.Index
    ) -> None:
        """Check on the first draw that the restrictions on the driving shocks have full row rank.

        That takes at least one driving shock for each given value, in or before that value's step.
        """
        reduced = self.reduced
        step, series, _ = conditions
        steps = int(step.max()) + 1
        first = take(driving, slice(1))
        padded_steps = padded_horizon(steps)
        responses = run_batch(responses_to, *first, form=reduced.form, steps=padded_steps)[0]
        if (weights := reduced.table.aggregation_weights) is not None:
            responses = run(aggregated, responses, weights)
        standardized = responses[:steps] / reduced.error_std[:, None]
        restrictions = shock_effects_on(standardized, step, series).reshape(len(step), -1)
        # The diagonal of R in the QR decomposition holds each restriction's distance from the span
        # of the earlier ones. With more restrictions than shocks, the added column of zeros gives
        # the first surplus restriction a zero on that diagonal.
        upper = np.linalg.qr(np.pad(restrictions, ((0, 0), (0, 1))).T, mode="r")
        for at in np.flatnonzero(np.abs(np.diagonal(upper)) < 1e-10)[:1]:
            raise InputError(
                f"Shocks to {listing(names)} cannot set {reduced.series[series[at]]!r} "
                f"in step {step[at] + 1}: they do not move it by then, or are used up by the "
                "other given values. Give fewer values, or name more shocks in driven_by=."
            )

    def _conditioned(
        self, baseline: Distribution, driving: _DrivingShocks, conditions: Conditions
    ) -> tuple[Distribution, np.ndarray]:
        """Return the scenario, and the shocks (draw, step, shock) that move its mean."""
        step, series, values = conditions
        steps = len(baseline.mean)
        padded = conditions.padded()

        def close(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the changes (draw, step, series, case) that close gaps (draw, given, case).

            A gap is a given value less its baseline forecast. The cases are several sets of gaps
            that are solved at once. The first must be that of the baseline's mean, and the driving
            shocks that close it are returned too.
            """
            changes, shocks = run_batch(
                structural_scenario,
                *driving,
                pad(gaps, len(padded.step), axis=1),
                shared=(padded.step, padded.series, self.reduced.table.aggregation_weights),
                growth=len(padded.step),
                form=self.reduced.form,
                steps=padded_horizon(steps),
            )
            return changes[:, :steps], shocks[..., 0]

        if isinstance(baseline, Normal):
            flat = baseline.flattened()
            changes, mean_shocks = close(flat.gaps_to(step, series, values)[None])
            return flat.adjusted(changes[0], step, series, values), mean_shocks
        paths = cast(Sampled, baseline).draws
        path_gaps = (values - paths[:, step, series]).reshape(self.paths_per_draw, -1, len(step))
        mean_gap = np.broadcast_to(values - baseline.mean[step, series], path_gaps.shape[1:])
        changes, mean_shocks = close(np.dstack([mean_gap, np.moveaxis(path_gaps, 0, -1)]))
        paths = paths + np.moveaxis(changes[..., 1:], -1, 0).reshape(paths.shape)
        paths[:, step, series] = values
        sampled = Sampled(read_only(paths))
        return (sampled if self.paths_per_draw == 1 else Simulated(paths, sampled)), mean_shocks


def centred_on_estimate(bootstrap: Prediction, estimate: Prediction) -> Prediction:
    """Return the bootstrap's forecast, with the mean of the forecast at the point estimate.

    The paths, and so the bands, are not shifted.
    """
    paths = cast(Sampled, bootstrap.distribution).draws
    centred = Sampled(paths - paths.mean(axis=0) + estimate.distribution.mean)
    return bootstrap._replace(distribution=Simulated(paths, centred))
