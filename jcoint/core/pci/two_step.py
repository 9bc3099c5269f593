"""The first step of the two-step PCI estimate: a regression of the levels, with a constant."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.numerics.linalg import solve_factored, solve_upper
from jcoint.core.numerics.recurrence import earlier_sums
from jcoint.core.pci.gram import padded_factor
from jcoint.core.pci.model import PCIParams

_HUBER_LIMIT = 1.345 / 0.6745  # in median absolute residuals; 95% efficient for normal errors
_HUBER_ROUNDS = 40


def _centred(table: Array, weights: Array) -> Array:
    return table - weights @ table / weights.sum()


def level_regression(
    table: Float[Array, "time m"], mask: Bool[Array, " time"], *, robust: bool
) -> Float[Array, " k"]:
    """β by least squares, or by Huber's M-estimator."""

    def reweigh(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        centred = _centred(table, state[1])
        factor = padded_factor(jnp.sqrt(state[1])[:, None] * jnp.roll(centred, -1, axis=1))
        beta = solve_upper(factor[:-1, :-1], factor[:-1, -1:])[:, 0]
        sizes = jnp.abs(centred[:, 0] - centred[:, 1:] @ beta)
        limit = _HUBER_LIMIT * jnp.nanmedian(jnp.where(mask, sizes, jnp.nan)) if robust else jnp.inf
        return beta, mask * jnp.where(sizes > limit, limit / sizes, 1)

    start = table[0, 1:], mask.astype(table.dtype)
    return lax.fori_loop(0, _HUBER_ROUNDS if robust else 1, reweigh, start)[0]


def level_regression_error(
    params: PCIParams, table: Array, mask: Array
) -> Float[Array, "shocks k"]:
    """What each shock to M and R adds to the least-squares β.

    The textbook formula takes the residuals as independent, and is far too small here.
    """
    factors = mask[:, None] * _centred(table[:, 1:], mask.astype(table.dtype))
    upper = padded_factor(factors)
    influence = solve_factored(upper.T, factors.T).T
    decay = jnp.stack([params.rho, jnp.ones_like(params.rho)])[:, None]
    reach = decay * earlier_sums(decay, influence, reverse=True) + influence[:, None]
    return jnp.vstack([params.sigma_m * reach[:, 0], params.sigma_r * reach[:, 1]])
