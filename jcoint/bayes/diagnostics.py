"""Whether chains have converged: rank-normalised split R-hat and bulk effective size.

Ranks matter here, because a normalised β has tails too heavy for moments (Vehtari et al. 2021).
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

_COLUMNS_AT_ONCE = 256


@dataclass(frozen=True)
class Diagnostics:
    """The worst R-hat and effective sample size over all parameters, and the divergences.

    Only NUTS can diverge.
    """

    max_rhat: float
    min_ess: float
    divergences: int


@cache
def load_estimators() -> tuple[Callable, Callable]:
    # In a notebook, importing NumPyro complains of a progress bar that we do not use.
    warnings.filterwarnings("ignore", "IProgress not found")
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    return effective_sample_size, gelman_rubin


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Of each row's ranks. Ties, which a rank or a rejected move makes, share their mean rank."""
    from scipy.special import ndtri

    total, order = values.shape[1], values.argsort(axis=1)
    scores = ndtri((np.arange(2, 2 * total + 1) / 2 - 3 / 8) / (total + 1 / 4))
    rises, places = np.diff(np.take_along_axis(values, order, axis=1)) > 0, np.arange(total)
    doubled = 2 * places
    if not rises.all():
        first = np.maximum.accumulate(np.pad(rises, ((0, 0), (1, 0))) * places, axis=1)
        after = np.maximum.accumulate(np.pad(rises[:, ::-1], ((0, 0), (1, 0))) * places, axis=1)
        doubled = first + total - 1 - after[:, ::-1]
    normal = np.empty(values.shape)
    np.put_along_axis(normal, order, scores[doubled], axis=1)
    return normal


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both for each column of (chain, draw, column). A fixed value counts as fully converged."""
    effective_sample_size, gelman_rubin = load_estimators()

    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    total = len(split) * half
    rhat, ess = np.ones(draws.shape[2]), np.full(draws.shape[2], float(total))
    varying = np.flatnonzero(np.ptp(split, axis=(0, 1)) > 0)
    for start in range(0, len(varying), _COLUMNS_AT_ONCE):
        columns = varying[start : start + _COLUMNS_AT_ONCE]
        normal = _normal_scores(np.ascontiguousarray(split[..., columns].reshape(total, -1).T))
        normal = normal.T.reshape(len(split), half, -1)
        with np.errstate(divide="ignore"):  # chains that never move have an infinite R-hat
            rhat[columns] = gelman_rubin(normal)
        # Very short chains can give any size, even a negative one, so bound it as ArviZ does.
        ess[columns] = total / np.maximum(
            total / effective_sample_size(normal), 1 / np.log10(total)
        )
    return rhat, ess
