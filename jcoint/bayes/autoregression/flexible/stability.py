"""The part of a draw's pull on the levels that would drive them ever further away."""

import numpy as np

from jcoint.core.autoregression.flexible.paths import Dynamics

_SLOW = 0.15


def explosive_part(dynamics: Dynamics) -> np.ndarray:
    """(draw, n, n) of `levels`. Without it, each explosive root has become a unit root.

    Once the lags have played out, the changes are `pull` times the levels. The eigenvalues of that
    with a positive real part feed on themselves. That holds only for slow ones, which are small.
    """
    identity = np.eye(dynamics.levels.shape[1])
    lags = dynamics.others.sum(axis=3) + dynamics.own.sum(axis=2)[..., None] * identity
    inertia = identity - dynamics.same_row - lags
    values, vectors = np.linalg.eig(np.linalg.solve(inertia, dynamics.levels))
    growing = vectors * (np.maximum(values.real, 0) * (np.abs(values) < _SLOW))[:, None]
    return inertia @ np.linalg.solve(vectors.mT, growing.mT).mT.real
