"""The update and prediction steps of the Kalman filter, with an exact diffuse initialisation.

The observations of a row are taken one at a time (Koopman and Durbin 2000), so there is no matrix
to invert. The state's covariance is P + κ A Aᵀ with κ → ∞, where A Aᵀ is the diffuse part
(Koopman 1997). Every quantity is expanded in powers of 1 / κ, which lets the same formulas serve a
diffuse, an ordinary and a missing observation. A digit in a name, as in f0 and f1, is that power.

`predict` and `update` also take `Entries` in the place of arrays, for a tiny system.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jcoint.core.kalman.observations import Observation
from jcoint.core.kalman.rounding import (
    innovation_variance_rounding,
    is_as_predicted,
    is_determined,
    updated_cov_rounding,
    zero_observed_state,
)
from jcoint.core.kalman.state_space import SystemMatrices
from jcoint.core.numerics.entries import dot, outer
from jcoint.core.numerics.linalg import LOG_2PI


class StateCovariance(NamedTuple):
    """The state's covariance, cov + κ A Aᵀ with κ → ∞. It does not depend on the data's values.

    `diffuse_root` is A. It and its rank are None where no state is diffuse.
    """

    cov: Float[Array, "*time m m"]
    diffuse_root: Float[Array, "*time m m"] | None = None
    diffuse_rank: Int[Array, "*time"] | None = None

    @property
    def terms(self) -> tuple[Array, ...]:
        """The coefficients of 1 and of κ, at one row."""
        root = self.diffuse_root
        return (self.cov,) if root is None else (self.cov, dot(root, root.T))


class StateDistribution(NamedTuple):
    mean: Float[Array, "*time m"]
    covariance: StateCovariance


class Gain(NamedTuple):
    """The part of the update by one observation that does not depend on its value.

    The innovation's variance is `variance` + κ `diffuse_variance`, its inverse is f0 + f1 / κ +
    f2 / κ², and the Kalman gain is k0 + k1 / κ. Only f0 is not zero for an ordinary observation,
    only f1 and f2 for one that loads on a diffuse state, and none of them for one that is missing
    or is an exact function of earlier ones ("determined"; see `rounding`).

    The last three fields are None where no state is diffuse.
    """

    variance: Float[Array, "*rows"]
    f0: Float[Array, "*rows"]
    k0: Float[Array, "*rows m"]
    diffuse_variance: Float[Array, "*rows"] | None = None
    f1: Float[Array, "*rows"] | None = None
    k1: Float[Array, "*rows m"] | None = None

    @property
    def precisions(self) -> tuple[Array, ...]:
        """f0, and with diffuse states f1 and f2."""
        return (self.f0,) if self.f1 is None else (self.f0, self.f1, -self.variance * self.f1**2)

    @property
    def gains(self) -> tuple[Array, ...]:
        return (self.k0,) if self.k1 is None else (self.k0, self.k1)

    @property
    def has_density(self) -> Bool[Array, "*rows"]:
        """Whether the observation is ordinary or diffuse."""
        return self.f0 != 0 if self.f1 is None else (self.f0 != 0) | (self.f1 != 0)


class KalmanUpdate(NamedTuple):
    """What the update by one observation computed, which the smoother needs again."""

    loading: Float[Array, "*rows m"]
    innovation: Float[Array, "*rows"]
    gain: Gain
    loglik: Float[Array, "*rows"]


class ForwardPass(NamedTuple):
    """A run of the filter over all the rows."""

    last: StateDistribution  # after the last row
    filtered: StateDistribution  # after each row, with a leading axis (time,)
    updates: KalmanUpdate  # with the leading axes (time, n)


def is_still_diffuse(diffuse_variance: Float[Array, "*shape"]) -> Bool[Array, "*shape"]:
    """Return whether the coefficient of κ in a state's variance is more than rounding error."""
    return diffuse_variance > jnp.sqrt(jnp.finfo(diffuse_variance.dtype).eps)


