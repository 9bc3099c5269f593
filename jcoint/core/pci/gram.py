"""Both PCI likelihoods, concentrated down to a small Gram matrix for each value of θ.

With gain K, let θ = ρ + K(1 − ρ) and φ = θ − ρ. The settled filter's surprises are

    e_t = Δz_t + φ u_{t−1},    u_t = θ u_{t−1} + Δz_t,    z = y − βᵀx.

So for a fixed θ their sum of squares is a quadratic form in (1, −β), whose matrix is quadratic in
φ. That matrix's parts are power series in θ of the changes' autocovariances, so after one FFT no
filter has to be run. The exact likelihood differs only in its start: u₀ is not 0 but normal, with
1 / (1 − ρ²) times the surprises' variance, which is a correction of rank one.

Matrix axes come first here and the axes of θ and φ last, so that XLA vectorises along the latter.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.numerics.linalg import solve_upper, triangular_factor
from jcoint.core.numerics.loops import by_device

_MANY_POINTS, _TERMS_IN_A_STEP = 512, 8


class Moments(NamedTuple):
    """A data set's changes, whitened, with the factors first and the target last."""

    factor: Float[Array, "m m"]  # whitened @ factor gives the changes back
    changes: Float[Array, ""]  # how many there are
    series: Float[Array, "pairs_and_2m time"]  # coefficients of the power series in θ
    ends: Float[Array, "m m 2"]  # Σ u uᵀ at θ = −1 and 1
    end_starts: Float[Array, "m 2"]  # Σ θᵗ u at the same

    @property
    def whitened(self) -> Float[Array, "m time"]:
        m = len(self.factor)
        return self.series[-2 * m : -m]


class Gram(NamedTuple):
    """Sums over the rows of products of d = Δw_t, u = u_{t−1} and the start's weight g = θᵗ."""

    theta: Float[Array, "*theta"]
    dd: Float[Array, "m m *theta"]
    du: Float[Array, "m m *theta"]  # d uᵀ + u dᵀ
    uu: Float[Array, "m m *theta"]
    gd: Float[Array, "m *theta"]
    gu: Float[Array, "m *theta"]
    gg: Float[Array, "*theta"]


def padded_factor(columns: Float[Array, "time m"]) -> Float[Array, "m m"]:
    """The columns' triangular factor, with a 1 that stands alone for each column of zeros."""
    unused = jnp.all(columns == 0, axis=0).astype(columns.dtype)
    return triangular_factor(jnp.vstack([columns, jnp.diag(unused)]))


def moments_of(table: Float[Array, "time m"], mask: Bool[Array, " time"]) -> Moments:
    """`table` holds the target and then the factors, and `mask` marks padding at its end.

    A column of zeros is padding too, and gets a β of 0.
    """
    time, m = table.shape
    counts = jnp.append(mask[1:], False)
    changes = jnp.roll(jnp.diff(table, axis=0, append=table[-1:]), -1, axis=1)
    changes = jnp.where(counts[:, None], changes, 0)
    factor = padded_factor(changes)
    whiten = solve_upper(factor, jnp.eye(m, dtype=factor.dtype))
    d = reduce(jnp.add, (whiten[i, :, None] * changes[:, i] for i in range(m)))

    spectrum = jnp.fft.rfft(d, 2 * time)
    rows, columns = np.triu_indices(m)
    cospectrum = 2 * (spectrum[rows] * spectrum[columns].conj()).real
    autocovariances = jnp.fft.irfft(cospectrum, 2 * time)[:, 1 : time + 1]
    count = jnp.sum(counts)
    backwards = jnp.roll(d[:, ::-1], count, axis=1)
    series = jnp.concatenate([autocovariances, d, backwards])
    count = count.astype(d.dtype)
    return Moments(factor, count, series, *_at_ends(series, count, m))


