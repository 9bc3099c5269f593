import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.varmax import VARMAX

import jcoint as jc
from jcoint.data.gaps import Gaps
from tests.support import cointegrated

MODEL = jc.VECM(1, 1)


def monthly(values):
    return pd.DataFrame(
        values, pd.period_range("1990-01", periods=len(values), freq="M"), ["a", "b", "c"]
    )


@pytest.mark.slow
def test_intervals_of_missing_values_cover_what_they_claim():
    covered = []
    for seed in range(6):
        y = cointegrated(360, seed)
        missing = np.random.default_rng(seed).random(y.shape) < 1 / 3
        fit = jc.VECM(2, 1).fit(np.where(missing, np.nan, y))
        lower, upper = fit.smooth().interval(0.9)
        covered.extend(((lower < y) & (y < upper)).to_numpy()[missing])
        assert abs(fit.beta.iloc[1, 0] + 2) < 4 * fit.stderr.beta.iloc[1, 0]
        assert_allclose(fit.smooth().mean.to_numpy()[~missing], y[~missing])
    assert 0.87 < np.mean(covered) < 0.93


def test_likelihood_smoothing_and_forecasts_match_statsmodels(german):
    y = 100 * german.to_numpy()
    y[[10, 11, 50, -1], [0, 1, 1, 0]] = y[30] = np.nan
    fit = jc.VAR(1).fit(y)
    model = VARMAX(y, order=(1, 0), loglikelihood_burn=1)

    def peer(sigma):
        root = np.linalg.cholesky(sigma)[np.tril_indices(2)]
        return model.smooth(
            [*fit.term_coefs["constant"], *fit.coefs.ravel(), *root], cov_type="none"
        )

    at_estimate = peer(fit.sigma)
    assert fit.loglik == pytest.approx(at_estimate.llf, abs=1e-6)
    assert np.abs(model.score(at_estimate.params)).max() < 1e-3
    assert_allclose(
        fit.stderr.coefs.ravel(),
        model.smooth(at_estimate.params, cov_type="approx").bse[2:6],
        rtol=1e-3,
    )
    adjusted = peer(fit.sigma_adjusted)
    assert_allclose(fit.smooth().mean, adjusted.smoothed_state.T, atol=1e-7)
    assert_allclose(fit.forecast(3).mean, adjusted.forecast(3), rtol=1e-7)
    assert_allclose(fit.forecast(3).std, adjusted.get_forecast(3).se_mean, rtol=1e-6)


def test_a_skipped_date_is_a_row_of_gaps():
    data = monthly(cointegrated(360))
    blank = data.copy()
    blank.iloc[100] = np.nan
    fit = MODEL.fit(data.drop(data.index[100]))
    assert fit.loglik == MODEL.fit(blank).loglik
    assert fit.smooth().mean.index.equals(data.index)


@pytest.mark.parametrize("rule", ["last", "mean", "sum"])
@pytest.mark.slow
def test_a_quarterly_column_among_monthly_ones(rule):
    data = monthly(cointegrated(360))
    quarterly = (
        data["a"].groupby(data.index.asfreq("Q")).transform(rule).where(data.index.month % 3 == 0)
    )
    fit = jc.VECM(1, 1, aggregation={"a": rule}).fit(data.assign(a=quarterly))
    filled, (lower, upper) = fit.smooth().mean["a"], fit.smooth().interval(0.9)
    again = filled.groupby(data.index.asfreq("Q")).agg(rule)
    assert_allclose(again[1:], quarterly.dropna()[1:], atol=1e-6)
    assert abs(fit.beta.loc["b", 1] + 2) < 4 * fit.stderr.beta.loc["b", 1]
    assert 0.8 < data["a"].between(lower["a"], upper["a"])[quarterly.isna()].mean() < 0.97


def test_a_quarter_dated_by_its_first_month_is_refused():
    data = monthly(cointegrated(60))
    data["a"] = data["a"].where(data.index.month % 3 == 1)
    with pytest.raises(jc.InputError, match="last month of its quarter"):
        jc.VAR(1, aggregation={"a": "mean"}).fit(data)


def test_a_ragged_end_lies_between_knowing_and_not_knowing_the_row():
    data = monthly(cointegrated(360))
    fit, ragged = MODEL.fit(data[:300]), data.copy()
    ragged.iloc[-1, 0] = np.nan
    known, partly = (fit.forecast(1, history).std["a"].item() for history in (data, ragged))
    assert known < partly < fit.forecast(2, data[:-1]).std["a"].iloc[1]


def test_auto_and_diagnostics_use_the_complete_rows():
    data = monthly(cointegrated(360))
    data.iloc[-2:, 0] = np.nan
    fit = jc.VECM().fit(data)
    assert (fit.model.lags, fit.model.method) == (1, "gradient")
    complete = jc.VECM(1, fit.model.rank).fit(data[:-2])
    assert fit.test_whiteness(8).statistic == pytest.approx(
        complete.test_whiteness(8).statistic, rel=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize("lags", [4, 10])
def test_a_batch_fits_its_members_alike_whether_or_not_their_states_are_reduced(lags):
    few = cointegrated(180)
    few[[1, 50, -1], [0, 1, 2]] = np.nan
    many = cointegrated(180, 1)
    many[100:110] = np.nan
    model = jc.VAR(lags)
    alone = model.fit(few)
    beside = model.fit_batch([few, many])[0]
    assert beside.loglik == pytest.approx(alone.loglik, abs=1e-8)
    assert_allclose(beside.coefs, alone.coefs, atol=1e-6)
    assert_allclose(beside.stderr.coefs, alone.stderr.coefs, rtol=1e-4)


def test_a_posterior_needs_no_rows_before_the_last_complete_state(monkeypatch):
    data = monthly(cointegrated(360))
    posterior = jc.VAR(2, deterministic="trend").sample(data[:300], draws=50, seed=0)
    data.iloc[[100, -5, -3, -1], 0] = np.nan
    from_recent = posterior.forecast(2, data)
    monkeypatch.setattr(Gaps, "last_complete", lambda *_: 0)
    from_all = posterior.forecast(2, data)
    assert_allclose(from_recent.mean, from_all.mean, atol=1e-5)
    assert_allclose(from_recent.std, from_all.std, atol=1e-5)
