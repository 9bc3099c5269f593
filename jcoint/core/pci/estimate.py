"""Maximum likelihood estimates of a PCI model, their standard errors, and likelihood ratios.

The estimators and the tests are those of Clegg, Krauss and Rende (2017, sections 2.3, 2.4 and 3.1).
The exact likelihood and the global search are jcoint's additions.

`model` defines the target, the factors, M, R, and the published and exact likelihoods, and `gram`
defines θ. Every table here holds the target and then the factors, and its mask is False for padding
at its end. A `penalty` is λ, where λ σ_R² is subtracted from the log-likelihood.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jcoint.core.estimate import Estimate
from jcoint.core.numerics.curvature import has_converged, whitened_descent
from jcoint.core.numerics.linalg import LOG_2PI, cholesky, solve_lower, solve_upper
from jcoint.core.pci.gram import moments_of, padded_factor
from jcoint.core.pci.model import (
    PCIParams,
    exact_filter,
    exact_loglik,
    from_gain,
    half_life,
    pci_loglik,
    pvmr,
    to_exact_params,
)
from jcoint.core.pci.profile import Profile, ProfileOptimum
from jcoint.core.pci.search import (
    AR1,
    RANDOM_WALK,
    allowed_rho,
    candidate_optima,
    in_data_units,
    simplest_best,
)
from jcoint.core.pci.two_step import level_regression, level_regression_cov_root

# A gradient search is less accurate than the closed forms, so two of its log-likelihoods count as
# equal within this wider tolerance.
_GRADIENT_SEARCH_TOLERANCE = 1e-4
# With gaps, further searches start from these fractions of ρ's range.
_START_RHO_FRACTIONS = (0.3, 0.75, 0.97)


class PCIKernelOptions(NamedTuple):
    """The options of a PCI estimator for which a kernel is compiled.

    Attributes:
        spread: `par` for partially autoregressive, with both M and R; `ar1`; or `random_walk`.
        rho_range: The bounds on ρ.
        method: `joint` or `two_step` for the published likelihood, or `exact`.
        nu: The degrees of freedom of Student-t innovations, or None for normal ones.
    """

    spread: str = "par"
    rho_range: tuple[float, float] = (-1.0, 1.0)
    method: str = "joint"
    nu: float | None = None


class LikelihoodRatios(NamedTuple):
    """The log-likelihood ratios of the two null models, and the fit of the full model.

    Attributes:
        random_walk, ar1: That null's maximised log-likelihood less the full model's, so at most 0.
            They are Λ_R and Λ_M of Clegg, Krauss and Rende (2017, equations 10 and 12).
        ar1_rho: The estimate of ρ under the AR(1) null.
        params, loglik: The full model's estimates and log-likelihood.
        degenerate: Whether the columns are collinear, so that the rest means nothing.
    """

    random_walk: Any
    ar1: Any
    ar1_rho: Any
    params: Any
    loglik: Any
    degenerate: Any


def is_degenerate(table: Float[Array, "time m"], mask: Bool[Array, " time"]) -> Bool[Array, ""]:
    """Return whether one column's changes are a combination of the others', but for rounding."""
    changes = jnp.where(mask[1:, None], jnp.diff(table, axis=0), 0)
    return _is_singular(padded_factor(jnp.roll(changes, -1, axis=1)), table)


def _is_singular(root: Float[Array, "m m"], table: Float[Array, "time m"]) -> Bool[Array, ""]:
    """Return whether the R of the changes, with the target last, has a negligible diagonal entry.

    R is their QR factor. The tolerance is relative both to the norm of the column's levels, whose
    rounding errors the changes inherit, and to the norm of its changes.
    """
    eps = jnp.finfo(table.dtype).eps
    level_norms = jnp.roll(jnp.linalg.norm(table, axis=0), -1)
    tolerance = eps**0.75 * level_norms + eps**0.3 * jnp.linalg.norm(root, axis=0)
    return ~jnp.all(jnp.diagonal(root) > tolerance)


def derived_values(params: PCIParams, table: Float[Array, "time m"]) -> dict[str, Array]:
    """Return the PVMR, the half-life, and the intercept, which is the spread at the first row."""
    intercept = table[0, 0] - table[0, 1:] @ params.beta
    return {"pvmr": pvmr(params), "half_life": half_life(params), "intercept": intercept}


def _drop_incomplete_rows(
    table: Float[Array, "time m"], mask: Bool[Array, " time"]
) -> tuple[Float[Array, "time m"], Bool[Array, " time"]]:
    """Move the rows that have no NaN to the front, and turn the others into padding."""
    is_complete = mask & ~jnp.isnan(table).any(axis=1)
    order = jnp.argsort(~is_complete, stable=True)
    return jnp.where(is_complete[:, None], table, 0)[order], is_complete[order]


class _ThetaSearch(NamedTuple):
    """The result of the search over θ. `two_step_beta` is None unless that is the method."""

    profile: Profile
    candidates: ProfileOptimum
    two_step_beta: Float[Array, " k"] | None
    degenerate: Bool[Array, ""]

    def candidate(self, index: Int[Array, ""]) -> tuple[PCIParams, Float[Array, ""]]:
        """Return one candidate's parameters and log-likelihood."""
        params, loglik = in_data_units(self.profile, self.candidates, index)
        if self.two_step_beta is not None:
            params = replace(params, beta=self.two_step_beta)
        return params, loglik


