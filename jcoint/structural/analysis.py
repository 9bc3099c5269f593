"""Structural analysis: impulse responses, variance shares, shocks and their contributions.

Most functions here take a reduced form and a solution, and return an array with a leading axis for
the solution's impact matrices. The definitions are those of Kilian and Lütkepohl (2017).
"""

from collections.abc import Callable, Mapping

import numpy as np

from jcoint.core.structural import effects
from jcoint.errors import DataWarning, InputError, require_room, warn
from jcoint.runtime.kernels import bucket, pad, padded_horizon, run_batch, take
from jcoint.structural.matrices import positions_of
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.solvers.solver import MAX_OPPOSITE_SIGNS, Solution, Solver

# Results with a value for each row of the data are thinned to at most `_MAX_VALUES` numbers, but
# never to fewer than `_FEWEST_DRAWS` draws.
_MAX_VALUES = 2**24
_FEWEST_DRAWS = 200
_OUTLIER_DISTANCE = 3  # A draw is an outlier beyond this multiple of the median distance.


def matrix(reduced: ReducedForm, solution: Solution, name: str) -> np.ndarray:
    """Return the matrices "impact", "a" or "b". Except for `AB`, A = I and B is the impact."""
    if solution.a is None and name == "a":
        return np.broadcast_to(np.eye(len(reduced.series)), reduced.sigma[solution.indices].shape)
    return solution.impact if solution.a is None else getattr(solution, name)


def long_run(reduced: ReducedForm, solution: Solution, fixed: np.ndarray | None) -> np.ndarray:
    """Return the long-run effects (draw, series, shock), with the `fixed` ones, not NaN, exact."""
    values = reduced.long_run_multipliers[solution.indices] @ solution.impact
    return values if fixed is None else np.where(np.isnan(fixed), values, fixed)


def responses(reduced: ReducedForm, solution: Solution, rows: int) -> np.ndarray:
    """Return the impulse responses (draw, rows, response, shock), starting on impact."""
    require_room(solution.impact.size, rows)
    padded_rows = padded_horizon(rows)
    values = run_batch(
        effects.responses_to,
        take(reduced.params, solution.indices),
        solution.impact,
        growth=padded_rows // 4,
        form=reduced.form,
        steps=padded_rows,
    )
    return values[:, :rows]


def variance_shares(
    reduced: ReducedForm, solution: Solution, steps: int, *, is_set_identified: bool
) -> np.ndarray:
    """Return the forecast error variance decomposition (draw, step, variable, shock).

    Squaring turns a response's sampling error into an upward bias of the share, so bootstrap bands
    would fail to cover a true share near zero. The bootstrap draws of point-identified shocks
    therefore have that error's variance subtracted. This adjustment is jcoint's own.
    """
    _, n, shock_count = solution.impact.shape
    irf = responses(reduced, solution, steps)
    squares = irf**2
    if shock_count == n:  # Over-identified shocks imply a covariance other than Σ.
        variances = np.cumsum(squares.sum(axis=3, keepdims=True), axis=1)
    else:
        distinct, inverse = np.unique(solution.indices, return_inverse=True)
        orthogonal = Solution(distinct, np.linalg.cholesky(reduced.sigma[distinct]))
        by_step = np.sum(responses(reduced, orthogonal, steps) ** 2, axis=3, keepdims=True)
        variances = np.cumsum(by_step, axis=1)[inverse]
    shares = np.cumsum(squares, axis=1) / variances
    if reduced.kind != "bootstrap" or is_set_identified:
        return shares
    # Each draw's responses are divided by its own forecast standard deviation before their sampling
    # error is measured, since uncertainty about that scale cancels in a share.
    median_variances = np.median(variances, axis=0)
    noise = _robust_std(irf / np.sqrt(variances)) ** 2 * median_variances
    bias = np.cumsum(noise, axis=0) / median_variances
    corrected = np.maximum(shares - bias, 0)
    if shock_count < n:
        return corrected
    corrected = np.where(corrected.any(axis=3, keepdims=True), corrected, shares)
    return corrected / corrected.sum(axis=3, keepdims=True)


def _robust_std(draws: np.ndarray) -> np.ndarray:
    """Return half the width of the central 68% interval, which is robust to explosive draws."""
    return np.diff(np.quantile(draws, [0.16, 0.84], axis=0), axis=0)[0] / 2


