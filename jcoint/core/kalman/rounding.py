"""Tell an observation that earlier ones determine exactly from one with a small variance.

The spread of two yields that were observed without noise is such a *determined* observation: its
innovation has no variance. In floating point the computed variance is about 1e-16 times the
yields', of either sign, and the resulting density would dominate the likelihood. No fixed tolerance
suits all units. So the filter carries a matrix, `cov_rounding`, that estimates the rounding error
of the state's covariance and goes through the same recursion. An innovation variance within a few
times its own rounding error counts as zero. The rule is jcoint's own.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.kalman.observations import Observation
from jcoint.core.kalman.state_space import SystemMatrices
from jcoint.core.numerics.entries import dot, outer
from jcoint.core.numerics.linalg import ldl

_MARGIN = 8  # A variance below this many times its typical rounding error counts as zero.
_STANDARD_DEVIATIONS = 6  # How far a determined observation may be from its prediction.


def has_noiseless_values(matrices: SystemMatrices, y: Float[Array, "time n"]) -> Bool[Array, ""]:
    """Return False if independent noise rules out determined observations. This is quick."""
    if (variances := matrices.fields.get("observation_var")) is None:
        return jnp.array(True)
    present = ~jnp.isnan(y) if variances.ndim == 2 else ~jnp.isnan(y).all(axis=0)
    return jnp.any(present & (variances <= 0))


def may_be_singular(matrices: SystemMatrices, y: Float[Array, "time n"]) -> Bool[Array, ""]:
    """Return whether any observation may be determined by others.

    None is, if each row's new shocks and noise alone give its observations a covariance of full
    rank. In the first row, the initial covariance takes the place of the shocks'.
    """
    tolerance = jnp.finfo(y.dtype).eps ** 0.5

    def has_full_rank(loadings: Array, cov: Array, noise_cov: Array, present: Array) -> Array:
        loadings = jnp.where(present[:, None], loadings, 0)
        noise_cov = jnp.where(jnp.outer(present, present), noise_cov, jnp.diag(~present))
        _, pivots = ldl(loadings @ cov @ loadings.T + noise_cov)
        magnitudes = loadings**2 @ jnp.diagonal(cov) + jnp.diagonal(noise_cov)
        return jnp.all(pivots > tolerance * magnitudes)

    def first_row(matrix: Array) -> Array:
        return matrix[0] if matrix.ndim == 3 else matrix

    fields = matrices.fields
    loadings = fields["observation"]
    shock_cov = fields["transition_cov"]
    if (noise_cov := fields.get("observation_cov")) is None:
        noise_cov = fields["observation_var"][..., None] * jnp.eye(y.shape[1], dtype=y.dtype)
    present = ~jnp.isnan(y)
    initial_cov = fields["initial_cov"]
    if "diffuse" in fields:
        # Any positive variance can stand in for the infinite one of a diffuse state.
        variance = jnp.maximum(jnp.max(jnp.diagonal(initial_cov)), 1)
        initial_cov += jnp.diag(fields["diffuse"] * variance)

    first_is_regular = has_full_rank(
        first_row(loadings), initial_cov, first_row(noise_cov), present[0]
    )
    axes = [0 if matrix.ndim == 3 else None for matrix in (loadings, shock_cov, noise_cov)]
    if 0 not in axes:
        rest_are_regular = has_full_rank(loadings, shock_cov, noise_cov, jnp.ones(y.shape[1], bool))
    else:
        rest_are_regular = jax.vmap(has_full_rank, (*axes, 0))(
            loadings[1:] if loadings.ndim == 3 else loadings,
            shock_cov[:-1] if shock_cov.ndim == 3 else shock_cov,
            noise_cov[1:] if noise_cov.ndim == 3 else noise_cov,
            present[1:],
        ).all()
    return ~(first_is_regular & rest_are_regular)


def rescaled_initial_cov(matrices: SystemMatrices) -> Float[Array, "m m"]:
    """Return the initial covariance, scaled down to be no larger than that of the shocks.

    Which observations are determined does not depend on that scale, and the rounding error of a
    vague initial state would hide the variances of small shocks.
    """
    initial_cov = matrices.constant["initial_cov"]
    shock_scale = jnp.max(matrices.fields["transition_cov"])
    initial_scale = jnp.max(initial_cov)
    is_vague = (shock_scale > 0) & (shock_scale < initial_scale)
    return initial_cov * jnp.where(is_vague, shock_scale / initial_scale, 1)


def _eps(observation: Observation) -> Any:
    return jnp.finfo(observation.value.dtype).eps


def _variances(cov: Float[Array, "m m"]) -> Float[Array, " m"]:
    return jnp.abs(jnp.diagonal(lax.stop_gradient(cov)))


def _is_noiseless(observation: Observation) -> Bool[Array, ""]:
    """Return whether the observation's noise variance is zero but for rounding."""
    magnitude = observation.magnitudes.noise_variance
    return jnp.abs(observation.noise_variance) <= _MARGIN * _eps(observation) * magnitude


