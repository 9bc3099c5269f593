"""The Kalman filter and smoother, with missing values and an exact diffuse start.

The values of a row are taken one at a time (Koopman and Durbin 2000), so there is no matrix to
invert. A state's covariance is P + κ A Aᵀ with κ → ∞. Every quantity is expanded in 1 / κ, which
lets the same formulas serve a diffuse, an ordinary and a missing value.
"""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.kalman.scan import filtered_states
from jcoint.core.kalman.state_space import Matrices, StateSpace, matrices
from jcoint.core.numerics.entries import Entries
from jcoint.core.numerics.linalg import LOG_2PI, ldl, solve_lower
from jcoint.core.numerics.loops import by_device
from jcoint.core.numerics.precision import full_precision
from jcoint.errors import require_choice

Tree = TypeVar("Tree")

_TINY = 2  # states, up to which one series is filtered entry by entry


class KalmanResult(NamedTuple):
    """The states at each row, and the likelihood. See `kalman_filter`."""

    mean: Float[Array, "time m"]
    cov: Float[Array, "time m m"]
    diffuse: Bool[Array, "time m"]
    loglik: Float[Array, ""]
    pointwise_loglik: Float[Array, " time"]


class _Belief(NamedTuple):
    mean: Array
    cov: Array
    unknown: Array  # A
    n_unknown: Array  # the rank of A


class _Update(NamedTuple):
    """What one value did to the belief. Tuples hold the terms of the expansion in 1 / κ."""

    loading: Array
    error: Array
    precision: tuple[Array, Array, Array]
    gain: tuple[Array, Array]
    loglik: Array


def _dot(left: Any, right: Any) -> Any:
    """A matrix product that XLA can fuse when it is tiny, where a call would cost far more."""
    if not isinstance(right, Entries) and not 0 < len(right) <= 4:
        return left @ right
    if right.ndim == 2:
        left, right = left[..., None, :], right.T
    terms = [left[..., i] * right[..., i] for i in range(right.shape[-1])]
    return sum(terms[1:], terms[0])


def _outer(left: Array, right: Array) -> Array:
    return left[:, None] * right


def _sandwich(left: Array, middle: Array, right: Array) -> Array:
    return _dot(_dot(left, middle), right.T)


def _observe(belief: _Belief, item: tuple[Array, ...]) -> tuple[_Belief, _Update]:
    loading, value, noise, present = item
    mean, cov, unknown, n_unknown = belief
    error = value - _dot(loading, mean)
    covariance = _dot(cov, loading)
    variance = _dot(loading, covariance) + noise
    eps = jnp.finfo(error.dtype).eps
    if unknown.shape[1]:
        reach = _dot(loading, unknown)
        diffuse_variance, diffuse_covariance = _dot(reach, reach), _dot(unknown, reach)
        columns = (jax.tree.map(jnp.abs, unknown[:, i]) for i in range(unknown.shape[1]))
        rounding = eps * _dot(loading * loading, jax.tree.map(lambda size: size != 0, sum(columns)))
    else:
        reach, diffuse_variance, diffuse_covariance, rounding = unknown[0], 0, 0 * covariance, 0

    diffuse = present & (diffuse_variance > rounding)
    ordinary = present & ~diffuse & (variance > 0)
    used_variance = jnp.where(diffuse, diffuse_variance, jnp.where(ordinary, variance, 1))
    f0 = jnp.where(ordinary, 1 / used_variance, 0)
    f1 = jnp.where(diffuse, 1 / used_variance, 0)
    f2 = -variance * f1**2
    k0 = covariance * f0 + diffuse_covariance * f1
    k1 = covariance * f1 + diffuse_covariance * f2

    n_unknown, unknown = n_unknown - diffuse, unknown - _outer(diffuse_covariance * f1, reach)
    belief = _Belief(
        mean + k0 * error,
        cov - _outer(k0, covariance) - _outer(k1, diffuse_covariance),
        jax.tree.map(lambda left: jnp.where(n_unknown > 0, left, 0), unknown),
        n_unknown,
    )
    density = -(LOG_2PI + jnp.log(used_variance) + f0 * error**2) / 2
    # A value with no variance adds nothing if it is as predicted, and is impossible otherwise.
    predicted = jnp.abs(error) <= jnp.sqrt(eps) * jnp.abs(value)
    certain = jnp.where(~present | predicted, 0, -jnp.inf)
    loglik = jnp.where(diffuse | ordinary | jnp.isnan(variance), density + 0 * variance, certain)
    return belief, _Update(loading, error, (f0, f1, f2), (k0, k1), loglik)


def _independent_values(row: dict[str, Array], y: Array, noisy: bool) -> tuple[Array, ...]:
    """Loadings, values, noise variances and presence, transformed to have independent noise."""
    present = ~jnp.isnan(y)
    values = jnp.where(present, y, 0) - jnp.where(present, row["observation_offset"], 0)
    loadings, noise_cov = row["observation"], row["observation_cov"]
    if not noisy or len(y) == 1:
        return loadings, values, jnp.diagonal(noise_cov), present
    lower, noise = ldl(jnp.where(jnp.outer(present, present), noise_cov, 0))
    solved = solve_lower(lower, jnp.column_stack([loadings, values]))
    return solved[:, :-1], solved[:, -1], noise, present


