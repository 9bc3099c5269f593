"""Hypothesis tests and information criteria."""

from jcoint.results.hypothesis import HypothesisTest
from jcoint.stats.autoregression.johansen import johansen
from jcoint.stats.autoregression.lag_order import select_lags
from jcoint.stats.univariate import adf, engle_granger, kpss, ljung_box, phillips_perron

__all__ = [
    "HypothesisTest",
    "adf",
    "engle_granger",
    "johansen",
    "kpss",
    "ljung_box",
    "phillips_perron",
    "select_lags",
]
