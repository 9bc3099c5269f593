"""Maximum likelihood estimates of a PCI model, with their standard errors."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jcoint.core.estimate import Estimate
from jcoint.core.linalg import cholesky, solve_lower, solve_upper
from jcoint.core.optimize import minimize
from jcoint.core.pci import PCIParams, exact_filter, overstatement, pci_loglik, pvmr, scale_sigmas
from jcoint.core.pci_gram import Moments, moments_of
from jcoint.core.pci_search import allowed_rho, search
from jcoint.core.var import LOG_2PI


def is_degenerate(table: Array, mask: Array) -> Bool[Array, ""]:
    """Whether one column's changes are a combination of the others', but for rounding."""
    return _is_singular(moments_of(table, mask).factor, table)


def _is_singular(factor: Array, table: Array) -> Bool[Array, ""]:
    eps = jnp.finfo(table.dtype).eps
    level_norms = jnp.roll(jnp.linalg.norm(table, axis=0), -1)
    floor = eps**0.75 * level_norms + eps**0.3 * jnp.linalg.norm(factor, axis=0)
    return ~jnp.all(jnp.diagonal(factor) > floor)


def derived_values(params: PCIParams, table: Array) -> dict[str, Array]:
    return {"pvmr": pvmr(params), "intercept": table[0, 0] - table[0, 1:] @ params.beta}


def estimate_pci(
    table: Float[Array, "time m"],
    mask: Bool[Array, " time"],
    *,
    spread: str,
    rho_range: tuple[float, float],
    method: str,
) -> Estimate:
    """`table` holds the target and then the factors."""
    exact = method == "exact"
    moments = moments_of(table, mask)
    params, squares = search(moments, spread=spread, rho_range=rho_range, exact=exact)
    nobs = moments.changes + 1
    if exact:
        params, converged = _climb(params, table, mask, moments, allowed_rho(rho_range, exact=True))
        loglik = exact_filter(params, table, mask).loglik
    else:
        params, converged = scale_sigmas(params, overstatement(params)), jnp.array(True)
        loglik = -nobs * (LOG_2PI + 1 + jnp.log(squares / nobs)) / 2
    details = derived_values(params, table)
    return Estimate(params, loglik, nobs, _is_singular(moments.factor, table), converged, details)


def _climb(
    start: PCIParams, table: Array, mask: Array, moments: Moments, rho_range: tuple[float, float]
) -> tuple[PCIParams, Array]:
    """Follow the Kalman filter's gradient from the search's optimum to the top.

    A σ of zero has no gradient, so an optimum on that boundary stays on it.
    """
    scale = jnp.hypot(start.sigma_m, start.sigma_r)
    centre, radius = sum(rho_range) / 2, (rho_range[1] - rho_range[0]) / 2
    angle = jnp.arcsin(jnp.clip((start.rho - centre) / radius, -1, 1))

    def moved(step: Array) -> PCIParams:
        turn = solve_upper(moments.factor[:-1, :-1], step[3:, None])[:, 0]
        rho = start.rho + radius * (jnp.sin(angle + step[0]) - jnp.sin(angle))
        return PCIParams(
            beta=start.beta + moments.factor[-1, -1] * turn,
            rho=jnp.clip(rho, *rho_range),
            sigma_m=jnp.abs(start.sigma_m + scale * step[1]),
            sigma_r=jnp.abs(start.sigma_r + scale * step[2]),
        )

    def loss(step: Array) -> Array:
        return -exact_filter(moved(step), table, mask).loglik / moments.changes - jnp.log(scale)

    step, converged = minimize(
        loss, jnp.zeros(len(start.beta) + 3, scale.dtype), digits=0.35, max_steps=200
    )
    return moved(step), converged


def pci_stderr(
    params: PCIParams,
    free: Bool[Array, " 3"],
    table: Float[Array, "time m"],
    mask: Bool[Array, " time"],
    *,
    method: str,
) -> dict[str, Array]:
    """Standard errors from the observed information, holding those of ρ, σ_M, σ_R not `free`."""

    def unpack(vector: Array) -> PCIParams:
        return PCIParams(beta=vector[3:], rho=vector[0], sigma_m=vector[1], sigma_r=vector[2])

    def loglik(vector: Array) -> Array:
        if method == "exact":
            return exact_filter(unpack(vector), table, mask).loglik
        return pci_loglik(unpack(vector), table[:, 0], table[:, 1:], mask=mask)

    best = jnp.concatenate([jnp.stack([params.rho, params.sigma_m, params.sigma_r]), params.beta])
    free = jnp.concatenate([free, jnp.ones(len(params.beta), bool)])
    identity = jnp.eye(len(best), dtype=best.dtype)
    information = jnp.where(jnp.outer(free, free), -jax.jacfwd(jax.jacfwd(loglik))(best), identity)
    root = solve_lower(cholesky(information), identity) * free
    stderr = unpack(jnp.linalg.norm(root, axis=0))
    return vars(stderr) | {
        "pvmr": jnp.linalg.norm(root @ jax.grad(lambda vector: pvmr(unpack(vector)))(best)),
        "intercept": jnp.linalg.norm(root[:, 3:] @ table[0, 1:]),
    }