def _search_theta(
    table: Float[Array, "time m"],
    mask: Bool[Array, " time"],
    spec: PCIKernelOptions,
    *,
    penalty: Array | None = None,
    estimate_m0: Array | None = None,
) -> _ThetaSearch:
    """Find the local and boundary maxima of the likelihood, for a table that has no gaps."""
    if spec.method == "two_step":
        degenerate = is_degenerate(table, mask)
        beta = level_regression(table, mask, robust=spec.nu is not None)
        moments = moments_of(table[:, :1] - table[:, 1:] @ beta[:, None], mask)
    else:
        beta = None
        moments = moments_of(table, mask)
        degenerate = _is_singular(moments.factor, table)
    exact = spec.method == "exact"
    rho_range = allowed_rho(spec.rho_range, exact=exact)
    profile = Profile(moments, rho_range, exact, spec.nu, penalty, estimate_m0)
    return _ThetaSearch(profile, candidate_optima(profile, spec.spread), beta, degenerate)


def likelihood_ratios(
    table: Float[Array, "time m"],
    mask: Bool[Array, " time"],
    estimate_m0: Float[Array, ""],
    *,
    spec: PCIKernelOptions,
) -> LikelihoodRatios:
    """Fit the full model and its two nulls, the random walk and the AR(1), and compare them.

    `estimate_m0` is 1 to estimate M₀, or 0 to take it as zero, as the published test does.
    """
    search = _search_theta(table, mask, spec, estimate_m0=estimate_m0)
    candidates = search.candidates
    best = simplest_best(candidates.cost)
    null_logliks = candidates.loglik[RANDOM_WALK : AR1 + 1]
    random_walk, ar1 = jnp.minimum(null_logliks - candidates.loglik[best], 0)
    ar1_rho = 1 - candidates.phi[AR1]
    params, loglik = search.candidate(best)
    return LikelihoodRatios(random_walk, ar1, ar1_rho, params, loglik, search.degenerate)


def estimate_pci(
    table: Float[Array, "time m"],
    mask: Bool[Array, " time"],
    penalty: Float[Array, ""] | None,
    *,
    spec: PCIKernelOptions,
    gaps: bool = False,
) -> Estimate:
    """Estimate a PCI model by maximum likelihood.

    Without gaps, the search over θ has the likelihood in closed form, and needs no gradient. With
    `gaps`, the table has NaN in them and the method is `exact`. The search then runs on the
    complete rows, and only gives the starts for a gradient search on the filter's likelihood.
    """
    complete, complete_mask = _drop_incomplete_rows(table, mask) if gaps else (table, mask)
    search = _search_theta(complete, complete_mask, spec, penalty=penalty)
    params, loglik = search.candidate(simplest_best(search.candidates.cost))
    converged = jnp.array(True)
    if gaps:
        starts = _gradient_starts(search, params, spec.spread)
        maxima = lax.map(lambda start: _gradient_search(start, table, mask, search.profile), starts)
        best = simplest_best(maxima.cost, _GRADIENT_SEARCH_TOLERANCE)
        params, loglik, converged, _ = jax.tree.map(lambda values: values[best], maxima)
    elif spec.method == "exact":
        loglik -= LOG_2PI / 2  # The diffuse likelihood also counts the first row's constant.
    nobs = search.profile.moments.changes + 1
    details = derived_values(params, complete)
    return Estimate._make((params, loglik, nobs, search.degenerate, converged, details))


def _gradient_starts(search: _ThetaSearch, best: PCIParams, spread: str) -> PCIParams:
    """Return the starts of the gradient searches, stacked along a leading axis.

    Dropping the incomplete rows distorts the likelihood, so its best candidate may be the wrong
    one. The starts are therefore all its candidates, and a few fixed values of ρ.
    """
    starts = []
    for index in range(len(search.candidates.cost)):
        params, _ = search.candidate(jnp.array(index))
        starts.append(params)
    low, high = search.profile.rho_range
    gain = jnp.full_like(best.rho, 1.0 if spread == "ar1" else 0.5)
    for fraction in () if spread == "random_walk" else _START_RHO_FRACTIONS:
        rho = jnp.full_like(gain, low + fraction * (high - low))
        starts.append(from_gain(best.beta, rho, gain, best.sigma_m**2 + best.sigma_r**2))
    return jax.tree.map(lambda *values: jnp.stack(values), *starts)


