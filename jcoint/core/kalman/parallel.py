"""The Kalman filter as an associative scan (Särkkä and García-Fernández 2021), which suits a GPU.

Each row becomes a filtering element (`_ScanElement`), and an associative operator combines the
elements of two adjacent ranges of rows into that of their union. The scan gives the element of rows
1 to t for every t, in a depth that grows with the logarithm of the number of rows.

The diffuse initialisation is jcoint's addition, in the manner of de Jong's (1991) augmented filter.
The "state before the first row" is the vector of diffuse initial values, and it is integrated out
under a flat prior as far as the rows so far identify it.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.kalman.observations import Observation, decorrelate
from jcoint.core.kalman.rounding import (
    innovation_variance_rounding,
    is_determined,
    may_be_singular,
    updated_cov_rounding,
)
from jcoint.core.kalman.state_space import SystemMatrices
from jcoint.core.kalman.steps import (
    ForwardPass,
    StateCovariance,
    StateDistribution,
    initial_state,
    predict,
    update_with_rounding,
)
from jcoint.core.numerics.linalg import eigh, solve
from jcoint.core.numerics.prefix_scan import prefix_scan


class _ScanElement(NamedTuple):
    """The filtering element of a range of rows, as a function of the state x before them.

    The state after them is N(slope x + mean, cov), and their likelihood is in proportion to
    exp(score · x − x · information x / 2). The paper calls these five A, b, C, η and J.
    """

    slope: Float[Array, "*time m m"]
    mean: Float[Array, "*time m"]
    cov: Float[Array, "*time m m"]
    score: Float[Array, "*time m"]
    information: Float[Array, "*time m m"]


def _row_element(
    transition: Float[Array, "m m"],
    offset: Float[Array, " m"],
    shock_cov: Float[Array, "m m"],
    observations: Observation,
) -> _ScanElement:
    """Return the element of one row, from the transition into it and from its observations."""
    # This bounds each state's dependence on the states before, whatever cancels in the updates.
    slope_magnitude = jnp.sum(jnp.abs(lax.stop_gradient(transition)), axis=1)
    tolerance = jnp.sqrt(jnp.finfo(transition.dtype).eps)

    def condition(
        carry: tuple[_ScanElement, Array], observation: Observation
    ) -> tuple[tuple, None]:
        (slope, mean, cov, score, information), cov_rounding = carry
        # Given x, the observation's innovation is `innovation − loading_on_x · x`.
        loading_on_x = observation.loading @ slope
        innovation = observation.value - observation.loading @ mean
        covariance = cov @ observation.loading
        variance = observation.loading @ covariance + observation.noise_variance
        variance_rounding = innovation_variance_rounding(cov_rounding, cov, observation)
        determined = is_determined(variance, variance_rounding, observation)
        # An observation that is an exact function of earlier ones in its row is redundant, and is
        # skipped. One whose exact value also depends on x has infinite information about x, which
        # no element can represent, and gives NaN.
        dependence = jnp.sum(jnp.abs(loading_on_x))
        is_free_of_x = dependence <= tolerance * (observation.magnitudes.loading @ slope_magnitude)
        is_used = observation.present & ~(determined & is_free_of_x)
        variance = jnp.where((variance > 0) & ~determined, variance, jnp.nan)
        precision = is_used / jnp.where(is_used, variance, 1)
        gain = precision * covariance
        element = _ScanElement(
            slope=slope - jnp.outer(gain, loading_on_x),
            mean=mean + gain * innovation,
            cov=cov - jnp.outer(gain, covariance),
            score=score + precision * innovation * loading_on_x,
            information=information + precision * jnp.outer(loading_on_x, loading_on_x),
        )
        cov_rounding = updated_cov_rounding(cov_rounding, cov, gain, variance_rounding, observation)
        return (element, cov_rounding), None

    unconditional = _ScanElement(transition, offset, shock_cov, 0 * offset, 0 * shock_cov)
    (element, _), _ = lax.scan(condition, (unconditional, jnp.zeros_like(shock_cov)), observations)
    return element


def _combine(earlier: _ScanElement, later: _ScanElement) -> _ScanElement:
    """Return the element of two adjacent stretches of rows. This is the associative operator."""
    m = len(earlier.mean)
    identity = jnp.eye(m, dtype=earlier.cov.dtype)
    # One solve conditions the slope, covariance and mean of the state between the two stretches
    # on the later rows.
    right = jnp.column_stack([earlier.slope, earlier.cov, earlier.mean + earlier.cov @ later.score])
    conditioned = solve(identity + earlier.cov @ later.information, right)
    backward = conditioned[:, :m].T
    forward = later.slope @ conditioned
    return _ScanElement(
        slope=forward[:, :m],
        mean=forward[:, -1] + later.mean,
        cov=forward[:, m:-1] @ later.slope.T + later.cov,
        score=backward @ (later.score - later.information @ earlier.mean) + earlier.score,
        information=backward @ later.information @ earlier.slope + earlier.information,
    )


def _into_each_row(first: Array, later: Array) -> Array:
    """Return what leads into each row, where row t of `later` leads from row t to t + 1."""
    return jnp.concatenate([first[None], later[:-1]])


def _filtered_states(
    initial: StateDistribution,
    transitions: Float[Array, "time m m"],
    offsets: Float[Array, "time m"],
    shock_covs: Float[Array, "time m m"],
    observations: Observation,
) -> StateDistribution:
    """Return the state after each row. Row t of the three arrays leads from row t to t + 1."""
    initial_cov, diffuse_root, _ = initial.covariance
    initial_slope = jnp.zeros_like(initial_cov) if diffuse_root is None else diffuse_root
    # Adding a finite variance to a diffuse state leaves it diffuse, and gives a noiseless first
    # observation a positive variance given x.
    extra_variance = lax.stop_gradient(jnp.max(jnp.diagonal(shock_covs[0])))
    extra_variance = jnp.where(extra_variance > 0, extra_variance, 1)
    initial_cov += extra_variance * initial_slope @ initial_slope.T

    row_elements = jax.vmap(_row_element)(
        _into_each_row(initial_slope, transitions),
        _into_each_row(initial.mean, offsets),
        _into_each_row(initial_cov, shock_covs),
        observations,
    )
    elements = prefix_scan(jax.vmap(_combine), row_elements)
    if diffuse_root is None:
        return StateDistribution(elements.mean, StateCovariance(elements.cov))

    def integrate_out_diffuse(element: _ScanElement) -> StateDistribution:
        # The null space of the information is what the rows so far leave unidentified.
        eigenvalues, eigenvectors = eigh(element.information)
        is_null = eigenvalues <= jnp.finfo(eigenvalues.dtype).eps ** 0.7 * eigenvalues[0]
        null_basis = eigenvectors * is_null
        projector = null_basis @ null_basis.T
        solved = solve(element.information + projector / extra_variance, element.slope.T).T
        weights = solved - solved @ projector  # The slope times the information's pseudo-inverse.
        root = element.slope @ projector
        rank = jnp.round(jnp.trace(projector @ initial_slope)).astype(int)
        cov = element.cov + weights @ element.slope.T - extra_variance * root @ root.T
        mean = element.mean + weights @ element.score
        return StateDistribution(mean, StateCovariance(cov, root * (rank > 0), rank))

    return jax.vmap(integrate_out_diffuse)(elements)


@jax.jit
def filter_in_parallel(matrices: SystemMatrices, y: Float[Array, "time n"]) -> ForwardPass:
    """Filter a system with no loop over the rows.

    The scan gives the predicted state before every row. The ordinary update then runs on all the
    rows at once, and gives their innovations and likelihoods.
    """
    initial = initial_state(matrices)

    def observations_of(varying: dict[str, Array], values: Array) -> Observation:
        row = matrices.constant | varying
        return decorrelate(row, values, track_cancellation=True)

    def for_each_row(name: str) -> Array:
        if name in matrices.varying:
            return matrices.varying[name]
        return jnp.stack([matrices.constant[name]]).repeat(len(y), 0)

    def predict_next(state: StateDistribution, varying: dict[str, Array]) -> StateDistribution:
        return predict(state, matrices.constant | varying)

    observations = jax.vmap(observations_of)(matrices.varying, y)
    transitions = for_each_row("transition")
    offsets = for_each_row("transition_offset")
    shock_covs = for_each_row("transition_cov")
    # The sequential filter symmetrises its covariances, and both filters must give the same
    # gradient.
    shock_covs = (shock_covs + shock_covs.mT) / 2
    scanned = _filtered_states(initial, transitions, offsets, shock_covs, observations)
    next_states = jax.vmap(predict_next)(scanned, matrices.varying)
    predicted = jax.tree.map(_into_each_row, initial, next_states)
    singular = may_be_singular(*lax.stop_gradient((matrices, y)))
    update_row = partial(lax.scan, partial(update_with_rounding, singular=singular))
    no_rounding = jnp.zeros_like(predicted.covariance.cov)
    (filtered, _), updates = jax.vmap(update_row)((predicted, no_rounding), observations)
    return ForwardPass(jax.tree.map(lambda leaf: leaf[-1], filtered), filtered, updates)
