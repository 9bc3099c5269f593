"""Maximum likelihood estimates of a PCI model, their standard errors, and likelihood ratios.

Every table here holds the target and then the factors, and its mask marks padding at the end.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from jcoint.core.estimate import Estimate
from jcoint.core.numerics.linalg import LOG_2PI, cholesky, solve_lower, solve_upper
from jcoint.core.numerics.optimize import minimize
from jcoint.core.pci.gram import moments_of, padded_factor
from jcoint.core.pci.model import (
    PCIParams,
    exact_filter,
    from_gain,
    half_life,
    pci_loglik,
    pvmr,
    true_params,
)
from jcoint.core.pci.profile import Best, Profile
from jcoint.core.pci.search import allowed_rho, candidates, in_own_units, simplest
from jcoint.core.pci.two_step import level_regression, level_regression_error


class Spec(NamedTuple):
    """The choices for which a kernel is compiled."""

    spread: str = "par"
    rho_range: tuple[float, float] = (-1.0, 1.0)
    method: str = "joint"
    nu: float | None = None


class Ratios(NamedTuple):
    """Each null's log-likelihood less that of the full model, whose estimates follow."""

    random_walk: Any
    ar1: Any
    ar1_rho: Any
    params: Any
    loglik: Any
    degenerate: Any


def is_degenerate(table: Array, mask: Array) -> Bool[Array, ""]:
    """Whether one column's changes are a combination of the others', but for rounding."""
    changes = jnp.where(mask[1:, None], jnp.diff(table, axis=0), 0)
    return _is_singular(padded_factor(jnp.roll(changes, -1, axis=1)), table)


def _is_singular(factor: Array, table: Array) -> Bool[Array, ""]:
    eps = jnp.finfo(table.dtype).eps
    level_norms = jnp.roll(jnp.linalg.norm(table, axis=0), -1)
    floor = eps**0.75 * level_norms + eps**0.3 * jnp.linalg.norm(factor, axis=0)
    return ~jnp.all(jnp.diagonal(factor) > floor)


def derived_values(params: PCIParams, table: Array) -> dict[str, Array]:
    intercept = table[0, 0] - table[0, 1:] @ params.beta
    return {"pvmr": pvmr(params), "half_life": half_life(params), "intercept": intercept}


def _without_gaps(table: Array, mask: Array) -> tuple[Array, Array]:
    """The complete rows, closed up."""
    seen = mask & ~jnp.isnan(table).any(axis=1)
    order = jnp.argsort(~seen, stable=True)
    return jnp.where(seen[:, None], table, 0)[order], seen[order]


class _Search(NamedTuple):
    profile: Profile
    best: Best
    first_step: Array | None
    degenerate: Array

    def result(self, which: Array) -> tuple[PCIParams, Array]:
        params, loglik = in_own_units(self.profile, self.best, which)
        return (
            params if self.first_step is None else replace(params, beta=self.first_step)
        ), loglik


def _search(table: Array, mask: Array, spec: Spec, **options: Array | None) -> _Search:
    exact, beta, series = spec.method == "exact", None, table
    if spec.method == "two_step":
        singular = is_degenerate(table, mask)
        beta = level_regression(table, mask, robust=spec.nu is not None)
        series = table[:, :1] - table[:, 1:] @ beta[:, None]
    moments = moments_of(series, mask)
    if beta is None:
        singular = _is_singular(moments.factor, table)
    rho_range = allowed_rho(spec.rho_range, exact=exact)
    profile = Profile(moments, rho_range, exact, spec.nu, **options)
    return _Search(profile, candidates(profile, spec.spread), beta, singular)


def likelihood_ratios(table: Array, mask: Array, start: Array, *, spec: Spec) -> Ratios:
    """`start` is 1 to estimate M₀, or 0 to take it as zero."""
    search = _search(table, mask, spec, start=start)
    best = search.best
    chosen = simplest(best.cost)
    walk, ar1 = jnp.minimum(best.loglik[:2] - best.loglik[chosen], 0)
    return Ratios(walk, ar1, 1 - best.phi[1], *search.result(chosen), search.degenerate)


def estimate_pci(
    table: Array, mask: Array, penalty: Array | None, *, spec: Spec, gaps: bool = False
) -> Estimate:
    """With `gaps`, the table has NaN in them and the method is `exact`.

    Without them the search has the Kalman filter's likelihood in closed form, so no gradient.
    """
    complete, present = _without_gaps(table, mask) if gaps else (table, mask)
    search = _search(complete, present, spec, penalty=penalty)
    params, loglik = search.result(simplest(search.best.cost))
    converged = jnp.array(True)
    if gaps:
        starts = _starts(search, params, spec.spread)
        tops = lax.map(lambda start: _climb(start, table, mask, search.profile), starts)
        chosen = simplest(tops[-1], 1e-4)
        params, loglik, converged, _ = jax.tree.map(lambda values: values[chosen], tops)
    elif spec.method == "exact":
        loglik -= LOG_2PI / 2  # the diffuse likelihood also counts the first row's constant
    nobs, details = search.profile.moments.changes + 1, derived_values(params, complete)
    return Estimate._make((params, loglik, nobs, search.degenerate, converged, details))


