"""Fixed effects on impact and in the long run."""

from typing import cast

import numpy as np
import pandas as pd

from jcoint.core.structural.patterns import EffectsPattern
from jcoint.core.structural.rotations import ZeroPattern, exact_impact
from jcoint.errors import InputError, counted, listing
from jcoint.runtime.kernels import run_batch
from jcoint.structural.matrices import aligned, shock_names
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.schemes import Zeros
from jcoint.structural.solvers.equalities import EqualitySolver, anchors_of, pointing
from jcoint.structural.solvers.solver import Solution, Solver, solver_of

_DEPENDENT = 1e-9


def fixed_effects(scheme: Zeros, series: pd.Index, shocks: pd.Index) -> np.ndarray:
    """(2n, shock): the impact above the long run, with NaN where it is free."""
    names = "impact", "long_run"
    return np.vstack([aligned(getattr(scheme, name), series, shocks, name) for name in names])


def independent_rows(solver: Solver, fixed: np.ndarray) -> list[list[int]]:
    """For each shock, the fixed effects that do not follow from its others.

    In a VECM some do, since its long run has reduced rank.
    """
    reduced, n = solver.reduced, solver.n
    root, scale = np.linalg.cholesky(reduced.sigma[reduced.typical]), np.tile(reduced.scale, 2)
    targets = (
        np.vstack([root, solver.long_run_of(reduced)[reduced.typical] @ root]) / scale[:, None]
    )
    least, found = _DEPENDENT * np.abs(targets).max(), []
    for shock, values in zip(solver.shocks, fixed.T / scale, strict=True):
        rows: list[int] = []
        for row in np.flatnonzero(~np.isnan(values)):
            weights = np.linalg.lstsq(targets[rows].T, targets[row])[0]
            if np.linalg.norm(targets[row] - weights @ targets[rows]) > least:
                rows.append(int(row))
            elif not np.isclose(values[row], weights @ values[rows], rtol=1e-8, atol=1e-12):
                raise InputError(
                    f"The long-run effect of {shock!r} on {reduced.series[row - n]!r} follows from "
                    "the model and that shock's other fixed values, and contradicts them. Free it."
                )
        if len(rows) == n and not values[rows].any():
            rankless = reduced.form.rank == 0 and not np.isnan(values[n:]).all()
            raise InputError(
                f"The zeros leave {shock!r} no effect at all, so the rank condition fails. "
                + ("At rank 0 no shock is transitory." if rankless else "Free one of them.")
            )
        found.append(rows)
    _require_few_transitory(solver, fixed[n:], targets[n:], least)
    return found


def _require_few_transitory(
    solver: Solver, fixed: np.ndarray, long_run: np.ndarray, least: float
) -> None:
    rank = solver.reduced.form.rank
    if rank is None or solver.fixed_long_run is None:
        return
    zero = [long_run[column == 0] for column in fixed.T]
    ranks = np.array([len(rows) and np.linalg.matrix_rank(rows, least) for rows in zero])
    if len(transitory := solver.shocks[ranks == solver.n - rank]) > rank:
        raise InputError(
            f"The rank condition fails: the zeros leave {listing(transitory)} no long-run effect, "
            f"but a VECM of rank {rank} has only {counted(rank, 'transitory shock')}."
        )


def staircase(rows: list[list[int]]) -> tuple[np.ndarray, ZeroPattern]:
    """The order in which the shocks are found, with the most zeros first, and their zeros."""
    order = np.argsort([-len(own) for own in rows], kind="stable")
    cells = [(row, place) for place, shock in enumerate(order) for row in rows[shock]]
    return order, ZeroPattern._make(np.array(cells, int).reshape(-1, 2).T)


@solver_of.register(Zeros)
class ZerosSolver(EqualitySolver):
    title = "fixed effects"

    def __init__(self, scheme: Zeros, reduced: ReducedForm) -> None:
        super().__init__(reduced)
        self.patterns = cast(list[pd.DataFrame | None], [scheme.impact, scheme.long_run])
        n, self.shocks = self.n, shock_names(self.patterns, reduced.series)
        self.fixed = fixed_effects(scheme, reduced.series, self.shocks)
        self.restrict_long_run(self.fixed[n:])
        self.rows = independent_rows(self, self.fixed)
        self.unknowns = n**2 - sum(map(len, self.rows))
        implied = int(np.sum(~np.isnan(self.fixed))) + self.unknowns - n**2
        self.require_enough(
            f" The long run has reduced rank, so {implied} of the given ones add nothing."
            * (implied > 0)
        )
        self.pattern = self._pattern()
        self.only_zeros = ~np.nan_to_num(self.fixed).any(axis=0)
        self.is_staircase = self.only_zeros.all() and sorted(map(len, self.rows)) == [*range(n)]
        if not self._is_triangular():
            self.require_identified()
        # Blanchard and Quah's shocks are told by their long run, and may hardly act on impact.
        lasting_alone = np.isnan(self.fixed[:n]).all() and self.fixed_long_run is not None
        self.by_long_run = lasting_alone and reduced.form.rank is None
        self.own_series = anchors_of(np.where(self.fixed[:n] == 0, 0, 1))

    def _is_triangular(self) -> bool:
        """Nested zeros of one kind are a Cholesky factor in some order, and need no check."""
        nested = sorted(map(set, self.rows), key=len)
        kinds = {row // self.n for own in self.rows for row in own}
        return self.is_staircase and len(kinds) < 2 and all(map(set.issubset, nested, nested[1:]))

    def _pattern(self) -> EffectsPattern:
        n = self.n
        fixed = np.arange(n) < np.array([len(own) for own in self.rows])[:, None]
        rows = np.array([own + [0] * (n - len(own)) for own in self.rows])
        values = np.where(fixed, self.fixed[rows, np.arange(n)[:, None]], 0)
        filler = np.random.default_rng(0).standard_normal((n, n))
        return EffectsPattern._make((fixed, rows, values, filler, *np.nonzero(~fixed)))

    def solve(self, reduced: ReducedForm, rng: np.random.Generator, draws: int | None) -> Solution:
        if not self.is_staircase:
            return super().solve(reduced, rng, draws)
        members, (order, zeros) = self.usable(reduced), staircase(self.rows)
        inputs = reduced.sigma[members], self.long_run_of(reduced)[members]
        shared = cast(EffectsPattern, self.pattern).filler, zeros
        impact = run_batch(exact_impact, *inputs, shared=shared)[..., np.argsort(order)]
        return self.oriented(reduced, Solution(members, impact))

    def oriented(self, reduced: ReducedForm, found: Solution) -> Solution:
        effects = found.impact
        if self.by_long_run:
            effects = reduced.long_run[found.members] @ effects
        anchors = anchors_of(np.abs(effects).mean(axis=0) / self.reduced.scale[:, None])
        signs = np.where(self.only_zeros, pointing(effects, anchors), 1)
        fixed = self.fixed[: self.n]
        return Solution(
            found.members, np.where(np.isnan(fixed), found.impact * signs[:, None], fixed)
        )

    def stderr(self, estimate: Solution) -> dict[str, np.ndarray] | None:
        found = super().stderr(estimate)
        return found and {"impact": np.where(np.isnan(self.fixed[: self.n]), found["impact"], 0)}
