import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jcoint as jc
from jcoint.prepare import Deflate, HoltWinters, Interpolate, Log, ScaleByMean
from tests.support import walks


def prices(seed, freq, first=0):
    index = pd.period_range("2000-01", periods=60 + first, freq=freq)[first:]
    return pd.DataFrame(100 * np.exp(0.02 * walks(60, 3, seed=seed)), index, ["a", "b", "cpi"])


@given(
    seed=st.integers(0, 10**6),
    freq=st.sampled_from("MQ"),
    first=st.integers(0, 11),
    stamped=st.booleans(),
    chosen=st.sets(st.integers(0, 4), min_size=1),
    columns=st.sampled_from([None, "b"]),
)
@settings(max_examples=60)
def test_every_preparation_can_be_undone(seed, freq, first, stamped, chosen, columns):
    data = prices(seed, freq, first)
    data = data.to_timestamp() if stamped else data
    steps = [
        Deflate(data["cpi"], columns=columns),
        HoltWinters(columns=columns),
        ScaleByMean(columns=columns),
        Log(columns=columns),
        Interpolate(),
    ]
    prepared = jc.prepare.fit([steps[i] for i in sorted(chosen)], data[["a", "b"]])
    back = prepared.undo(prepared.apply(data[["a", "b"]]))
    assert back.index.equals(data.index)
    assert_allclose(back, data[["a", "b"]], rtol=1e-10)


def test_an_undone_logarithm_is_log_normal(crude):
    prepared = Log().fit(crude)
    logs = jc.VAR(2).fit(prepared.apply(crude)).forecast(12)
    forecast = prepared.undo(logs)
    assert_allclose(forecast.mean, np.exp(logs.mean + logs.std**2 / 2))
    assert_allclose(forecast.std, forecast.mean * np.sqrt(np.expm1(logs.std**2)))
    assert_allclose(forecast.interval(0.8), np.exp(logs.interval(0.8)))
    assert_allclose(forecast.total([0] * 11 + [1]).std, forecast.std.iloc[-1], rtol=0.03)
    assert_allclose(forecast.total().mean, forecast.mean.sum())


def test_undone_scaling_gives_the_forecast_of_the_raw_data(tyel):
    prepared, model = ScaleByMean().fit(tyel), jc.VAR(2)
    forecast, raw = (
        prepared.undo(model.fit(prepared.apply(tyel)).forecast(5)),
        model.fit(tyel).forecast(5),
    )
    assert_allclose(forecast.interval(), raw.interval())
    assert_allclose(forecast.total().std, raw.total().std)


def test_seasonal_factors_are_found_and_put_back_on_their_months():
    data = prices(0, "M", first=4)[["a"]]
    true = 1 + 0.3 * np.sin(data.index.month.to_numpy() * np.pi / 6)[:, None]
    prepared = HoltWinters().fit(data * true)
    assert_allclose(data * true / prepared.apply(data * true), true, atol=0.02)
    flat = jc.baselines.RandomWalk().fit(prepared.apply(data * true)).forecast(12)
    assert_allclose(prepared.undo(flat).mean / flat.mean, true[-12:], atol=0.02)


def test_a_forecast_is_inflated_at_the_past_rate_whatever_the_index_does_later():
    data = prices(0, "M")[["a"]]
    index = pd.Series(np.where(np.arange(60) < 50, 1.01 ** np.arange(60), 9), data.index)
    prepared = Deflate(index).fit(data[:50])
    real = jc.baselines.RandomWalk().fit(prepared.apply(data[:50])).forecast(3)
    assert_allclose(prepared.undo(real).mean["a"], data["a"].iloc[49] * 1.01 ** np.arange(1, 4))


def test_interpolation_is_the_random_walks_regression_on_the_known_values():
    data = prices(0, "M")[["a"]]
    known = np.arange(0, 58, 3)
    covariance = np.minimum.outer(np.arange(1, 61), np.arange(1, 61))
    expected = covariance[:, known] @ np.linalg.solve(
        covariance[np.ix_(known, known)], data.iloc[known]
    )
    sparse = data.iloc[known].reindex(data.index)
    prepared = Interpolate().fit(sparse)
    assert_allclose(prepared.apply(sparse), expected)
    pd.testing.assert_frame_equal(prepared.undo(prepared.apply(sparse)), sparse)


def test_a_logarithm_of_zero_is_named(crude):
    crude.loc["2001-05", "WTI"] = 0
    with pytest.raises(jc.InputError, match="'WTI' is 0 at 2001-05"):
        Log().fit(crude)
