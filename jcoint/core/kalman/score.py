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
from jcoint.core.kalman.steps import Gain, transposed_transition
from jcoint.core.numerics.entries import outer

Score = dict[str, Array]  # by the names of a `StateSpace`'s fields, and "y"
# The fields whose score has a part that does not depend on the data's values.
COVARIANCE_FIELDS = ("transition", "transition_cov", "observation", "observation_var")


class RowCovariances(NamedTuple):
    """What the filter computes for one row without the data's values."""

    gain: Gain  # of each observation
    cov: Expansion  # of the filtered state


def mean_score(
    later: Expansion,
    matrices: dict[str, Array],
    covariances: RowCovariances,
    filtered_mean: Float[Array, " m"],
    innovations: Float[Array, " n"],
) -> tuple[Expansion, Float[Array, " m"], Score]:
    """Take the cumulant r back through one row.

    Returns:
        The cumulant, the smoothed mean, and the part of the row's score that depends on the data.
    """
    r = cumulant_before_transition(later, matrices["transition"])
    mean = filtered_mean + times_covariance(r, covariances.cov)
    observations = matrices["observation"], innovations, covariances.gain
    earlier, errors = lax.scan(
        lambda r, one: cumulant_before_update(r, *one), r, observations, reverse=True
    )
    return (
        earlier,
        mean,
        {
            "transition": outer(later[0], mean),
            "transition_cov": outer(later[0], later[0] / 2),
            "transition_offset": later[0],
            "observation": outer(errors, mean),
            "observation_var": errors**2 / 2,
            "y": -errors,
        },
    )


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


def initial_score(r: Float[Array, " m"], n: Float[Array, "m m"] | float) -> Score:
    """Return the score of the initial state, from the cumulants before the first row."""
    return {"initial_mean": r, "initial_cov": (outer(r, r) - n) / 2}
