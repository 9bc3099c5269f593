"""The one interface between a scheme and its answers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import singledispatch
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.errors import ConvergenceWarning, DataWarning, InputError, warn
from jcoint.results.hypothesis import FirstStage, HypothesisTest
from jcoint.structural.matrices import order_doubts
from jcoint.structural.reduced_form import ReducedForm

EXPLOSIVE = "are explosive, and have no long run"
_MOST_DROPPED = 0.1  # as a share of the draws, before a note becomes a warning


class Solution(NamedTuple):
    """Impact matrices (draw, series, shock), each with the member that it is of."""

    members: np.ndarray
    impact: np.ndarray
    a: np.ndarray | None = None
    b: np.ndarray | None = None


@singledispatch
def solver_of(scheme: object, reduced: ReducedForm) -> "Solver":
    """It checks the scheme against the model, and does no long work."""
    raise InputError(
        "identify takes a scheme from jcoint.structural, such as Recursive() or Zeros(...), "
        f"not {scheme!r}."
    )


class Solver(ABC):
    """A scheme that has met a fit or a posterior."""

    title: str
    shocks: pd.Index
    own_series: np.ndarray  # for each shock, the one that it is scaled on
    is_set = False
    fixed_long_run: np.ndarray | None = None  # (series, shock), NaN where it is free
    patterns: Sequence[pd.DataFrame | None] = ()  # as the user wrote them

    def __init__(self, reduced: ReducedForm) -> None:
        self.reduced, self.n, self.equations = reduced, len(reduced.series), reduced.series
        self.notes: list[str] = []

    @abstractmethod
    def solve(self, reduced: ReducedForm, rng: np.random.Generator, draws: int | None) -> Solution:
        """For the members of the model's own reduced form, or of its bootstrap.

        Only a set takes a number of `draws`.
        """

    def warn_of_doubts(self) -> None:
        for message in order_doubts(self.patterns, self.reduced.series):
            self.doubt(message, DataWarning)
        if self.fixed_long_run is not None and (doubt := self.reduced.long_run_doubt):
            self.doubt(doubt, DataWarning)

    def doubt(self, message: str, category: type[Warning] = ConvergenceWarning) -> None:
        """A warning that the summary repeats."""
        self.notes.append(message)
        warn(message, category)

    def stderr(self, estimate: Solution) -> dict[str, np.ndarray] | None:
        """A fit's asymptotic ones, where they hold."""
        return None

    def overidentification(self, estimate: Solution) -> HypothesisTest | None:
        return None

    @property
    def first_stage(self) -> FirstStage | None:
        return None

    def restrict_long_run(self, fixed: np.ndarray) -> None:
        if np.isnan(fixed).all():
            return
        if self.reduced.mixed_ranks:
            raise InputError(
                "What a long-run restriction says depends on the rank, which differs between these "
                "draws. Choose one with posterior.given_rank."
            )
        if self.reduced.form.rank == self.n:
            raise InputError(
                "At full rank every shock is transitory, so the long run cannot tell them apart. "
                "Lower the rank, or restrict the impact."
            )
        self.reduced.require_long_run()
        self.fixed_long_run = fixed

    def long_run_of(self, reduced: ReducedForm) -> np.ndarray:
        """(member, series, error), or zeros where no restriction needs it."""
        return np.zeros(reduced.sigma.shape) if self.fixed_long_run is None else reduced.long_run

    def usable(self, reduced: ReducedForm) -> np.ndarray:
        """The members that the scheme makes sense for."""
        if self.fixed_long_run is None:
            return np.arange(len(reduced))
        self.notes += left_out(reduced.settles, EXPLOSIVE)
        return np.flatnonzero(reduced.settles)


def left_out(kept: np.ndarray, why: str) -> list[str]:
    """A note on the draws that are not kept. Many give a warning too, and nearly all an error."""
    if kept.all():
        return []
    fact = f"{np.sum(~kept):,} of {len(kept):,} draws {why}"
    if kept.sum() < 2:
        raise InputError(f"{fact}. Use another scheme, or another model.")
    note = f"{fact}. They are left out."
    if np.mean(~kept) > _MOST_DROPPED:
        warn(note, ConvergenceWarning)
    return [note]
