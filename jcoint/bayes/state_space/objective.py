"""The loss of a state-space model, and the one compiled search that every step of a fit calls.

The same kernel climbs the likelihood, the posterior or the prior, and with a budget of no steps it
gives a gradient. So the filter is compiled once for a whole fit, and once for a whole batch.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jcoint.bayes.state_space.program import Program, Rows, padded_system
from jcoint.core.kalman.likelihood import state_space_loglik
from jcoint.core.numerics.bfgs import Descent, descend
from jcoint.core.numerics.loops import over_members
from jcoint.runtime.chunks import accelerator_bytes
from jcoint.runtime.execution import Execution
from jcoint.runtime.kernels import pad, run_batch, take
from jcoint.runtime.tasks import in_order

# A CPU loops over the starts that a call is given, whereas an accelerator computes all its places.
_STARTS_IN_A_CPU_CALL = 32
STARTS_IN_A_ROUND = 4


class Weights(NamedTuple):
    """The loss is minus the sum of the log-likelihood and the log prior, with these weights."""

    likelihood: float
    prior: float


LIKELIHOOD = Weights(1.0, 0.0)
POSTERIOR = Weights(1.0, 1.0)
PRIOR = Weights(0.0, 1.0)


def loss_at(
    point: Array, rows: Rows, weights: Weights, program: Program, *, regular: bool
) -> Array:
    """Return the loss. A term with a weight of zero may be NaN, and so may its gradient."""

    def weighted(weight: float, term: Callable[[Array], Array]) -> Array:
        is_used = weight != 0
        guarded = jnp.where(is_used, point, jax.lax.stop_gradient(point))
        return jnp.where(is_used, weight * term(guarded), 0)

    def loglik(point: Array) -> Array:
        system = padded_system(program.at_point(point, rows.exog), len(rows.y))
        return state_space_loglik(system, rows.y, regular=regular)

    def log_prior(point: Array) -> Array:
        return program.at_point(point, rows.exog).log_prior

    return -weighted(weights.likelihood, loglik) - weighted(weights.prior, log_prior)


def _searches(
    starts: Array,
    count: Array,
    metric: Array,
    scales: Array,
    rows: Rows,
    weights: Weights,
    max_steps: Array,
    tolerance: Array,
    *,
    program: Program,
    regular: bool,
) -> Descent:
    """Search from the first `count` starts of one data set."""

    def loss(point: Array) -> Array:
        return loss_at(point, rows, weights, program, regular=regular)

    def search(start: Array, number: Array) -> Descent:
        steps = jnp.where(number < count, max_steps, 0)
        return descend(loss, start, metric, scales, steps, tolerance)

    return over_members(search, (0, 0), whole=False)(count, starts, jnp.arange(len(starts)))


def for_each_member(
    kernel: Callable, *batched: object, execution: Execution, **options: Any
) -> Any:
    """Call `run_batch` in float64, for a kernel that is so slow that a call's cost is negligible.

    A CPU then takes one member in each call, so that every size of batch shares one compilation.
    """
    if accelerator_bytes(execution) is None:
        options |= {"chunk": 1, "loop": "plain"}
    return run_batch(kernel, *batched, execution=execution.in_float64(), **options)


class Ends(NamedTuple):
    """A `Descent` on the host, with the leading axes (member, start)."""

    point: np.ndarray
    loss: np.ndarray
    gradient: np.ndarray
    calls: np.ndarray


class Objective(NamedTuple):
    """The loss of each member of a batch. `regular` says that no value is determined by others."""

    program: Program
    rows: Rows
    regular: bool
    execution: Execution
    weights: Weights = LIKELIHOOD

    def searched(
        self,
        starts: np.ndarray,
        counts: np.ndarray,
        metric: np.ndarray,
        scales: np.ndarray,
        max_steps: int,
        tolerance: float,
    ) -> Ends:
        """Search from each member's first `counts` starts (member, start, k).

        The loss of the other starts is infinite. The other arguments are those of `descend`.
        """
        total = starts.shape[1]
        on_cpu = accelerator_bytes(self.execution) is None
        size = _STARTS_IN_A_CPU_CALL if on_cpu else STARTS_IN_A_ROUND
        # The searches of a single fit each get a call of their own, and so share the cores.
        is_shared_out = on_cpu and len(starts) == 1 and max_steps > 0
        group = 1 if is_shared_out else size

        def search(first: int) -> Descent:
            found = for_each_member(
                _searches,
                pad(starts[:, first : first + group], size, 1),
                np.clip(counts - first, 0, group),
                # These are copied, since a broadcast array would be compiled for anew.
                np.ascontiguousarray(metric),
                np.ascontiguousarray(scales),
                self.rows,
                shared=(self.weights, np.int32(max_steps), np.float64(tolerance)),
                execution=self.execution,
                program=self.program,
                regular=self.regular,
            )
            return take(found, np.s_[:, :group])

        tasks = [partial(search, first) for first in range(0, total, group)]
        parts = list(in_order(tasks)) if is_shared_out else [task() for task in tasks]
        found = Ends._make(
            np.concatenate(arrays, axis=1)[:, :total] for arrays in zip(*parts, strict=True)
        )
        return found._replace(loss=np.where(np.arange(total) < counts[:, None], found.loss, np.inf))

    def at(self, points: np.ndarray, counts: np.ndarray) -> Ends:
        """Give the loss and the gradient at each member's first `counts` points."""
        members, _, k = points.shape
        return self.searched(points, counts, np.zeros((members, k, k)), np.ones((members, k)), 0, 0)