def _checked(system: StateSpace, y: Array) -> tuple[Matrices, Array, _Belief]:
    """The system's matrices, the data in their dtype, and the belief before the first row."""
    y = jnp.asarray(y)
    floats = [leaf for leaf in jax.tree.leaves(system) if leaf is not system.diffuse]
    y = y.reshape(len(y), -1).astype(jnp.result_type(y, *floats, 1.0))
    split = matrices(system, y)
    mean, cov, diffuse = (split.constant[k] for k in ("initial_mean", "initial_cov", "diffuse"))
    unknown = cov[:, :0] if system.diffuse is None else jnp.diag(diffuse)
    return split, y, _Belief(mean, cov, unknown, jnp.sum(diffuse > 0))


def _predict(belief: _Belief, row: dict[str, Array]) -> _Belief:
    transition = row["transition"]
    cov = _sandwich(transition, belief.cov, transition) + row["transition_cov"]
    mean = _dot(transition, belief.mean) + row["transition_offset"]
    return _Belief(mean, (cov + cov.T) * 0.5, _dot(transition, belief.unknown), belief.n_unknown)


def _apart(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: Entries.of(leaf) if leaf.ndim else leaf, tree)


def _joined(tree: Tree, like: Array) -> Tree:
    def is_entries(leaf: object) -> bool:
        return isinstance(leaf, Entries)

    return jax.tree.map(lambda a: a.joined(like) if is_entries(a) else a, tree, is_leaf=is_entries)


@jax.jit
def _by_loop(system: StateSpace, y: Array) -> tuple[_Belief, _Belief, _Update]:
    """The belief after the last row and after each row, and the updates."""
    split, y, start = _checked(system, y)
    tiny = len(start.mean) <= _TINY and y.shape[1] == 1
    constant, start = _apart((split.constant, start)) if tiny else (split.constant, start)

    def step(carried: tuple[_Belief, _Belief], inputs: tuple[dict, Array]) -> tuple[tuple, tuple]:
        varying, values = inputs
        items = _independent_values(
            split.constant | varying, values, system.observation_cov is not None
        )
        if tiny:
            belief, updates = _observe(carried[0], _apart(tuple(item[0] for item in items)))
        else:
            belief, updates = lax.scan(_observe, carried[0], items, unroll=y.shape[1] <= 2)
        row = constant | (_apart(varying) if tiny else varying)
        return (_predict(belief, row), belief), (belief, updates)

    # Recomputing a step for its gradient is cheaper than storing all that it computed.
    (_, last), (filtered, updates) = lax.scan(
        jax.checkpoint(step), (start, start), (split.varying, y)
    )
    if tiny:
        updates = jax.tree.map(lambda leaf: leaf[:, None], _joined(updates, y[:, 0]))
    return _joined(last, y[0, 0]), _joined(filtered, y[:, 0]), updates


@jax.jit
def _by_scan(system: StateSpace, y: Array) -> tuple[_Belief, _Belief, _Update]:
    """The scan gives the belief before every row, so all rows can then be observed at once."""
    split, y, start = _checked(system, y)
    noisy = system.observation_cov is not None
    items = jax.vmap(lambda own, row: _independent_values(split.constant | own, row, noisy))(
        split.varying, y
    )
    dynamics = tuple(
        split.varying[name]
        if name in split.varying
        else jnp.stack([split.constant[name]]).repeat(len(y), 0)
        for name in ("transition", "transition_offset", "transition_cov")
    )
    dynamics = *dynamics[:2], (dynamics[2] + dynamics[2].mT) / 2  # as the loop's gradient has it
    after = _Belief(*filtered_states(*start[:3], dynamics, items))
    later = jax.vmap(lambda belief, own: _predict(belief, split.constant | own))(
        after, split.varying
    )
    before = jax.tree.map(
        lambda first, rest: jnp.concatenate([first[None], rest[:-1]]), start, later
    )
    filtered, updates = jax.vmap(lambda belief, row: lax.scan(_observe, belief, row))(before, items)
    return jax.tree.map(lambda leaf: leaf[-1], filtered), filtered, updates


def _quickest(system: StateSpace, y: Array) -> tuple[_Belief, _Belief, _Update]:
    return by_device(system, y, cpu=_by_loop, other=_by_scan)


def last_state(system: StateSpace, y: Array) -> tuple[Float[Array, " m"], Float[Array, "m m"]]:
    """`quickest_filter`'s last mean and covariance. A CPU stores no earlier row."""
    last = _quickest(system, y)[0]
    return last.mean, last.cov


def quickest_filter(system: StateSpace, y: Array) -> KalmanResult:
    """`kalman_filter` by the method that suits the device, for a system that both can take."""
    return _filter_result(*_quickest(system, y)[1:])


def _filter_result(filtered: _Belief, updates: _Update) -> KalmanResult:
    return _result(filtered.mean, filtered.cov, jnp.sum(filtered.unknown**2, axis=2), updates)


