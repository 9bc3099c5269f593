"""An estimate, draws or both, and the central values and draws of any answer."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from jcoint.errors import DataWarning, require_choice, warn
from jcoint.runtime.kernels import read_only, take
from jcoint.structural import answers
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.solvers.solver import EXPLOSIVE, Solution, Solver, left_out
from jcoint.structural.solving import Found, solved_for_the_rows

_SET = {
    "fit": "The bands show a set, not a confidence interval: the rotations that meet the "
    "restrictions, with the estimates taken as true. The data favour no point in it.",
    "bootstrap": "The bands show a set, not a confidence interval: the rotations that meet the "
    "restrictions, over bootstrap draws of the estimates. The data favour no point in it.",
    "posterior": "The shocks are only set-identified. Within that set the bands reflect a uniform "
    "prior on the rotations, and not the data.",
}

Drawn = tuple[ReducedForm, Solution | None]
Values = tuple[np.ndarray, np.ndarray | None]  # the central ones, and those of any draws


class Ensemble:
    def __init__(self, solver: Solver, found: Found) -> None:
        self.solver, self.found, self.reduced = solver, found, solver.reduced
        resampled = found.resampled
        self.drawn = self.reduced if resampled is None else self.reduced.with_bootstrap(resampled)
        self._matrices: dict[str, Values] = {}

    @property
    def is_whole(self) -> bool:
        shape = self.solver.n, len(self.solver.shocks)
        parts = [(self.found.estimate, self.reduced), (self.found.draws, self.drawn)]
        checks = [
            found.impact.shape == (len(found.members), *shape)
            and np.isin(found.members, range(len(reduced))).all()
            for found, reduced in parts
            if found
        ]
        return bool(checks) and all(checks)

    @property
    def notes(self) -> tuple[str, ...]:
        """On the bands."""
        notes = () if self.drawn.kind == "fit" else self.drawn.notes
        return (_SET[self.drawn.kind], *notes) if self.solver.is_set else notes

    @cached_property
    def _for_the_rows(self) -> Drawn:
        if self.found.estimate is None or self.found.draws is None:
            return self.drawn, self.found.draws
        return solved_for_the_rows(self.solver, len(self.drawn), self.found.seed)

    def answer(
        self,
        answer: Callable[[ReducedForm, Solution], np.ndarray],
        drawn: Drawn | None = None,
        centre: Callable = np.median,
    ) -> Values:
        reduced, draws = drawn or (self.drawn, self.found.draws)
        values = None if draws is None else answer(reduced, draws)
        if self.found.estimate is None:
            return read_only((centre(values, axis=0), values))
        return read_only((answer(self.reduced, self.found.estimate)[0], values))

    def matrix(self, of: str) -> Values:
        require_choice("of", of, ("impact", "long_run", "shocks", "a", "b"))
        if of not in self._matrices:
            own = {"long_run": self._long_run, "shocks": self._shocks}.get(of)
            self._matrices[of] = own() if own else self.answer(partial(answers.matrix, name=of))
        return self._matrices[of]

    def _shocks(self) -> Values:
        self.reduced.require_rows("A shock by date")
        return self.answer(answers.shocks, answers.thinned(*self._for_the_rows))

    def _long_run(self) -> Values:
        draws, fixed = self.found.draws, self.solver.fixed_long_run
        self.reduced.require_long_run()
        if fixed is None and (doubt := self.reduced.long_run_doubt):  # else identify has said it
            warn(doubt, DataWarning)
        if draws is not None:
            settles = self.drawn.settles[draws.members]
            left_out(settles, EXPLOSIVE)
            draws = take(draws, settles)
        return self.answer(partial(answers.long_run, fixed=fixed), (self.drawn, draws))

    def contributions(self) -> tuple[Values, np.ndarray]:
        """Also the data that the central values are of, with any gaps filled."""
        self.reduced.require_rows("A historical decomposition")
        parts = min(len(self.solver.shocks) + 1, self.solver.n)
        drawn, some = answers.thinned(*self._for_the_rows, parts)
        values, draws = self.answer(answers.contributions, (drawn, some), np.mean)
        members = self.found.either.members
        if self.found.estimate is None and some is not None and draws is not None:
            steady = answers.steady(draws, self.reduced.scale)
            values, members = read_only(draws[steady].mean(axis=0)), some.members[steady]
        return (values, draws), self.reduced.observed(members).mean(axis=0)
