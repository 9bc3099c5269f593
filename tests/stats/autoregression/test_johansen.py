import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.coint_tables import c_sja, c_sjt

import jcoint as jc
from jcoint.stats.autoregression.rank_distribution import rank_pvalues
from tests.support import (
    VECM_CASES,
    allow_asymptotic,
    cointegrated,
    data_of,
    load,
    reference_cases,
    walks,
)


@allow_asymptotic
@pytest.mark.parametrize("case", reference_cases("vecm"))
def test_matches_gretl(case):
    options = {name: value for name, value in case["model"].items() if name != "rank"}
    test = jc.johansen(data_of(case), **options)
    for name in ("eigenvalues", "trace", "max_eigenvalue"):
        assert_allclose(getattr(test, name), case[name], rtol=1e-6)
    for name in ("trace_pvalue", "max_eigenvalue_pvalue"):
        assert_allclose(getattr(test, name), case[name], atol=1e-4)


@pytest.mark.parametrize(("table", "trace"), [(c_sjt, True), (c_sja, False)])
@pytest.mark.parametrize(("order", "case"), [(-1, "none"), (0, "constant"), (1, "constant_trend")])
def test_pvalues_fit_the_quantiles_of_mackinnon_haug_and_michelis(table, trace, order, case):
    quantiles = np.array([table(trends, order) for trends in range(12, 0, -1)]).T
    expected = np.tile([[0.10], [0.05], [0.01]], 12)
    assert_allclose(rank_pvalues(quantiles, case, trace=trace), expected, atol=0.007)


@pytest.mark.parametrize(("case", "drift"), [("restricted_constant", 0), ("restricted_trend", 1)])
@pytest.mark.slow
def test_pvalues_of_the_restricted_cases_hold_their_size_with_twelve_series(case, drift):
    panel = walks(600, 3000, 12) + drift * np.arange(3000)[:, None]
    test = jc.johansen(panel, 1, deterministic=case)
    for pvalues in (test.trace_pvalue[:, 0], test.max_eigenvalue_pvalue[:, 0]):
        assert 0.025 < np.mean(pvalues < 0.05) < 0.09


@allow_asymptotic
def test_statistics_do_not_depend_on_units_order_or_offsets(denmark):
    changed = (denmark * [1e9, 1.0, 1e-9, 1.0] + [0, 1e5, 0, 0]).iloc[:, ::-1]
    assert_allclose(jc.johansen(changed, 2).trace, jc.johansen(denmark, 2).trace, rtol=1e-7)


def test_a_batch_gives_each_member_its_own_test():
    panel = np.stack([cointegrated(200), walks(200, 3), np.ones((200, 3))])
    test = jc.johansen(panel, 2, deterministic="none")
    assert_allclose(test.trace[1], jc.johansen(panel[1], 2, deterministic="none").trace)
    assert test.rank().tolist() == [1, 0, -1]
    assert "constant" in test.status[2]
    assert "failed: 1" in str(test)


def test_more_than_twelve_series_warns():
    with pytest.warns(jc.DataWarning, match="up to 12 series"):
        jc.johansen(walks(100, 13), 1)


@given(
    powers=st.tuples(*[st.integers(-9, 9)] * 3),
    order=st.permutations([0, 1, 2]),
    seed=st.integers(0, 999),
)
@settings(max_examples=25)
@pytest.mark.slow
def test_no_statistic_depends_on_units_order_or_offsets(powers, order, seed):
    def statistics(y, first):
        fit = jc.VECM(2, 1).fit(y)
        tests = [
            fit.test_weak_exogeneity(first),
            fit.test_causality(first),
            fit.test_whiteness(6),
            fit.test_arch(1),
        ]
        return [
            *jc.johansen(y, 2).trace,
            *jc.select_lags(y, 3).table["lr"],
            *(t.statistic for t in tests),
        ]

    y = cointegrated(120, seed)
    changed = ((y + 1e5) * 10.0 ** np.array(powers))[:, order]
    assert_allclose(
        statistics(changed, f"y{order.index(0) + 1}"), statistics(y, "y1"), rtol=1e-6, atol=1e-7
    )


