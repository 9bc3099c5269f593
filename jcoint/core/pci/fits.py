"""The estimate of a PCI model, as a differentiable function of plain arrays."""

import math
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.estimate import as_floats, nan_if
from jcoint.core.numerics.implicit import implicit_maximum, polished_maximum
from jcoint.core.numerics.linalg import solve_lower, solve_upper, triangular_factor
from jcoint.core.numerics.precision import full_precision
from jcoint.core.pci.estimate import PCIKernelOptions, estimate_pci
from jcoint.core.pci.model import MAX_STATIONARY_RHO, PCIParams, scale_sigmas
from jcoint.core.pci.rows import Changes, row_densities
from jcoint.errors import InputError, counted


@full_precision
def pci_fit(y: Float[Array, " time"], x: Float[Array, "time k"]) -> PCIParams:
    """Estimate a PCI model at the global maximum of its exact likelihood.

    The derivatives come from the implicit function theorem. A parameter on a boundary stays there
    under a small change of the data, so its derivative is 0: σ_R for an AR(1), σ_M and ρ for a
    random walk, and ρ at ±1. Newton's method polishes the optimum of `fit`, which matters only
    where ρ is near −1.

    Args:
        y: (time,), the target, with no gaps.
        x: (time, k), the factors, with no gaps. k may be 0.

    Returns:
        The `params` of `PCI(method="exact").fit`: `beta` (k,), `rho`, `sigma_m` and `sigma_r`. They
        suit `pci_state_space` and `pci_forecast`. All are NaN if the data has a gap or collinear
        columns.

    >>> steps, noise = jax.random.normal(jax.random.key(0), (2, 200))
    >>> x = jnp.cumsum(steps)[:, None]
    >>> round(float(pci_fit(2 * x[:, 0] + 0.1 * noise, x).beta[0]), 1)
    2.0
    """
    y, x = as_floats(y, x)
    if y.ndim != 1 or x.ndim != 2 or len(x) != len(y):
        raise InputError(
            f"y must have shape (time,) and x (time, factors), not {y.shape} and {x.shape}."
        )
    needed = x.shape[1] + 5
    if len(y) < needed:
        raise InputError(
            f"y has {counted(len(y), 'row')}, and at least {needed} are needed for a PCI model "
            f"with {counted(x.shape[1], 'factor')}."
        )
    return _exact_estimate(jnp.column_stack([y, x]))


@jax.jit
def _exact_estimate(table: Float[Array, "time m"]) -> PCIParams:
    """Search for the maximum with the data held fixed, and then tie it to the data."""
    mask = jnp.ones(len(table), bool)
    options = PCIKernelOptions(method="exact")
    estimate = estimate_pci(lax.stop_gradient(table), mask, None, spec=options)
    found = estimate.params

    # The estimate is equivariant under linear maps of the columns. So it is polished for a spread
    # of unit variance and orthonormal factors, where no units can spoil the information matrix.
    changes = jnp.diff(table, axis=0)
    factors = changes[:, 1:]
    scale = jnp.hypot(found.sigma_m, found.sigma_r)
    root = triangular_factor(lax.stop_gradient(factors)) / math.sqrt(len(changes))
    spread = (changes[:, 0] - factors @ found.beta) / scale
    columns = jnp.column_stack([spread, solve_lower(root.T, factors.T).T])

    start = _point_of(scale_sigmas(found, 1 / scale))
    polished = polished_maximum(partial(_loglik, lax.stop_gradient(columns)), start, _free(start))
    maximum = _onto_boundary(polished)
    relative = _params_at(implicit_maximum(partial(_loglik, columns), maximum, _free(maximum)))
    beta = found.beta + scale * solve_upper(root, relative.beta[:, None])[:, 0]
    return nan_if(estimate.degenerate, replace(scale_sigmas(relative, scale), beta=beta))


def _params_at(point: Float[Array, " coordinates"]) -> PCIParams:
    """Return the parameters at a point, whose entries are an angle for ρ, two scales, and β.

    Every point is allowed, and the likelihood is symmetric about each boundary, so a maximum there
    is an ordinary one. M's scale is σ_M / √(1 + ρ), which follows the size of M's changes. It stays
    put along the ridge that leads to ρ = −1, on which σ_M itself goes to 0.
    """
    rho = MAX_STATIONARY_RHO * jnp.sin(point[0])
    sigma_m = point[1] * jnp.sqrt(1 + rho)
    return PCIParams(beta=point[3:], rho=rho, sigma_m=sigma_m, sigma_r=point[2])


def _point_of(params: PCIParams) -> Float[Array, " coordinates"]:
    """Return the point that has this ρ and these σ, and a β of 0."""
    angle = jnp.arcsin(jnp.clip(params.rho / MAX_STATIONARY_RHO, -1, 1))
    of_spread = jnp.stack([angle, params.sigma_m / jnp.sqrt(1 + params.rho), params.sigma_r])
    return jnp.concatenate([of_spread, jnp.zeros_like(params.beta)])


def _loglik(changes: Float[Array, "changes m"], point: Float[Array, " m+2"]) -> Float[Array, ""]:
    consecutive = Changes(changes, jnp.ones_like(changes[:, 0]))
    return row_densities(_params_at(point), consecutive, nu=None).sum()


def _onto_boundary(point: Float[Array, " coordinates"]) -> Float[Array, " coordinates"]:
    """Make the scales positive, or 0 if they are only rounding. A random walk gets a ρ of 0."""
    scales = jnp.abs(point[1:3])
    scales = jnp.where(scales > jnp.finfo(point.dtype).eps ** 0.75, scales, 0)
    angle = jnp.where(scales[0] > 0, point[:1], 0)
    return jnp.concatenate([angle, scales, point[3:]])


def _free(point: Float[Array, " coordinates"]) -> Bool[Array, " coordinates"]:
    """Mark the entries that lie on no boundary. Without M, ρ has no effect and is not free."""
    is_positive = point[1:3] > 0
    rho_is_free = is_positive[0] & (jnp.abs(jnp.sin(point[:1])) < 1)
    return jnp.concatenate([rho_is_free, is_positive, jnp.ones_like(point[3:], bool)])
