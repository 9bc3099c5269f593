"""Arrays with a leading axis of draws, for the impact matrices of a solution."""

from collections.abc import Callable, Mapping

import numpy as np

from jcoint.core.structural import effects
from jcoint.errors import DataWarning, InputError, require_room, warn
from jcoint.runtime.kernels import bucket, pad, run_batch, take
from jcoint.structural.matrices import positions_of
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.solvers.solver import Solution, Solver

_VALUES_BY_ROW, _FEWEST_DRAWS = 2**24, 200
_MOST_OPPOSITE = 0.05  # as a share of the draws
_FARTHEST = 3  # times the median draw's distance


def matrix(reduced: ReducedForm, solution: Solution, name: str) -> np.ndarray:
    """The impact, A or B. Other schemes than `AB` have A = I, and the impact for B."""
    if solution.a is None and name == "a":
        return np.broadcast_to(np.eye(len(reduced.series)), reduced.sigma[solution.members].shape)
    return solution.impact if solution.a is None else getattr(solution, name)


def long_run(reduced: ReducedForm, solution: Solution, fixed: np.ndarray | None) -> np.ndarray:
    values = reduced.long_run[solution.members] @ solution.impact
    return values if fixed is None else np.where(np.isnan(fixed), values, fixed)


def responses(reduced: ReducedForm, solution: Solution, rows: int) -> np.ndarray:
    """(draw, rows, response, shock)."""
    require_room(solution.impact.size, rows)
    inputs, padded = (take(reduced.params, solution.members), solution.impact), bucket(rows, 16)
    options = {"form": reduced.form, "steps": padded}
    return run_batch(effects.responses_to, *inputs, growth=padded // 4, **options)[:, :rows]


def shares(reduced: ReducedForm, solution: Solution, steps: int, *, is_set: bool) -> np.ndarray:
    """(draw, step, variable, shock)."""
    (_, n, k), values = solution.impact.shape, responses(reduced, solution, steps)
    squares = values**2
    if k == n:  # over-identified shocks have a covariance of their own
        totals = np.cumsum(squares.sum(axis=3, keepdims=True), axis=1)
    else:
        members, inverse = np.unique(solution.members, return_inverse=True)
        everything = Solution(members, np.linalg.cholesky(reduced.sigma[members]))
        totals = np.sum(responses(reduced, everything, steps) ** 2, axis=3, keepdims=True)
        totals = np.cumsum(totals, axis=1)[inverse]
    own = np.cumsum(squares, axis=1) / totals
    if reduced.kind != "bootstrap" or is_set:
        return own
    # Squaring turns noise into a share, so that no band would reach down to a small one. The noise
    # is measured in each draw's own deviation, since doubt about that cancels in a share.
    usual = np.median(totals, axis=0)
    noise = np.cumsum(_spread(values / np.sqrt(totals)) ** 2 * usual, axis=0) / usual
    lowered = np.maximum(own - noise, 0)
    if k < n:
        return lowered
    lowered = np.where(lowered.any(axis=3, keepdims=True), lowered, own)
    return lowered / lowered.sum(axis=3, keepdims=True)


def _spread(draws: np.ndarray) -> np.ndarray:
    """A deviation that a few explosive draws do not decide."""
    return np.diff(np.quantile(draws, [0.16, 0.84], axis=0), axis=0)[0] / 2


def unit_series(
    unit: object, solver: Solver, impact: np.ndarray, draws: np.ndarray | None
) -> np.ndarray:
    """For each shock, the series that it is to move by 1, or −1 to leave it at one deviation."""
    series, shocks = solver.reduced.series, solver.shocks
    found = np.full(len(shocks), -1)
    if isinstance(unit, Mapping):
        found[positions_of(unit, shocks, "shock")] = positions_of(unit.values(), series)
    elif isinstance(unit, bool | np.bool_):
        found = solver.own_series if unit else found
    elif unit is not None:
        found[:] = positions_of([unit], series)  # type: ignore[list-item]
    still = np.abs(impact[found, range(len(shocks))]) < 1e-10 * solver.reduced.scale[found]
    for shock in np.flatnonzero(still & (found >= 0)):
        raise InputError(
            f"{shocks[shock]!r} does not move {series[found[shock]]!r} on impact, so it cannot be "
            "scaled to a unit move in it. Name a series for some shocks, as in "
            f"unit={{{shocks[-1]!r}: {series[np.abs(impact[:, -1]).argmax()]!r}}}."
        )
    moves = (impact[None] if draws is None else draws)[:, found, range(len(shocks))]
    rising = np.mean(moves > 0, axis=0)
    for shock in np.flatnonzero((np.minimum(rising, 1 - rising) > _MOST_OPPOSITE) & (found >= 0)):
        warn(
            f"The draws disagree on which way {shocks[shock]!r} moves {series[found[shock]]!r} on "
            "impact, so a unit move may take a huge shock. Scale it on another series.",
            DataWarning,
        )
    return found


def rescaled(solution: Solution, series: np.ndarray, *, turning: bool) -> Solution:
    """`turning` lets a shock become its opposite, so that the move is upwards."""
    moves = np.where(series < 0, 1, solution.impact[:, series, np.arange(len(series))])
    return solution._replace(
        impact=solution.impact / (moves if turning else np.abs(moves))[:, None]
    )


def thinned(
    reduced: ReducedForm, draws: Solution | None, depth: int = 1
) -> tuple[ReducedForm, Solution | None]:
    """With few enough draws for an answer that has `depth` values in each cell of the data."""
    if draws is None:
        return reduced, None
    total, each = len(draws.members), reduced.table.values.size * depth
    count = min(total, max(_VALUES_BY_ROW // each, _FEWEST_DRAWS))
    require_room(count, each)
    return reduced, take(draws, np.arange(count) * total // count)


def _by_row(
    answer: Callable[[np.ndarray, Solution], np.ndarray], reduced: ReducedForm, solution: Solution
) -> np.ndarray:
    parts = []
    for part in reduced.in_parts(len(solution.members)):
        own = take(solution, part)
        errors = pad(reduced.errors(own.members), bucket(reduced.nobs), axis=1)
        parts.append(answer(errors, own)[:, : reduced.nobs])
    return np.concatenate(parts)


def shocks(reduced: ReducedForm, solution: Solution) -> np.ndarray:
    """(draw, row, shock)."""

    def of(errors: np.ndarray, own: Solution) -> np.ndarray:
        return run_batch(effects.shocks_in, errors, reduced.sigma[own.members], own.impact)

    return _by_row(of, reduced, solution)


def contributions(reduced: ReducedForm, solution: Solution) -> np.ndarray:
    """(draw, row, series, shock)."""

    def of(errors: np.ndarray, own: Solution) -> np.ndarray:
        inputs, k = (errors, take(reduced.params, own.members), own.impact), own.impact.shape[2]
        return run_batch(effects.contributions, *inputs, growth=k, form=reduced.form)

    return _by_row(of, reduced, solution)


def steady(contributions: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Which draws to average. Over hundreds of rows, a few explosive ones would decide the mean."""
    totals = contributions.sum(axis=3) / scale
    distances = np.sqrt(np.mean((totals - np.median(totals, axis=0)) ** 2, axis=(1, 2)))
    return distances <= _FARTHEST * np.median(distances) + 1e-6
