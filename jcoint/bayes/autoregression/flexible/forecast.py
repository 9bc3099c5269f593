"""Forecast paths and replicated data from the variational posterior, in the data's own units.

Each path takes one draw of the parameters. It simulates the time-varying coefficients, the log
volatilities, the shocks and any outliers, and runs them through the equations in the package's
docstring.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from jcoint.bayes.autoregression.flexible.approximation import CHUNK, Approximation, chunks_of
from jcoint.bayes.autoregression.flexible.design import lagged_differences, time_varying_persistence
from jcoint.bayes.autoregression.flexible.outliers import draw_recurring_outliers, draw_reversals
from jcoint.bayes.autoregression.flexible.volatility import GRID, simulate_ar1
from jcoint.bayes.chains import FORECASTS, REPLICATES
from jcoint.core.autoregression.flexible.paths import PathData, level_path
from jcoint.data.conditions import Conditions
from jcoint.runtime.kernels import pad, padded_horizon, run_batch
from jcoint.runtime.tasks import in_order

_LOG_MARGIN_OVER_RECORD = np.log(2)


class _PathInputs(NamedTuple):
    """What all the paths of one simulation share."""

    origin: int  # the row that the paths start from; some later values may have been observed
    terms: np.ndarray  # (rows, terms), of the sample and of any rows after it
    history: PathData
    conditions: tuple[np.ndarray, ...] | None  # the steps, equations and levels of a scenario
    stream: int  # of random numbers

    @property
    def steps(self) -> int:
        return len(self.terms) - self.origin - 1


class _LevelTransform(NamedTuple):
    """The map between the equations' standardised levels and the data's values.

    A value is v = (level + offset) × scale, or exp(v) for a series that is modelled in logarithms.
    The exponential of Student's t has an infinite mean, so a few extreme paths would dominate a
    forecast's mean. Above a threshold, jcoint therefore replaces exp(v) by its tangent line. The
    threshold is twice the series' highest value so far, extrapolated over the horizon at its growth
    rate if that is positive.
    """

    offsets: np.ndarray  # (rows, n)
    scales: np.ndarray  # (n,)
    logged: np.ndarray  # (n,), whether a series is modelled in logarithms
    threshold: np.ndarray  # (rows, n), of v

    @classmethod
    def of(cls, posterior: Approximation, terms: np.ndarray) -> "_LevelTransform":
        series = posterior.series
        rows = len(posterior.terms)
        offsets = series.offsets(terms)
        last_year_excess_growth = series.winsorised[-posterior.shocks.rows_per_year :].mean(axis=0)
        growth = np.maximum(series.preliminary_coefs[0] + np.maximum(last_year_excess_growth, 0), 0)
        horizon = np.maximum(np.arange(len(terms)) - rows + 1, 0)[:, None]
        sample_high = (series.levels + offsets[:rows]).max(axis=0)
        record = np.maximum(sample_high, series.levels[-1] + offsets)
        threshold = (record + horizon * growth) * series.scales + _LOG_MARGIN_OVER_RECORD
        return cls(offsets, series.scales, posterior.logged[series.order], threshold)

    def to_values(self, levels: np.ndarray) -> np.ndarray:
        """Return the values of levels (draw, step, n) whose last step is the last row."""
        rows = slice(-levels.shape[1], None)
        logged = self.logged
        values = (levels + self.offsets[rows]) * self.scales
        capped = np.minimum(values[..., logged], np.minimum(self.threshold[rows, logged], 300))
        values[..., logged] = np.exp(capped) * (1 + values[..., logged] - capped)
        return values

    def to_levels(self, rows: np.ndarray, equations: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the levels of single values, each of which has its own row and equation."""
        logged = self.logged[equations]
        values = values.copy()
        capped = np.minimum(np.log(values[logged]), self.threshold[rows, equations][logged])
        values[logged] = capped + values[logged] / np.exp(capped) - 1
        return values / self.scales[equations] - self.offsets[rows, equations]