def _penalized(params: PCIParams, loglik: Array, penalty: Array | None) -> Float[Array, ""]:
    return loglik if penalty is None else loglik - penalty * params.sigma_r**2


class _LocalMaximum(NamedTuple):
    params: PCIParams
    loglik: Float[Array, ""]
    converged: Bool[Array, ""]
    cost: Float[Array, ""]  # the penalty less the log-likelihood


def _gradient_search(
    start: PCIParams, table: Float[Array, "time m"], mask: Bool[Array, " time"], profile: Profile
) -> _LocalMaximum:
    """Maximise the Kalman filter's penalised likelihood from one start, by BFGS.

    The search is over an unconstrained step from the start, scaled to make the curvature about 1.
    Its entries move ρ, σ_M, σ_R and then β. The gradient in a σ is zero at σ = 0, so a start on
    that boundary stays on it.
    """
    moments = profile.moments
    low, high = profile.rho_range
    scale = jnp.hypot(start.sigma_m, start.sigma_r)
    # With ρ = centre + radius sin(angle), any angle keeps ρ in its range.
    centre = (low + high) / 2
    radius = (high - low) / 2
    angle = jnp.arcsin(jnp.clip((start.rho - centre) / radius, -1, 1))

    def params_after(step: Array) -> PCIParams:
        beta_step = solve_upper(moments.factor[:-1, :-1], step[3:, None])[:, 0]
        rho = start.rho + radius * (jnp.sin(angle + step[0]) - jnp.sin(angle))
        return PCIParams(
            beta=start.beta + moments.factor[-1, -1] * beta_step,
            rho=jnp.clip(rho, low, high),
            sigma_m=jnp.abs(start.sigma_m + scale * step[1]),
            sigma_r=jnp.abs(start.sigma_r + scale * step[2]),
        )

    def loss(step: Array) -> Array:
        params = params_after(step)
        objective = _penalized(params, exact_loglik(params, table, mask), profile.penalty)
        return -objective / moments.changes - jnp.log(scale)

    no_step = jnp.zeros(len(start.beta) + 3, scale.dtype)
    descent = whitened_descent(loss, no_step, digits=0.45, max_steps=200)
    params = params_after(descent.point)
    cost = (descent.loss + jnp.log(scale)) * moments.changes
    loglik = -_penalized(params, cost, profile.penalty)  # This takes the penalty out again.
    return _LocalMaximum(params, loglik, has_converged(descent), cost)


def pci_stderr(
    params: PCIParams,
    free: Bool[Array, " 3"],
    table: Float[Array, "time m"],
    mask: Bool[Array, " time"],
    penalty: Float[Array, ""] | None,
    *,
    spec: PCIKernelOptions,
) -> dict[str, Array]:
    """Return the standard errors of the parameters and of `derived_values`, by name.

    They come from the observed information, and those of the derived values from the delta method.
    Those of ρ, σ_M and σ_R that are not `free` are held fixed, and get 0. The covariance of a
    two-step β is that of its own regression, and it is taken to be independent of the rest.
    """
    two_step = spec.method == "two_step"

    def unpack(vector: Array) -> PCIParams:
        return PCIParams(beta=vector[3:], rho=vector[0], sigma_m=vector[1], sigma_r=vector[2])

    def objective(vector: Array) -> Array:
        if spec.method == "exact":
            loglik = exact_filter(unpack(vector), table, mask).loglik
        else:
            loglik = pci_loglik(unpack(vector), table[:, 0], table[:, 1:], mask=mask, nu=spec.nu)
        return _penalized(unpack(vector), loglik, penalty)

    of_spread = jnp.stack([params.rho, params.sigma_m, params.sigma_r])
    estimate = jnp.concatenate([of_spread, params.beta])
    free = jnp.concatenate([free, jnp.full(len(params.beta), not two_step)])
    identity = jnp.eye(len(estimate), dtype=estimate.dtype)
    information = -jax.jacfwd(jax.jacfwd(objective))(estimate)
    information = jnp.where(jnp.outer(free, free), information, identity)
    # The covariance is cov_root.T @ cov_root.
    cov_root = solve_lower(cholesky(information), identity) * free
    if two_step:
        exact_params = to_exact_params(params, method=spec.method, nu=spec.nu)
        beta_cov_root = level_regression_cov_root(exact_params, table, mask)
        cov_root = jnp.vstack([cov_root, jnp.pad(beta_cov_root, ((0, 0), (3, 0)))])
    first_row = table[jnp.argmax(~jnp.isnan(table).any(axis=1))][None]
    gradients = jax.jacfwd(lambda vector: derived_values(unpack(vector), first_row))(estimate)
    derived = {name: jnp.linalg.norm(cov_root @ gradient) for name, gradient in gradients.items()}
    return vars(unpack(jnp.linalg.norm(cov_root, axis=0))) | derived
