"""Robust evidence against a random walk, and against an AR(1), from a fitted PCI model.

Both ask whether the fit's filtered M predicts the target's next change. Under a random walk only
the factors' changes and a constant explain that change. Under an AR(1) the last row's levels do
too, with free weights, so the spread's shocks may be correlated with the factors'.

The axes of the pairs come last, so that XLA vectorises along them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.numerics.loops import by_device
from jcoint.core.numerics.recurrence import earlier_sums, shifted
from jcoint.core.numerics.robust_score import gain_of, votes
from jcoint.core.pci.estimate import Spec, likelihood_ratios
from jcoint.core.pci.gram import best_weights
from jcoint.core.pci.model import PCIParams, steady_gain


class Gains(NamedTuple):
    random_walk: Any
    ar1: Any


class _Rows(NamedTuple):
    """The changes, and what turns them into the fit's M."""

    target: Array
    factors: Array
    counts: Array
    beta: Array
    theta: Array

    def total(self, term: Callable[[list[Array]], Any]) -> Any:
        """The sum over the rows of a function of their columns.

        Those come in blocks: 1, the factors' changes, the levels before, M before, and the
        target's change. Each keeps its own shape, so what pairs share is computed once.
        """

        def blocks(state: tuple, row: tuple) -> list[Array]:
            (y, x, transient), (dy, dx, counted) = state, row
            one = jnp.ones((1,) * dx.ndim, dx.dtype)
            return [counted * part for part in (one, dx, y[None], x, transient[None], dy[None])]

        def step(carried: tuple, row: tuple) -> tuple[tuple, None]:
            total, state = carried
            (y, x, transient), (dy, dx, _) = state, row
            transient = self.theta * transient + dy - jnp.sum(self.beta * dx, axis=0)
            total = jax.tree.map(jnp.add, total, term(blocks(state, row)))
            return (total, (y + dy, x + dx, transient)), None

        def by_loop(*rows: Array) -> Any:
            start = jax.tree.map(jnp.zeros_like, (self.target[0], self.factors[0], self.theta))
            first = term(blocks(start, tuple(part[0] for part in rows)))
            return lax.scan(step, (jax.tree.map(jnp.zeros_like, first), start), rows)[0][0]

        def at_once(*rows: Array) -> Any:
            dy, dx, _ = rows
            spread = jax.vmap(lambda dy, dx: dy - jnp.sum(self.beta * dx, axis=0))(dy, dx)
            states = (
                *(shifted(jnp.cumsum(d, axis=0)) for d in (dy, dx)),
                earlier_sums(self.theta, spread),
            )
            terms = jax.vmap(lambda state, row: term(blocks(state, row)))(states, rows)
            return jax.tree.map(lambda values: values.sum(axis=0), terms)

        return by_device(self.target, self.factors, self.counts, cpu=by_loop, other=at_once)

    def gram(self) -> Float[Array, "columns columns *pairs"]:
        def lower_products(blocks: list[Array]) -> list[list[Array]]:
            return [[a[:, None] * b for b in blocks[: i + 1]] for i, a in enumerate(blocks)]

        lower = self.total(lower_products)

        def block(i: int, j: int) -> Array:
            sums = lower[i][j] if j <= i else lower[j][i].swapaxes(0, 1)
            return jnp.broadcast_to(sums, sums.shape[:2] + self.theta.shape)

        each = range(len(lower))
        return jnp.concatenate([jnp.concatenate([block(i, j) for j in each], 1) for i in each])


def _residual_weights(gram: Array, column: int, regressors: int) -> Array:
    """The weights of all the columns in what the first `regressors` leave of one of them."""
    used = np.append(np.arange(regressors), column)
    return jnp.zeros_like(gram[0]).at[used].set(best_weights(gram[np.ix_(used, used)]))


def robust_gains(
    params: PCIParams,
    target: Float[Array, "time *pairs"],
    factors: Float[Array, "time k *pairs"],
    counts: Bool[Array, " time"],
) -> Gains:
    """`target` and `factors` are changes, and `params.beta` is (k, *pairs). All broadcast."""
    theta = params.rho + steady_gain(params) * (1 - params.rho)
    rows, k = _Rows(target, factors, counts, params.beta, theta), len(params.beta)
    gram = rows.gram()
    signal, change = len(gram) - 2, len(gram) - 1

    def voter(regressors: int) -> Callable[[list[Array]], Array]:
        to_errors, to_signal = (_residual_weights(gram, c, regressors) for c in (change, signal))
        variance = jnp.sum(to_errors * gram[change], axis=0) / jnp.sum(counts)

        def vote(blocks: list[Array]) -> Array:
            columns = [column for block in blocks for column in block]
            known = range(regressors)
            errors = columns[change] + sum(to_errors[i] * columns[i] for i in known)
            transient = columns[signal] + sum(to_signal[i] * columns[i] for i in known)
            return votes(errors, -transient, variance)

        return vote

    voters = voter(k + 1), voter(2 * k + 2)

    def tallies(blocks: list[Array]) -> list[tuple[Array, Array]]:
        return [(cast, cast**2) for cast in (vote(blocks) for vote in voters)]

    walk, ar1 = (gain_of(*tally) for tally in rows.total(tallies))
    # A fit that is itself a null is no evidence against it.
    reverts = params.sigma_m > 0
    return Gains(jnp.where(reverts, walk, 0), jnp.where(reverts & (params.sigma_r > 0), ar1, 0))


def table_gains(table: Float[Array, "time m"], mask: Bool[Array, " time"], *, spec: Spec) -> Gains:
    """Of one table, which holds the target and then the factors."""
    params = likelihood_ratios(table, mask, jnp.zeros((), table.dtype), spec=spec).params
    changes = jnp.diff(table, axis=0)
    return robust_gains(params, changes[:, 0], changes[:, 1:], mask[1:])
