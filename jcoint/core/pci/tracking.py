"""The filter of a spread, stopped after some row and carried on from there."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jcoint.core.kalman.filter import quickest_filter
from jcoint.core.pci.model import (
    PCIParams,
    hidden_system,
    pci_state_space,
    seen_spread,
    true_params,
)


class Stopped(NamedTuple):
    """All that the filter needs of the rows so far."""

    params: PCIParams  # with the shocks' true deviations
    last_two: Array  # (2, 2): M and R at the row before the last, and at the last
    cov: Array  # (2, 2), at the last row
    transient_std: Array  # of M in the fitted rows


def transient_std(hidden: Array, mask: Array) -> Array:
    return jnp.std(hidden[:, 0], ddof=1, where=mask)


def stopped_after(params: PCIParams, table: Array, mask: Array, *, method: str) -> Stopped:
    """The fitted rows have shown R's level, so no state is diffuse any more."""
    states = quickest_filter(hidden_system(params, method), seen_spread(params, table, mask))
    last = mask.sum() - 1
    return Stopped(
        true_params(params, method=method),
        states.mean[last + jnp.arange(-1, 1)],
        states.cov[last],
        transient_std(states.mean, mask),
    )


def carried_on(stopped: Stopped, rows: Array, count: Array) -> Stopped:
    """Through the first `count` of these rows, which may be none."""
    params, last_two, cov, _ = stopped
    system = replace(
        pci_state_space(params), initial_mean=last_two[1], initial_cov=cov, diffuse=None
    )
    # The filter starts at the last known row, as one that has nothing more to show.
    spread = seen_spread(params, rows, jnp.arange(len(rows)) < count)
    states = quickest_filter(system, jnp.pad(spread, (1, 0), constant_values=jnp.nan))
    means = jnp.concatenate([last_two[:1], states.mean])
    return stopped._replace(last_two=means[count + jnp.arange(2)], cov=states.cov[count])
