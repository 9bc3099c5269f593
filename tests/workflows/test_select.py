import numpy as np
import pandas as pd

import jcoint as jc
from jcoint.workflows.select import select_model
from tests.support import cointegrated, walks


def monthly(values):
    return pd.DataFrame(values, pd.period_range("2000-01", periods=len(values), freq="M"))


def test_the_model_follows_the_process():
    drift = 0.3 * np.arange(240)[:, None] * [2, 1, 1]
    noise = np.random.default_rng(0).normal(size=(240, 3))
    assert select_model(monthly(walks(240, 3) + drift)).model == jc.VECM(1, 0)
    assert select_model(monthly(cointegrated(240) + drift)).model == jc.VECM(1, 1)
    assert select_model(monthly(noise)).model == jc.VAR(1)
    noise[::12] += 3
    assert select_model(monthly(noise)).model == jc.VAR(1, seasons=12)