def unit_series(
    unit: object, solver: Solver, impact: np.ndarray, draws: np.ndarray | None
) -> np.ndarray:
    """Return for each shock the series that it is to move by 1, or −1 to keep its unit variance.

    `unit` is the argument of `Identified.irf`. `impact` (series, shock) and its `draws` serve to
    check that each shock does move its series, and in one direction.
    """
    series = solver.reduced.series
    shocks = solver.shocks
    targets = np.full(len(shocks), -1)
    if isinstance(unit, Mapping):
        targets[positions_of(unit, shocks, "shock")] = positions_of(unit.values(), series)
    elif isinstance(unit, bool | np.bool_):
        targets = solver.own_series if unit else targets
    elif unit is not None:
        targets[:] = positions_of([unit], series)  # type: ignore[list-item]
    is_scaled = targets >= 0
    moves = impact[targets, range(len(shocks))]
    has_no_effect = np.abs(moves) < 1e-10 * solver.reduced.error_std[targets]
    for shock in np.flatnonzero(has_no_effect & is_scaled):
        raise InputError(
            f"{shocks[shock]!r} does not move {series[targets[shock]]!r} on impact, so it cannot "
            "be scaled to a unit move in it. Name a series for some shocks, as in "
            f"unit={{{shocks[-1]!r}: {series[np.abs(impact[:, -1]).argmax()]!r}}}."
        )
    drawn_moves = moves[None] if draws is None else draws[:, targets, range(len(shocks))]
    rising = np.mean(drawn_moves > 0, axis=0)
    for shock in np.flatnonzero((np.minimum(rising, 1 - rising) > MAX_OPPOSITE_SIGNS) & is_scaled):
        warn(
            f"The draws disagree on which way {shocks[shock]!r} moves {series[targets[shock]]!r} "
            "on impact, so a unit move may take a huge shock. Scale it on another series.",
            DataWarning,
        )
    return targets


def scaled_to_unit_moves(solution: Solution, series: np.ndarray, *, may_flip: bool) -> Solution:
    """Scale each shock to move its series, as `unit_series` gives it, by 1 on impact.

    `may_flip` lets a shock change its sign, so that the move is +1. Otherwise it may be −1.
    """
    moves = np.where(series < 0, 1, solution.impact[:, series, np.arange(len(series))])
    divisors = moves if may_flip else np.abs(moves)
    return solution._replace(impact=solution.impact / divisors[:, None])


def thinned(
    reduced: ReducedForm, draws: Solution | None, values_per_cell: int = 1
) -> tuple[ReducedForm, Solution | None]:
    """Keep evenly spaced draws, few enough for a result with values for each cell of the data."""
    if draws is None:
        return reduced, None
    total = len(draws.indices)
    values_per_draw = reduced.table.values.size * values_per_cell
    count = min(total, max(_MAX_VALUES // values_per_draw, _FEWEST_DRAWS))
    require_room(count, values_per_draw)
    return reduced, take(draws, np.arange(count) * total // count)


def _map_residuals(
    function: Callable[[np.ndarray, Solution], np.ndarray], reduced: ReducedForm, solution: Solution
) -> np.ndarray:
    """Call `function(padded residuals, solution)` on chunks of the draws, and join the results."""
    results = []
    for indices in reduced.chunks(len(solution.indices)):
        chunk = take(solution, indices)
        residuals = pad(reduced.errors(chunk.indices), bucket(reduced.nobs), axis=1)
        results.append(function(residuals, chunk)[:, : reduced.nobs])
    return np.concatenate(results)


def shocks(reduced: ReducedForm, solution: Solution) -> np.ndarray:
    """Return the structural shocks (draw, row, shock) in the estimation sample."""

    def of_chunk(residuals: np.ndarray, chunk: Solution) -> np.ndarray:
        return run_batch(
            effects.structural_shocks, residuals, reduced.sigma[chunk.indices], chunk.impact
        )

    return _map_residuals(of_chunk, reduced, solution)


def contributions(reduced: ReducedForm, solution: Solution) -> np.ndarray:
    """Return the historical decomposition (draw, row, series, shock)."""

    def of_chunk(residuals: np.ndarray, chunk: Solution) -> np.ndarray:
        inputs = residuals, take(reduced.params, chunk.indices), chunk.impact
        shock_count = chunk.impact.shape[2]
        return run_batch(
            effects.historical_decomposition, *inputs, growth=shock_count, form=reduced.form
        )

    return _map_residuals(of_chunk, reduced, solution)


def is_inlier(contributions: np.ndarray, error_std: np.ndarray) -> np.ndarray:
    """Return which draws of a historical decomposition are near enough to the median to average.

    Over hundreds of rows, a few explosive draws would otherwise decide the mean.
    """
    totals = contributions.sum(axis=3) / error_std
    distances = np.sqrt(np.mean((totals - np.median(totals, axis=0)) ** 2, axis=(1, 2)))
    return distances <= _OUTLIER_DISTANCE * np.median(distances) + 1e-6
