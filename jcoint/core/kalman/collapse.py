"""Many series collapsed to as many pseudo-observations as there are states.

With the precisions W of a row's observed values, all that the row says of its state is in the
information Λ = Zᵀ W Z and in η = Zᵀ W y, which a matrix product gives for all rows at once. With
Λ = L D Lᵀ, the values D⁻¹ L⁻¹ η, with the loadings Lᵀ and the noise variances D⁻¹, say the same
(Jungbacker and Koopman 2015). The filter then takes m values in a row, however many series there
are. The two likelihoods differ by the log ratio of the two densities, at any value of the state.

Forming Λ squares a condition number. Where that would cost too many digits, or some value has no
noise, the values are filtered as they are. That check is jcoint's own.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jcoint.core.kalman.inference import Inference, Request, infer_one_by_one
from jcoint.core.kalman.score import Score
from jcoint.core.kalman.state_space import SystemMatrices, applied
from jcoint.core.numerics.entries import MAX_INLINE_TERMS, diagonal, dot
from jcoint.core.numerics.linalg import LOG_2PI
from jcoint.core.numerics.loops import each_row, only_if
from jcoint.core.numerics.tiny import eliminate

# Collapsing pays once there are more series than this many for each state, and this many besides.
_SERIES_FOR_A_STATE = 1.5
_FURTHER_SERIES = 3
_DIGITS_LOST = 0.4  # the most that a collapse may cost, as a share of the dtype's digits
_OF_OBSERVATIONS = frozenset({"observation", "observation_var", "y"})


class _PseudoObservations(NamedTuple):
    """One row's, with zeros where Λ is singular and so a pseudo-observation is missing."""

    loadings: Float[Array, "*time m m"]  # Lᵀ
    values: Float[Array, "*time m"]
    precisions: Float[Array, "*time m"]  # D
    weights: Float[Array, "*time m m"]  # D⁻¹ L⁻¹


def _pseudo_observations(
    information: Float[Array, "m m"], eta: Float[Array, " m"]
) -> _PseudoObservations:
    right = jnp.column_stack([jnp.eye(len(eta), dtype=eta.dtype), eta])
    loadings, pivots, solved = eliminate(information, right)
    solved *= jnp.where(pivots > 0, 1 / pivots, 0)[:, None]
    return _PseudoObservations(loadings, solved[:, -1], jnp.maximum(pivots, 0), solved[:, :-1])


def _smoothed_covs(score: Float[Array, "time m m"], weights: Float[Array, "time m m"]) -> Array:
    """Return matrices whose product with any loading of their row is the smoothed covariance's.

    The part of the pseudo-loadings' score that does not depend on the data is −D Lᵀ V, for the
    smoothed covariance V. That is free of the cancellation in V = P − P N P.
    """
    if score.shape[1] > MAX_INLINE_TERMS:
        return -score.mT @ weights
    return each_row(lambda of_row, own_weights: -dot(of_row.T, own_weights), score, weights)


def _weighted_sums(weights: Float[Array, "time n"], by_series: Array, *, varies: bool) -> Array:
    """Return Σ_i weight_ti × by_series_i for each row t."""
    return jnp.einsum("ti,ti...->t..." if varies else "ti,i...->t...", weights, by_series)


def _log_densities(
    errors: Array, precisions: Array, log_precisions: Array
) -> Float[Array, " time"]:
    terms = log_precisions - LOG_2PI - precisions * errors**2
    return jnp.sum(jnp.where(precisions > 0, terms, 0), axis=1) / 2


def _observation_score(
    matrices: SystemMatrices,
    precisions: Float[Array, "time n"],
    errors: Float[Array, "time n"],
    means: Float[Array, "time m"],
    covs: Float[Array, "time m m"],
) -> Score:
    """Return the expected score of the observations' density, given the smoothed states.

    That is their score in the likelihood, by Fisher's identity. `errors` is y − Z x̂.
    """
    loadings = matrices.fields["observation"]
    variances = matrices.fields["observation_var"]
    weighted = precisions * errors
    if loadings.ndim == 2 and variances.ndim == 1:
        summed_covs = jnp.einsum("ti,tab->iab", precisions, covs)
        along_loadings = jnp.sum(summed_covs * loadings[:, None], axis=2)
        precisions = precisions.sum(axis=0)
    else:
        along_loadings = precisions[..., None] * (loadings @ covs.mT)
    explained = jnp.sum(along_loadings * loadings, axis=-1) / jnp.where(variances > 0, variances, 1)

    def summed(name: str, value: Array) -> Array:
        return value.sum(axis=0) if value.ndim > matrices.fields[name].ndim else value

    of_loadings = weighted.T @ means if loadings.ndim == 2 else weighted[..., None] * means[:, None]
    of_noise = summed("observation_var", weighted**2)
    return {
        "observation": of_loadings - summed("observation", along_loadings),
        "observation_var": (of_noise + summed("observation_var", explained - precisions)) / 2,
        "y": -weighted,
    }


