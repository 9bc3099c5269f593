import numpy as np
import pandas as pd
import pytest

import jcoint as jc
from tests.support import cointegrated, walks


def monthly(values):
    return pd.DataFrame(values, pd.period_range("2000-01", periods=len(values), freq="M"))


@pytest.mark.slow
def test_the_model_follows_the_process():
    drift = 0.3 * np.arange(240)[:, None] * [2, 1, 1]
    noise = np.random.default_rng(0).normal(size=(240, 3))
    assert jc.select(monthly(walks(240, 3) + drift)).model == jc.VECM(1, 0)
    assert jc.select(monthly(cointegrated(240) + drift)).model == jc.VECM(1, 1)
    assert jc.select(monthly(noise)).model == jc.VAR(1)
    driftless = jc.select(monthly(cointegrated(240)))
    assert driftless.model == jc.VECM(1, 1, deterministic="restricted_constant")
    assert "1 long-run relation" in str(driftless.summary())
    noise[::12] += 3
    assert jc.select(monthly(noise)).model == jc.VAR(1, seasons=12)