def initial_state(matrices: SystemMatrices) -> StateDistribution:
    """Return the state's distribution at the first row, before anything is observed."""
    cov = matrices.constant["initial_cov"]
    covariance = StateCovariance(cov)
    if (diffuse := matrices.constant.get("diffuse")) is not None:
        root = jnp.eye(len(cov), dtype=cov.dtype) * diffuse
        covariance = StateCovariance(cov, root, jnp.sum(diffuse))
    return StateDistribution(matrices.constant["initial_mean"], covariance)


def transposed_transition(matrices: dict[str, Array]) -> Float[Array, "m m"]:
    """Return Tᵀ. A loop is quicker if it is given this, than if it transposes T in every row."""
    return matrices["transposed"] if "transposed" in matrices else matrices["transition"].T


def predict_mean(mean: Float[Array, " m"], matrices: dict[str, Array]) -> Float[Array, " m"]:
    return dot(mean, transposed_transition(matrices)) + matrices["transition_offset"]


def predict_covariance(state: StateCovariance, matrices: dict[str, Array]) -> StateCovariance:
    transition = matrices["transition"]
    half = dot(state.cov, transposed_transition(matrices))
    cov = dot(transition, half) + matrices["transition_cov"]
    root = None if state.diffuse_root is None else dot(transition, state.diffuse_root)
    return StateCovariance((cov + cov.T) * 0.5, root, state.diffuse_rank)


def predict(state: StateDistribution, matrices: dict[str, Array]) -> StateDistribution:
    """Move the state from one row to the next, given the system's matrices at the first."""
    return StateDistribution(
        predict_mean(state.mean, matrices), predict_covariance(state.covariance, matrices)
    )


def _reciprocal(value: Float[Array, ""], where: Bool[Array, ""]) -> Float[Array, ""]:
    return jnp.where(where, 1 / jnp.where(where, value, 1), 0)


def update_covariance(
    state: StateCovariance,
    observation: Observation,
    variance_rounding: Float[Array, ""] | None = None,
) -> tuple[StateCovariance, Gain]:
    """Condition the state's covariance on one scalar observation, whose value is not read.

    If `variance_rounding` gives the rounding error of the innovation variance, a variance within
    that error counts as zero. Otherwise any positive variance counts.
    """
    loading = observation.loading
    cov, root, rank = state
    # The innovation's covariance with the state is `covariance + κ diffuse_covariance`.
    covariance = dot(loading, cov)
    variance = dot(loading, covariance) + observation.noise_variance
    is_ordinary = observation.present & (variance > 0)
    if variance_rounding is not None:
        is_ordinary &= ~is_determined(variance, variance_rounding, observation)
    if root is None:
        f0 = _reciprocal(variance, is_ordinary)
        k0 = covariance * f0
        return StateCovariance(cov - outer(k0, covariance)), Gain(variance, f0, k0)

    diffuse_loading = dot(loading, root)
    diffuse_variance = dot(diffuse_loading, diffuse_loading)
    diffuse_covariance = dot(root, diffuse_loading)
    columns = (jax.tree.map(jnp.abs, root[:, i]) for i in range(len(root)))
    is_diffuse_state = jax.tree.map(lambda row_sum: row_sum != 0, sum(columns))
    magnitude = observation.magnitudes.loading
    tolerance = jnp.finfo(variance.dtype).eps * dot(magnitude * magnitude, is_diffuse_state)
    is_diffuse = observation.present & (diffuse_variance > tolerance)
    f0 = _reciprocal(variance, is_ordinary & ~is_diffuse)
    f1 = _reciprocal(diffuse_variance, is_diffuse)
    k0 = covariance * f0 + diffuse_covariance * f1
    k1 = (covariance - diffuse_covariance * (variance * f1)) * f1

    cov = cov - outer(k0, covariance) - outer(k1, diffuse_covariance)
    rank = rank - is_diffuse
    root = root - outer(diffuse_covariance * f1, diffuse_loading)
    # Once the rank is zero, what is left of the root is rounding error.
    root = jax.tree.map(lambda entries: jnp.where(rank > 0, entries, 0), root)
    gain = Gain(variance, f0, k0, jnp.where(is_diffuse, diffuse_variance, 0), f1, k1)
    return StateCovariance(cov, root, rank), gain


