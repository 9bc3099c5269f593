"""The Kalman filter and smoother, with missing values and an exact diffuse initialisation.

These are the entry points. `steps` has the filter's formulas, and `smoother` the smoother's.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jcoint.core.kalman.parallel import filter_in_parallel
from jcoint.core.kalman.parallel_smoother import cumulants_by_scan
from jcoint.core.kalman.sequential import filter_regular, filter_sequentially
from jcoint.core.kalman.smoother import cumulants_by_loop, smoothed_state
from jcoint.core.kalman.state_space import StateSpace, SystemMatrices, system_matrices
from jcoint.core.kalman.steps import ForwardPass, KalmanUpdate, is_still_diffuse
from jcoint.core.numerics.loops import by_device
from jcoint.core.numerics.precision import full_precision
from jcoint.errors import require_choice

METHODS = ("sequential", "parallel")


class KalmanResult(NamedTuple):
    """The states at each row, and the likelihood. See `kalman_filter`."""

    mean: Float[Array, "time m"]
    cov: Float[Array, "time m m"]
    diffuse: Bool[Array, "time m"]
    loglik: Float[Array, ""]
    pointwise_loglik: Float[Array, " time"]


def _result(
    mean: Float[Array, "time m"],
    cov: Float[Array, "time m m"],
    diffuse_variance: Float[Array, "time m"],
    updates: KalmanUpdate,
) -> KalmanResult:
    """Add up the likelihood, and flag the states whose variance still has a diffuse part."""
    pointwise = updates.loglik.sum(axis=1)
    return KalmanResult(mean, cov, is_still_diffuse(diffuse_variance), pointwise.sum(), pointwise)


def _filter_result(forward: ForwardPass) -> KalmanResult:
    mean, (cov, root, _) = forward.filtered
    diffuse_variance = jnp.zeros_like(mean) if root is None else jnp.sum(root**2, axis=2)
    return _result(mean, cov, diffuse_variance, forward.updates)


@partial(jax.jit, static_argnames="method")
def _forward(system: StateSpace, y: Array, method: str) -> tuple[SystemMatrices, ForwardPass]:
    matrices, y = system_matrices(system, y)
    run_filter = filter_sequentially if method == "sequential" else filter_in_parallel
    return matrices, run_filter(matrices, y)


@partial(jax.jit, static_argnames="method")
def smoother_result(matrices: SystemMatrices, forward: ForwardPass, method: str) -> KalmanResult:
    """Run the smoother on a filter's output."""
    run_smoother = cumulants_by_loop if method == "sequential" else cumulants_by_scan
    axes = 0, 0, 0 if "transition" in matrices.varying else None
    smoothed = jax.vmap(smoothed_state, axes)(
        forward.filtered, run_smoother(matrices, forward), matrices.fields["transition"]
    )
    return _result(*smoothed, forward.updates)


def _forward_by_device(system: StateSpace, y: Array) -> ForwardPass:
    return by_device(*system_matrices(system, y), cpu=filter_regular, other=filter_in_parallel)


def smoother_by_device(system: StateSpace, y: Float[Array, "time *n"]) -> KalmanResult:
    """Run `kalman_smoother` as `filter_by_device` runs the filter."""
    cpu, other = (partial(kalman_smoother, method=method) for method in METHODS)
    return by_device(system, y, cpu=cpu, other=other)


def filter_by_device(system: StateSpace, y: Float[Array, "time *n"]) -> KalmanResult:
    """Run `kalman_filter` sequentially on a CPU, and in parallel on other devices.

    Every observation's innovation must have a positive variance, which is not checked.
    """
    return _filter_result(_forward_by_device(system, y))


def last_state(
    system: StateSpace, y: Float[Array, "time *n"]
) -> tuple[Float[Array, " m"], Float[Array, "m m"]]:
    """Return the last mean and covariance of `filter_by_device`. A CPU stores no earlier row."""
    last = _forward_by_device(system, y).last
    return last.mean, last.covariance.cov


@full_precision
def kalman_filter(
    system: StateSpace, y: Float[Array, "time *n"], *, method: str = "sequential"
) -> KalmanResult:
    """Estimate the state at each row from the rows up to it, and give the log-likelihood.

    This is the univariate filter of Koopman and Durbin (2000), with an exact diffuse start. For the
    likelihood alone, `kalman_loglik` is many times as fast.

    Args:
        system: The model.
        y: (time, n), or (time,) for one series. NaN is a missing value, whose loadings, offset
            and noise are ignored. A noiseless value that follows from earlier ones, such as the
            spread of two yields, adds nothing to the likelihood, or −inf if it contradicts them.
        method: `sequential`, or `parallel` for the associative scan of Särkkä and García-Fernández
            (2021), whose depth grows with the logarithm of the rows. That suits a long series on
            a GPU. It gives NaN if an observed value follows from the state of the row before,
            with no new shock or noise.

    Returns:
        `mean` (time, m) and `cov` (time, m, m); `diffuse` (time, m), True where a state still has a
        diffuse prior and `cov` holds only the finite part of its variance; `loglik`, the diffuse
        log-likelihood of Durbin and Koopman (2012), and its rows `pointwise_loglik` (time,).

    >>> one = jnp.eye(1)
    >>> level = StateSpace(transition=one, transition_cov=0 * one, observation=one,
    ...                    observation_cov=one, diffuse=jnp.array([True]))
    >>> kalman_filter(level, jnp.array([1.0, jnp.nan, 3.0])).mean.ravel().tolist()
    [1.0, 1.0, 2.0]
    """
    require_choice("method", method, METHODS)
    _, forward = _forward(system, jnp.asarray(y), method)
    return _filter_result(forward)


@full_precision
def kalman_smoother(
    system: StateSpace, y: Float[Array, "time *n"], *, method: str = "sequential"
) -> KalmanResult:
    """Estimate the state at each row from all the rows.

    The arguments and the result are as in `kalman_filter`.

    >>> one = jnp.eye(1)
    >>> walk = StateSpace(transition=one, transition_cov=one, observation=one,
    ...                   diffuse=jnp.array([True]))
    >>> kalman_smoother(walk, jnp.array([1.0, jnp.nan, 3.0])).mean.ravel().tolist()
    [1.0, 2.0, 3.0]
    """
    require_choice("method", method, METHODS)
    return smoother_result(*_forward(system, jnp.asarray(y), method), method)