def infer_collapsed(
    matrices: SystemMatrices, y: Float[Array, "time n"], request: Request
) -> tuple[Inference, Bool[Array, ""]]:
    """Answer a request from the pseudo-observations, and say whether the answer is accurate."""
    loadings = matrices.fields["observation"]
    variances = matrices.fields["observation_var"]
    present = ~jnp.isnan(y)
    values = jnp.where(present, y, 0)
    precisions = jnp.where(present, 1 / variances, 0)
    sum_over_series = partial(_weighted_sums, varies=loadings.ndim == 3)
    information = sum_over_series(precisions, loadings[..., None] * loadings[..., None, :])
    diagonals = diagonal(information)
    pseudo = each_row(
        _pseudo_observations, information, sum_over_series(precisions * values, loadings)
    )

    is_seen = pseudo.precisions > 0
    pseudo_variances = 1 / jnp.where(is_seen, pseudo.precisions, 1)
    fields = matrices.fields | {"observation": pseudo.loadings, "observation_var": pseudo_variances}
    fields.pop("magnitudes", None)
    if "diffuse" in fields:
        fields["magnitudes"] = jnp.sqrt(pseudo_variances[..., None] * diagonals[:, None])
    asks_observations = bool(request.score & _OF_OBSERVATIONS)
    names = request.score - _OF_OBSERVATIONS | ({"observation"} if asks_observations else set())
    inference = infer_one_by_one(
        SystemMatrices.of(fields),
        jnp.where(is_seen, pseudo.values, jnp.nan),
        request._replace(
            regular=True,
            smoothed=request.smoothed or asks_observations,
            score=frozenset(names),
            whole_loadings_score=False,
        ),
    )

    # The nearer the state is to its smoothed mean, the less the rounding of Λ and η matters.
    states = inference.filtered_mean if inference.smoothed_mean is None else inference.smoothed_mean
    errors = values - applied(loadings, states)
    pseudo_errors = pseudo.values - applied(pseudo.loadings, states)
    log_ratios = _log_densities(errors, precisions, -jnp.log(variances)) - _log_densities(
        pseudo_errors, pseudo.precisions, -jnp.log(pseudo_variances)
    )
    score = inference.score
    if asks_observations:
        covs = _smoothed_covs(score["observation"], pseudo.weights)
        score = score | _observation_score(matrices, precisions, errors, states, covs)
    # An error in Λ costs the likelihood in proportion to the filtered variances. The score, which
    # multiplies y − Z x̂ by W, also loses as many digits as the noise is smaller than the shocks.
    shock_variances = jnp.diagonal(fields["transition_cov"], axis1=-2, axis2=-1)
    loss = jnp.sum((jnp.abs(inference.filtered_variances) + shock_variances) * diagonals, axis=1)
    is_accurate = jnp.all(loss < jnp.finfo(y.dtype).eps ** -_DIGITS_LOST)
    is_accurate &= jnp.all(~present | (variances > 0))
    score = {name: score[name] for name in request.score}
    smoothed = inference.smoothed_mean if request.smoothed else None
    inference = inference._replace(
        loglik=inference.loglik + log_ratios, smoothed_mean=smoothed, score=score
    )
    return inference, is_accurate


@partial(jax.jit, static_argnames="request")
def infer(matrices: SystemMatrices, y: Float[Array, "time n"], request: Request) -> Inference:
    """Answer a request about a model in scalar form, by the quickest route that is accurate."""
    n, m = matrices.fields["observation"].shape[-2:]
    if request.innovations or n <= _SERIES_FOR_A_STATE * m + _FURTHER_SERIES:
        return infer_one_by_one(matrices, y, request)
    inference, is_accurate = infer_collapsed(matrices, y, request)
    return only_if(~is_accurate, partial(infer_one_by_one, matrices, y, request), inference)