def _result(mean: Array, cov: Array, diffuse_variance: Array, updates: _Update) -> KalmanResult:
    pointwise = updates.loglik.sum(axis=1)
    diffuse = diffuse_variance > jnp.sqrt(jnp.finfo(mean.dtype).eps)
    return KalmanResult(mean, cov, diffuse, pointwise.sum(), pointwise)


@full_precision
def kalman_filter(
    system: StateSpace, y: Float[Array, "time n"], *, method: str = "sequential"
) -> KalmanResult:
    """The state at each row given the rows up to it, and the log-likelihood.

    Args:
        system: The model.
        y: (time, n), or (time,) for one series. NaN is a missing value.
        method: `sequential`, or `parallel` for an associative scan, whose depth grows with the
            logarithm of the rows. That suits a long series on a GPU. It gives NaN if a seen value
            is fully determined by the state before it and the other values of its row.

    Returns:
        `mean` (time, m) and `cov` (time, m, m); `diffuse` (time, m), True where a state is still
        unknown and `cov` holds only the finite part of its variance; `loglik`, the diffuse
        log-likelihood of Durbin and Koopman (2012), and its rows `pointwise_loglik` (time,).

    >>> one = jnp.eye(1)
    >>> level = StateSpace(transition=one, transition_cov=0 * one, observation=one,
    ...                    observation_cov=one, diffuse=jnp.array([True]))
    >>> kalman_filter(level, jnp.array([1.0, jnp.nan, 3.0])).mean.ravel().tolist()
    [1.0, 1.0, 2.0]
    """
    require_choice("method", method, ("sequential", "parallel"))
    return _filter_result(*(_by_loop if method == "sequential" else _by_scan)(system, y)[1:])


class _Hindsight(NamedTuple):
    """The score r and information N of the later values, as expansions in 1 / κ."""

    r0: Array
    r1: Array
    n0: Array
    n1: Array
    n2: Array


def _unobserve(later: _Hindsight, update: _Update) -> tuple[_Hindsight, None]:
    r0, r1, n0, n1, n2 = later
    loading, (f0, f1, f2) = update.loading, update.precision
    l0 = jnp.eye(len(r0), dtype=r0.dtype) - jnp.outer(loading, update.gain[0])
    l1 = -jnp.outer(loading, update.gain[1])
    square = jnp.outer(loading, loading)
    cross0, cross1 = _sandwich(l1, n0, l0), _sandwich(l1, n1, l0)
    earlier = _Hindsight(
        f0 * update.error * loading + _dot(l0, r0),
        f1 * update.error * loading + _dot(l0, r1) + _dot(l1, r0),
        f0 * square + _sandwich(l0, n0, l0),
        f1 * square + _sandwich(l0, n1, l0) + cross0 + cross0.T,
        f2 * square + _sandwich(l0, n2, l0) + cross1 + cross1.T + _sandwich(l1, n0, l1),
    )
    return earlier, None


@full_precision
def kalman_smoother(system: StateSpace, y: Float[Array, "time n"]) -> KalmanResult:
    """The state at each row given all the rows. Arguments and result are as in `kalman_filter`.

    >>> one = jnp.eye(1)
    >>> walk = StateSpace(transition=one, transition_cov=one, observation=one,
    ...                   diffuse=jnp.array([True]))
    >>> kalman_smoother(walk, jnp.array([1.0, jnp.nan, 3.0])).mean.ravel().tolist()
    [1.0, 2.0, 3.0]
    """
    return _backward(system, y, *_by_loop(system, y)[1:])


@jax.jit
def _backward(system: StateSpace, y: Array, filtered: _Belief, updates: _Update) -> KalmanResult:
    split = _checked(system, y)[0]

    def step(later: _Hindsight, inputs: tuple[dict, _Belief, _Update]) -> tuple[_Hindsight, tuple]:
        varying, (mean, cov, unknown, _), row_updates = inputs
        back = (split.constant | varying)["transition"].T
        later = _Hindsight(
            *(_dot(back, r) for r in later[:2]), *(_sandwich(back, n, back) for n in later[2:])
        )
        diffuse_cov = _dot(unknown, unknown.T)
        cross = _sandwich(diffuse_cov, later.n1, cov)
        learnt = _sandwich(cov, later.n0, cov) + _sandwich(diffuse_cov, later.n2, diffuse_cov)
        smoothed = (
            mean + _dot(cov, later.r0) + _dot(diffuse_cov, later.r1),
            cov - learnt - cross - cross.T,
            jnp.diagonal(diffuse_cov - _sandwich(diffuse_cov, later.n1, diffuse_cov)),
        )
        return lax.scan(_unobserve, later, row_updates, reverse=True)[0], smoothed

    vector, matrix = jnp.zeros_like(filtered.mean[0]), jnp.zeros_like(filtered.cov[0])
    nothing = _Hindsight(vector, vector, matrix, matrix, matrix)
    mean, cov, diffuse = lax.scan(step, nothing, (split.varying, filtered, updates), reverse=True)[
        1
    ]
    return _result(mean, cov, diffuse, updates)
