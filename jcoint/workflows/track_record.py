"""How a posterior's model would have done on its own data, beside a random walk."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.baselines import RandomWalk, SeasonalDrift
from jcoint.bayes.chains import POSTERIOR
from jcoint.data.table import Data, Table, as_table
from jcoint.errors import ConvergenceWarning, DataWarning, InputError
from jcoint.models.auto.choices import seasonal_series, seasons_of
from jcoint.models.auto.specification import Auto
from jcoint.models.model import Model
from jcoint.models.posterior import Posterior, inside
from jcoint.prepare.steps import Step
from jcoint.results.forecast import Forecast
from jcoint.workflows.backtest import Forecaster, backtest

_ORIGINS = 16
_LEARNT_FROM = 0.6  # of each series' values, at the least
_FEWEST_ROWS, _FEWEST_SCORED = 12, 48
_CYCLES_FOR_A_BASELINE = 3
_DRAWS, _CHAINS = 400, 2


class TrackRecord(NamedTuple):
    forecasts: pd.DataFrame  # as those of a backtest
    # By series: `mad`, `coverage`, `ratio` of the CRPS to a walk's, and whether that is `seasonal`.
    scores: pd.DataFrame


class _Origin(NamedTuple):
    posterior: Posterior
    later_exog: pd.DataFrame | None

    def forecast(self, steps: int, history: None) -> Forecast:
        exog = None if self.later_exog is None else self.later_exog.iloc[:steps]
        return self.posterior.forecast(steps, history, exog=exog)


@dataclass(frozen=True)
class _Sampled:
    """The model with fewer draws than a backtest would ask for."""

    model: Model
    exog: pd.DataFrame | None
    seed: int

    def fit(self, data: Data) -> _Origin:
        rows, exog = len(np.asarray(data)), self.exog
        past, later = (None, None) if exog is None else (exog.iloc[:rows], exog.iloc[rows:])
        return _Origin(self.model.sample(data, _DRAWS, _CHAINS, self.seed + rows, exog=past), later)


def _first_origin(data: pd.DataFrame, steps: int) -> int:
    learnt = (data.notna().cumsum() >= _LEARNT_FROM * data.count()).all(axis=1)
    recent = len(data) - max(_ORIGINS * steps, _FEWEST_SCORED)
    return max(int(np.argmax(learnt)) + 1, recent, _FEWEST_ROWS)


def _walks(table: Table) -> tuple[dict[str, Forecaster], pd.Series]:
    """The baselines that these rows allow, and whether each series is held to the seasonal one."""
    seasons = seasons_of(Auto(), table)
    seasonal = pd.Series(seasonal_series(table, seasons), table.columns)
    if seasons and seasonal.any() and len(table) > _CYCLES_FOR_A_BASELINE * seasons:
        return {"walk": RandomWalk(), "seasonal": SeasonalDrift(seasons)}, seasonal
    return {"walk": RandomWalk()}, seasonal & False


def track_record(
    posterior: Posterior, data: pd.DataFrame, steps: int, level: float, prepare: Sequence[Step]
) -> TrackRecord:
    """`data` is the posterior's before `prepare`. Where there is no record, the error says why."""
    inference, chains = inside(posterior)
    known, first = inference.table.exog, _first_origin(data, steps)
    if chains.source != POSTERIOR or (known and known.n_restricted):
        raise InputError("This model cannot be estimated again on earlier rows.")
    if first >= len(data):
        raise InputError("The data has too few rows to try the forecast on its own past.")
    exog = known and pd.DataFrame(known.values, data.index, known.names)
    step = math.ceil((len(data) - first) / _ORIGINS)

    def scored(models: dict[str, Forecaster], prepare: Sequence[Step]) -> pd.DataFrame:
        return backtest(
            models, data, horizon=steps, start=first, step=step, level=level, prepare=prepare
        ).forecasts

    with warnings.catch_warnings():
        for category in (DataWarning, ConvergenceWarning):  # they would be of past forecasts
            warnings.simplefilter("ignore", category)
        walks, seasonal = _walks(as_table(data.iloc[:first], gaps={}))
        simple = scored(walks, ())
        own = scored({"the forecast": _Sampled(posterior.model, exog, chains.seed)}, prepare)
    simple = simple[(simple["model"] == "seasonal") == simple["series"].map(seasonal)]
    outcomes = own.assign(
        mad=(own["mean"] - own["actual"]).abs(),
        coverage=own["actual"].between(own["lower"], own["upper"]),
    )
    scores = outcomes.groupby("series", sort=False)[["mad", "coverage", "crps"]].mean()
    walked = simple.groupby("series", sort=False)["crps"].mean()
    ratio = scores.pop("crps") / walked.where(walked > 0)
    # A constant series has nothing to score.
    scores = scores.assign(ratio=ratio, seasonal=seasonal).dropna()
    if scores.empty:
        raise InputError("No series has moved, so there was nothing to forecast.")
    return TrackRecord(own[own["series"].isin(scores.index)], scores)
