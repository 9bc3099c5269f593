"""What is known of the shocks on some dates (Antolín-Díaz and Rubio-Ramírez 2018).

The rows here are only those dates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

CONTRIBUTIONS = ("largest", "overwhelming", "smallest")


class Events(NamedTuple):
    """Signs of shocks, and claims about a shock's part in the surprise in a series."""

    signs: Float[Array, "rows n"]  # 0 where none is known
    series: Int[Array, " claims"]
    shock: Int[Array, " claims"]
    kind: Int[Array, " claims"]  # its place in CONTRIBUTIONS
    ago: Int[Array, "claims rows"]  # before the claim's last row, and −1 outside its rows
    groups: Bool[Array, "groups claims"]  # claims in different groups share no row


def _claims_hold(shocks: Array, effects: Array, events: Events) -> Bool[Array, " claims"]:
    reach = jnp.where(events.ago[..., None] >= 0, effects[events.ago, events.series[:, None]], 0)
    parts = jnp.abs(jnp.sum(reach * shocks, axis=1))
    is_own = jnp.arange(parts.shape[1]) == events.shock[:, None]
    own, others = jnp.sum(parts * is_own, axis=1), parts * ~is_own
    verdicts = jnp.stack(
        [own >= others.max(axis=1), own >= others.sum(axis=1), own <= parts.min(axis=1)]
    )
    return verdicts[events.kind, jnp.arange(len(own))]


def events_hold(
    rotation: Float[Array, "n n"],
    white: Float[Array, "rows n"],
    responses: Float[Array, "steps n n"],
    events: Events,
) -> tuple[Bool[Array, "rows n"], Bool[Array, " claims"]]:
    """For the signs and for the claims. `white` and `responses` are of the orthogonal shocks."""
    shocks = white @ rotation.T
    return shocks * events.signs >= 0, _claims_hold(shocks, responses @ rotation.T, events)


def events_log_weight(
    rotation: Float[Array, "n n"],
    responses: Float[Array, "steps n n"],
    normals: Float[Array, "tries rows n"],
    events: Events,
) -> Float[Array, ""]:
    """Less the log of the chance that fresh shocks meet the events, but for a constant.

    Each sign has a chance of a half, so the signs are imposed and only the claims are tried.
    """
    shocks = jnp.where(events.signs == 0, normals, jnp.abs(normals) * events.signs)
    holds = jax.vmap(_claims_hold, (0, None, None))(shocks, responses @ rotation.T, events)
    counts = jnp.sum((holds[:, None] | ~events.groups).all(axis=2), axis=0, dtype=normals.dtype)
    # Counting the data as one more success makes the inverse of a share all but unbiased.
    return -jnp.sum(jnp.log((counts + 1) / (len(normals) + 1)))
