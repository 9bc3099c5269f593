"""The filter and the smoother as four loops over the rows, for a CPU.

The covariances do not depend on the data's values, so they have loops of their own: one forward,
and one backward for the score. Once a covariance has settled, these skip the rows that follow for
as long as the matrices and the gaps stay the same. The means then take one loop each way. Only the
first rows, in which some state is still diffuse, pay for the diffuse terms.

The loops have no derivative. `inference` says what they take.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jcoint.core.kalman.observations import Magnitudes, Observation
from jcoint.core.kalman.score import (
    RowCovariances,
    Score,
    covariance_score,
    mean_score,
)
from jcoint.core.kalman.smoother import Expansion
from jcoint.core.kalman.state_space import SystemMatrices
from jcoint.core.kalman.steps import (
    Gain,
    StateCovariance,
    initial_state,
    is_near_prediction,
    log_kernel,
    log_normalizer,
    predict_covariance,
    predict_mean,
    update_covariance,
    update_mean,
)
from jcoint.core.numerics.entries import MAX_INLINE_TERMS, diagonal, dot, outer
from jcoint.core.numerics.loops import Tree, one_by_one, row_of, with_row

# A covariance has settled once it changes by less than the machine epsilon to this power. In
# float64 that is 3e-13, so a million skipped rows would still leave it six digits.
_SETTLED_DIGITS = 0.8


class Covariances(NamedTuple):
    """The result of the forward loop over the covariances.

    Attributes:
        stored: With a leading axis of rows. The rows that were skipped hold zeros.
        normalizers: Each stored row's sum of `log_normalizer`.
        source: For each row, the row of `stored` that serves it.
        diffuse_rows: The number of leading rows that start with a diffuse state.
        rows: The number of rows that the loops cover.
    """

    stored: RowCovariances
    normalizers: Float[Array, " time"]
    source: Int[Array, " time"]
    diffuse_rows: Int[Array, ""]
    rows: Int[Array, ""]


class Means(NamedTuple):
    """The result of the forward loop over the means."""

    filtered: Float[Array, "time m"]
    innovations: Float[Array, "time n"]
    loglik: Float[Array, " time"]


def _matrices_at(matrices: SystemMatrices, row: Array) -> dict[str, Array]:
    return matrices.constant | row_of(matrices.varying, row)


def _finite_part(covariances: RowCovariances) -> RowCovariances:
    gain, cov = covariances
    return RowCovariances(Gain(gain.variance, gain.f0, gain.k0), cov[:1])


def _is_settled(
    may_be: Bool[Array, ""], old: Array, new: Array, floors: Float[Array, " m"] | None = None
) -> Bool[Array, ""]:
    """Return whether a matrix that `may_be` settled has changed by nothing but rounding.

    An entry's scale is that of its two variances, to which any `floors` are added.
    """
    tolerance = jnp.finfo(old.dtype).eps ** _SETTLED_DIGITS
    floors = jnp.zeros_like(old[0]) if floors is None else floors

    def in_every_entry() -> Array:
        stds = jnp.sqrt(tolerance * (_variances(old) + floors))
        return jnp.all(jnp.abs(new - old) <= outer(stds, stds))

    # The first entry alone rules out most rows, at next to no cost.
    may_be &= jnp.abs(new[0, 0] - old[0, 0]) <= tolerance * (jnp.abs(old[0, 0]) + floors[0])
    return lax.cond(may_be, in_every_entry, lambda: jnp.array(False))


def _shock_scales(matrices: SystemMatrices) -> Float[Array, " m"]:
    """Return the variance that the first shocks to reach each state give it.

    A state that is known exactly, as the lag of an observed series is, has a variance that is all
    rounding error, on this scale.
    """
    first = _matrices_at(matrices, jnp.int32(0))
    identity = jnp.eye(len(first["transition"]), dtype=first["transition"].dtype)
    squares = first["transition"].T ** 2

    def spread(_: Array, scales: Array) -> Array:
        return jnp.where(scales > 0, scales, dot(scales, squares))

    return lax.fori_loop(0, len(identity), spread, _variances(first["transition_cov"]))


def _variances(matrix: Float[Array, "m m"]) -> Float[Array, " m"]:
    return jnp.abs(diagonal(matrix))


def _filter_covariances(
    matrices: SystemMatrices,
    present: Bool[Array, "time n"],
    repeats: Bool[Array, " time_and_one"],
    rows: Int[Array, ""],
) -> Covariances:
    scales = _shock_scales(matrices)

    def take_in(carry: tuple, observation: Observation) -> tuple[tuple, Gain]:
        state, gain = update_covariance(carry[0], observation)
        return (state, carry[1] + log_normalizer(gain)), gain

    def filter_row(state: StateCovariance, row: Array) -> tuple[StateCovariance, tuple]:
        own = _matrices_at(matrices, row)
        loadings = own["observation"]
        variances = own["observation_var"]
        magnitudes = Magnitudes(own.get("magnitudes", loadings), variances, variances)
        observations = Observation(loadings, variances, variances, row_of(present, row), magnitudes)
        (filtered, normalizer), gain = lax.scan(
            take_in, (state, jnp.zeros((), scales.dtype)), observations
        )
        return predict_covariance(filtered, own), (RowCovariances(gain, filtered.terms), normalizer)

    def diffuse_step(carry: tuple) -> tuple:
        row, state, stored = carry
        state, covariances = filter_row(state, row)
        return row + 1, state, with_row(stored, covariances, row)

    def step(carry: tuple) -> tuple:
        row, cov, stored, source = carry
        (predicted, _, _), covariances = filter_row(StateCovariance(cov), row)
        is_settled = _is_settled(row_of(repeats, row + 1), cov, predicted, scales)
        following, source = lax.while_loop(
            lambda skip: is_settled & row_of(repeats, skip[0]),
            lambda skip: (skip[0] + 1, with_row(skip[1], row, skip[0])),
            (row + 1, source),
        )
        return following, predicted, with_row(stored, covariances, row), source

    state = initial_state(matrices).covariance
    diffuse_rows = jnp.int32(0)
    _, shapes = jax.eval_shape(filter_row, state, diffuse_rows)
    stored = jax.tree.map(lambda one: jnp.zeros((len(present), *one.shape), one.dtype), shapes)
    if state.diffuse_root is not None:
        diffuse_rows, state, stored = lax.while_loop(
            lambda carry: (carry[0] < rows) & jnp.asarray(carry[1].diffuse_rank != 0),
            diffuse_step,
            (diffuse_rows, state, stored),
        )
    stored, normalizers = stored
    source = jnp.arange(len(present), dtype=jnp.int32)
    start = diffuse_rows, state.cov, (_finite_part(stored), normalizers), source
    _, _, (finite, normalizers), source = lax.while_loop(lambda carry: carry[0] < rows, step, start)
    gain = stored.gain._replace(variance=finite.gain.variance, f0=finite.gain.f0, k0=finite.gain.k0)
    stored = RowCovariances(gain, finite.cov + stored.cov[1:])
    return Covariances(stored, normalizers, source, diffuse_rows, rows)


def _filter_means(
    matrices: SystemMatrices, y: Float[Array, "time n"], covariances: Covariances
) -> Means:
    def take_in(carry: tuple, observation: tuple[Array, Array, Gain]) -> tuple[tuple, Array]:
        mean, loglik = carry
        loading, value, gain = observation
        is_missing = jnp.isnan(value)
        mean, innovation = update_mean(mean, loading, jnp.where(is_missing, 0, value), gain.k0)
        is_expected = is_missing | is_near_prediction(innovation, value)
        return (mean, loglik + log_kernel(gain, innovation, is_expected)), innovation

    def step(row: Array, carry: tuple[Array, Means]) -> tuple[Array, Means]:
        mean, results = carry
        own = _matrices_at(matrices, row)
        stored = covariances.stored.gain, covariances.normalizers
        gain, normalizer = row_of(stored, row_of(covariances.source, row))
        observations = own["observation"], row_of(y, row), gain
        (mean, loglik), innovations = lax.scan(take_in, (mean, normalizer), observations)
        return predict_mean(mean, own), with_row(results, Means(mean, innovations, loglik), row)

    mean = matrices.constant["initial_mean"]
    zeros = Means(
        jnp.zeros((len(y), len(mean)), y.dtype), jnp.zeros_like(y), jnp.zeros_like(y[:, 0])
    )
    _, results = lax.fori_loop(jnp.int32(0), covariances.rows, step, (mean, zeros))
    return results


def _with_score_of_row(totals: Score, own: Score, row: Array, count: Array | int = 1) -> Score:
    """Add a row's score to that of each constant field, and store it for each varying one."""
    return {
        name: with_row(total, own[name], row)
        if total.ndim > own[name].ndim
        else total + count * own[name]
        for name, total in totals.items()
    }


