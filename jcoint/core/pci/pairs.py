"""The published PCI likelihood, maximised for every pair of some targets and some factors.

The sums of `gram` for all the pairs are one matrix product for each θ. With a single factor,
β and φ need only a few Newton steps on scalars. Between the grid's points the sums are smooth, so
they are interpolated and no series is filtered twice. Arrays are (θ, factor, target).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jcoint.core.numerics.loops import over_members
from jcoint.core.numerics.recurrence import earlier_sums
from jcoint.core.pci.estimate import Ratios
from jcoint.core.pci.gram import gram_at, moments_of, powers, start_removed
from jcoint.core.pci.model import PCIParams, log_density
from jcoint.core.pci.profile import phi_range
from jcoint.core.pci.score import Gains, robust_gains
from jcoint.core.pci.search import params_at, simplest, theta_grid

_NODES = 6  # of the interpolating polynomial
_COLLINEAR = 0.6  # as a power of the precision: the least share of a target that a factor leaves


class Series(NamedTuple):
    """What each series brings to its pairs. The last axis runs over the series."""

    scale: Float[Array, " series"]
    changes: Float[Array, "time series"]  # divided by the scale, so of length 1
    last: Float[Array, "theta series"]
    du: Float[Array, "theta series"]
    uu: Float[Array, "theta series"]
    gd: Float[Array, "theta series"]
    gu: Float[Array, "theta series"]


class _Sums(NamedTuple):
    theta: Array
    gg: Array
    target: tuple[Array, ...]  # du, uu, gd, gu
    factor: tuple[Array, ...]
    cross: tuple[Array, ...]  # du, uu


def filter_series(prices: Float[Array, "time series"], *, lowest_rho: float) -> Series:
    time = len(prices)
    theta = jnp.asarray(theta_grid(lowest_rho, time), prices.dtype)

    def one(column: Array) -> Series:
        moments = moments_of(column[:, None], jnp.ones(time, bool))
        gram = gram_at(moments, theta)
        last = moments.series[-1] @ powers(theta, time)
        sums = gram.du[0, 0], gram.uu[0, 0], gram.gd[0], gram.gu[0]
        return Series(moments.factor[0, 0], moments.whitened[0, :-1], last, *sums)

    return jax.vmap(one, in_axes=1, out_axes=-1)(prices)


def _sums(targets: Series, factors: Series, grid: np.ndarray) -> tuple[Array, _Sums]:
    theta = jnp.asarray(grid, targets.changes.dtype)[:, None]
    # Moving the targets' filter over to the factors, transposed, leaves the targets as they are.
    u, ends = earlier_sums(theta, factors.changes), np.array([0, len(grid) - 1])
    both_ways = u + earlier_sums(theta, factors.changes, reverse=True)
    twice = earlier_sums(theta[ends], u[:, ends], reverse=True)
    filtered = jnp.concatenate([factors.changes[:, None], twice, both_ways], axis=1)
    products = jnp.tensordot(filtered, targets.changes, (0, 0))
    dd, end_uu, du = products[0], products[1:3], products[3:]
    theta = theta[..., None]
    uu = (dd + theta * du - factors.last[..., None] * targets.last[:, None]) / (1 - theta**2)
    uu = jnp.concatenate([end_uu[:1], uu[1:-1], end_uu[1:]])
    gg = np.sum(grid ** (2 * np.arange(len(targets.changes))[:, None]), axis=0)
    own = tuple(s[:, None] for s in targets[3:]), tuple(s[..., None] for s in factors[3:])
    return dd, _Sums(theta, jnp.asarray(gg, dd.dtype)[:, None, None], *own, (du, uu))


def _minimize(
    dd: Array, sums: _Sums, start: Array, rho_range: tuple[float, float], steps: int
) -> tuple[Array, Array, Array]:
    """The least sum of squares at this θ, with its φ and β."""
    y, x, scale = sums.target[2:], sums.factor[2:], start / sums.gg
    yy = start_removed((1, *sums.target[:2]), y, y, scale)
    xy = start_removed((dd, *sums.cross), x, y, scale)
    xx = start_removed((1, *sums.factor[:2]), x, x, scale)
    low, high = phi_range(sums.theta, rho_range)

    def at(phi: Array) -> tuple[Array, Array, Array]:
        target, cross, factor = (c[0] + phi * (c[1] + phi * c[2]) for c in (yy, xy, xx))
        beta = cross / factor
        return target - beta * cross, beta, factor

    def term(power: int, beta: Array) -> Array:
        return yy[power] + beta * (beta * xx[power] - 2 * xy[power])

    def phi_given(beta: Array) -> Array:
        return jnp.clip(-term(1, beta) / (2 * term(2, beta)), low, high)

    # The regression of the changes and that of the levels may lead to different optima.
    first, second = phi_given(xy[0] / xx[0]), phi_given(xy[2] / xx[2])
    phi = jnp.where(at(first)[0] <= at(second)[0], first, second)
    for _ in range(steps):
        _, beta, factor = at(phi)
        curvature = 2 * term(2, beta)
        drag = xy[1] - beta * xx[1] + 2 * phi * (xy[2] - beta * xx[2])
        # A Newton step, but at most twice that for a fixed β, which can never go uphill.
        newton = jnp.maximum(curvature - 2 * drag**2 / factor, curvature / 2)
        phi = jnp.clip(phi - (term(1, beta) + phi * curvature) / newton, low, high)
    squares, beta, _ = at(phi)
    return squares, phi, beta


def _lowest_vertex(values: Array) -> Array:
    """The fractional position of the lowest minimum, by a parabola through each three points."""
    below, centre, above = values[:-2], values[1:-1], values[2:]
    slope, curvature = (above - below) / 2, above + below - 2 * centre
    position = jnp.arange(1, len(values) - 1).reshape(-1, *[1] * (values.ndim - 1))
    left, right = jnp.where(position == 1, -1, -0.55), jnp.where(position == len(centre), 1, 0.55)
    step = jnp.where(curvature > 0, jnp.clip(-slope / curvature, left, right), 0)
    lowest = jnp.argmin(centre + step * (slope + step * curvature / 2), axis=0)
    return 1 + lowest + jnp.take_along_axis(step, lowest[None], axis=0)[0]


def _interpolate(sums: _Sums, position: Array) -> _Sums:
    """Lagrange's polynomial at positions (..., factor, target) along the grid."""
    first = jnp.clip(position.astype(int) - (_NODES // 2 - 1), 0, len(sums.theta) - _NODES)
    nodes = np.arange(_NODES)
    weights = jnp.stack(
        [math.prod((position - first - j) / (i - j) for j in nodes if j != i) for i in nodes]
    )
    rows = (first + nodes.reshape(-1, *[1] * first.ndim)).reshape(-1, *position.shape[-2:])

    def between(values: Array) -> Array:
        near = jnp.take_along_axis(values, rows, axis=0, mode="promise_in_bounds")
        return jnp.sum(weights * near.reshape(weights.shape), axis=0)

    return jax.tree.map(between, sums)


def fit_pairs(targets: Series, factors: Series, *, rho_range: tuple[float, float]) -> Ratios:
    """The tests with M₀ estimated, and the published estimates, as (factor, target) arrays."""
    count = len(targets.changes) + 1
    grid = theta_grid(rho_range[0], count)
    dd, sums = _sums(targets, factors, grid)
    start = jnp.array([0, 1], dd.dtype)[:, None, None]
    each_theta = over_members(
        lambda row: _minimize(dd, row, start, rho_range, 2)[0], (0,), whole=False
    )
    on_grid = each_theta(len(grid), sums)

    vertex = _lowest_vertex(on_grid)
    tried = jnp.stack([jnp.full_like(vertex, len(grid) - 1), jnp.argmin(on_grid, axis=0), vertex])
    there = _interpolate(sums, tried)
    there = there._replace(theta=jnp.clip(there.theta, rho_range[0], 1))
    found = *_minimize(dd, there, start, rho_range, 5), there.theta
    walk: tuple = 1 - dd**2, 0, dd, 0
    squares, phi, beta, theta = (
        jnp.concatenate([jnp.broadcast_to(first, rest[:1].shape), rest])
        for first, rest in zip(walk, found, strict=True)
    )
    variance = squares * targets.scale**2 / count
    loglik = count * log_density(variance, variance, None)
    chosen = simplest(-loglik)[None]
    beta, theta, best_phi, variance, top = (
        jnp.take_along_axis(a, chosen, axis=0)[0] for a in (beta, theta, phi, variance, loglik)
    )
    beta = beta[0] * targets.scale / factors.scale[:, None]
    params = params_at(beta, theta[0], best_phi[0], variance[0], rho_range, exact=False)
    random_walk, ar1 = jnp.minimum(loglik[:2, 1] - top[1], 0)
    collinear = ~(1 - dd**2 > jnp.finfo(dd.dtype).eps ** _COLLINEAR)
    return Ratios(random_walk, ar1, 1 - phi[1, 1], params, top[0], collinear)


def pair_gains(params: PCIParams, targets: Series, factors: Series) -> Gains:
    """`robust_gains` of the estimates that `fit_pairs` gives."""
    beta = params.beta * factors.scale[:, None] / targets.scale
    changes = targets.changes[:, None], factors.changes[:, None, :, None]
    return robust_gains(replace(params, beta=beta[None]), *changes, jnp.ones(len(changes[0]), bool))
