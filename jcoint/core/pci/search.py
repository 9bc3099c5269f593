"""The global maximum of a PCI likelihood, by a search over θ. `gram` has the algebra."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jcoint.core.numerics.linalg import solve_upper
from jcoint.core.numerics.scalar_search import lowest_dips, polish
from jcoint.core.pci.model import (
    MAX_STATIONARY_RHO,
    PCIParams,
    from_gain,
    gain_at,
    overstatement,
    scale_sigmas,
)
from jcoint.core.pci.profile import Best, Profile

_GRID_SPACING = 0.12  # in artanh θ; the likelihood's features are several times as wide
_STUDENT_SPACING = 0.3  # each point costs many passes over the rows
_DIPS = 2  # local optima polished, in case the grid ranks two close ones wrongly
NEGLIGIBLE_LOGLIK = 1e-6


def allowed_rho(rho_range: tuple[float, float], *, exact: bool) -> tuple[float, float]:
    limit = MAX_STATIONARY_RHO if exact else 1.0
    return max(rho_range[0], -limit), min(rho_range[1], limit)


def theta_grid(lowest: float, rows: int, spacing: float = _GRID_SPACING) -> np.ndarray:
    """Even in artanh θ, but reaching both ends: within 1 / rows of them nothing changes fast."""
    reach = math.log(4 * rows) / 2
    start = math.atanh(lowest * math.tanh(reach))
    points = max(8, math.ceil((reach - start) / spacing))
    grid = np.tanh(np.linspace(start, reach, points)) / math.tanh(reach)
    grid[0], grid[-1] = lowest, 1.0
    return grid


def candidates(profile: Profile, spread: str) -> Best:
    """Optima from simple to general. For `par`: the random walk, the AR(1), then the best dips."""
    dtype, rows = profile.moments.factor.dtype, profile.moments.series.shape[1]
    theta = jnp.array({"par": [0, 1], "ar1": [1], "random_walk": [0]}[spread], dtype)
    transient = theta
    if spread == "par":
        spacing = _STUDENT_SPACING if profile.nu else _GRID_SPACING
        grid = jnp.asarray(theta_grid(profile.rho_range[0], rows, spacing), dtype)
        costs = profile.at(grid, 3).cost
        dips, _ = polish(
            lambda at: profile.at(at, 6 if profile.nu else 8).cost,
            grid[:, None],
            costs[:, None],
            lowest_dips(costs, _DIPS),
            steps=7,
        )
        theta, transient = jnp.append(theta, dips), jnp.append(theta, jnp.ones_like(dips))
    return profile.at(theta, 15 if profile.nu else 8, transient)


def simplest(costs: Array, tolerance: float = NEGLIGIBLE_LOGLIK) -> Array:
    """The first candidate as good as any, so that a boundary is not missed by a rounding error."""
    return jnp.argmax(costs <= jnp.nanmin(costs, axis=0) + tolerance, axis=0)


def params_at(
    beta: Array, theta: Array, phi: Array, variance: Array, rho_range: tuple, *, exact: bool
) -> PCIParams:
    """The published likelihood takes `variance` as σ_M² + σ_R²; the exact one, as it truly is."""
    rho = jnp.clip(theta - phi, *rho_range)  # also for a random walk, where it means nothing
    params = from_gain(beta, rho, gain_at(theta, phi), variance)
    return params if exact else scale_sigmas(params, overstatement(params))


def in_own_units(profile: Profile, best: Best, which: Array) -> tuple[PCIParams, Array]:
    """One candidate's parameters and log-likelihood."""
    theta, phi, weights, variance, loglik, _ = (values[..., which] for values in best)
    factor = profile.moments.factor
    scale = factor[-1, -1]
    beta = -scale * solve_upper(factor, weights[:, None])[:-1, 0]
    params = params_at(
        beta, theta, phi, variance * scale**2, profile.rho_range, exact=profile.exact
    )
    return params, loglik - profile.rows * jnp.log(scale)