def _backward(step: Callable, covariances: Covariances, zero: Array, results: Tree) -> tuple:
    """Run `step(stored, (row, cumulant, results))` from the last row to the first.

    It returns the next such tuple. The cumulant starts at `zero`, and it and `stored` have their
    diffuse terms only in the diffuse rows.
    """
    stored, _, _, diffuse_rows, rows = covariances
    row, cumulant, results = lax.while_loop(
        lambda carry: carry[0] >= diffuse_rows,
        partial(step, _finite_part(stored)),
        (rows - 1, (zero,), results),
    )
    if len(stored.cov) == 1:
        return cumulant[0], results
    _, (first, _), results = lax.while_loop(
        lambda carry: carry[0] >= 0, partial(step, stored), (row, (cumulant[0], zero), results)
    )
    return first, results


def _smooth_means(
    matrices: SystemMatrices, covariances: Covariances, means: Means, *, names: tuple[str, ...]
) -> tuple[Float[Array, " m"], Score]:
    def step(stored: RowCovariances, carry: tuple[Array, Expansion, Score]) -> tuple:
        row, later, totals = carry
        own = row_of(stored, row_of(covariances.source, row))
        filtered = row_of((means.filtered, means.innovations), row)
        earlier, mean, score = mean_score(later, _matrices_at(matrices, row), own, *filtered)
        return row - 1, earlier, _with_score_of_row(totals, score | {"mean": mean}, row)

    like = matrices.fields | {"y": means.innovations, "mean": means.filtered}
    zeros = {name: jnp.zeros_like(like[name]) for name in names}
    return _backward(step, covariances, jnp.zeros_like(means.filtered[0]), zeros)


