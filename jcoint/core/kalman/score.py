"""The gradient of the log-likelihood, from the smoother (Koopman and Shephard 1992).

With the cumulants r and N of the next row's state, a row's smoothed mean x̂ and filtered covariance
P, and an observation's smoothing error u of variance D, each row adds:

    transition_offset   r                  y                  −u
    transition_cov      (r rᵀ − N) / 2     observation_var    (u² − D) / 2
    transition          r x̂ᵀ − N T P       observation        u x̂ − k + P N k

In the last, k is the observation's gain, and P and N are those just after it. None of this inverts
a covariance, so it holds for noiseless values, and in the limit for a diffuse start. The first part
of each sum depends on the data's values, and the second does not.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.kalman.smoother import (
    Expansion,
    cumulant_before_transition,
    cumulant_before_update,
    information_before_transition,
    information_before_update,
    times_covariance,
)
from jcoint.core.kalman.state_space import SystemMatrices
from jcoint.core.kalman.steps import Gain, transposed_transition
from jcoint.core.numerics.entries import outer

Score = dict[str, Array]  # by the names of a `StateSpace`'s fields, and "y"
# The fields whose score has a part that does not depend on the data's values.
COVARIANCE_FIELDS = ("transition", "transition_cov", "observation", "observation_var")


class RowCovariances(NamedTuple):
    """What the filter computes for one row without the data's values."""

    gain: Gain  # of each observation
    cov: Expansion  # of the filtered state


class SmoothedRow(NamedTuple):
    mean: Float[Array, "*time m"]
    cumulant: Float[Array, "*time m"]  # r, of the next row's state
    errors: Float[Array, "*time n"]  # u


def smooth_mean(
    later: Expansion,
    matrices: dict[str, Array],
    covariances: RowCovariances,
    filtered_mean: Float[Array, " m"],
    innovations: Float[Array, " n"],
) -> tuple[Expansion, SmoothedRow]:
    """Take the cumulant r back through one row."""
    r = cumulant_before_transition(later, matrices["transition"])
    mean = filtered_mean + times_covariance(r, covariances.cov)
    observations = matrices["observation"], innovations, covariances.gain
    earlier, errors = lax.scan(
        lambda r, one: cumulant_before_update(r, *one), r, observations, reverse=True
    )
    return earlier, SmoothedRow(mean, later[0], errors)


def _covariance_before_update(cov: Expansion, gain: Gain) -> Expansion:
    """Undo an update, as P + F k kᵀ. This saves storing a matrix for each observation."""
    finite = cov[0] + outer(gain.k0, gain.k0 * gain.variance)
    if gain.k1 is None or gain.diffuse_variance is None:
        return (finite,)
    diffuse_covariance = gain.k0 * gain.diffuse_variance
    finite += outer(diffuse_covariance, gain.k1) + outer(gain.k1, diffuse_covariance)
    return finite, cov[1] + outer(gain.k0, diffuse_covariance)


def covariance_score(
    later: Expansion, matrices: dict[str, Array], covariances: RowCovariances
) -> tuple[Expansion, Score]:
    """Take N back through one row, and return that row's score for the `COVARIANCE_FIELDS`.

    It is only the part that does not depend on the data's values.
    """

    def take_in(carry: tuple, observation: tuple[Array, Gain]) -> tuple[tuple, tuple]:
        n, cov = carry
        loading, gain = observation
        earlier, along_gain, variance = information_before_update(n, loading, gain)
        of_loading = times_covariance(along_gain, cov) - gain.k0
        return (earlier, _covariance_before_update(cov, gain)), (of_loading, -variance / 2)

    transitions = matrices["transition"], transposed_transition(matrices)
    n, halves = information_before_transition(later, *transitions)
    observations = matrices["observation"], covariances.gain
    (earlier, _), (of_loadings, of_noise) = lax.scan(
        take_in, (n, covariances.cov), observations, reverse=True
    )
    return earlier, {
        "transition": -times_covariance(halves, covariances.cov),
        "transition_cov": -later[0] / 2,
        "observation": of_loadings,
        "observation_var": of_noise,
    }


def over_rows(matrices: SystemMatrices, name: str, *factors: Array) -> Array:
    """Return each row's vector, or outer product of two, summed over the rows of a constant field."""
    if name in matrices.varying:
        return factors[0] if len(factors) == 1 else factors[0][:, :, None] * factors[1][:, None]
    return jnp.sum(factors[0], axis=0) if len(factors) == 1 else factors[0].T @ factors[1]


def mean_score(matrices: SystemMatrices, smoothed: SmoothedRow, first: Float[Array, " m"]) -> Score:
    """Return the part of the score that depends on the data's values. `first` is r before row 0."""
    mean, cumulant, errors = smoothed
    return {
        "transition": over_rows(matrices, "transition", cumulant, mean),
        "transition_cov": over_rows(matrices, "transition_cov", cumulant, cumulant) / 2,
        "transition_offset": over_rows(matrices, "transition_offset", cumulant),
        "observation": over_rows(matrices, "observation", errors, mean),
        "observation_var": over_rows(matrices, "observation_var", errors**2) / 2,
        "initial_mean": first,
        "initial_cov": outer(first, first) / 2,
        "y": -errors,
    }
