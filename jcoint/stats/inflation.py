"""How far volatility that comes in spells inflates a test of correlation."""

import numpy as np

from jcoint.results.hypothesis import HypothesisTest, doubted

_PLAINLY = 2.33  # standard errors, which chance passes once in a hundred times


def _sizes(white: np.ndarray) -> np.ndarray:
    squares = np.sum(white**2, axis=1)
    return squares / squares.mean()


def joint_inflation(first: np.ndarray, second: np.ndarray) -> float:
    """The variance of two whitened blocks' correlations, over what independence would give."""
    return float(np.mean(_sizes(first) * _sizes(second)))


def lagged_inflation(white: np.ndarray, lags: int) -> float:
    """The same for autocorrelations, averaged over the lags."""
    sizes = _sizes(white)
    return float(np.mean([sizes[lag:] @ sizes[:-lag] / len(sizes) for lag in range(1, lags + 1)]))


def _size_memory(white: np.ndarray, lags: int) -> float:
    """The mean autocorrelation of the rows' sizes. By ranks, so that no wild row decides it."""
    ranks = np.argsort(np.argsort(_sizes(white)))
    scores = (ranks - ranks.mean()) / ranks.std()
    return float(np.mean([scores[lag:] @ scores[:-lag] for lag in range(1, lags + 1)]) / len(white))


def has_volatile_spells(white: np.ndarray) -> bool:
    """Whether the sizes of neighbouring rows plainly go together."""
    return bool(_size_memory(white, 1) > _PLAINLY / np.sqrt(len(white)))


def has_outliers(white: np.ndarray) -> bool:
    """Whether the rows' sizes vary at least twice as much as those of normal shocks."""
    return bool(_sizes(white).var() > 2 * 2 / white.shape[1])


def run_inflation(white: np.ndarray, run: int) -> float:
    """The variance of the rows' mean size, over what independent runs of rows would give.

    The share of a run's size that is due to its spell also lasts into the runs on both sides.
    """
    if run == 1:
        return 1.0
    memory = max(_size_memory(white, run - 1) + 1 / len(white), 0)  # the mean's own bias undone
    return 1 + 2 * run * memory / (1 + (run - 1) * memory)


def with_inflation(test: HypothesisTest, inflation: float) -> HypothesisTest:
    """A χ² or F test, with a caveat if it rejects only thanks to this inflation."""
    from scipy.special import chdtrc, fdtrc

    deflated = test.statistic / max(inflation, 1.0)
    pvalue = fdtrc(*test.df, deflated) if isinstance(test.df, tuple) else chdtrc(test.df, deflated)
    return doubted(test, float(pvalue))