def _split(sums: Array, m: int) -> tuple[Array, Array, Array]:
    """The values of the power series as Σ (d uᵀ + u dᵀ), Σ g d and the last u."""
    pair = np.zeros((m, m), int)
    pair[np.triu_indices(m)] = np.arange(m * (m + 1) // 2)
    return sums[np.maximum(pair, pair.T)], sums[-2 * m : -m], sums[-m:]


def _at_ends(series: Array, count: Array, m: int) -> tuple[Array, Array]:
    """Σ u uᵀ and Σ g u at θ = ±1, where the formulas of `gram_at` need l'Hôpital's rule."""
    theta = np.array([-1, 1], series.dtype)
    exponents = np.arange(series.shape[1], dtype=series.dtype)[:, None]
    signs = theta**exponents
    sums = series @ np.hstack([signs, exponents * signs * theta])
    (du, gd, last), (du_slope, gd_slope, last_slope) = (
        _split(sums[:, :2], m),
        _split(sums[:, 2:], m),
    )
    uu = last[:, None] * last_slope + last_slope[:, None] * last - du - theta * du_slope
    gu = theta**count * (count * theta * last + last_slope) - gd - theta * gd_slope
    return uu / (2 * theta), gu / (2 * theta)


def powers(theta: Float[Array, " points"], count: int) -> Float[Array, "count points"]:
    """θ⁰ … θ^(count − 1), as products of two short tables, since `pow` is slow."""
    block = int(np.ceil(np.sqrt(count)))
    exponents = jnp.arange(block, dtype=theta.dtype)[:, None]
    fine, coarse = theta**exponents, theta ** (block * exponents)
    return (coarse[:, None] * fine).reshape(block**2, -1)[:count]


def _power_series(series: Float[Array, "k count"], theta: Float[Array, " points"]) -> Array:
    def by_product(series: Array, theta: Array) -> Array:
        return series @ powers(theta, series.shape[1])

    def by_horner(series: Array, theta: Array) -> Array:
        """For so many points, the table of powers would not fit in a CPU's cache."""

        def step(total: Array, terms: Array) -> tuple[Array, None]:
            for term in reversed(list(terms)):
                total = total * theta + term[:, None]
            return total, None

        padded = jnp.pad(series.T, ((0, -series.shape[1] % _TERMS_IN_A_STEP), (0, 0)))
        steps = padded.reshape(-1, _TERMS_IN_A_STEP, len(series))
        return lax.scan(
            step, jnp.zeros((len(series), len(theta)), theta.dtype), steps, reverse=True
        )[0]

    if len(theta) <= _MANY_POINTS:
        return by_product(series, theta)
    return by_device(series, theta, cpu=by_horner, other=by_product)


def gram_at(moments: Moments, theta: Float[Array, " points"]) -> Gram:
    m = len(moments.factor)
    du, gd, last = _split(_power_series(moments.series, theta), m)

    # Squaring the recursion for u and summing over the rows leaves only its last value.
    shrink = (1 - theta) * (1 + theta)
    inside = shrink > jnp.finfo(theta.dtype).eps ** 0.6
    shrink = jnp.where(inside, shrink, 1)
    decay = theta**moments.changes
    dd = jnp.eye(m, dtype=theta.dtype)[..., None]
    uu = (dd + theta * du - last[:, None] * last) / shrink
    gu = (theta * gd - decay * last) / shrink

    def at_end(values: Array) -> Array:
        return jnp.where(theta > 0, values[..., 1:], values[..., :1])

    return Gram(
        theta=theta,
        dd=dd,
        du=du,
        uu=jnp.where(inside, uu, at_end(moments.ends)),
        gd=gd,
        gu=jnp.where(inside, gu, at_end(moments.end_starts)),
        gg=jnp.where(inside, (1 - decay**2) / shrink, moments.changes),
    )


def start_removed(sums: tuple, left: tuple, right: tuple, scale: Array) -> tuple[Array, ...]:
    """(dd, du, uu) of two series once g is regressed out, from each one's (gd, gu) and 1 / gg."""
    return (
        sums[0] - scale * left[0] * right[0],
        sums[1] - scale * (left[0] * right[1] + left[1] * right[0]),
        sums[2] - scale * left[1] * right[1],
    )


def with_start(gram: Gram, estimated: Array) -> Gram:
    """Where `estimated` is 1, M₀ is a free parameter, which adds the one regressor g."""
    left, right = (gram.gd[:, None], gram.gu[:, None]), (gram.gd, gram.gu)
    dd, du, uu = start_removed((gram.dd, gram.du, gram.uu), left, right, estimated / gram.gg)
    return gram._replace(dd=dd, du=du, uu=uu)


def quadratic_form(gram: Gram, phi: Array, *, exact: bool) -> tuple[Array, Array]:
    """The matrix (m, m, ...) of the surprises' sum of squares, and the start's determinant.

    `phi` has θ's axis last, and may have others before it.
    """
    dd, du, uu, gd, gu = (jnp.expand_dims(a, tuple(range(-phi.ndim, -1))) for a in gram[1:-1])
    matrix = dd + phi * (du + phi * uu)
    if not exact:
        return matrix, jnp.ones_like(phi)
    rho = gram.theta - phi
    start_variance = phi**2 / jnp.where(phi > 0, (1 - rho) * (1 + rho), 1)
    determinant = 1 + start_variance * gram.gg
    start = gd + phi * gu
    return matrix - start_variance / determinant * start[:, None] * start, determinant


def pivots_of(matrix: Array) -> list[Array]:
    """Pivots of Gaussian elimination. The last is the sum of squares at the best β."""
    pivots = [matrix[0, 0]]
    while len(matrix) > 1:
        matrix = matrix[1:, 1:] - matrix[1:, :1] * (matrix[:1, 1:] / matrix[0, 0])
        pivots.append(matrix[0, 0])
    return pivots


def best_weights(matrix: Array) -> Array:
    """The weights (m, ...) that give the last pivot as their quadratic form. The last one is 1."""
    if len(matrix) == 1:
        return jnp.ones_like(matrix[0])
    ratios = matrix[0, 1:] / matrix[0, 0]
    rest = best_weights(matrix[1:, 1:] - matrix[1:, :1] * ratios)
    return jnp.concatenate([-jnp.sum(ratios * rest, axis=0, keepdims=True), rest])
