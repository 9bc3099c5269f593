"""Turn a row of observations into scalar observations with independent noise.

The filter can then take them one at a time. This is the univariate treatment of a multivariate
series, for noise that may be correlated (Durbin and Koopman 2012, section 6.4).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.numerics.linalg import ldl, solve_lower
from jcoint.core.numerics.loops import each_row
from jcoint.core.numerics.precision import full_precision
from jcoint.core.numerics.tiny import eliminate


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


def with_gaps(
    values: Float[Array, "time n"], present: Bool[Array, "time n"]
) -> Float[Array, "time n"]:
    """Mark the gaps by NaN. A value that an invalid system made NaN must not pass for one."""
    return jnp.where(present, jnp.where(jnp.isnan(values), jnp.inf, values), jnp.nan)


@jax.custom_jvp
def _inverse_factors(covs: Float[Array, "rows n n"]) -> tuple[Array, Float[Array, "rows n"]]:
    """Return L⁻¹ and the diagonal of D, for each covariance L D Lᵀ."""

    def of_row(cov: Array) -> tuple[Array, Array]:
        _, pivots, inverse = eliminate(cov, jnp.eye(len(cov), dtype=cov.dtype))
        return inverse, pivots

    return each_row(of_row, covs)


@_inverse_factors.defjvp
@full_precision
def _inverse_factors_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    """Split L⁻¹ dH L⁻ᵀ into its diagonal, which is dD, and its lower triangle, L⁻¹ dL D."""
    inverse, pivots = _inverse_factors(*primals)
    change = inverse @ tangents[0] @ inverse.mT
    precisions = jnp.where(pivots > 0, 1 / jnp.where(pivots > 0, pivots, 1), 0)
    of_inverse = -(jnp.tril(change, -1) * precisions[:, None]) @ inverse
    return (inverse, pivots), (
        of_inverse,
        jnp.sum(change * jnp.eye(pivots.shape[1], dtype=bool), 2),
    )


def decorrelate_rows(
    loadings: Float[Array, "*#time n m"],
    noise_cov: Float[Array, "*#time n n"],
    y: Float[Array, "time n"],
) -> tuple[Float[Array, "time n m"], Float[Array, "time n"], Float[Array, "time n"]]:
    """Return the loadings, noise variances and values of `decorrelate`, for all rows at once."""
    present = ~jnp.isnan(y)
    values = jnp.where(present, y, 0)
    noise_cov = (noise_cov + noise_cov.mT) / 2
    loadings_shape = (*y.shape, loadings.shape[-1])

    def row_by_row() -> tuple[Array, Array, Array]:
        both = present[:, None] & present[..., None]
        inverse, pivots = _inverse_factors(jnp.where(both, noise_cov, 0))
        return inverse @ loadings, pivots, jnp.sum(inverse * values[:, None], axis=2)

    def once() -> tuple[Array, Array, Array]:
        [inverse], pivots = _inverse_factors(noise_cov[None])
        solved = jnp.broadcast_to(inverse @ loadings, loadings_shape)
        return solved, jnp.broadcast_to(pivots, y.shape), values @ inverse.T

    if noise_cov.ndim == 3:
        loadings, variances, values = row_by_row()
    else:
        has_ragged_rows = jnp.any(present != present[:, :1])
        loadings, variances, values = lax.cond(has_ragged_rows, jax.checkpoint(row_by_row), once)
    return loadings, variances, with_gaps(values, present)
