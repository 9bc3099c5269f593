"""The global maximum of a PCI likelihood, by a search over θ. `pci_gram` has the algebra."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jcoint.core.linalg import cholesky, solve_upper
from jcoint.core.pci import MAX_STATIONARY_RHO, PCIParams, from_gain
from jcoint.core.pci_gram import Gram, Moments, gram_at, pivots_of, quadratic_form
from jcoint.core.scalar_search import lowest_dips, polish

_GRID_SPACING = 0.12  # in artanh θ; the likelihood's features are several times as wide
_DIPS = 2  # local optima polished, in case the grid ranks two close ones wrongly
_PHI_SHARES = (0.0, 0.002, 0.008, 0.03, 0.1, 0.25, 0.55, 1.0)
_NEGLIGIBLE_LOGLIK = 1e-6


def allowed_rho(rho_range: tuple[float, float], *, exact: bool) -> tuple[float, float]:
    limit = MAX_STATIONARY_RHO if exact else 1.0
    return max(rho_range[0], -limit), min(rho_range[1], limit)


def phi_range(theta: Array, rho_range: tuple[float, float]) -> tuple[Array, Array]:
    return jnp.maximum(theta - rho_range[1], 0), theta - rho_range[0]


def _theta_grid(lowest: float, rows: int) -> np.ndarray:
    """Even in artanh θ, but reaching both ends: within 1 / rows of them nothing changes fast."""
    reach = math.log(4 * rows) / 2
    start = math.atanh(lowest * math.tanh(reach))
    points = max(8, math.ceil((reach - start) / _GRID_SPACING))
    grid = np.tanh(np.linspace(start, reach, points)) / math.tanh(reach)
    grid[0], grid[-1] = lowest, 1.0
    return grid


def _best_phi(
    gram: Gram, count: Array, rho_range: tuple[float, float], exact: bool, steps: int
) -> tuple[Array, Array]:
    """For each θ, the best φ and its loss, which is exp(−2 loglik / count) up to a factor."""

    def loss(phi: Array) -> Array:
        matrix, determinant = quadratic_form(gram, phi, exact=exact)
        squares = pivots_of(matrix)[-1]
        return squares * determinant ** (1 / count) if exact else squares

    low, high = phi_range(gram.theta, rho_range)
    grid = low + jnp.asarray(_PHI_SHARES, low.dtype)[:, None] * (high - low)
    values = loss(grid)
    return polish(loss, grid, values, jnp.argmin(values, axis=0), steps)


def search(
    moments: Moments, *, spread: str, rho_range: tuple[float, float], exact: bool
) -> tuple[PCIParams, Float[Array, ""]]:
    """The best parameters, with unbiased σ, and the surprises' sum of squares there."""
    dtype = moments.factor.dtype
    rho_range = allowed_rho(rho_range, exact=exact)

    def profile(theta: Array, steps: int = 8) -> tuple[Array, Array]:
        return _best_phi(gram_at(moments, theta), moments.changes, rho_range, exact, steps)

    # Candidates go from simple to general. The random walk's loss is 1, by the whitening.
    theta = jnp.ones(1, dtype)
    if spread == "par":
        grid = jnp.asarray(_theta_grid(rho_range[0], moments.series.shape[1]), dtype)
        values = profile(grid, steps=3)[1]
        starts = lowest_dips(values, _DIPS)
        dips, _ = polish(lambda at: profile(at)[1], grid[:, None], values[:, None], starts, steps=7)
        theta = jnp.concatenate([theta, dips])
    phi, losses = profile(theta)
    walk_loss = {"par": 1.0, "ar1": jnp.inf, "random_walk": 0.0}[spread]
    theta, phi, losses = (
        jnp.concatenate([jnp.full(1, first, dtype), rest])
        for first, rest in ((0.0, theta), (0.0, phi), (walk_loss, losses))
    )
    # An optimum on a boundary should be reported there, not a rounding error away from it.
    chosen = jnp.argmax(losses <= losses.min() * (1 + 2 * _NEGLIGIBLE_LOGLIK / moments.changes))
    theta, phi = theta[chosen], phi[chosen]

    matrix = quadratic_form(gram_at(moments, theta[None]), phi[None], exact=exact)[0][..., 0]
    factor = cholesky(matrix).T @ moments.factor
    beta = solve_upper(factor[:-1, :-1], factor[:-1, -1:])[:, 0]
    squares = factor[-1, -1] ** 2
    rho = jnp.clip(theta - phi, *rho_range)
    gain = jnp.where(theta == 1, 1, phi / (1 - theta + phi))
    # The published likelihood counts the first row too.
    return from_gain(beta, rho, gain, squares / (moments.changes + (not exact))), squares
