"""A whole family in one file: random walks with drift, whose answers have closed forms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jcoint as jc
from jcoint.core.estimate import Estimate
from jcoint.data.checks import Need
from jcoint.models.engine import Engine, engine_of
from jcoint.models.fit import Fit
from jcoint.models.model import Model
from jcoint.results.labels import Labels
from jcoint.results.uncertainty import Normal


@dataclass(frozen=True, repr=False)
class Drift(Model):
    pass


class DriftParams(NamedTuple):
    drift: np.ndarray
    std: np.ndarray


def changes_of(block):
    return np.where(block.mask[:, 1:, None], np.diff(block.values, axis=1), np.nan)


@engine_of.register(Drift)
class DriftEngine(Engine):
    span = 1

    def need(self, series):
        return Need(4, "a drift")

    def estimate(self, block):
        changes, nobs = changes_of(block), block.lengths - 1.0
        params = DriftParams(np.nanmean(changes, axis=1), np.nanstd(changes, axis=1))
        loglik = -nobs * np.sum(np.log(2 * np.pi * np.e * params.std**2), axis=1) / 2
        degenerate = (params.std == 0).any(axis=1)
        return Estimate(params, loglik, nobs, degenerate, np.ones(len(nobs), bool), {})

    def values(self, estimate):
        return estimate.params._asdict()

    def stderr(self, estimate, block):
        error = estimate.params.std / np.sqrt(estimate.nobs[:, None])
        return {"drift": error, "std": error / np.sqrt(2)}

    def residuals(self, params, block):
        return changes_of(block) - params.drift[:, None]

    def forecast(self, params, block, steps, known=None):
        mean = block.last_rows(1) + np.arange(1, steps + 1)[:, None] * params.drift[:, None]
        impact = params.std[:, None, :, None] * np.eye(params.std.shape[1])
        responses = np.repeat(impact, steps, axis=1)
        return Normal(mean, responses, responses[..., :0])

    def labels(self, table):
        dims = {"drift": ("series",), "std": ("series",)}
        return Labels(dims, {"series": list(table.columns)}, {"drift": ("{series}",)})

    def as_fit(self, table, estimate):
        return Fit(self.model, table, estimate)


def test_it_fits_and_forecasts(crude):
    fit, changes = Drift().fit(crude), crude.diff().dropna()
    assert_allclose(fit.summary().to_frame()["estimate"], changes.mean())
    assert_allclose(fit.residuals, changes - changes.mean(), atol=1e-12)
    forecast = fit.forecast(4)
    assert str(forecast.mean.index[-1]) == "2020-05"
    assert_allclose(forecast.mean.iloc[-1], crude.iloc[-1] + 4 * changes.mean())
    assert_allclose(forecast.std.iloc[-1], 2 * changes.std(ddof=0))
    assert fit.forecast(2, given={"WTI": 70}).mean["WTI"].tolist() == [70, 70]
    assert fit.simulate(3).shape == (3, 2)


def test_it_fits_batches_and_windows(crude):
    fits = Drift().fit_batch({"early": crude[:100], "few": crude[:2], "all": crude})
    assert fits.ok.tolist() == [True, False, True]
    assert_allclose(fits.drift[0], (crude.iloc[99] - crude.iloc[0]) / 99)
    assert_allclose(fits.forecast(3).mean[2], Drift().fit(crude).forecast(3).mean)
    assert_allclose(fits.stderr.drift[2], fits["all"].stderr.drift)
    assert_allclose(jc.rolling(Drift(), crude, 50).drift, crude.diff(49)[49:] / 49, atol=1e-12)


@pytest.mark.parametrize("refit", [True, False])
def test_it_is_backtested_as_the_same_baseline_is(crude, refit):
    models = {"toy": Drift(), "baseline": jc.baselines.SeasonalDrift(1)}
    scores = jc.backtest(models, crude, horizon=3, start=380, refit=refit).scores
    assert_allclose(scores.loc["toy"], scores.loc["baseline"])


def test_what_it_lacks_is_refused(crude):
    with pytest.raises(jc.InputError, match="A Drift has no Bayesian form"):
        Drift().sample(crude)
    with pytest.raises(jc.InputError, match="takes no exog"):
        Drift().fit(crude, exog=np.arange(len(crude)))
