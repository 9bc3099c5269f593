"""Forecasts in logarithms, undone, beside a simulation of the fitted model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jcoint as jc
from jcoint.prepare import Log, ScaleByMean


def simulated(fit, history, steps, nu):
    rng, var = np.random.default_rng(1), fit.to_var()
    rows = [np.tile(row, (100_000, 1)) for row in history.to_numpy()[-2:]]
    for _ in range(steps):
        shocks = rng.multivariate_normal([0, 0], fit.sigma, 100_000)
        shocks *= np.sqrt((nu - 2) / rng.chisquare(nu, (100_000, 1))) if nu else 1
        lags = rows[-1] @ var.coefs[0].T + rows[-2] @ var.coefs[1].T
        rows.append(lags + var.term_coefs["constant"].to_numpy() + shocks)
    return np.stack(rows[2:], axis=1)


def shares_below(limits, values):
    return [np.mean(values < np.asarray(limit), axis=0) for limit in limits]


@pytest.mark.parametrize("nu", [None, 3])
@pytest.mark.parametrize("steps", [[Log()], [Log(), ScaleByMean()]], ids=["log", "then scaled"])
@pytest.mark.slow
def test_totals_changes_and_steps_have_their_levels(crude, steps, nu):
    prepared = jc.prepare.fit(steps, crude)
    data = prepared.apply(crude)
    fit = jc.VECM(2, 1, **({"errors": "student_t", "nu": nu} if nu else {})).fit(data)
    forecast = prepared.undo(fit.forecast(24))
    prices = np.exp(simulated(fit, data, 24, nu) * (np.log(crude) / data).iloc[0].to_numpy())
    changes = np.diff(prices, axis=1, prepend=np.tile(crude.iloc[-1], (len(prices), 1, 1)))
    for ours, values, slack in [
        (forecast.total(), prices.sum(axis=1), 0.006),
        (forecast.differences(), changes, 0.006),
        (forecast, prices, 0.012),  # a sum of Student-t shocks has no closed form
    ]:
        below, within = shares_below(ours.interval(0.9), values)
        assert_allclose(below, 0.05, atol=slack)
        assert_allclose(within, 0.95, atol=slack)
    assert_allclose(forecast.total().mean, forecast.mean.sum())
    assert ("no mean" in str(forecast)) == bool(nu)
    assert "Bayesian" not in str(forecast.differences())


def test_draws_that_explode_only_once_undone_get_a_warning(crude):
    prepared = Log().fit(crude)
    forecast = jc.VECM(2, 1, errors="student_t", nu=3).sample(prepared.apply(crude)).forecast(24)
    with pytest.warns(jc.DataWarning, match="explosive draws dominate"):
        prepared.undo(forecast)
    prepared.undo(jc.VECM(2, 1).sample(prepared.apply(crude)).forecast(6))


def test_a_forecast_that_overflows_once_undone_gets_a_warning(crude):
    with pytest.warns(jc.DataWarning, match="overflows"):
        Log().fit(crude).undo(jc.VAR(1).fit(5 * crude).forecast(24))
