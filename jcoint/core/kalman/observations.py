"""Turn a row of observations into scalar observations with independent noise.

The filter can then take them one at a time. This is the univariate treatment of a multivariate
series, for noise that may be correlated (Durbin and Koopman 2012, section 6.4).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.numerics.linalg import ldl, solve_lower


class Magnitudes(NamedTuple):
    """For each part of an observation, the sum of the absolute terms that it was computed from.

    A part's rounding error is proportional to this sum, even if cancellation has left the part
    itself much smaller.
    """

    loading: Float[Array, "*n m"]
    value: Float[Array, "*n"]
    noise_variance: Float[Array, "*n"]


class Observation(NamedTuple):
    """One scalar observation: value = loading · state + N(0, noise_variance).

    The n observations of a row are stacked along a leading axis. `present` is False for a missing
    one.
    """

    loading: Float[Array, "*n m"]
    value: Float[Array, "*n"]
    noise_variance: Float[Array, "*n"]
    present: Bool[Array, "*n"]
    magnitudes: Magnitudes


def decorrelate(
    matrices: dict[str, Array],
    y: Float[Array, " n"],
    *,
    track_cancellation: bool = False,
) -> Observation:
    """Transform a row of observations so that their noise is independent.

    With the noise covariance L D Lᵀ, the values and the loadings are multiplied by L⁻¹. As L has
    a unit diagonal, the likelihood stays the same.

    Args:
        matrices: The system's matrices at this row, by their names in `StateSpace`.
        y: The row, with NaN for a missing value.
        track_cancellation: Whether the magnitudes also count the terms of the product with L⁻¹.
    """
    present = ~jnp.isnan(y)
    observed = jnp.where(present, y, 0)
    offsets = jnp.where(present, matrices.get("observation_offset", 0), 0)
    loadings = matrices["observation"]
    noise_cov = matrices.get("observation_cov")
    values = observed - offsets
    noise_variances = matrices["observation_var"] if noise_cov is None else jnp.diagonal(noise_cov)
    magnitudes = Magnitudes(
        loading=matrices.get("magnitudes", jnp.abs(loadings)),
        value=jnp.abs(observed) + jnp.abs(offsets),
        noise_variance=jnp.abs(noise_variances),
    )
    if noise_cov is not None:
        lower, noise_variances = ldl(jnp.where(jnp.outer(present, present), noise_cov, 0))
        solved = solve_lower(lower, jnp.column_stack([loadings, values]))
        loadings = solved[:, :-1]
        values = solved[:, -1]
        if track_cancellation:
            weights = jnp.abs(solve_lower(lax.stop_gradient(lower), jnp.eye(len(y), dtype=y.dtype)))
            magnitudes = Magnitudes(
                loading=weights @ magnitudes.loading,
                value=weights @ magnitudes.value,
                noise_variance=weights**2 @ magnitudes.noise_variance,
            )
    return Observation(loadings, values, noise_variances, present, lax.stop_gradient(magnitudes))