@allow_asymptotic
@pytest.mark.parametrize("case", VECM_CASES)
@pytest.mark.parametrize("lags", [1, 2])
@pytest.mark.slow
def test_a_deterministic_case_means_the_same_everywhere(denmark, case, lags):
    data = denmark[["LRM", "IBO"]]
    test = jc.johansen(data, lags, deterministic=case)
    fits = [jc.VECM(lags, rank, deterministic=case).fit(data) for rank in (0, 2)]
    assert 2 * (fits[1].loglik - fits[0].loglik) == pytest.approx(test.trace[0])
    wild = jc.johansen(data, lags, deterministic=case, bootstrap=400)
    assert jc.VECM(lags, deterministic=case).fit(data).model.rank == min(test.rank(), wild.rank())
    subset = jc.cointegrated_subsets(data, 2, lags, deterministic=case).iloc[0]
    assert subset["pvalue"] == pytest.approx(test.trace_pvalue[0])
    order = jc.select_lags(data, lags, deterministic=case).table
    assert order["aic"][lags] == pytest.approx(
        np.linalg.slogdet(fits[1].sigma)[1]
        + 2 * (fits[1].to_var().coefs.size + fits[1].to_var().term_coefs.size) / fits[1].nobs
    )


@pytest.mark.slow
def test_the_wild_bootstrap_holds_its_size_where_the_asymptotic_test_does_not():
    rng = np.random.default_rng(0)
    volatility = np.where(np.arange(100) < 15, 6, 1)[:, None]
    panel = (rng.normal(size=(200, 100, 2)) * volatility).cumsum(axis=1)
    options = {"lags": 1, "deterministic": "restricted_constant"}
    wild = [
        jc.johansen(y, **options, bootstrap=199, seed=i).trace_pvalue[0]
        for i, y in enumerate(panel)
    ]
    assert np.mean(jc.johansen(panel, **options).trace_pvalue[:, 0] < 0.05) > 0.3
    assert 0.02 < np.mean(np.array(wild) < 0.05) < 0.12


def test_the_wild_bootstrap_agrees_with_the_asymptotic_test_on_regular_data():
    y = cointegrated(500)
    wild, plain = (jc.johansen(y, 2, deterministic="none", bootstrap=draws) for draws in (999, 0))
    assert_allclose(wild.trace_pvalue, plain.trace_pvalue, atol=0.06)
    assert_allclose(wild.max_eigenvalue_pvalue, plain.max_eigenvalue_pvalue, atol=0.06)


def test_the_subsets_that_hold_the_relation_come_first():
    subsets = jc.cointegrated_subsets(cointegrated(300), 2, 1, deterministic="none")
    assert subsets["series"][0] == ("y1", "y2")
    assert subsets["rank"].tolist() == [1, 0, 0]


def test_a_short_sample_warns_unless_it_is_bootstrapped():
    y = walks(100, 8)
    with pytest.warns(jc.DataWarning, match="98 rows are too few .* bootstrap=999"):
        jc.johansen(y, 2)
    jc.johansen(y, 2, bootstrap=16)
    jc.johansen(walks(500, 3), 2)


@pytest.mark.slow
def test_the_chapters_bills_have_one_relation():
    bills = load("tbills.csv")
    assert jc.VECM().fit(bills).model.rank == jc.select(bills).model.rank == 1
    with pytest.warns(jc.DataWarning, match="a rank of 2, but a wild bootstrap supports only 1"):
        assert jc.johansen(bills, 3).rank() == 2
    assert jc.johansen(bills, 3, bootstrap=199).rank() == 1


def test_the_bootstrap_keeps_a_plain_drift():
    y = cointegrated(500) + 0.5 * np.arange(500)[:, None] * [2, 1, 1]
    wild, plain = (jc.johansen(y, 2, bootstrap=draws) for draws in (999, 0))
    assert_allclose(wild.trace_pvalue, plain.trace_pvalue, atol=0.06)


def test_a_bootstrap_that_cannot_reject_says_so():
    assert "no p-value can fall below 5%" in str(jc.johansen(cointegrated(200), 2, bootstrap=19))
    assert "finds 1 relation" in str(jc.johansen(cointegrated(200), 2, bootstrap=20))
