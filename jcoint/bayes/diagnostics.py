"""Whether chains have converged: rank-normalised split R-hat and bulk effective size.

Ranks matter here, because a normalised β has tails too heavy for moments (Vehtari et al. 2021).
"""

from dataclasses import dataclass

import numpy as np

_COLUMNS_AT_ONCE = 256


@dataclass(frozen=True)
class Diagnostics:
    """The worst R-hat and effective sample size over all parameters, and the divergences.

    jcoint's own samplers follow no gradient, so they never diverge.
    """

    max_rhat: float
    min_ess: float
    divergences: int


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both for each column of (chain, draw, column). A fixed value counts as fully converged."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin
    from scipy.special import ndtri

    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    total = len(split) * half
    scores = ndtri((np.arange(1, total + 1) - 3 / 8) / (total + 1 / 4))
    rhat, ess = np.ones(draws.shape[2]), np.full(draws.shape[2], float(total))
    varying = np.flatnonzero(np.ptp(split, axis=(0, 1)) > 0)
    for start in range(0, len(varying), _COLUMNS_AT_ONCE):
        columns = varying[start : start + _COLUMNS_AT_ONCE]
        values = np.ascontiguousarray(split[..., columns].reshape(total, -1).T)
        normal = np.empty_like(values)
        np.put_along_axis(normal, values.argsort(axis=1), scores, axis=1)
        normal = normal.T.reshape(len(split), half, -1)
        rhat[columns] = gelman_rubin(normal)
        # Very short chains can give any size, even a negative one, so bound it as ArviZ does.
        ess[columns] = total / np.maximum(
            total / effective_sample_size(normal), 1 / np.log10(total)
        )
    return rhat, ess
