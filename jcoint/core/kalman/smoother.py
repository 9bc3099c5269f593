"""The backward steps of the Kalman smoother, with an exact diffuse initialisation.

This is the state smoothing recursion of Durbin and Koopman (2012), taken one observation at a time
(Koopman and Durbin 2000). The *cumulant* r and its variance N are the score and the information
that the later observations hold about the state. N does not depend on the data's values.

As in `steps`, every quantity is expanded in powers of 1 / κ. An `Expansion` holds its terms: one
where no state is diffuse, and otherwise as many as the caller needs. The state's covariance is the
exception, whose second term is the coefficient of κ.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.kalman.state_space import SystemMatrices
from jcoint.core.kalman.steps import ForwardPass, Gain, KalmanUpdate, StateDistribution
from jcoint.core.numerics.entries import dot, outer, sandwich

Expansion = tuple[Array, ...]


class Cumulants(NamedTuple):
    r: Expansion
    n: Expansion

    @classmethod
    def after_last_row(cls, mean: Float[Array, " m"], *, diffuse: bool) -> "Cumulants":
        """Return zeros, with all the terms that a smoothed covariance needs."""
        r = jnp.zeros_like(mean)
        n = outer(r, r)
        return cls((r, r), (n, n, n)) if diffuse else cls((r,), (n,))


def expanded_product(
    left: Expansion, right: Expansion, terms: int, product: Callable = dot
) -> Expansion:
    """Return the first terms of the product of two expansions."""

    def term(power: int) -> Array:
        pairs = ((i, power - i) for i in range(len(left)) if 0 <= power - i < len(right))
        first, *others = (product(left[i], right[j]) for i, j in pairs)
        return sum(others, first)

    return tuple(map(term, range(terms)))


def times_covariance(expansion: Expansion, cov: Expansion) -> Array:
    """Return the limit of a product with the state's covariance, whose term in κ cancels."""
    first, *others = map(dot, expansion, cov)
    return sum(others, first)


def cumulant_before_update(
    r: Expansion, loading: Float[Array, " m"], innovation: Float[Array, ""], gain: Gain
) -> tuple[Expansion, Float[Array, ""]]:
    """Take in one observation: r ← r + z u, where u = v / F − kᵀ r is its *smoothing error*.

    Here z is its loading, v its innovation, F the variance of that, and k the gain.

    Returns:
        The cumulant, and the limit of u.
    """
    explained = expanded_product(gain.gains, r, len(r))
    errors = [f * innovation - part for f, part in zip(gain.precisions, explained, strict=False)]
    return tuple(term + loading * u for term, u in zip(r, errors, strict=True)), errors[0]


def information_before_update(
    n: Expansion, loading: Float[Array, " m"], gain: Gain
) -> tuple[Expansion, Expansion, Float[Array, ""]]:
    """Take in one observation: N ← z zᵀ / F + Lᵀ N L, with L = I − k zᵀ.

    Returns:
        The new N; kᵀ N of the old one; and the limit of 1 / F + kᵀ N k, the variance of u.
    """
    along_gain = expanded_product(gain.gains, n, len(n))
    explained = expanded_product(gain.gains, along_gain, len(n))
    variances = [f + part for f, part in zip(gain.precisions, explained, strict=False)]

    def updated(term: Array, along: Array, variance: Array) -> Array:
        half = along - loading * (variance / 2)
        return term - outer(loading, half) - outer(half, loading)

    return tuple(map(updated, n, along_gain, variances)), along_gain, variances[0]


def cumulant_before_transition(r: Expansion, transition: Float[Array, "m m"]) -> Expansion:
    """Move to the row before: r ← Tᵀ r."""
    return tuple(dot(term, transition) for term in r)


def information_before_transition(
    n: Expansion, transition: Float[Array, "m m"], transposed: Float[Array, "m m"]
) -> tuple[Expansion, Expansion]:
    """Move to the row before: N ← Tᵀ N T. Also return N T, which the score needs."""
    halves = tuple(dot(term, transition) for term in n)
    products = (dot(transposed, half) for half in halves)
    # An explosive transition would blow up any asymmetry that rounding has left.
    return tuple((term + term.T) * 0.5 for term in products), halves


def before_transition(later: Cumulants, transition: Float[Array, "m m"]) -> Cumulants:
    n, _ = information_before_transition(later.n, transition, transition.T)
    return Cumulants(cumulant_before_transition(later.r, transition), n)


def before_updates(later: Cumulants, updates: KalmanUpdate) -> Cumulants:
    """Take in the observations of one row."""

    def take_in(cumulants: Cumulants, update: KalmanUpdate) -> tuple[Cumulants, None]:
        r, _ = cumulant_before_update(cumulants.r, update.loading, update.innovation, update.gain)
        n, _, _ = information_before_update(cumulants.n, update.loading, update.gain)
        return Cumulants(r, n), None

    earlier, _ = lax.scan(take_in, later, updates, reverse=True)
    return earlier


def cumulants_by_loop(matrices: SystemMatrices, forward: ForwardPass) -> Cumulants:
    """Return, for each row, the cumulants of the *next* row's state from that row on."""

    def step(later: Cumulants, inputs: tuple[dict, KalmanUpdate]) -> tuple[Cumulants, Cumulants]:
        varying, updates = inputs
        transition = (matrices.constant | varying)["transition"]
        return before_updates(before_transition(later, transition), updates), later

    zeros = Cumulants.after_last_row(forward.last.mean, diffuse="diffuse" in matrices.constant)
    _, cumulants = lax.scan(step, zeros, (matrices.varying, forward.updates), reverse=True)
    return cumulants


def smoothed_state(
    filtered: StateDistribution, later: Cumulants, transition: Float[Array, "m m"]
) -> tuple[Float[Array, " m"], Float[Array, "m m"], Float[Array, " m"]]:
    """Return one row's state given all the rows: a + P r and P − P N P, for the filtered a and P.

    Returns:
        The mean, the finite part of the covariance, and the diagonal of its diffuse part.
    """
    r, n = before_transition(later, transition)
    terms = filtered.covariance.terms
    mean = filtered.mean + times_covariance(r, terms)
    cov = terms[0] - sandwich(terms[0], n[0], terms[0])
    if len(terms) == 1:
        return mean, cov, jnp.zeros_like(mean)
    finite, diffuse = terms
    cross = sandwich(diffuse, n[1], finite)
    cov -= cross + cross.T + sandwich(diffuse, n[2], diffuse)
    return mean, cov, jnp.diagonal(diffuse - sandwich(diffuse, n[1], diffuse))
