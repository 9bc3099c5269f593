"""Regressors meet the data's rows however their dates are written, and may come as a mapping."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jcoint as jc

VALUES = np.random.default_rng(0).normal(size=(64, 4))
SPELLINGS = {
    "periods": lambda periods: periods,
    "first days": lambda periods: periods.to_timestamp(),
    "last days": lambda periods: periods.to_timestamp(how="end").normalize(),
    "last weekdays": lambda periods: periods.asfreq("M").to_timestamp() + pd.offsets.BMonthEnd(),
}
MONTHS = pd.period_range("2015-01", periods=64, freq="M")
DATA, KNOWN = (
    pd.DataFrame(part, MONTHS, names)
    for part, names in ((VALUES[:, :2], ["a", "b"]), (VALUES[:, 2:], ["oil", "tax"]))
)


@pytest.mark.parametrize("freq", ["M", "Q"])
@pytest.mark.parametrize(("own", "other"), list(product(SPELLINGS, repeat=2)))
def test_the_same_periods_match_however_they_are_written(freq, own, other):
    periods = pd.period_range("2005-01", periods=64, freq=freq)
    data, known = DATA.set_axis(SPELLINGS[own](periods)), KNOWN.set_axis(SPELLINGS[other](periods))
    expected = jc.VAR(1).fit(VALUES[3:60, :2], exog=VALUES[3:60, 2:])
    fit = jc.VAR(1).fit(data[3:60], exog=known)
    assert_allclose(
        fit.forecast(4, exog=known).mean, expected.forecast(4, exog=VALUES[60:, 2:]).mean
    )


@pytest.mark.parametrize("freq", ["Q-NOV", "Q-JAN", "Y-JUN"])
@pytest.mark.parametrize(("own", "other"), list(permutations(list(SPELLINGS)[:3], 2)))
def test_a_fiscal_period_is_not_taken_for_its_neighbour(freq, own, other):
    periods = pd.period_range("2005-01", periods=64, freq=freq)
    data, known = DATA.set_axis(SPELLINGS[own](periods)), KNOWN.set_axis(SPELLINGS[other](periods))
    expected = jc.VAR(1).fit(VALUES[3:60, :2], exog=VALUES[3:60, 2:])
    assert_allclose(jc.VAR(1).fit(data[3:60], exog=known).loglik, expected.loglik)


def test_a_history_finds_its_restricted_regressors_in_another_spelling():
    fit = jc.VECM(2, 1).fit(DATA[:50], restricted_exog=KNOWN)
    expected = fit.forecast(4, DATA[:60], restricted_exog=KNOWN).mean
    for known in (KNOWN.to_timestamp(), dict(KNOWN.to_timestamp().items())):
        assert_allclose(fit.forecast(4, DATA[:60], restricted_exog=known).mean, expected)


def test_regressors_that_end_early_or_are_of_other_periods_are_refused():
    with pytest.raises(jc.InputError, match=r"no value at 2020-01\. Its rows run from 2015-01-01"):
        jc.VAR(1).fit(DATA, exog=KNOWN.to_timestamp()[:60])
    december, june = (pd.date_range("1950", periods=64, freq=f"YE-{end}") for end in ("DEC", "JUN"))
    with pytest.raises(jc.InputError, match="no value at 1950-12-31"):
        jc.VAR(1).fit(DATA.set_axis(december), exog=KNOWN.set_axis(june))
    quarters = DATA[:20].set_axis(pd.period_range("2015Q1", periods=20, freq="Q"))
    with pytest.raises(jc.InputError, match="no value at 2015Q1"):
        jc.VAR(1).fit(quarters, exog=KNOWN)


def test_a_mapping_is_the_frame_of_its_entries():
    expected = jc.VAR(1).fit(DATA[:60], exog=KNOWN).forecast(4, exog=KNOWN.assign(tax=0.5)).mean
    known = {"oil": KNOWN["oil"].to_timestamp().rename("price"), "tax": VALUES[:60, 3]}
    fit = jc.VAR(1).fit(DATA[:60], exog=known)
    fits = jc.VAR(1).fit_batch({"north": DATA[:60], "south": DATA[:60]}, exog=known)
    for oil in (known["oil"], VALUES[60:, 2].tolist()):
        future = {"tax": 0.5, "oil": oil}
        assert_allclose(fit.forecast(4, exog=future).mean, expected)
        assert_allclose(fits.forecast(4, exog=future).mean, [expected, expected])
        each = {"north": future, "south": future}
        assert_allclose(fits.forecast(4, exog=each)["south"].mean, expected)


@pytest.mark.parametrize(
    ("future", "message"),
    [
        ({"oil": 1.0}, "needs 'oil' and 'tax' .* but names 'oil'"),
        ({"oil": 1.0, "tax": 0, "vat": 0}, "but names .*'vat'"),
        ({"oil": [1.0, 2.0], "tax": 0}, "has 2 rows"),
        ({"oil": [1, None, 1, 1], "tax": 0}, "'oil' has no value"),
        ({"oil": [1, [2]], "tax": 0}, "same length"),
        ({"oil": "high", "tax": 0}, "the text 'high'"),
    ],
)
def test_a_faulty_mapping_is_refused(future, message):
    with pytest.raises(jc.InputError, match=message):
        jc.VAR(1).fit(DATA, exog=KNOWN).forecast(4, exog=future)


@pytest.mark.parametrize("spelling", list(SPELLINGS)[:3])
@pytest.mark.parametrize("swapped", [False, True])
def test_years_match_as_numbers_and_as_dates(spelling, swapped):
    dates = SPELLINGS[spelling](pd.period_range("1950", periods=64, freq="Y"))
    own, other = (dates, pd.RangeIndex(1950, 2014))[:: -1 if swapped else 1]
    known = KNOWN.set_axis(other)
    expected = jc.VAR(1).fit(VALUES[3:60, :2], exog=VALUES[3:60, 2:])
    fit = jc.VAR(1).fit(DATA.set_axis(own).iloc[3:60], exog=known)
    assert_allclose(
        fit.forecast(4, exog=known).mean, expected.forecast(4, exog=VALUES[60:, 2:]).mean
    )


def test_months_that_stand_for_whole_quarters_are_pointed_out():
    with pytest.warns(jc.DataWarning, match="several rows for each quarter"):
        jc.VAR(1).fit(DATA.to_timestamp()[::3], exog=KNOWN.to_timestamp())
