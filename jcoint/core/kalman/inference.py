"""The likelihood, its score and the states of a model with independent noise, on any device.

Everything here takes a model in *scalar form*, as `likelihood.scalar_form` makes it: the noise is
an `observation_var`, the data have lost their offset, and no value is determined by earlier ones.
A further field, `magnitudes`, may hold the sizes of the terms that the loadings were computed from.

Nothing here has a derivative. A CPU runs the loops of `passes`, and other devices run the
associative scans of `parallel` and `parallel_smoother`.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jcoint.core.kalman import passes
from jcoint.core.kalman.parallel import filter_in_parallel
from jcoint.core.kalman.parallel_smoother import cumulants_by_scan
from jcoint.core.kalman.score import (
    COVARIANCE_FIELDS,
    RowCovariances,
    Score,
    covariance_score,
    initial_score,
    mean_score,
)
from jcoint.core.kalman.sequential import filter_regular, needs_tracking
from jcoint.core.kalman.smoother import Expansion
from jcoint.core.kalman.state_space import INITIAL, SystemMatrices
from jcoint.core.kalman.steps import Gain
from jcoint.core.numerics.entries import diagonal
from jcoint.core.numerics.loops import by_device, only_if


class Request(NamedTuple):
    """What to compute besides the likelihood.

    Attributes:
        regular: Whether it is known that no value follows from the state of the row before.
        covariances: Whether to give the filtered covariances.
        innovations: Whether to give the `Innovations`.
        every_row: Whether the means of the empty rows at the end are needed, or may be zeros.
        smoothed: Whether to give the smoothed means.
        score: The fields, and perhaps "y", whose score to give.
        whole_loadings_score: If not, that of `observation` is only its part that does not depend
            on the data's values.
    """

    regular: bool = False
    covariances: bool = False
    innovations: bool = False
    every_row: bool = False
    smoothed: bool = False
    score: frozenset[str] = frozenset()
    whole_loadings_score: bool = True


class Innovations(NamedTuple):
    """Each value's error given the earlier rows and the row's earlier values.

    Attributes:
        standardized: Independent standard normals under the model, or NaN for a value that is
            missing, determined, or the first to tell of a diffuse state.
        is_diffuse: Whether a row has a value of that last kind, and so no proper density.
    """

    standardized: Float[Array, "time n"]
    is_diffuse: Bool[Array, " time"]

    @classmethod
    def of(cls, errors: Float[Array, "time n"], gain: Gain) -> "Innovations":
        standardized = jnp.where(gain.f0 > 0, errors * jnp.sqrt(gain.f0), jnp.nan)
        return cls(standardized, jnp.any(gain.has_density & (gain.f0 == 0), axis=1))


class Inference(NamedTuple):
    """The answers to a `Request`, with None for what was not asked."""

    loglik: Float[Array, " time"]
    filtered_mean: Float[Array, "time m"]
    filtered_variances: Float[Array, "time m"]  # their finite parts
    filtered_cov: Expansion | None
    innovations: Innovations | None
    smoothed_mean: Float[Array, "time m"] | None = None
    score: Score = {}  # noqa: RUF012, it is never changed


def _mean_names(request: Request) -> frozenset[str]:
    """Name the parts of `mean_score` that a request needs."""
    return (
        request.score - set(INITIAL) - (set() if request.whole_loadings_score else {"observation"})
    )


def _summed(request: Request, *parts: Score) -> Score:
    # A set's order differs between processes, and so would the program that JAX caches.
    terms = {name: [part[name] for part in parts if name in part] for name in sorted(request.score)}
    return {name: reduce(jnp.add, own) for name, own in terms.items()}


def infer_by_loops(
    matrices: SystemMatrices, y: Float[Array, "time n"], request: Request
) -> Inference:
    present: Bool[Array, "time n"] = ~jnp.isnan(y)
    matrices = SystemMatrices.of(matrices.fields | {"transposed": matrices.fields["transition"].mT})
    rows = jnp.int32(len(y))
    if not request.every_row:
        # The empty rows at the end, such as padding, change neither the likelihood nor its score.
        rows = jnp.max(jnp.arange(1, len(y) + 1, dtype=jnp.int32) * present.any(axis=1))
    covariances = passes.filter_covariances(matrices, present, rows)
    means = passes.filter_means(matrices, y, covariances)
    source = covariances.source
    gain, cov = jax.tree.map(lambda leaf: leaf[source], covariances.stored)
    inference = Inference(
        loglik=means.loglik,
        filtered_mean=means.filtered,
        filtered_variances=diagonal(covariances.stored.cov[0])[source],
        filtered_cov=cov if request.covariances else None,
        innovations=Innovations.of(means.innovations, gain) if request.innovations else None,
    )
    if not (request.smoothed or request.score):
        return inference
    names = _mean_names(request) | ({"mean"} if request.smoothed else set())
    r, of_means = passes.smooth_means(matrices, covariances, means, names)
    names = request.score & set(COVARIANCE_FIELDS)
    n: Array | float = 0.0
    of_covariances: Score = {}
    if names or "initial_cov" in request.score:
        n, of_covariances = passes.score_covariances(matrices, covariances, names)
    score = _summed(request, of_means, of_covariances, initial_score(r, n))
    return inference._replace(smoothed_mean=of_means.get("mean"), score=score)


def infer_by_scans(
    matrices: SystemMatrices, y: Float[Array, "time n"], request: Request
) -> Inference:
    forward = filter_in_parallel(matrices, y)
    if not request.regular:
        # The parallel filter cannot take a value that follows from the state of the row before.
        by_rows = partial(filter_regular, matrices, y)
        forward = only_if(needs_tracking(matrices, y), by_rows, forward)
    means, covariance = forward.filtered
    updates = forward.updates
    cov = jax.vmap(lambda one: one.terms)(covariance)
    inference = Inference(
        loglik=updates.loglik.sum(axis=1),
        filtered_mean=means,
        filtered_variances=diagonal(cov[0]),
        filtered_cov=cov if request.covariances else None,
        innovations=Innovations.of(updates.innovation, updates.gain)
        if request.innovations
        else None,
    )
    if not (request.smoothed or request.score):
        return inference

    def of_row(
        r: Expansion, n: Expansion, varying: dict, own: RowCovariances, *filtered: Array
    ) -> tuple:
        row = matrices.constant | varying
        return mean_score(r, row, own, *filtered), covariance_score(n[: len(r)], row, own)

    later = cumulants_by_scan(matrices, forward)
    (r, smoothed, of_means), (n, of_covariances) = jax.vmap(of_row)(
        *later, matrices.varying, RowCovariances(updates.gain, cov), means, updates.innovation
    )
    by_row = {name: of_means[name] for name in sorted(_mean_names(request))}, of_covariances
    parts = (
        {
            name: value.sum(axis=0) if name in matrices.constant else value
            for name, value in part.items()
        }
        for part in by_row
    )
    score = _summed(request, *parts, initial_score(r[0][0], n[0][0]))
    return inference._replace(smoothed_mean=smoothed if request.smoothed else None, score=score)


def infer_one_by_one(
    matrices: SystemMatrices, y: Float[Array, "time n"], request: Request
) -> Inference:
    """Answer a request by taking each row's values one at a time."""
    cpu, other = (partial(form, request=request) for form in (infer_by_loops, infer_by_scans))
    return by_device(matrices, y, cpu=cpu, other=other)
