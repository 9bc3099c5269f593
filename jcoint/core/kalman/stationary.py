"""The stationary distribution of x' = T x + c + N(0, Q), for the start of a Kalman filter."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.numerics.entries import dot
from jcoint.core.numerics.precision import full_precision

# The covariance, with the mean as a further row. `custom_linear_solve` can fail on a pair of arrays
# of which only one has a derivative.
Moments = Float[Array, "m_and_one m"]


def _propagated(transition: Float[Array, "m m"], moments: Moments) -> Moments:
    half = dot(moments, transition.T)
    return jnp.vstack([dot(transition, half[:-1]), half[-1]])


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
        return doublings + 1, dot(power, power), sums + _propagated(power, sums)

    _, power, sums = lax.while_loop(goes_on, double, (0, transition, first))
    # A factor keeps the result linear in `first`, as its derivative's transpose needs.
    return sums * jnp.where(has_vanished(power), 1, jnp.nan)


@jax.jit
def stationary_moments(
    transition: Float[Array, "m m"], offset: Float[Array, " m"], shock_cov: Float[Array, "m m"]
) -> tuple[Float[Array, " m"], Float[Array, "m m"]]:
    """Solve μ = T μ + c and the Lyapunov equation P = T P Tᵀ + Q. Their derivative is implicit."""
    moments = lax.custom_linear_solve(
        lambda moments: moments - _propagated(transition, moments),
        jnp.vstack([shock_cov, offset]),
        solve=lambda _, right: _sum_of_series(transition, right),
        transpose_solve=lambda _, right: _sum_of_series(transition.T, right),
    )
    return moments[-1], moments[:-1]