def _simulate_chunk(posterior: Approximation, inputs: _PathInputs, chunk: int) -> np.ndarray:
    """Return the standardised levels (CHUNK, padded steps, n) of one chunk of draws.

    Each kind of random number has its own generator, and is drawn with the steps as the first
    axis, so that a longer horizon only extends the paths of a shorter one.
    """
    rng = np.random.default_rng([posterior.seed, inputs.stream, chunk])
    terms_rng, volatility_rng, tails_rng, shocks_rng, outliers_rng = rng.spawn(5)
    parameters = posterior.parameters(chunk)
    padded_steps = len(inputs.history.changes)
    terms = pad(inputs.terms[inputs.origin + 1 :], padded_steps)

    # The paths' differences are net of the preliminary regression, so its fit is taken out.
    intercepts = parameters.terms @ terms.T - (terms @ posterior.series.preliminary_coefs).T
    persistence = time_varying_persistence(posterior.columns, posterior.shocks.rows_per_year)
    innovation_std = posterior.equations.time_varying_stds * np.sqrt(1 - persistence**2)
    varying_columns = posterior.columns.time_varying
    varying_coefs = parameters.time_varying
    for step in range(inputs.steps):
        (varying_coefs,) = simulate_ar1(terms_rng, varying_coefs, persistence, innovation_std, 1)
        intercepts[..., step] += varying_coefs @ terms[step, varying_columns]

    volatility_std, volatility_persistence = np.moveaxis(parameters.volatility_ar1, -1, 0)
    log_volatility = simulate_ar1(
        volatility_rng,
        parameters.log_volatility,
        volatility_persistence,
        volatility_std,
        padded_steps,
    )
    scales = parameters.scale * np.exp(np.minimum(log_volatility, GRID[-1] + 1))
    if (nu := posterior.shocks.nu) is not None:
        scales *= np.sqrt(nu / tails_rng.chisquare(nu, scales.shape))
    shocks = shocks_rng.standard_normal(scales.shape)

    level_shifts, spikes = np.zeros((2, CHUNK, *inputs.history.changes.shape))
    future = slice(len(posterior.terms) - inputs.origin - 1, inputs.steps)
    if future.stop > future.start:
        fourier_terms = inputs.terms[:, posterior.columns.fourier]
        level_shifts[:, future], spikes[:, future] = draw_recurring_outliers(
            outliers_rng, posterior.series, fourier_terms, CHUNK
        )
        level_shifts[:, future.start] += draw_reversals(rng, posterior.series, CHUNK)

    by_draw = level_shifts, intercepts.mT, scales.swapaxes(0, 1), shocks.swapaxes(0, 1)
    return spikes + run_batch(
        level_path,
        parameters.dynamics,
        *map(np.ascontiguousarray, by_draw),
        shared=(inputs.history, inputs.conditions),
        chunk=CHUNK,
    )


def _simulate(posterior: Approximation, inputs: _PathInputs, draws: range, rows: int) -> np.ndarray:
    """Return the last `rows` steps of these draws' paths (draw, rows, n), in the data's units."""
    transform = _LevelTransform.of(posterior, inputs.terms)
    last_steps = slice(inputs.steps - rows, inputs.steps)

    def chunk_values(chunk: int, wanted: slice) -> np.ndarray:
        return transform.to_values(_simulate_chunk(posterior, inputs, chunk)[wanted, last_steps])

    tasks = (partial(chunk_values, chunk, wanted) for chunk, wanted in chunks_of(draws))
    return posterior.in_data_order(np.concatenate(list(in_order(tasks, lead=True))))


def _history(posterior: Approximation, origin: int, steps: int, observed: np.ndarray) -> PathData:
    """Return the initial conditions at row `origin`, and the later values that paths must take.

    `observed` (the sample's rows after the origin, n) marks those values.
    """
    series = posterior.series
    padded_steps = padded_horizon(steps)
    differences, levels = np.full((2, padded_steps, len(series.order)), np.nan)
    differences[: len(observed)] = np.where(observed, series.winsorised[origin + 1 :], np.nan)
    levels[: len(observed)] = series.levels[origin + 1 :]
    lags = posterior.equations.means["own"].shape[1]
    initial_lags = lagged_differences(series.winsorised, lags)[origin + 1]
    drift = series.preliminary_coefs[0]
    return PathData._make(
        (series.levels[origin], initial_lags, drift, differences, np.nan_to_num(levels))
    )


def forecast_paths(
    posterior: Approximation, terms: np.ndarray, draws: range, conditions: Conditions | None
) -> np.ndarray:
    """Return forecast paths (draw, step, series) for the rows of `terms` that follow the sample.

    If the data has a ragged edge, the paths start where the shortest series ends, and take the
    other series' later values as observed. They are conditional on any `conditions`.
    """
    series = posterior.series
    rows = len(posterior.terms)
    steps = len(terms) - rows
    ragged_rows = int(np.argmax(series.observed[::-1], axis=0).max())
    origin = rows - 1 - ragged_rows
    history = _history(posterior, origin, ragged_rows + steps, series.observed[origin + 1 :])
    level_conditions = None
    if conditions is not None:
        equations = np.argsort(series.order)[conditions.series]
        transform = _LevelTransform.of(posterior, terms)
        levels = transform.to_levels(rows + conditions.step, equations, conditions.values)
        level_conditions = Conditions(ragged_rows + conditions.step, equations, levels).padded()
    inputs = _PathInputs(origin, terms, history, level_conditions, FORECASTS)
    paths = _simulate(posterior, inputs, draws, steps)
    if conditions is not None:
        paths[:, conditions.step, conditions.series] = conditions.values
    return paths


def replicated_rows(posterior: Approximation, draws: int) -> np.ndarray:
    """Return replicates (draw, rows − 1, series) of the sample, given its first row.

    The time-varying coefficients and the volatility start from their values in the last row.
    """
    rows = len(posterior.terms) - 1
    history = _history(posterior, 0, rows, np.zeros_like(posterior.series.observed[1:]))
    inputs = _PathInputs(0, posterior.terms, history, None, REPLICATES)
    return _simulate(posterior, inputs, range(draws), rows)
