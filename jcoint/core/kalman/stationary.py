"""The stationary distribution of x' = T x + c + N(0, Q), for the start of a Kalman filter."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.numerics.entries import dot, sandwich
from jcoint.core.numerics.precision import full_precision

Moments = tuple[Float[Array, " m"], Float[Array, "m m"]]


def _propagated(transition: Float[Array, "m m"], moments: Moments) -> Moments:
    mean, cov = moments
    return dot(transition, mean), sandwich(transition, cov, transition)


@full_precision
def _sum_of_series(transition: Float[Array, "m m"], first: Moments) -> Moments:
    """Return Σ Tʲ c and Σ Tʲ Q Tʲᵀ, by Smith's (1968) doubling, or NaN if they diverge."""
    dtype = jnp.finfo(transition.dtype)
    # A root that this many doublings do not extinguish is a unit root but for rounding.
    max_doublings = dtype.nmant - 2

    def has_vanished(power: Array) -> Array:
        return jnp.all(jnp.abs(power) < dtype.eps**2)

    def goes_on(state: tuple) -> Array:
        doublings, power, _ = state
        return (doublings < max_doublings) & ~has_vanished(power)

    def double(state: tuple) -> tuple:
        doublings, power, sums = state
        sums = jax.tree.map(jnp.add, sums, _propagated(power, sums))
        return doublings + 1, dot(power, power), sums

    _, power, sums = lax.while_loop(goes_on, double, (0, transition, first))
    # A factor keeps the result linear in `first`, as its derivative's transpose needs.
    factor = jnp.where(has_vanished(power), 1, jnp.nan)
    return jax.tree.map(partial(jnp.multiply, factor), sums)


@jax.jit
def stationary_moments(
    transition: Float[Array, "m m"], offset: Float[Array, " m"], shock_cov: Float[Array, "m m"]
) -> Moments:
    """Solve μ = T μ + c and the Lyapunov equation P = T P Tᵀ + Q. Their derivative is implicit."""

    def less_propagated(moments: Moments) -> Moments:
        return jax.tree.map(jnp.subtract, moments, _propagated(transition, moments))

    return lax.custom_linear_solve(
        less_propagated,
        (offset, shock_cov),
        solve=lambda _, right: _sum_of_series(transition, right),
        transpose_solve=lambda _, right: _sum_of_series(transition.T, right),
    )
