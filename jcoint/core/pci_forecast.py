"""Forecasts and simulation of a PCI spread. The σ here are true ones, not the published ones."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.kalman import last_state
from jcoint.core.linalg import cholesky
from jcoint.core.pci import PCIParams, pci_state_space, spread_of


class Origin(NamedTuple):
    """What is known at the last row: the spread, and the mean and deviation of M in it."""

    spread: Float[Array, ""]
    transient: Float[Array, ""]
    transient_std: Float[Array, ""]


def origin_of(params: PCIParams, spread: Float[Array, " time"]) -> Origin:
    mean, cov = last_state(pci_state_space(params), spread)
    uncertain = cov[0, 0] > 0
    std = jnp.where(uncertain, jnp.sqrt(jnp.where(uncertain, cov[0, 0], 1)), 0)
    return Origin(mean.sum(), mean[0], std)


def _last_row(params: PCIParams, table: Array, mask: Array) -> tuple[Origin, Array, Array]:
    """For a padded table: the origin, the factors there, and their changes' mean square."""
    # Gaps before the first row change nothing, so the padding can go there.
    table = jnp.roll(jnp.where(mask[:, None], table, jnp.nan), jnp.sum(~mask), axis=0)
    changes = jnp.nan_to_num(jnp.diff(table[:, 1:], axis=0))
    origin = origin_of(params, spread_of(params, table[:, 0], table[:, 1:]))
    return origin, table[-1, 1:], changes.T @ changes / jnp.maximum(jnp.sum(mask) - 1, 1)


@jax.jit
def spread_path(
    params: PCIParams, origin: Origin, start: Float[Array, ""], shocks: Float[Array, "steps 2"]
) -> Float[Array, " steps"]:
    """The spread under standard normal draws: `start` for M now, `shocks` for M and R later."""

    def step(transient: Array, shock: Array) -> tuple[Array, Array]:
        transient = params.rho * transient + params.sigma_m * shock
        return transient, transient

    now = origin.transient + origin.transient_std * start
    transient = lax.scan(step, now, shocks[:, 0])[1]
    return origin.spread - now + transient + params.sigma_r * jnp.cumsum(shocks[:, 1])


def spread_forecast(params: PCIParams, origin: Origin, steps: int) -> tuple[Array, Array, Array]:
    """The spread's mean (steps,), responses to both shocks (steps, 2), and to M now (steps,)."""
    decay = jnp.cumprod(jnp.full(steps + 1, params.rho, origin.spread.dtype).at[0].set(1))
    responses = jnp.column_stack([params.sigma_m * decay[:-1], jnp.full(steps, params.sigma_r)])
    change = decay[1:] - 1
    return origin.spread + change * origin.transient, responses, change * origin.transient_std


def target_forecast(
    params: PCIParams, table: Float[Array, "time m"], mask: Bool[Array, " time"], *, steps: int
) -> tuple[Array, Array, Array]:
    """`spread_forecast` for the target. The factors are random walks, whose shock comes last."""
    origin, factors, factor_cov = _last_row(params, table, mask)
    mean, responses, start = spread_forecast(params, origin, steps)
    factor_std = jnp.sqrt(params.beta @ factor_cov @ params.beta)
    responses = jnp.column_stack([responses, jnp.full(steps, factor_std)])
    return mean + factors @ params.beta, responses, start


def table_path(
    params: PCIParams,
    start: Float[Array, ""],
    shocks: Float[Array, "steps shocks"],
    table: Float[Array, "time m"],
    mask: Bool[Array, " time"],
) -> Float[Array, "steps m"]:
    """The next rows of the target and the factors, from shocks to M, R and then each factor."""
    origin, factors, factor_cov = _last_row(params, table, mask)
    factors += jnp.cumsum(shocks[:, 2:] @ cholesky(factor_cov).T, axis=0)
    target = factors @ params.beta + spread_path(params, origin, start, shocks[:, :2])
    return jnp.column_stack([target, factors])


def pci_forecast(
    params: PCIParams, y: Float[Array, " time"], x: Float[Array, "time k"], steps: int
) -> tuple[Float[Array, " steps"], Float[Array, " steps"]]:
    """Mean and variance of the spread y − x β in the next rows, under the exact model.

    Args:
        params: The parameters.
        y: (time,), the target so far.
        x: (time, k), the factors so far.
        steps: The horizon; static under `jit`.

    >>> walk = PCIParams(beta=jnp.ones(1), rho=0.0, sigma_m=0.0, sigma_r=2.0)
    >>> mean, variance = pci_forecast(walk, jnp.array([1.0, 5.0]), jnp.ones((2, 1)), 2)
    >>> mean.tolist(), variance.tolist()
    ([4.0, 4.0], [4.0, 8.0])
    """
    origin = origin_of(params, spread_of(params, y, x))
    mean, responses, start = spread_forecast(params, origin, steps)
    return mean, jnp.cumsum(jnp.sum(responses**2, axis=1)) + start**2


def pci_simulate(key: Array, params: PCIParams, x: Float[Array, "time k"]) -> Float[Array, " time"]:
    """A random target (time,) for the factors `x` (time, k). M and R are 0 before the first row.

    >>> params = PCIParams(beta=jnp.array([2.0]), rho=0.5, sigma_m=1.0, sigma_r=0.5)
    >>> pci_simulate(jax.random.key(0), params, jnp.ones((100, 1))).shape
    (100,)
    """
    explained = jnp.matmul(x, params.beta)
    zero = jnp.zeros((), explained.dtype)
    shocks = jax.random.normal(key, (len(x), 2), explained.dtype)
    return explained + spread_path(params, Origin(zero, zero, zero), zero, shocks)
