"""What a fitted model implies in the long run.

It is NumPy, since general eigenvalues and Lyapunov solvers do not run on every device.
"""

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jcoint.core.autoregression.vecm import VECMParams
from jcoint.errors import InputError

_VALUES_AT_ONCE = 2**22  # of companion matrices, to bound the memory


def companion(coefs: np.ndarray) -> np.ndarray:
    *batch, lags, n, _ = coefs.shape
    matrix = np.tile(np.eye(n * lags, k=-n), (*batch, 1, 1))
    matrix[..., :n, :] = coefs.swapaxes(-3, -2).reshape(*batch, n, n * lags)
    return matrix


def root_moduli(coefs: ArrayLike) -> np.ndarray:
    """Moduli (..., n p) of the companion's eigenvalues, largest first, from (..., p, n, n)."""
    moduli = -np.sort(-np.abs(np.linalg.eigvals(companion(np.nan_to_num(coefs)))))
    return np.where(np.isnan(np.sum(coefs, axis=(-3, -2, -1)))[..., None], np.nan, moduli)


def largest_roots(coefs: np.ndarray) -> np.ndarray:
    """(draw,) from (draw, p, n, n), a few draws at a time."""
    size = max(_VALUES_AT_ONCE // (coefs[0].size * coefs.shape[1]), 1)
    parts = (coefs[first : first + size] for first in range(0, len(coefs), size))
    return np.concatenate([root_moduli(part)[:, 0] for part in parts])


def with_roots_up_to(coefs: np.ndarray, limit: float) -> np.ndarray:
    """Coefficients (draw, p, n, n) whose larger roots are pulled in to this modulus.

    Every root keeps its direction among the series, and the other roots stay as they are.
    """
    _, lags, n, _ = coefs.shape
    roots, vectors = np.linalg.eig(companion(coefs))
    shrink = limit / np.maximum(np.abs(roots), limit)
    wild = (shrink < 1).any(axis=1)
    # An eigenvector is one direction times falling powers of its root.
    powers = np.arange(lags)[::-1].repeat(n)[:, None]
    vectors = vectors[wild] * shrink[wild, None] ** powers
    images = vectors[:, :n] * (roots * shrink)[wild, None]
    tamed = coefs.copy()
    side_by_side = np.linalg.solve(vectors.mT, images.mT).mT.real
    tamed[wild] = side_by_side.reshape(-1, n, lags, n).swapaxes(1, 2)
    return tamed


def autocovariances(coefs: np.ndarray, sigma: np.ndarray, lags: int) -> np.ndarray:
    """Cov(y_t, y_{t−k}) for k = 0 … lags, from the Yule–Walker equations."""
    from scipy.linalg import solve_discrete_lyapunov

    if (largest := root_moduli(coefs)[0]) >= 1 - 1e-8:
        raise InputError(
            f"The model is not stable (its largest root is {largest:.4f}), so it has no "
            "autocovariances. Model the differences instead."
        )
    n, scale = len(sigma), np.sqrt(np.diag(sigma))
    transition, scales = companion(coefs * scale / scale[:, None]), np.outer(scale, scale)
    state = solve_discrete_lyapunov(transition, np.pad(sigma / scales, (0, len(transition) - n)))
    values = []
    for _ in range(lags + 1):
        values.append(state[:n, :n] * scales)
        state = transition @ state
    return np.array(values)


def uncorrected_directions(params: VECMParams) -> tuple[np.ndarray, np.ndarray]:
    """A basis of α⊥, not yet normalised, and the scale of each of its rows."""
    scale = np.sqrt(np.diag(params.sigma))
    basis = np.linalg.qr(params.alpha / scale[:, None], mode="complete")[0]
    return basis[:, params.alpha.shape[1] :] / scale[:, None], scale


def varimax(beta: np.ndarray | Array, levels: np.ndarray, n: int) -> np.ndarray:
    """The matrix Q that gives β Q Kaiser's normalised varimax form, with βᵀS₁₁β = I.

    `levels` are the lagged levels less what the short run explains. Only the n series' rows count.
    """
    from statsmodels.multivariate.factor_rotation import rotate_factors

    rank = beta.shape[1]
    factor = np.linalg.qr(levels @ beta / np.sqrt(len(levels)), mode="r")
    turn = np.linalg.solve(factor, np.eye(rank))
    if rank > 1:
        loadings = (beta @ turn)[:n]
        lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
        turn = (
            turn
            @ rotate_factors(loadings / np.where(lengths > 0, lengths, 1), "varimax", tol=1e-8)[1]
        )
    weights = (beta @ turn)[:n] * np.linalg.norm(levels[:, :n], axis=0)[:, None]
    return turn * np.sign(weights[np.abs(weights).argmax(axis=0), np.arange(rank)])


def stacked_form(coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Λ₀ and Λ₁ … Λ_P of a periodic VAR (season, lag, n, n), the last season first in a year."""
    seasons, lags, n, _ = coefs.shape
    years = -(-lags // seasons)
    blocks = np.zeros((seasons, n, seasons * (years + 1), n))
    for row in range(seasons):
        blocks[row, :, row + 1 : row + 1 + lags] = coefs[seasons - 1 - row].swapaxes(0, 1)
    by_year = blocks.reshape(seasons * n, years + 1, seasons * n).swapaxes(0, 1)
    return np.eye(seasons * n) - by_year[0], by_year[1:]