def innovation_variance_rounding(
    cov_rounding: Float[Array, "m m"], cov: Float[Array, "m m"], observation: Observation
) -> Float[Array, ""]:
    """Return the typical rounding error of the innovation variance zᵀ P z + h.

    One part is inherited from the state's covariance P, and one arises in computing the sum.
    """
    loading = lax.stop_gradient(observation.loading)
    magnitudes = observation.magnitudes
    terms = dot(magnitudes.loading * magnitudes.loading, _variances(cov))
    terms += magnitudes.noise_variance
    inherited = jnp.abs(dot(loading, dot(cov_rounding, loading)))
    return inherited + _eps(observation) * terms


def is_determined(
    variance: Float[Array, ""], variance_rounding: Float[Array, ""], observation: Observation
) -> Bool[Array, ""]:
    """Return whether the innovation variance is zero, as far as the arithmetic can tell."""
    return _is_noiseless(observation) & (jnp.abs(variance) <= _MARGIN * variance_rounding)


def is_as_predicted(
    innovation: Float[Array, ""],
    mean: Float[Array, " m"],
    variance_rounding: Float[Array, ""],
    observation: Observation,
) -> Bool[Array, ""]:
    """Return whether a determined observation agrees with the earlier ones.

    The tolerance allows for the innovation's own rounding error, and for a true variance that was
    too small to tell from zero.
    """
    magnitudes = observation.magnitudes
    magnitude = magnitudes.value + dot(magnitudes.loading, jax.tree.map(jnp.abs, mean))
    undetected_noise = _STANDARD_DEVIATIONS * jnp.sqrt(_MARGIN * variance_rounding)
    return jnp.abs(innovation) <= jnp.sqrt(_eps(observation)) * magnitude + undetected_noise


def updated_cov_rounding(
    cov_rounding: Float[Array, "m m"],
    cov: Float[Array, "m m"],
    gain: Float[Array, " m"],
    variance_rounding: Float[Array, ""],
    observation: Observation,
) -> Float[Array, "m m"]:
    """Return the rounding error of the covariance after `cov` has been updated with this gain.

    The earlier error E becomes (I − k zᵀ) E (I − k zᵀ)ᵀ, for the gain k and the loading z, and the
    update adds errors of its own.
    """
    gain = lax.stop_gradient(gain)
    along_loading = dot(cov_rounding, lax.stop_gradient(observation.loading))
    half_change = outer(gain, gain * (variance_rounding / 2) - along_loading)
    propagated = cov_rounding + half_change + half_change.T
    return propagated + _eps(observation) * jnp.diag(_variances(cov))


def zero_observed_state(
    cov: Float[Array, "m m"], cov_rounding: Float[Array, "m m"], observation: Observation
) -> tuple[Float[Array, "m m"], Float[Array, "m m"]]:
    """Zero the row and column, in both matrices, of a state that was just observed exactly.

    A noiseless observation of one state alone leaves it no variance, and so no rounding error.
    Any other observation changes nothing here.
    """
    is_loaded = observation.magnitudes.loading != 0
    is_exact = is_loaded & observation.present & _is_noiseless(observation) & (is_loaded.sum() == 1)
    is_uncertain = ~is_exact
    keep = outer(is_uncertain, is_uncertain)
    # The derivatives are kept, since the variance has a nonzero derivative in the noise variance
    # even at zero.
    return cov + lax.stop_gradient(cov * keep - cov), cov_rounding * keep
