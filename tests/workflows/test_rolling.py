import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jcoint as jc
from tests.support import allow_boundary, walks


@allow_boundary
@pytest.mark.parametrize(
    "model", [jc.VAR(1, deterministic="constant_trend", seasons=12), jc.PCI("WTI")], ids=str
)
def test_each_window_is_the_fit_of_its_rows(model, crude):
    fits, rows = jc.rolling(model, crude, 60, step=7), crude[35:95]
    single = model.fit(rows)
    assert fits.names[5] == rows.index[-1]
    assert len(fits) == len(range(60, len(crude) + 1, 7))
    assert_allclose(fits.loglik[5], single.loglik)
    assert_allclose(fits.forecast(3).mean[5], single.forecast(3).mean, rtol=1e-6)
    pd.testing.assert_frame_equal(fits[rows.index[-1]].forecast(3).mean, single.forecast(3).mean)


def test_only_the_windows_with_a_gap_fail(crude):
    crude.iloc[100, 1] = np.nan
    fits = jc.rolling(jc.VAR(1), crude, 60)
    assert np.flatnonzero(~fits.ok).tolist() == list(range(41, 101))
    assert f"'WTI' has no value at {crude.index[100]}" in fits.status[41]


@pytest.mark.parametrize(("window", "message"), [(1000, "only 393 rows"), (3, "Too few rows")])
def test_a_bad_window_is_named(window, message, crude):
    with pytest.raises(jc.InputError, match=message):
        jc.rolling(jc.VAR(1), crude, window)


@pytest.mark.parametrize(
    "model", [jc.VAR(1, deterministic="trend", seasons=12), jc.VECM()], ids=str
)
def test_a_backtest_in_a_batch_equals_one_fit_after_another(model, crude):
    result = jc.backtest(model, crude, horizon=3, start=380, step=4, window=60).forecasts
    for origin in (380, 392):
        expected = (
            model.fit(crude[origin - 60 : origin]).forecast(min(3, 393 - origin)).to_frame(0.9)
        )
        rows = result[result["origin"] == crude.index[origin - 1]].reset_index()
        pd.testing.assert_frame_equal(rows[expected.columns], expected)
        assert_array_equal(rows["actual"], crude[origin : origin + 3].to_numpy().ravel())


def test_each_member_of_a_sampled_batch_is_its_own_posterior():
    y = walks(3, 60, 2)
    model, data = jc.VAR(1), {"a": y[0], "flat": 0 * y[1], "c": y[2, :50]}
    batch, single = model.sample_batch(data, seed=3), model.sample(data["c"], seed=3)
    assert batch.ok.tolist() == [True, False, True]
    assert_array_equal(batch.draws["coefs"][2], single.draws["coefs"])
    assert_allclose(batch.forecast(2).std[2], single.forecast(2).std)
    assert np.isnan(batch.forecast(2).to_frame().set_index("member").loc["flat", "mean"]).all()
    assert "constant" in str(batch)
    with pytest.raises(jc.InputError, match="constant"):
        batch["flat"]


@pytest.mark.parametrize("factors", [("SMI", "CAC"), ("SMI", "SMI")])
def test_a_batch_of_posteriors_names_only_what_all_members_share(factors):
    stocks = jc.datasets.load("eu_stocks")[:250]
    members = [stocks[["DAX", factor]] for factor in factors]
    betas = jc.PCI().sample_batch(members).to_frame().filter(like="beta")
    assert betas.columns.tolist() == ["beta[SMI]" if factors[1] == "SMI" else "beta[y2]"]
