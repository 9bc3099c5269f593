"""Stability of a VAR. It is NumPy, since general eigenvalues do not run on every device."""

import numpy as np


def root_moduli(coefs: np.ndarray) -> np.ndarray:
    """Moduli (..., n p) of the companion's eigenvalues, largest first, from (..., p, n, n)."""
    *batch, lags, n, _ = coefs.shape
    companion = np.tile(np.eye(n * lags, k=-n), (*batch, 1, 1))
    companion[..., :n, :] = np.nan_to_num(coefs).swapaxes(-3, -2).reshape(*batch, n, n * lags)
    moduli = -np.sort(-np.abs(np.linalg.eigvals(companion)))
    return np.where(np.isnan(coefs).any(axis=(-3, -2, -1))[..., None], np.nan, moduli)
