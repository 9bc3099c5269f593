"""The exact PCI likelihood row by row, for many columns and parameters at once.

This is the Kalman filter of `pci_state_space` with R eliminated, since a seen spread leaves only M
unknown. Unlike `gram` it accepts gaps and a weight for each row.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.numerics.loops import by_device
from jcoint.core.numerics.recurrence import scanned_fractions, scanned_sums, shifted
from jcoint.core.pci.model import MAX_STATIONARY_RHO, PCIParams, log_density


class Changes(NamedTuple):
    """From each complete row to the next, closed up and followed by padding."""

    values: Float[Array, "time m"]
    spans: Float[Array, " time"]  # in rows; 0 for padding


def changes_of(table: Float[Array, "time m"], mask: Bool[Array, " time"]) -> Changes:
    seen = mask & ~jnp.isnan(table).any(axis=1)
    order = jnp.argsort(~seen, stable=True)
    counts = seen[order][1:]
    values = jnp.diff(jnp.where(seen[:, None], table, 0)[order], axis=0)
    spans = (counts * jnp.diff(order)).astype(table.dtype)
    return Changes(jnp.where(counts[:, None], values, 0), spans)


def _stationary_variance(params: PCIParams) -> Array:
    return params.sigma_m**2 / (1 - jnp.minimum(params.rho**2, MAX_STATIONARY_RHO**2))


def _over_span(params: PCIParams, stationary: Array, span: Array) -> tuple[Array, Array, Array]:
    """M's share that is kept, and the variances that M and R gain."""
    rho = params.rho
    kept = jnp.where(span > 1, rho ** jnp.maximum(span, 2).astype(int), rho)
    return kept, stationary * (1 - kept**2), jnp.maximum(span, 1) * params.sigma_r**2


def _predicted(params: PCIParams, stationary: Array, variance: Array, span: Array) -> tuple:
    """Over `span` rows: M's share that is kept, the surprise's variance, the gain, M's variance."""
    kept, fresh, walked = _over_span(params, stationary, span)
    total = (1 - kept) ** 2 * variance + fresh + walked
    shared = kept * (kept - 1) * variance + fresh
    return kept, total, shared / total, kept**2 * variance + fresh - shared**2 / total


def _all_predicted(params: PCIParams, stationary: Array, spans: Array) -> tuple:
    """`_predicted` for every row at once. M's variance is a ratio of two lines in the last one."""
    kept, fresh, walked = _over_span(params, stationary, spans)
    # In units of one row's variance, so that the four coefficients are of one size.
    unit = params.sigma_m**2 + params.sigma_r**2
    fresh, walked = fresh / unit, walked / unit
    ratio = fresh + kept**2 * walked, fresh * walked, (1 - kept) ** 2, fresh + walked
    variances = shifted(unit * scanned_fractions(*ratio, stationary / unit), stationary)
    return _predicted(params, stationary, variances, spans)[:3]


def changes_from(params: PCIParams, spans: Array, standard: Array) -> Float[Array, " time"]:
    """The spread's changes that have these standardised surprises."""
    stationary = _stationary_variance(params)

    def step(state: tuple, row: tuple) -> tuple[tuple, Array]:
        (mean, variance), (span, size) = state, row
        kept, total, gain, variance = _predicted(params, stationary, variance, span)
        surprise = jnp.sqrt(total) * size
        return (kept * mean + gain * surprise, variance), surprise - (1 - kept) * mean

    def by_loop(spans: Array, standard: Array) -> Array:
        return lax.scan(step, (0 * stationary, stationary), (spans, standard))[1]

    def by_scan(spans: Array, standard: Array) -> Array:
        kept, total, gain = _all_predicted(params, stationary, spans)
        surprises = jnp.sqrt(total) * standard
        return surprises - (1 - kept) * shifted(scanned_sums(kept, gain * surprises))

    return by_device(spans, standard, cpu=by_loop, other=by_scan)


def filter_changes(
    params: PCIParams, changes: Changes, weights: Float[Array, "time *points"]
) -> tuple[Array, Array, Array, Array]:
    """For ρ and both σ of shape (points,), with each column taken as a spread.

    Returns:
        The weighted Gram matrix (m, m, points) of the standardised surprises, the sum of their
        log variances, the surprises themselves (time, m, points), and each one's variance.
    """
    rho, m = params.rho, changes.values.shape[1]
    stationary = _stationary_variance(params)

    def step(state: tuple, row: tuple) -> tuple[tuple, tuple]:
        (mean, variance, gram, log_det), (change, span, weight) = state, row
        kept, total, gain, variance = _predicted(params, stationary, variance, span)
        surprise = change[:, None] + (1 - kept) * mean
        gram += (span > 0) * weight / total * surprise[:, None] * surprise
        mean = kept * mean + gain * surprise
        return (mean, variance, gram, log_det + (span > 0) * jnp.log(total)), (surprise, total)

    def by_loop(*rows: Array) -> tuple[Array, Array, Array, Array]:
        zeros = jnp.zeros((m, m, len(rho)), rho.dtype)
        start = zeros[0], stationary, zeros, zeros[0, 0]
        (*_, gram, log_det), (surprises, variances) = lax.scan(step, start, rows)
        return gram, log_det, surprises, variances

    def by_scan(values: Array, spans: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
        kept, total, gain = (a[:, None] for a in _all_predicted(params, stationary, spans[:, None]))
        means = scanned_sums(kept + gain * (1 - kept), gain * values[..., None])
        surprises, counts = values[..., None] + (1 - kept) * shifted(means), spans[:, None] > 0
        precisions = counts * weights.reshape(len(spans), -1) / total[:, 0]
        gram = jnp.einsum("tp,tip,tjp->ijp", precisions, surprises, surprises)
        return gram, jnp.sum(counts * jnp.log(total[:, 0]), axis=0), surprises, total[:, 0]

    return by_device(*changes, weights, cpu=by_loop, other=by_scan)


def row_densities(params: PCIParams, changes: Changes, *, nu: float | None) -> Array:
    """Each change's log density. With `nu` the surprises are Student's t, and both σ are scales."""
    spread = changes.values[:, :1] - changes.values[:, 1:] @ params.beta[:, None]
    rho, sigma_m, sigma_r = jnp.stack([params.rho, params.sigma_m, params.sigma_r])[:, None]
    one = PCIParams(beta=params.beta, rho=rho, sigma_m=sigma_m, sigma_r=sigma_r)
    *_, surprises, variances = filter_changes(one, changes._replace(values=spread), changes.spans)
    densities = log_density(surprises[:, 0, 0] ** 2, variances[:, 0], nu)
    return jnp.where(changes.spans > 0, densities, 0)
