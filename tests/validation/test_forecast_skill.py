"""Bayesian forecasts of US quarterly data beside statsmodels' VAR, from 1985 to 2019."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.api import VAR

import jcoint as jc
from tests.support import load

pytestmark = pytest.mark.slow

LOGGED, STEPS = ["GDPC1", "GDPCTPI", "PCECC96", "GPDIC1", "HOANBS", "COMPRNFB"], 4


def peer_crps(values, origins):
    """By step and series: the mean score of normal forecasts, with lags by AIC up to 5."""
    scores = np.full((len(origins), STEPS, values.shape[1]), np.nan)
    for row, origin in enumerate(origins):
        actual, fit = values[origin : origin + STEPS], VAR(values[:origin]).fit(5, ic="aic")
        std = np.sqrt(np.diagonal(fit.forecast_cov(len(actual)), axis1=1, axis2=2))
        z = (actual - fit.forecast(values[:origin], len(actual))) / std
        scores[row, : len(actual)] = std * (
            z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
        )
    return np.nanmean(scores, axis=0)


def skill(model, data, start, step=1):
    """The geometric mean of the CRPS ratios, and the coverage of 90% intervals."""
    result = jc.backtest(model, data, horizon=STEPS, start=start, step=step, bayesian=True)
    scores = result.scores_by("step", "series")
    ratios = scores["crps"] / peer_crps(data.to_numpy(), range(start, len(data), step)).ravel()
    return np.exp(np.log(ratios).mean()), scores["coverage"].mean()


@pytest.mark.parametrize(("volatility", "most"), [("constant", 0.87), ("stochastic", 0.82)])
def test_the_default_prior_beats_least_squares(volatility, most, full):
    if not full:
        pytest.skip("runs in make validate")
    fred = load("fred_qd.csv").loc[:"2019"]
    data = pd.concat([100 * np.log(fred[LOGGED]), fred["FEDFUNDS"]], axis=1)
    ratio, coverage = skill(jc.VAR(5, volatility=volatility), data, len(data.loc[:"1984"]))
    print(f"{volatility}: CRPS ratio {ratio:.3f}, coverage {coverage:.1%}")
    assert ratio <= most
    assert 0.86 <= coverage <= 0.94
