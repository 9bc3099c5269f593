import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.coint_tables import c_sja, c_sjt

import jcoint as jc
from jcoint.stats.rank_distribution import rank_pvalues
from tests.support import cointegrated, data_of, reference_cases, walks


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
def test_pvalues_of_the_restricted_cases_hold_their_size_with_twelve_series(case, drift):
    panel = walks(600, 3000, 12) + drift * np.arange(3000)[:, None]
    test = jc.johansen(panel, 1, deterministic=case)
    for pvalues in (test.trace_pvalue[:, 0], test.max_eigenvalue_pvalue[:, 0]):
        assert 0.025 < np.mean(pvalues < 0.05) < 0.09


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