def _score_covariances(
    matrices: SystemMatrices, covariances: Covariances, *, names: tuple[str, ...]
) -> tuple[Float[Array, "m m"], tuple[Score, Int[Array, " time"]]]:
    def step(stored: RowCovariances, carry: tuple[Array, Expansion, tuple]) -> tuple:
        row, later, (score, earliest) = carry
        source = row_of(covariances.source, row)
        earlier, own = covariance_score(later, _matrices_at(matrices, row), row_of(stored, source))
        is_settled = _is_settled(source < row, later[0], earlier[0])
        # If N has settled too, all the rows back to the source have this same score.
        first = jnp.where(is_settled, source, row)
        count = (row - first + 1).astype(later[0].dtype)
        score = _with_score_of_row(score, own, row, count)
        return first - 1, earlier, (score, with_row(earliest, row, source))

    zeros = {name: jnp.zeros_like(matrices.fields[name]) for name in names}
    zero = jnp.zeros_like(matrices.constant["initial_cov"])
    return _backward(step, covariances, zero, (zeros, jnp.zeros_like(covariances.source)))


def _is_small(matrices: SystemMatrices) -> bool:
    """Return whether products of the state's matrices are quicker without a library."""
    return len(matrices.constant["initial_mean"]) <= MAX_INLINE_TERMS


def _without_means(matrices: SystemMatrices) -> SystemMatrices:
    """Keep what the covariances depend on, so that `vmap` over the rest computes them once."""
    fields = matrices.fields | {
        name: jnp.zeros_like(matrices.constant["initial_mean"])
        for name in ("initial_mean", "transition_offset")
    }
    return SystemMatrices.of(fields)


def filter_covariances(
    matrices: SystemMatrices, present: Bool[Array, "time n"], rows: Int[Array, ""]
) -> Covariances:
    """Run the covariances forward through the first `rows` rows."""
    matrices = _without_means(matrices)
    repeats = jnp.arange(1, len(present)) < rows
    for array in (present, *matrices.varying.values()):
        repeats &= jnp.all(array[1:] == array[:-1], axis=tuple(range(1, array.ndim)))
    operands = matrices, present, jnp.pad(repeats, 1), rows
    return one_by_one(_filter_covariances, *operands, whole=_is_small(matrices))


def filter_means(
    matrices: SystemMatrices, y: Float[Array, "time n"], covariances: Covariances
) -> Means:
    return one_by_one(_filter_means, matrices, y, covariances, whole=True)


def smooth_means(
    matrices: SystemMatrices, covariances: Covariances, means: Means, names: frozenset[str]
) -> tuple[Float[Array, " m"], Score]:
    """Return r before the first row, and the named parts of `mean_score`, over all the rows.

    The name "mean" stands for the smoothed means.
    """
    loop = partial(_smooth_means, names=tuple(sorted(names)))
    return one_by_one(loop, matrices, covariances, means, whole=True)


def score_covariances(
    matrices: SystemMatrices, covariances: Covariances, names: frozenset[str]
) -> tuple[Float[Array, "m m"], Score]:
    """Return N before the first row, and the named parts of `covariance_score` over all rows."""
    loop = partial(_score_covariances, names=tuple(sorted(names)))
    first, (score, earliest) = one_by_one(
        loop, _without_means(matrices), covariances, whole=_is_small(matrices)
    )
    # A row that was skipped takes the score of the earliest computed one with the same source.
    source = covariances.source
    computed = jnp.maximum(jnp.arange(len(source)), earliest[source])
    return first, {
        name: value[computed] if name in matrices.varying else value
        for name, value in score.items()
    }
