"""A recursive order, which is a Cholesky factor."""

import numpy as np

from jcoint.errors import InputError, listing
from jcoint.structural.matrices import positions_of
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.schemes import Recursive
from jcoint.structural.solvers.solver import Solution, Solver, solver_of


@solver_of.register(Recursive)
class RecursiveSolver(Solver):
    title = "a recursive order"

    def __init__(self, scheme: Recursive, reduced: ReducedForm) -> None:
        super().__init__(reduced)
        self.shocks, self.own_series = reduced.series, np.arange(self.n)
        self.order = positions_of(
            self.shocks if scheme.order is None else scheme.order, self.shocks
        )
        if sorted(self.order) != [*range(self.n)]:
            raise InputError(f"order must name each of {listing(self.shocks)} once.")
        self.place = np.argsort(self.order)

    def solve(self, reduced: ReducedForm, rng: np.random.Generator, draws: int | None) -> Solution:
        roots = np.linalg.cholesky(reduced.sigma[:, self.order[:, None], self.order])
        return Solution(np.arange(len(reduced)), roots[:, self.place[:, None], self.place])

    def stderr(self, estimate: Solution) -> dict[str, np.ndarray] | None:
        """The factor's error is itself times a triangle of independent normals."""
        if self.reduced.unusual:
            return None
        variances = (self.place[:, None] > self.place) + np.eye(self.n) / 2
        return {"impact": np.sqrt(estimate.impact[0] ** 2 @ variances / self.reduced.nobs)}
