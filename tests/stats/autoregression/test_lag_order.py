import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR as PeerVAR

import jcoint as jc
from tests.support import data_of, reference_cases


@pytest.mark.parametrize("case", reference_cases("var"))
def test_the_criteria_choose_as_r_does(case):
    expected = dict(case["selected_lags"])
    options = {name: case["model"][name] for name in ("deterministic", "seasons")}
    assert jc.select_lags(data_of(case), expected.pop("max_lags"), **options).best == expected


def test_criteria_and_likelihood_ratios_match_statsmodels(german):
    table, y = jc.select_lags(german, 4).table, german.to_numpy()
    peer = PeerVAR(y).select_order(4).ics
    for ours, theirs in {"aic": "aic", "bic": "bic", "hq": "hqic", "fpe": "fpe"}.items():
        assert_allclose(table[ours], peer[theirs][1:])
    logliks = [PeerVAR(y[4 - lags :]).fit(lags).llf for lags in range(5)]
    assert_allclose(table["lr"], 2 * np.diff(logliks))
