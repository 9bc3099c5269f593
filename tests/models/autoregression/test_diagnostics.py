import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR as PeerVAR
from statsmodels.tsa.vector_ar.vecm import VECM as PeerVECM

import jcoint as jc
from tests.support import cointegrated, data_of, reference_cases, walks

TESTS = {
    "portmanteau": lambda fit, case: fit.test_whiteness(case["lags"]),
    "portmanteau_adjusted": lambda fit, case: fit.test_whiteness(case["lags"], "adjusted"),
    "breusch_godfrey": lambda fit, case: fit.test_whiteness(case["lags"], "breusch_godfrey"),
    "jarque_bera": lambda fit, case: fit.test_normality(),
    "arch": lambda fit, case: fit.test_arch(case["lags"]),
    "granger": lambda fit, case: fit.test_causality(case["cause"]),
    "instantaneous": lambda fit, case: fit.test_causality(case["cause"], kind="instantaneous"),
}


@pytest.mark.parametrize("case", reference_cases("var"))
def test_every_test_matches_r_vars(case):
    fit = jc.VAR(**case["model"]).fit(data_of(case))
    for name in set(TESTS) & set(case):
        test = TESTS[name](fit, case[name])
        for field in ("statistic", "df", "pvalue"):
            assert_allclose(getattr(test, field), case[name][field], rtol=1e-6, err_msg=name)


def test_a_vecms_tests_match_statsmodels(denmark):
    fit = jc.VECM(2, 1).fit(denmark)
    peer = PeerVECM(denmark.to_numpy(), k_ar_diff=1, coint_rank=1, deterministic="co").fit()
    for ours, theirs in [
        (fit.test_whiteness(10), peer.test_whiteness(10)),
        (fit.test_normality(), peer.test_normality()),
    ]:
        assert ours.statistic == pytest.approx(theirs.test_statistic, rel=1e-6)
        assert ours.pvalue == pytest.approx(theirs.pvalue, abs=1e-3)
    # statsmodels divides the residuals' squares by the 52 rows, not their 39 degrees of freedom.
    ours, theirs = fit.test_causality("IBO", "LRM"), peer.test_granger_causality(0, 2)
    assert ours.statistic == pytest.approx(theirs.test_statistic * 39 / 52, rel=1e-6)
    assert ours.df == theirs.df


def test_residual_correlations_match_statsmodels(german):
    expected = PeerVAR(german.to_numpy()).fit(2).resid_acorr(5)
    assert_allclose(jc.VAR(2).fit(german).residual_correlations(5), expected, atol=1e-10)


def test_diagnose_names_what_is_wrong_and_nothing_else():
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(500, 2))
    assert jc.VAR(1).fit(noise).diagnose().doubts == ()
    # Four tests at the 5% level pass a true model about 81% of the time.
    fits = jc.VECM(1, 1).fit_batch([cointegrated(300, seed=seed) for seed in range(40)])
    assert 26 <= sum("Nothing is doubtful" in str(fit.diagnose()) for fit in fits) < 40
    for model, data, doubt in [
        (jc.VAR(1), noise[2:] + noise[:-2], "autocorrelated"),
        (jc.VAR(1), rng.standard_t(3, (500, 2)), "not normal"),
        (jc.VAR(1), noise * np.repeat([1, 4, 1, 4, 1], 100)[:, None], "clusters"),
        (jc.VAR(1), walks(500, 2) + np.arange(500)[:, None], "not be stationary"),
        (jc.VECM(1, 2), walks(500, 2), "does not look stationary"),
    ]:
        assert doubt in str(model.fit(data).diagnose())
