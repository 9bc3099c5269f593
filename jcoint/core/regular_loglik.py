"""The Kalman likelihood of a model in which no value is determined by earlier ones."""

from functools import partial

from jax import Array
from jaxtyping import Float

from jcoint.core.kalman.filter import filter_by_device
from jcoint.core.kalman.likelihood import state_space_loglik
from jcoint.core.kalman.state_space import StateSpace
from jcoint.core.numerics.entries import MAX_INLINE_TERMS
from jcoint.core.numerics.loops import by_device


def _by_filter(system: StateSpace, y: Float[Array, "time *n"]) -> Float[Array, ""]:
    return filter_by_device(system, y).loglik


def regular_loglik(system: StateSpace, y: Float[Array, "time *n"]) -> Float[Array, ""]:
    """Return the log-likelihood, with its gradient from the smoother wherever that serves."""
    if system.transition.shape[-1] > MAX_INLINE_TERMS:
        # jaxlib 0.10 aborts when it compiles `passes.smooth_means` in a loop for such a state.
        return _by_filter(system, y)
    # The smoother's form for a GPU holds a loop over the rows, which a regular model never needs.
    return by_device(system, y, cpu=partial(state_space_loglik, regular=True), other=_by_filter)
