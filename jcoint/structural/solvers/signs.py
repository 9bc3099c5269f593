"""Signs, with any zeros and narrative restrictions, checked against a model."""

from itertools import combinations
from typing import cast

import numpy as np
import pandas as pd

from jcoint.core.structural.rotations import SignPattern
from jcoint.errors import InputError, counted
from jcoint.structural.matrices import is_named, positions_of
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.schemes import Narrative, Signs, Zeros
from jcoint.structural.solvers.narrative import Story
from jcoint.structural.solvers.rejection import Demands, accepted_rotations
from jcoint.structural.solvers.solver import Solution, Solver, solver_of
from jcoint.structural.solvers.zeros import fixed_effects, independent_rows, staircase

_USUAL_DRAWS, _FEWEST_FOR_A_POSTERIOR = 4000, 1000


@solver_of.register(Signs)
class SignsSolver(Solver):
    title, is_set = "signs", True

    def __init__(self, scheme: Signs, reduced: ReducedForm) -> None:
        super().__init__(reduced)
        self.shocks = pd.Index(list(scheme.signs), tupleize_cols=False)
        if len(self.shocks) > self.n:
            raise InputError(
                f"The signs name {len(self.shocks)} shocks, but there are only {self.n}."
            )
        self.signs = np.zeros((self.n, len(self.shocks)))
        self.own_series = np.zeros(len(self.shocks), int)
        for shock, moves in enumerate(scheme.signs.values()):
            series, signs = positions_of(moves, reduced.series), list(moves.values())
            self.signs[series, shock] = signs
            self.own_series[shock] = series[np.argmax(signs)] if signs else shock
        last = scheme.steps
        self.steps = np.arange(last + 1) if isinstance(last, int) else np.array(last)
        self.fixed = self._fixed(scheme.zeros)
        self.restrict_long_run(self.fixed[self.n :])
        rows = independent_rows(self, self.fixed)
        self.order, zeros = staircase(rows)
        told = cast(tuple[Narrative, ...], scheme.narrative)
        self._require_room_to_turn(rows)
        self._require_consistent({event.shock for event in told})
        series, places = np.nonzero(self.signs[:, self.order])
        signs = self.signs[series, self.order[places]]
        self.demands = Demands(
            self.shocks[self.order],
            SignPattern._make((series, places, signs, self.steps)),
            zeros,
            Story(told, self.shocks[self.order], reduced) if told else None,
            lasting=self.fixed_long_run is not None,
        )

    def _fixed(self, zeros: object) -> np.ndarray:
        """(2n, shock), as `fixed_effects`."""
        series, k = self.reduced.series, len(self.shocks)
        fixed = np.full((2 * self.n, k), np.nan)
        if isinstance(zeros, dict):
            for shock, still in zeros.items():
                fixed[positions_of(still, series), positions_of([shock], self.shocks)] = 0
        elif isinstance(zeros, Zeros):
            given = [m for m in (zeros.impact, zeros.long_run) if isinstance(m, pd.DataFrame)]
            square = all(m.shape[1] == self.n and not is_named(m.columns) for m in given)
            fixed = fixed_effects(zeros, series, series if square else self.shocks)
            if not np.isnan(fixed[:, k:]).all():
                raise InputError(f"The zeros must be in the first {k} columns, one for each shock.")
            if np.nan_to_num(fixed).any():
                raise InputError("Beside signs, an effect can be fixed at zero only.")
        return fixed[:, :k]

    def _require_room_to_turn(self, rows: list[list[int]]) -> None:
        for place, shock in enumerate(self.order):
            if (count := len(rows[shock])) >= self.n - place:
                raise InputError(
                    f"The zeros are over-identifying: {self.shocks[shock]!r} has "
                    f"{counted(count, 'zero')}, beside {counted(place, 'shock')} with as many or "
                    f"more, and no rotation allows more than {self.n - place - 1}. Drop some, or "
                    "estimate and test them with Zeros on a fit."
                )

    def _require_consistent(self, told_of: set) -> None:
        on_impact = (self.signs != 0) & (self.fixed[: self.n] == 0) & (0 in self.steps)
        for series, shock in np.argwhere(on_impact):
            raise InputError(
                f"The signs contradict the zeros: {self.shocks[shock]!r} is both to move "
                f"{self.reduced.series[series]!r} on impact and to leave it alone. Drop one, or "
                "start the signs later, as with steps=[1, 2, 3]."
            )
        for pair in map(list, combinations(range(len(self.shocks)), 2)):
            (first, second), names = self.signs.T[pair], self.shocks[pair]
            mirrored = np.array_equal(first, second) or np.array_equal(first, -second)
            same_zeros = np.array_equal(*np.isnan(self.fixed.T[pair]))
            if mirrored and same_zeros and not told_of & set(names):
                raise InputError(
                    f"{names[0]!r} and {names[1]!r} have the same signs, or just the opposite "
                    "ones, so nothing tells them apart. Give one a sign in which they differ."
                )

    def solve(self, reduced: ReducedForm, rng: np.random.Generator, draws: int | None) -> Solution:
        usual = max(len(reduced), _FEWEST_FOR_A_POSTERIOR)
        wanted = draws or (usual if reduced.kind == "posterior" else _USUAL_DRAWS)
        if story := self.demands.story:
            self.notes.append(f"In the narrative, {'; '.join(story.descriptions)}.")
        members, rows = accepted_rotations(self, reduced, self.demands, wanted, rng)
        roots = np.linalg.cholesky(reduced.sigma[members])
        impact = roots @ rows[:, np.argsort(self.order)].mT
        return Solution(members, np.where(self.fixed[: self.n] == 0, 0, impact))
