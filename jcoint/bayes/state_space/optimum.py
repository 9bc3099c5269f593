"""The search for a state-space model's optimum, from several starts that the priors suggest.

The likelihoods of such models often have several maxima, and plateaus where a variance is all but
zero. So the starts are spread around the priors' mode, in rounds. One round is enough if three of
its four searches share the best end. Otherwise rounds follow until two searches have reached it.
That end is then refined with the Hessian's help. These rules are jcoint's own.

Every array has a leading axis of members. The starts are the same for all, and in every run.
"""

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from jcoint.bayes.state_space.curvature import Curvature, curvature_at
from jcoint.bayes.state_space.objective import (
    PRIOR,
    STARTS_IN_A_ROUND,
    Ends,
    Objective,
)
from jcoint.bayes.state_space.program import Program, Rows
from jcoint.runtime.execution import Execution
from jcoint.runtime.kernels import take, where_members

_MAX_ROUNDS = 8
_MAX_REFINEMENTS = 10
_MAX_HALVINGS = 6  # of a start's distance from the centre, while its loss is not finite
_MAX_BOUNDED_SPREAD = 1.5  # in the coordinates of a bounded site, such as a logarithm
_NEAR_CENTRE = 0.1  # the first start's share of the spread, which only breaks symmetries
_FIRST_METRIC = 0.1  # as a share of the priors' variances
_SAME_OPTIMUM = 0.01  # a difference in the loss
# These are the falls of the loss that are still expected, when each kind of search stops.
_EXPLORED = 1e-5
_REFINED = 1e-14
_FINISHED = 1e-11
_CONVERGED = 1e-5


class PriorShape(NamedTuple):
    """The priors' mode and spread, in the coordinates."""

    centre: np.ndarray
    spread: np.ndarray

    def starts(self, round_number: int) -> np.ndarray:
        normals = np.random.default_rng(round_number).normal(
            size=(STARTS_IN_A_ROUND, len(self.centre))
        )
        normals[0] *= _NEAR_CENTRE if round_number == 0 else 1
        return self.centre + self.spread * normals


class BestEnd(NamedTuple):
    """The best point that was found, and the ends (start, ...) of all the searches."""

    point: np.ndarray
    loss: np.ndarray
    curvature: Curvature
    converged: np.ndarray
    ends: Ends


def _max_steps(k: int) -> int:
    return 500 + 20 * k


@lru_cache(maxsize=16)
def _prior_shape(
    program: Program, y_shape: tuple, exog: tuple | None, regular: bool, execution: Execution
) -> PriorShape:
    k = program.size
    rows = Rows(np.full((1, *y_shape), np.nan), exog and np.ones((1, *exog)), np.zeros(1, int))
    prior = Objective(program, rows, regular, execution, PRIOR)
    one = np.ones(1, int)
    # A search from zero would not leave a prior's antimode there.
    start = np.full((1, 1, k), 0.01)
    # A flat prior has no mode, so its coordinates stay where they start, with a spread of 1.
    metric = np.diag(~program.improper).astype(float)[None]
    centre = prior.searched(start, one, metric, np.ones((1, k)), _max_steps(k), 1e-4).point
    # A secant, unlike the Hessian, is not misled by a cusp at the mode.
    slopes = prior.at(centre + np.vstack([np.eye(k), -np.eye(k)]), 2 * k * one).gradient[0]
    curvature = np.diagonal(slopes[:k] - slopes[k:]) / 2
    spread = 1 / np.sqrt(np.where((curvature > 0) & ~program.improper, curvature, 1))
    spread = np.where(program.bounded, np.minimum(spread, _MAX_BOUNDED_SPREAD), spread)
    return PriorShape(centre[0, 0], spread)


def prior_shape(objective: Objective) -> PriorShape:
    """Find the priors' mode and spread, which depend on no data."""
    y, exog, _ = objective.rows
    execution = objective.execution.for_later()
    shapes = y.shape[1:], None if exog is None else exog.shape[1:]
    return _prior_shape(objective.program, *shapes, objective.regular, execution)


def _feasible(
    objective: Objective, starts: np.ndarray, centre: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Move each start towards the centre until its loss is finite."""
    for _ in range(_MAX_HALVINGS):
        is_infinite = np.isinf(objective.at(starts, counts).loss) & (counts[:, None] > 0)
        if not is_infinite.any():
            break
        starts = np.where(is_infinite[..., None], (starts + centre) / 2, starts)
    return starts


def starts_at_best(losses: np.ndarray) -> np.ndarray:
    """Count the searches (member, start) that have reached each member's lowest loss."""
    return np.sum(losses < losses.min(axis=1, keepdims=True) + _SAME_OPTIMUM, axis=1)


def _explored(objective: Objective, prior: PriorShape) -> Ends:
    """Return the ends (start, ...) of rough searches from all the starts."""
    members = len(objective.rows.y)
    scales = np.tile(prior.spread, (members, 1))
    metric = _FIRST_METRIC * scales[:, None] ** 2 * np.eye(len(prior.spread))
    steps = _max_steps(len(prior.spread))
    goes_on = np.ones(members, bool)
    rounds: list[Ends] = []
    while goes_on.any() and len(rounds) < _MAX_ROUNDS:
        counts = STARTS_IN_A_ROUND * goes_on
        starts = np.tile(prior.starts(len(rounds)), (members, 1, 1))
        starts = _feasible(objective, starts, prior.centre, counts)
        rounds.append(objective.searched(starts, counts, metric, scales, steps, _EXPLORED))
        losses = np.hstack([ends.loss for ends in rounds])
        needed = STARTS_IN_A_ROUND - 1 if len(rounds) == 1 else 2
        goes_on &= starts_at_best(losses) < needed
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), *rounds)


def _best(ends: Ends) -> Ends:
    return take(ends, (np.arange(len(ends.loss)), np.argmin(ends.loss, axis=1)))


def find_optimum(objective: Objective) -> BestEnd:
    """Minimise each member's loss. It is infinite for a member with no feasible start."""
    prior = prior_shape(objective)
    ends = _explored(objective, prior)
    best = _best(ends)
    active = np.isfinite(best.loss)
    stds = np.tile(0.03 * prior.spread, (len(active), 1))

    def scales_at(point: np.ndarray) -> np.ndarray:
        # The prior's spread says little of a real parameter that has ended far outside it.
        scales = np.maximum(prior.spread, np.abs(point - prior.centre))
        return np.where(objective.program.bounded, 1.0, scales)

    def examined(best: Ends, stds: np.ndarray, active: np.ndarray) -> Curvature:
        scales = scales_at(best.point)
        return curvature_at(objective, best.point, best.loss, stds, prior, scales, active)

    curvature = examined(best, stds, active)
    for _ in range(_MAX_REFINEMENTS):
        starts = np.concatenate([best.point[:, None], curvature.ways_down], axis=1)
        counts = np.where(curvature.is_minimum, 1, starts.shape[1]) * active
        steps = _max_steps(len(prior.spread))
        scales = scales_at(best.point)
        refined = objective.searched(starts, counts, curvature.metric, scales, steps, _REFINED)
        best = where_members(active, _best(refined), best)
        curvature = where_members(active, examined(best, curvature.stds, active), curvature)
        expected_fall = (
            np.einsum("mi,mij,mj->m", best.gradient, curvature.metric, best.gradient) / 2
        )
        active &= ~(curvature.is_minimum & (expected_fall < _FINISHED))
        if not active.any():
            break
    converged = curvature.is_minimum & (expected_fall < _CONVERGED) & np.isfinite(best.loss)
    return BestEnd(best.point, best.loss, curvature, converged, ends)
