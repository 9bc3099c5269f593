"""Data whose shocks are known."""

from typing import NamedTuple

import numpy as np
import pandas as pd

NAMES = ["gdp", "prices", "rate"]
FIRST_LAG = np.array([[0.6, 0.1, -0.1], [0.1, 0.5, -0.1], [0.1, 0.1, 0.6]])
CORRECTING = np.eye(3) + np.outer([-0.3, 0.2, 0.1], [1, -1, 0.5])  # a VECM of rank 1
IMPACT = np.array([[1.0, -0.5, -0.4], [0.6, 0.8, -0.3], [0.5, 0.3, 0.9]])
SIGNS = {
    "demand": {"gdp": 1, "prices": 1, "rate": 1},
    "cost": {"gdp": -1, "prices": 1},
    "policy": {"gdp": -1, "prices": -1, "rate": 1},
}


class Economy(NamedTuple):
    data: pd.DataFrame
    shocks: pd.DataFrame


def economy(rows=120, impact=IMPACT, first_lag=FIRST_LAG, seed=0, shocks=None):
    """A VAR(1) from rest. Its first 30 rows are dropped."""
    shocks = np.random.default_rng(seed).normal(size=(rows + 30, 3)) if shocks is None else shocks
    y = shocks @ impact.T
    for row in range(1, len(y)):
        y[row] += first_lag @ y[row - 1]
    dates = pd.period_range("1990-01", periods=len(y) - 30, freq="M")
    return Economy(
        pd.DataFrame(y[30:], dates, NAMES), pd.DataFrame(shocks[30:], dates, list(SIGNS))
    )


def responses(impact, first_lag, steps):
    return np.array([np.linalg.matrix_power(first_lag, step) @ impact for step in steps])


def long_run(first_lag):
    """The limit of a VECM's responses to unit errors, or the sum of a VAR's."""
    if np.abs(np.linalg.eigvals(first_lag)).max() > 0.999:
        return np.linalg.matrix_power(first_lag, 2000)
    return np.linalg.inv(np.eye(3) - first_lag)


def with_long_run_zeros(first_lag):
    """The rotation of IMPACT whose long run is lower triangular, with a positive diagonal."""
    lasting = long_run(first_lag)
    impact = IMPACT @ np.linalg.qr((lasting @ IMPACT).T)[0]
    is_var = np.linalg.matrix_rank(lasting, 1e-8) == 3
    return impact * np.sign(np.diag(lasting @ impact if is_var else impact))
