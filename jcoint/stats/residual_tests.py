"""Tests on the residuals (time, n) of a multivariate model, as in Lütkepohl (2005, chapter 4)."""

import numpy as np

from jcoint.errors import InputError
from jcoint.results.hypothesis import HypothesisTest
from jcoint.stats.inflation import lagged_inflation, with_inflation

_AUTOCORRELATED = "the residuals are autocorrelated"


def unexplained(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """What least squares leaves of the values. QR makes it blind to the regressors' units."""
    basis = np.linalg.qr(regressors)[0]
    return values - basis @ (basis.T @ values)


def whitened(values: np.ndarray) -> np.ndarray:
    """The values with unit second moments, by their Cholesky factor."""
    basis, factor = np.linalg.qr(values)
    return basis * np.sign(np.diag(factor)) * np.sqrt(len(values))


def lag_columns(values: np.ndarray, lags: int) -> np.ndarray:
    """Lags 1 … lags side by side, with zeros before the first row."""
    shifted = [np.pad(values, ((lag, 0), (0, 0)))[: len(values)] for lag in range(1, lags + 1)]
    return np.hstack([values[:, :0], *shifted])


def _require_rows(rows: int, needed: int, test: str) -> None:
    if rows <= needed:
        raise InputError(
            f"The {test} needs more than {needed} residuals, and has {rows}. Use fewer lags."
        )


def correlations(residuals: np.ndarray, lags: int) -> np.ndarray:
    """(lags + 1, n, n): entry (k, i, j) is the correlation of series i with j, k rows earlier."""
    _require_rows(len(residuals), lags, "correlation")
    scores = (residuals - residuals.mean(axis=0)) / residuals.std(axis=0)
    rows = len(scores)
    return np.array([scores[lag:].T @ scores[: rows - lag] / rows for lag in range(lags + 1)])


def portmanteau(residuals: np.ndarray, lags: int, fitted: int, *, adjusted: bool) -> HypothesisTest:
    """`fitted` counts the model's dynamic coefficients."""
    rows, n = residuals.shape
    _require_rows(rows, lags, "portmanteau test")
    if lags * n**2 <= fitted:
        raise InputError(
            f"The portmanteau test of this model needs at least {fitted // n**2 + 1} lags."
        )
    white = whitened(residuals)
    statistic = sum(
        np.sum((white[lag:].T @ white[:-lag]) ** 2) / (rows - lag * adjusted)
        for lag in range(1, lags + 1)
    )
    name = f"{'Adjusted portmanteau' if adjusted else 'Portmanteau'} test ({lags} lags)"
    test = HypothesisTest.chi_square(name, statistic, lags * n**2 - fitted, _AUTOCORRELATED)
    return with_inflation(test, lagged_inflation(white, lags))


def _explained_share(values: np.ndarray, known: np.ndarray, added: np.ndarray) -> float:
    """The Lagrange multiplier statistic of adding regressors to the known ones."""
    white = whitened(unexplained(values, known))
    return float(white.size - np.sum(unexplained(white, np.hstack([known, added])) ** 2))


def breusch_godfrey(residuals: np.ndarray, regressors: np.ndarray, lags: int) -> HypothesisTest:
    rows, n = residuals.shape
    _require_rows(rows, regressors.shape[1] + n * lags, "Breusch–Godfrey test")
    statistic = _explained_share(residuals, regressors, lag_columns(residuals, lags))
    name = f"Breusch–Godfrey test ({lags} lags)"
    test = HypothesisTest.chi_square(name, statistic, lags * n**2, _AUTOCORRELATED)
    few_rows = rows / (rows - regressors.shape[1])
    return with_inflation(test, few_rows * max(lagged_inflation(whitened(residuals), lags), 1))


def jarque_bera(residuals: np.ndarray) -> HypothesisTest:
    rows, n = residuals.shape
    white = whitened(residuals - residuals.mean(axis=0))
    skewness, excess = np.mean(white**3, axis=0), np.mean(white**4, axis=0) - 3
    statistic = rows * (skewness @ skewness / 6 + excess @ excess / 24)
    return HypothesisTest.chi_square(
        "Jarque–Bera test", statistic, 2 * n, "the residuals are not normal"
    )


def arch_lm(residuals: np.ndarray, lags: int) -> HypothesisTest:
    white = whitened(residuals - residuals.mean(axis=0))
    first, second = np.triu_indices(white.shape[1])
    products, size = white[:, first] * white[:, second], len(first)
    _require_rows(len(white), lags + size * (lags + 1), "ARCH test")
    constant = np.ones((len(white) - lags, 1))
    statistic = _explained_share(products[lags:], constant, lag_columns(products, lags)[lags:])
    return HypothesisTest.chi_square(
        f"ARCH test ({lags} lags)", statistic, lags * size**2, "large residuals come in clusters"
    )


def moving_average_information(residuals: np.ndarray, regressors: np.ndarray, lags: int) -> float:
    """Rows times the least share of the lagged shocks that the other regressors leave unexplained.

    Where moving-average terms are not identified, it stays small however many rows there are.
    """
    left = unexplained(whitened(lag_columns(residuals, lags)), regressors)
    return float(np.linalg.svd(left, compute_uv=False)[-1] ** 2)
