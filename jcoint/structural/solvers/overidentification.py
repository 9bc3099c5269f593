"""The test of restrictions to spare, and second opinions on it."""

import numpy as np

from jcoint.results.hypothesis import HypothesisTest


def likelihood_ratio(turn: np.ndarray, rows: int, surplus: int) -> HypothesisTest:
    """Of the impact L turn against any, with the dynamics held at their estimates."""
    misfit = np.sum(np.linalg.inv(turn) ** 2) + 2 * np.linalg.slogdet(turn)[1] - len(turn)
    return HypothesisTest.chi_square(
        "Over-identification test", rows * misfit, surplus, "the restrictions do not all hold"
    )


def score_pvalue(shocks: np.ndarray, stretches: np.ndarray) -> float:
    """A score test that takes each row's size as it finds it, so heavy tails do not mislead it.

    It is of the shocks' second moments that no unknown can change. `stretches` (unknown, n, n) are
    the changes that they can make.
    """
    from scipy.special import chdtrc

    rows, n = shocks.shape
    first, second = np.triu_indices(n)
    weights = np.where(first == second, 1, np.sqrt(2))
    fixed = np.linalg.svd(stretches[:, first, second] * weights)[2][len(stretches) :]
    moments = (shocks[:, first] * shocks[:, second] - (first == second)) * weights @ fixed.T
    fitted = moments @ np.linalg.lstsq(moments, np.ones(rows))[0]
    return float(chdtrc(len(fixed), fitted.sum()))


def bootstrap_pvalue(turns: np.ndarray, estimate: np.ndarray, surplus: int) -> float:
    """A Wald test of the shocks' covariance, along the principal axes of its bootstrap draws."""
    from scipy.special import chdtrc, ndtr

    turns = turns * np.sign(np.sum(turns * estimate, axis=1, keepdims=True))
    gaps = (np.linalg.inv(turns.mT @ turns) - np.eye(len(estimate))).reshape(len(turns), -1)
    scores = gaps @ np.linalg.svd(gaps - gaps.mean(axis=0), full_matrices=False)[2][:surplus].T
    scores *= np.sign(np.median(scores, axis=0))
    # The gaps are bounded, so their spread towards zero says more than their deviation would.
    low, middle = np.quantile(scores, [ndtr(-2), 0.5], axis=0)
    return float(chdtrc(surplus, np.sum((2 * middle / (middle - low)) ** 2)))
