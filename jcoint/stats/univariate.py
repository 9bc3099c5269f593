"""Tests of unit roots, of one relation, and of autocorrelation, through arch and statsmodels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jcoint.data.checks import Need, check_fittable
from jcoint.data.table import Data, as_table
from jcoint.errors import InputError, require_choice, require_count
from jcoint.results.hypothesis import HypothesisTest, doubted
from jcoint.stats.inflation import has_volatile_spells, lagged_inflation, with_inflation

_TRENDS = {"none": "n", "constant": "c", "constant_trend": "ct"}
_FEW_ROWS = 60
_NEED = Need(10, "this test")


def _scaled(data: Data, deterministic: str, *, several: bool = False) -> np.ndarray:
    require_choice("deterministic", deterministic, _TRENDS)
    table = as_table(data)
    if (len(table.columns) > 1) != several:
        wanted = "two or more series" if several else "one series"
        raise InputError(f"This test takes {wanted}, and the data has {len(table.columns)}.")
    check_fittable(table, _NEED)
    values = table.values - table.values.mean(axis=0) * (deterministic != "none")
    return values / values.std(axis=0)


def _run(name: str, alternative: str, lags: int | None, test: Callable[[], Any]) -> HypothesisTest:
    from arch.utility.exceptions import InfeasibleTestException

    if lags is not None:
        require_count("lags", lags, 0, otherwise="None")
    try:
        result = test()
        statistic, pvalue = float(result.stat), float(result.pvalue)
    except (InfeasibleTestException, ValueError, np.linalg.LinAlgError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"The {name} cannot be run on this data. {reason}") from None
    return HypothesisTest(name, statistic, None, pvalue, alternative)


def _with_caveat(test: HypothesisTest, levels: np.ndarray) -> HypothesisTest:
    """With few rows or spells of volatility, a unit-root test rejects about twice too often."""
    changes = np.diff(levels.reshape(len(levels), -1), axis=0)
    if len(levels) < _FEW_ROWS or has_volatile_spells(changes / np.linalg.norm(changes, axis=0)):
        return doubted(test, 2 * test.pvalue)
    return test


def adf(
    series: Data, lags: int | None = None, *, deterministic: str = "constant"
) -> HypothesisTest:
    """The augmented Dickey–Fuller test. Its null hypothesis is a unit root.

    Args:
        series: One series (time,).
        lags: The number of lagged differences; by default the best by AIC.
        deterministic: `none`, `constant` or `constant_trend`.

    >>> import jcoint as jc
    >>> adf(jc.datasets.load("crude")["WTI"].diff().dropna()).pvalue < 0.01
    True
    """
    from arch.unitroot import ADF

    y, trend = _scaled(series, deterministic)[:, 0], _TRENDS[deterministic]
    test = _run("ADF test", "the series is stationary", lags, lambda: ADF(y, lags, trend))
    return _with_caveat(test, y)


def phillips_perron(
    series: Data, lags: int | None = None, *, deterministic: str = "constant"
) -> HypothesisTest:
    """The Phillips–Perron test of a unit root. `lags` is the bandwidth; the rest is as in `adf`.

    >>> import jcoint as jc
    >>> phillips_perron(jc.datasets.load("crude")["WTI"]).pvalue > 0.05
    True
    """
    from arch.unitroot import PhillipsPerron

    y, trend = _scaled(series, deterministic)[:, 0], _TRENDS[deterministic]
    alternative = "the series is stationary"
    test = _run("Phillips–Perron test", alternative, lags, lambda: PhillipsPerron(y, lags, trend))
    return _with_caveat(test, y)


def kpss(
    series: Data, lags: int | None = None, *, deterministic: str = "constant"
) -> HypothesisTest:
    """The KPSS test, whose null hypothesis is stationarity. `lags` is the bandwidth.

    >>> import jcoint as jc
    >>> kpss(jc.datasets.load("crude")["WTI"]).pvalue < 0.01
    True
    """
    from arch.unitroot import KPSS

    require_choice("deterministic", deterministic, ("constant", "constant_trend"))
    y, trend = _scaled(series, deterministic)[:, 0], _TRENDS[deterministic]
    return _run("KPSS test", "the series is not stationary", lags, lambda: KPSS(y, lags, trend))


def engle_granger(
    data: Data, lags: int | None = None, *, deterministic: str = "constant", method: str = "adf"
) -> HypothesisTest:
    """Regress the first series on the others, and test the residuals for a unit root.

    Args:
        data: (time, series), two or more.
        lags: As in `adf` or `phillips_perron`.
        deterministic: The terms of the regression: `none`, `constant` or `constant_trend`.
        method: `adf` or `phillips_perron`. The p-values allow for the estimated relation.

    >>> import jcoint as jc
    >>> engle_granger(jc.datasets.load("crude"), method="phillips_perron").pvalue < 0.05
    True
    """
    from arch.unitroot import cointegration

    require_choice("method", method, ("adf", "phillips_perron"))
    values, trend = _scaled(data, deterministic, several=True), _TRENDS[deterministic]
    if np.linalg.matrix_rank(values, rtol=1e-9) < values.shape[1]:
        raise InputError("The series are exactly collinear, so there is nothing to test. Drop one.")

    def test() -> Any:
        y, x = values[:, 0], values[:, 1:]
        if method == "adf":
            return cointegration.engle_granger(y, x, trend, lags=lags, method="aic")
        return cointegration.phillips_ouliaris(y, x, trend, test_type="Zt", bandwidth=lags)

    return _with_caveat(
        _run("Engle–Granger test", "the series are cointegrated", lags, test), values
    )


def ljung_box(series: Data, lags: int) -> HypothesisTest:
    """The Ljung–Box test that one series (time,) has no autocorrelation up to `lags`.

    >>> import jcoint as jc
    >>> ljung_box(jc.datasets.load("crude")["WTI"], 10).df
    10
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox

    y, lags = _scaled(series, "constant")[:, 0], require_count("lags", lags, 1)
    if lags >= len(y):
        raise InputError(f"lags must be below the {len(y)} rows, not {lags}.")
    statistic = acorr_ljungbox(y, [lags])["lb_stat"].iloc[0]
    test = HypothesisTest.chi_square(
        "Ljung–Box test", statistic, lags, "the series is autocorrelated"
    )
    return with_inflation(test, lagged_inflation(y[:, None], lags))
