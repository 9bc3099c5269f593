"""The Kalman filter as a loop over the rows, which suits a CPU.

An observation is *determined* if it is an exact function of earlier ones, so that its innovation
has no variance. `rounding` says how that is detected.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.kalman.observations import decorrelate
from jcoint.core.kalman.rounding import has_noiseless_values, may_be_singular, rescaled_initial_cov
from jcoint.core.kalman.state_space import SystemMatrices
from jcoint.core.kalman.steps import (
    ForwardPass,
    StateDistribution,
    initial_state,
    predict,
    update,
    update_with_rounding,
)
from jcoint.core.numerics.entries import Entries, sandwich
from jcoint.core.numerics.loops import only_if

Tree = TypeVar("Tree")

# With one series and at most this many states, the matrices are held as `Entries`.
_MAX_ENTRYWISE_STATES = 2


def _to_entries(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: Entries.from_array(leaf) if leaf.ndim else leaf, tree)


def _to_arrays(tree: Tree, like: Array) -> Tree:
    """Undo `_to_entries`. `like` has the shape and the dtype of one entry."""

    def is_entries(leaf: object) -> bool:
        return isinstance(leaf, Entries)

    return jax.tree.map(
        lambda leaf: leaf.to_array(like) if is_entries(leaf) else leaf, tree, is_leaf=is_entries
    )


@jax.jit
def filter_regular(matrices: SystemMatrices, y: Float[Array, "time n"]) -> ForwardPass:
    """Filter a system in which no observation is determined by earlier ones."""
    initial = initial_state(matrices)
    entrywise = len(initial.mean) <= _MAX_ENTRYWISE_STATES and y.shape[1] == 1
    constant = matrices.constant
    if entrywise:
        constant, initial = _to_entries((constant, initial))

    def filter_row(carry: tuple, inputs: tuple[dict, Array]) -> tuple[tuple, tuple]:
        predicted, _ = carry
        varying, values = inputs
        observations = decorrelate(matrices.constant | varying, values)
        if entrywise:
            observation = jax.tree.map(lambda leaf: leaf[0], observations)
            state, updates = update(predicted, _to_entries(observation))
            varying = _to_entries(varying)
        else:
            state, updates = lax.scan(update, predicted, observations, unroll=y.shape[1] <= 2)
        # The filtered state is carried too, so a caller that wants only the last stores no other.
        return (predict(state, constant | varying), state), (state, updates)

    # Recomputing a step for its gradient is cheaper than storing all that it computed.
    (_, last), (filtered, updates) = lax.scan(
        jax.checkpoint(filter_row), (initial, initial), (matrices.varying, y)
    )
    if entrywise:
        updates = jax.tree.map(lambda leaf: leaf[:, None], _to_arrays(updates, y[:, 0]))
    return ForwardPass(_to_arrays(last, y[0, 0]), _to_arrays(filtered, y[:, 0]), updates)


@jax.jit
def find_determined(
    matrices: SystemMatrices, y: Float[Array, "time n"]
) -> tuple[Bool[Array, "time n"], Float[Array, "time n"]]:
    """Return which observations are determined, and the log-likelihood terms of those.

    The term of a determined observation is 0, or −inf if it contradicts the earlier ones. The
    other observations' terms are 0. This takes a pass of the filter that tracks its rounding
    errors, as `rounding` explains, but most systems need none.
    """
    matrices, y = lax.stop_gradient((matrices, y))

    def filter_row(
        carry: tuple[StateDistribution, Array], inputs: tuple[dict, Array]
    ) -> tuple[tuple, tuple]:
        varying, values = inputs
        row = matrices.constant | varying
        observations = decorrelate(row, values, track_cancellation=True)
        (state, cov_rounding), updates = lax.scan(update_with_rounding, carry, observations)
        determined = observations.present & ~updates.gain.has_density
        cov_rounding = sandwich(row["transition"], cov_rounding, row["transition"])
        terms = jnp.where(determined, updates.loglik, 0)
        return (predict(state, row), cov_rounding), (determined, terms)

    def tracking_pass() -> tuple[Array, Array]:
        mean, covariance = initial_state(matrices)
        cov = rescaled_initial_cov(matrices)
        start = StateDistribution(mean, covariance._replace(cov=cov)), jnp.zeros_like(cov)
        _, result = lax.scan(filter_row, start, (matrices.varying, y))
        return result

    none_determined = jnp.zeros(y.shape, bool), jnp.zeros_like(y)
    return only_if(needs_tracking(matrices, y), tracking_pass, none_determined)


def needs_tracking(matrices: SystemMatrices, y: Float[Array, "time n"]) -> Bool[Array, ""]:
    """Return whether any observation may be determined, by the cheaper test first."""
    matrices, y = lax.stop_gradient((matrices, y))
    is_noiseless = has_noiseless_values(matrices, y)
    return only_if(is_noiseless, lambda: may_be_singular(matrices, y), jnp.array(False))


@jax.jit
def filter_sequentially(matrices: SystemMatrices, y: Float[Array, "time n"]) -> ForwardPass:
    """Filter any system, by treating the observations that earlier ones determine as missing."""
    determined, determined_loglik = find_determined(matrices, y)
    forward = filter_regular(matrices, jnp.where(determined, jnp.nan, y))
    loglik = forward.updates.loglik + determined_loglik
    return forward._replace(updates=forward.updates._replace(loglik=loglik))