def _starts(search: _Search, best: PCIParams, spread: str) -> PCIParams:
    """Closing up the gaps blurs the likelihood, so take every candidate and a few plain points."""
    starts = [search.result(jnp.array(i))[0] for i in range(len(search.best.cost))]
    low, high = search.profile.rho_range
    gain = jnp.full_like(best.rho, 1.0 if spread == "ar1" else 0.5)
    for share in () if spread == "random_walk" else (0.3, 0.75, 0.97):
        rho = jnp.full_like(gain, low + share * (high - low))
        starts.append(from_gain(best.beta, rho, gain, best.sigma_m**2 + best.sigma_r**2))
    return jax.tree.map(lambda *values: jnp.stack(values), *starts)


def _objective(params: PCIParams, loglik: Array, penalty: Array | None) -> Array:
    return loglik if penalty is None else loglik - penalty * params.sigma_r**2


def _climb(start: PCIParams, table: Array, mask: Array, profile: Profile) -> tuple:
    """Follow the Kalman filter's gradient to the top: its parameters, height, verdict and cost.

    A σ of zero has no gradient, so an optimum on that boundary stays on it.
    """
    moments, (low, high) = profile.moments, profile.rho_range
    scale = jnp.hypot(start.sigma_m, start.sigma_r)
    centre, radius = (low + high) / 2, (high - low) / 2
    angle = jnp.arcsin(jnp.clip((start.rho - centre) / radius, -1, 1))

    def moved(step: Array) -> PCIParams:
        turn = solve_upper(moments.factor[:-1, :-1], step[3:, None])[:, 0]
        rho = start.rho + radius * (jnp.sin(angle + step[0]) - jnp.sin(angle))
        return PCIParams(
            beta=start.beta + moments.factor[-1, -1] * turn,
            rho=jnp.clip(rho, low, high),
            sigma_m=jnp.abs(start.sigma_m + scale * step[1]),
            sigma_r=jnp.abs(start.sigma_r + scale * step[2]),
        )

    def loss(step: Array) -> Array:
        params = moved(step)
        height = _objective(params, exact_filter(params, table, mask).loglik, profile.penalty)
        return -height / moments.changes - jnp.log(scale)

    origin = jnp.zeros(len(start.beta) + 3, scale.dtype)
    step, converged = minimize(loss, origin, digits=0.35, max_steps=200)
    top = moved(step)
    loglik = exact_filter(top, table, mask).loglik
    return top, loglik, converged, -_objective(top, loglik, profile.penalty)


def pci_stderr(
    params: PCIParams,
    free: Bool[Array, " 3"],
    table: Array,
    mask: Array,
    penalty: Array | None,
    *,
    spec: Spec,
) -> dict[str, Array]:
    """Standard errors from the observed information, holding those of ρ, σ_M, σ_R not `free`."""
    two_step = spec.method == "two_step"

    def unpack(vector: Array) -> PCIParams:
        return PCIParams(beta=vector[3:], rho=vector[0], sigma_m=vector[1], sigma_r=vector[2])

    def objective(vector: Array) -> Array:
        if spec.method == "exact":
            loglik = exact_filter(unpack(vector), table, mask).loglik
        else:
            loglik = pci_loglik(unpack(vector), table[:, 0], table[:, 1:], mask=mask, nu=spec.nu)
        return _objective(unpack(vector), loglik, penalty)

    best = jnp.concatenate([jnp.stack([params.rho, params.sigma_m, params.sigma_r]), params.beta])
    free = jnp.concatenate([free, jnp.full(len(params.beta), not two_step)])
    identity = jnp.eye(len(best), dtype=best.dtype)
    curvature = -jax.jacfwd(jax.jacfwd(objective))(best)
    root = solve_lower(cholesky(jnp.where(jnp.outer(free, free), curvature, identity)), identity)
    root *= free
    if two_step:
        shocks = true_params(params, method=spec.method, nu=spec.nu)
        errors = level_regression_error(shocks, table, mask)
        root = jnp.vstack([root, jnp.pad(errors, ((0, 0), (3, 0)))])
    first_row = table[jnp.argmax(~jnp.isnan(table).any(axis=1))][None]
    slopes = jax.jacfwd(lambda vector: derived_values(unpack(vector), first_row))(best)
    derived = {name: jnp.linalg.norm(root @ slope) for name, slope in slopes.items()}
    return vars(unpack(jnp.linalg.norm(root, axis=0))) | derived
