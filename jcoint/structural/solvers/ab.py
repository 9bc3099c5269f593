"""A, B and AB models."""

from typing import cast

import numpy as np
import pandas as pd

from jcoint.core.structural.patterns import ABPattern
from jcoint.errors import InputError
from jcoint.structural.matrices import aligned, is_named, shock_names
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.schemes import AB
from jcoint.structural.solvers.equalities import EqualitySolver, anchors_of, pointing
from jcoint.structural.solvers.solver import Solution, solver_of


def _equation_names(patterns: list[pd.DataFrame | None], series: pd.Index) -> pd.Index:
    """Rows may have names of their own, if none of those is a series'."""
    for rows in (pattern.index for pattern in patterns if pattern is not None):
        if is_named(rows) and len(rows) == len(series) and not rows.isin(series).any():
            return rows
    return series


@solver_of.register(AB)
class ABSolver(EqualitySolver):
    title = "A errors = B shocks"

    def __init__(self, scheme: AB, reduced: ReducedForm) -> None:
        super().__init__(reduced)
        series, (a, b) = reduced.series, cast(list[pd.DataFrame | None], [scheme.a, scheme.b])
        self.shocks, self.own_series = shock_names([b], series), np.arange(self.n)
        self.patterns, self.equations = (a, b), _equation_names([a, b], series)
        self.a = np.eye(self.n) if a is None else aligned(a, self.equations, series, "a")
        self.b = aligned(b, self.equations, self.shocks, "b")
        if b is None:
            self.b = np.diag(np.where(np.nan_to_num(np.diagonal(self.a)) == 0, 1, np.nan))
        free = np.isnan(np.hstack([self.a, self.b]))
        self.unknowns, fixed = int(free.sum()), np.nan_to_num([self.a, self.b])
        self.require_enough()
        if len(loose := self.equations[~fixed.any(axis=(0, 2))]):
            raise InputError(
                f"The rank condition fails: nothing sets the scale of the equation of {loose[0]!r}."
                " Fix an entry in its row of a or b at 1."
            )
        self.pattern = ABPattern._make((*fixed, *np.nonzero(free)))
        self.require_identified()

    def _leaders(self) -> tuple[np.ndarray, np.ndarray]:
        """For each equation and each shock, the shock that it changes sign with, or n for none.

        A fixed number in B ties its equation to its shock, and one in A holds its equation still.
        """
        ties, held = np.nan_to_num(self.b) != 0, np.nan_to_num(self.a).any(axis=1)
        shocks, equations = np.arange(self.n), np.where(held, self.n, 0)
        for _ in range(self.n + 1):
            equations = np.maximum(equations, (ties * shocks).max(axis=1))
            shocks = np.maximum(shocks, (ties * equations[:, None]).max(axis=0))
        return equations, shocks

    def oriented(self, reduced: ReducedForm, found: Solution) -> Solution:
        assert found.a is not None
        assert found.b is not None
        sizeless = found.impact / self.reduced.scale[:, None]
        sizes = np.abs(sizeless).mean(axis=0)
        signs = np.pad(pointing(sizeless, anchors_of(sizes)), ((0, 0), (0, 1)), constant_values=1)
        equations, shocks = (signs[:, leaders] for leaders in self._leaders())
        a, b = found.a * equations[..., None], found.b * equations[..., None] * shocks[:, None]
        return Solution(
            found.members,
            np.where(sizes > 1e-12, found.impact * shocks[:, None], 0),
            np.where(np.isnan(self.a), a, self.a),
            np.where(np.isnan(self.b), b, self.b),
        )

    def stderr(self, estimate: Solution) -> dict[str, np.ndarray] | None:
        found = super().stderr(estimate)
        free = {"impact": estimate.impact[0] != 0, "a": np.isnan(self.a), "b": np.isnan(self.b)}
        return found and {name: np.where(free[name], found[name], 0) for name in found}
