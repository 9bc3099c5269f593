"""A regression whose groups of coefficients are each shrunk as far as the data ask."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from jcoint.core.numerics.linalg import log_det, solve

_JITTER = 1e-12  # columns may be collinear, and their weights huge


class Groups(NamedTuple):
    """A group's coefficients are normal around 0, with a deviation that is log-normal."""

    members: Float[Array, "k groups"]  # 1 where a coefficient is in a group
    log_medians: Float[Array, " groups"]
    precisions: Float[Array, " groups"]  # of the logarithms


class Shrunk(NamedTuple):
    """The coefficients' normal posterior, of covariance rootᵀ root, at these deviations."""

    log_deviations: Float[Array, " groups"]
    mean: Float[Array, " k"]
    root: Float[Array, "k k"]
    divergence: Float[Array, ""]  # from the prior, with the price of the deviations


def _at(gram: Array, moment: Array, groups: Groups, logs: Array) -> tuple[Shrunk, Array]:
    """The posterior, and a scoring step towards the most probable deviations."""
    deviations, identity = jnp.exp(groups.members @ logs), jnp.eye(len(gram), dtype=gram.dtype)
    precision = gram * deviations * deviations[:, None] * (1 + _JITTER * identity) + identity
    lower = jnp.linalg.cholesky(precision)
    root = solve_triangular(lower, identity, lower=True)
    covariance = root.T @ root
    mean, learnt = covariance @ (moment * deviations), identity - covariance

    pull, away = (mean**2 - jnp.diagonal(learnt)) @ groups.members, logs - groups.log_medians
    # Far below the optimum the information is near zero, so the pull itself damps the step.
    damping = jnp.diag(groups.precisions + jnp.maximum(pull, 0))
    information = 2 * groups.members.T @ learnt**2 @ groups.members + damping
    step = solve(information, (pull - groups.precisions * away)[:, None])[:, 0]

    divergence = (mean @ mean - jnp.trace(learnt) + groups.precisions @ away**2) / 2
    shrunk = Shrunk(logs, mean * deviations, root * deviations, divergence + log_det(lower))
    return shrunk, jnp.clip(step, -1, 1)


def shrunk_regression(
    gram: Float[Array, "k k"],
    moment: Float[Array, " k"],
    groups: Groups,
    log_deviations: Float[Array, " groups"],
    steps: int,
) -> Shrunk:
    """From XᵀWX and XᵀWy, after some steps up the marginal likelihood from `log_deviations`."""

    def climb(_: Array, state: tuple[Shrunk, Array]) -> tuple[Shrunk, Array]:
        return _at(gram, moment, groups, state[0].log_deviations + state[1])

    start = Shrunk(log_deviations, moment, gram, jnp.zeros((), gram.dtype))
    return lax.fori_loop(0, steps + 1, climb, (start, jnp.zeros_like(log_deviations)))[0]