def update_mean(
    mean: Float[Array, " m"],
    loading: Float[Array, " m"],
    value: Float[Array, ""],
    k0: Float[Array, " m"],
) -> tuple[Float[Array, " m"], Float[Array, ""]]:
    """Condition the state's mean on one scalar observation, and return the innovation too."""
    innovation = value - dot(loading, mean)
    return mean + k0 * innovation, innovation


def log_normalizer(gain: Gain) -> Float[Array, ""]:
    """Return the part of an observation's diffuse log-likelihood that its value does not affect."""
    precision = gain.f0 if gain.f1 is None else gain.f0 + gain.f1
    normalizer = (jnp.log(jnp.where(gain.has_density, precision, 1)) - LOG_2PI) / 2
    # A variance of NaN, from an invalid system, must make the likelihood NaN.
    return jnp.where(gain.has_density, normalizer, jnp.where(jnp.isnan(gain.variance), jnp.nan, 0))


def log_kernel(
    gain: Gain, innovation: Float[Array, ""], is_expected: Bool[Array, ""]
) -> Float[Array, ""]:
    """Return the rest of an observation's log-likelihood.

    One with no density has 0 if it `is_expected`, by being missing or equal to its prediction, and
    −inf otherwise.
    """
    return jnp.where(gain.has_density | is_expected, -gain.f0 * innovation**2 / 2, -jnp.inf)


def is_near_prediction(
    innovation: Float[Array, "*rows"], value: Float[Array, "*rows"]
) -> Bool[Array, "*rows"]:
    """Return whether an innovation is negligible, where no rounding error is being tracked."""
    return jnp.abs(innovation) <= jnp.sqrt(jnp.finfo(innovation.dtype).eps) * jnp.abs(value)


def update(
    state: StateDistribution,
    observation: Observation,
    variance_rounding: Float[Array, ""] | None = None,
) -> tuple[StateDistribution, KalmanUpdate]:
    """Condition the state on one scalar observation. See `update_covariance`."""
    covariance, gain = update_covariance(state.covariance, observation, variance_rounding)
    mean, innovation = update_mean(state.mean, observation.loading, observation.value, gain.k0)
    if variance_rounding is None:
        as_predicted = is_near_prediction(innovation, observation.value)
    else:
        as_predicted = is_as_predicted(innovation, state.mean, variance_rounding, observation)
    loglik = log_normalizer(gain) + log_kernel(
        gain, innovation, ~observation.present | as_predicted
    )
    step = KalmanUpdate(observation.loading, innovation, gain, loglik)
    return StateDistribution(mean, covariance), step


def update_with_rounding(
    carry: tuple[StateDistribution, Float[Array, "m m"]],
    observation: Observation,
    *,
    singular: Bool[Array, ""] | bool = True,
) -> tuple[tuple[StateDistribution, Float[Array, "m m"]], KalmanUpdate]:
    """Apply `update`, and carry the rounding error of the state's covariance along with the state.

    `singular` says whether the system may have determined observations. If it has none, any
    positive innovation variance counts.
    """
    prior, cov_rounding = carry
    prior_cov = prior.covariance.cov
    variance_rounding = innovation_variance_rounding(cov_rounding, prior_cov, observation)
    (mean, covariance), step = update(prior, observation, variance_rounding * singular)
    cov_rounding = updated_cov_rounding(
        cov_rounding, prior_cov, step.gain.k0, variance_rounding, observation
    )
    cov, cov_rounding = zero_observed_state(covariance.cov, cov_rounding, observation)
    return (StateDistribution(mean, covariance._replace(cov=cov)), cov_rounding), step
