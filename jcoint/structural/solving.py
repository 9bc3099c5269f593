"""From a scheme and a reduced form to the impact matrices: an estimate, draws, or both."""

from typing import NamedTuple

import numpy as np

from jcoint.core.autoregression.forecast import Params
from jcoint.errors import InputError, listing, require_count, require_room
from jcoint.runtime.kernels import read_only
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.schemes import Scheme
from jcoint.structural.solvers.solver import Solution, Solver, solver_of

_MOST_OPPOSITE = 0.05  # as a share of the draws


class Found(NamedTuple):
    estimate: Solution | None  # a fit's, unless it is a set
    draws: Solution | None
    resampled: Params | None  # what the draws are of, if they are the bootstrap's
    notes: tuple[str, ...]
    seed: int

    @property
    def either(self) -> Solution:
        """The estimate, or else the draws."""
        found = self.estimate or self.draws
        assert found is not None
        return found


def _require_bootstrap(reduced: ReducedForm, bootstrap: int) -> None:
    require_count("bootstrap", bootstrap, 2, otherwise="0")
    require_room(bootstrap, reduced.form.span, reduced.sigma[0].size)
    if reduced.kind == "posterior":
        raise InputError("A posterior has bands of its own, so leave out bootstrap=.")
    if reduced.resample is None:
        raise InputError("The bootstrap is not available for a fit with gaps or ma_lags.")


def _doubtful_signs(solver: Solver, reduced: ReducedForm, draws: Solution) -> list[str]:
    """A shock's sign is that of one effect. If that may be 0, draws mix it with its opposite."""
    turns = reduced.turns(draws.members, draws.impact)
    axes = np.linalg.eigh(turns.transpose(2, 1, 0) @ turns.transpose(2, 0, 1))[1][..., -1]
    along = np.mean(np.sum(turns * axes.T, axis=1) > 0, axis=0)
    mixed = solver.shocks[np.minimum(along, 1 - along) > _MOST_OPPOSITE]
    if len(mixed) == 0:
        return []
    return [
        f"Some draws turn {listing(mixed)} upside down, which widens the bands. A shock's sign is "
        "that of its effect on its own series, and here that effect may be zero."
    ]


def solved(
    scheme: Scheme, reduced: ReducedForm, bootstrap: int, draws: int | None, seed: int
) -> Found:
    rng = np.random.default_rng([require_count("seed", seed, 0), 1])  # apart from the bootstrap's
    if require_count("bootstrap", bootstrap, 0):
        _require_bootstrap(reduced, bootstrap)
    solver = solver_of(scheme, reduced)
    if draws is not None:
        require_count("draws", draws, 2)
        if not solver.is_set:
            raise InputError("draws= counts the rotations of Signs, so leave it out here.")
    solver.warn_of_doubts()
    has_estimate = reduced.kind == "fit" and not solver.is_set
    estimate = solver.solve(reduced, rng, None) if has_estimate else None
    purpose = "rows" if solver.is_set else "effects"  # one set of rotations must serve for both
    resampled = (
        reduced.resample(bootstrap, seed, purpose) if bootstrap and reduced.resample else None
    )
    drawn = reduced if resampled is None else reduced.with_bootstrap(resampled)
    found = solver.solve(drawn, rng, draws) if bootstrap or not has_estimate else None
    doubts = [] if found is None or solver.is_set else _doubtful_signs(solver, drawn, found)
    return read_only(Found(estimate, found, resampled, (*solver.notes, *doubts), int(seed)))


def solved_for_the_rows(solver: Solver, count: int, seed: int) -> tuple[ReducedForm, Solution]:
    """A fit's second bootstrap, for the shocks by date and the historical decomposition."""
    reduced = solver.reduced
    assert reduced.resample is not None
    drawn = reduced.with_bootstrap(reduced.resample(count, seed, "rows"))
    return drawn, solver.solve(drawn, np.random.default_rng([seed, 2]), None)
