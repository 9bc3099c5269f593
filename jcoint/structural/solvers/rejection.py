"""Drawing rotations until enough of them meet the restrictions, and saying why if they do not.

Every member gets as many tries, and a member is kept as often as it succeeds. So one for which few
rotations work counts for little, as in Uhlig (2005).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.core.autoregression import forecast as kernels
from jcoint.core.structural import narrative, rotations
from jcoint.core.structural.long_run import restrictable
from jcoint.core.structural.rotations import SignPattern, ZeroPattern
from jcoint.errors import InputError, require_room
from jcoint.runtime.kernels import run_batch, take
from jcoint.runtime.tasks import progress
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.solvers.narrative import Story
from jcoint.structural.solvers.solver import Solver

_MEMBERS, _TRIES = 4096, 8  # in a round
_CHUNK = 1024
_MOST_ROUNDS, _PATIENCE = 512, 32  # the second, where none has been accepted
_ROUNDS_TALLIED = 16
_FEWEST, _RARE = 10, 1e-4
_FRESH_SHOCKS = 1000  # for the chance of a narrative
_MOST_SURPLUS = 10  # of accepted rotations, to make up for uneven weights


@dataclass(frozen=True, eq=False)
class Demands:
    """The shocks are in the order in which their rows are drawn."""

    shocks: pd.Index
    signs: SignPattern
    zeros: ZeroPattern
    story: Story | None
    lasting: bool


class _Accepted(NamedTuple):
    members: np.ndarray
    rows: np.ndarray
    log_weights: np.ndarray


class _Tally:
    """How often each of some restrictions fails, and how often it is the only one that does."""

    def __init__(self, count: int) -> None:
        self.tries, self.passes = 0, 0
        self.failures, self.alone = np.zeros(count, int), np.zeros(count, int)

    def add(self, failed: np.ndarray) -> None:
        counts = failed.sum(axis=1)
        self.tries, self.passes = self.tries + len(failed), self.passes + int(np.sum(counts == 0))
        self.failures += failed.sum(axis=0)
        self.alone += failed[counts == 1].sum(axis=0)

    @property
    def worst(self) -> int:
        """The one without which most would pass."""
        return int(np.lexsort([self.failures, self.alone])[-1])

    @property
    def share(self) -> float:
        """In which the worst holds where the others do, or 1 if nothing has failed."""
        if not self.failures.any():
            return 1.0
        return self.passes / max(self.passes + int(self.alone[self.worst]), 1)


class _Search:
    def __init__(
        self, solver: Solver, reduced: ReducedForm, demands: Demands, rng: np.random.Generator
    ) -> None:
        self.reduced, self.demands, self.rng, self.n = reduced, demands, rng, solver.n
        self.candidates = rng.permutation(solver.usable(reduced))
        self.long_run = solver.long_run_of(reduced)
        signs, story = demands.signs, demands.story
        steps = max(int(signs.steps.max()) + 1, story.steps if story else 0)
        require_room(len(reduced), steps, self.n, self.n)
        options = {"form": reduced.form, "steps": steps, "kind": "orthogonal"}
        self.responses = run_batch(kernels.responses_of, reduced.params, **options)
        self.rounds, self.of_signs = 0, _Tally(len(signs.series))
        self.of_story = _Tally(len(story.descriptions) if story else 0)
        # For each sign, where the others hold: how often it lasts for 0, 1, … of its steps.
        self.lapses = np.zeros((len(signs.series), len(signs.steps) + 1), int)

    @cached_property
    def _watched(self) -> tuple[np.ndarray, np.ndarray]:
        signs, roots = self.demands.signs, self.responses[:, 0]
        watched = self.responses[:, signs.steps, signs.series[:, None]]
        if len(self.demands.zeros.row) == 0:
            return watched, roots[:, :0]
        return watched, run_batch(restrictable, roots, self.long_run)

    @cached_property
    def _white(self) -> np.ndarray:
        """(member, row of the story, n): the orthogonal shocks."""
        assert self.demands.story is not None
        reduced, rows = self.reduced, self.demands.story.rows
        members = np.arange(len(reduced))
        parts = [reduced.errors(members[part])[:, rows] for part in reduced.in_parts(len(members))]
        return reduced.turns(members, np.concatenate(parts).mT).mT

    @cached_property
    def _fresh_shocks(self) -> np.ndarray:
        return self.rng.standard_normal((_FRESH_SHOCKS, *self._white.shape[1:]))

    def round(self) -> tuple[np.ndarray, np.ndarray]:
        """The members and the rotations that meet every restriction."""
        demands, first = self.demands, self.rounds * _MEMBERS
        members = self.candidates[np.arange(first, first + _MEMBERS) % len(self.candidates)]
        normals = self.rng.standard_normal((_MEMBERS, _TRIES, len(demands.shocks), self.n))
        inputs, shared = (normals, *take(self._watched, members)), (demands.signs, demands.zeros)
        rows, survived = run_batch(rotations.signed_rotations, *inputs, shared=shared, chunk=_CHUNK)
        survived = survived.reshape(_MEMBERS * _TRIES, len(demands.signs.series))
        failed = survived < len(demands.signs.steps)
        if self.rounds < _ROUNDS_TALLIED:
            self.of_signs.add(failed)
            others_hold = failed.sum(axis=1, keepdims=True) == failed
            for lapses, steps, counts in zip(self.lapses, survived.T, others_hold.T, strict=True):
                lapses += np.bincount(steps[counts], minlength=len(lapses))
        self.rounds += 1
        member, attempt = np.divmod(np.flatnonzero(~failed.any(axis=1)), _TRIES)
        return self._told(members[member], rows[member, attempt])

    def _told(self, members: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those that meet any narrative. That, and the weights, need the other shocks too."""
        story = self.demands.story
        if len(members) == 0 or not (story or len(self.demands.zeros.row)):
            return members, rows
        normals = self.rng.standard_normal((len(rows), self.n - rows.shape[1], self.n))
        rows = run_batch(rotations.completed, rows, normals, chunk=_CHUNK)
        if story is None:
            return members, rows
        inputs = rows, self._white[members], self.responses[members, : story.steps]
        signs, claims = run_batch(
            narrative.events_hold, *inputs, shared=(story.events,), chunk=_CHUNK
        )
        holds = np.hstack([signs[:, *story.signed], claims])
        self.of_story.add(~holds)
        return take((members, rows), np.flatnonzero(holds.all(axis=1)))

    def weighted(self, members: np.ndarray, rows: np.ndarray) -> _Accepted:
        demands, reduced, logs = self.demands, self.reduced, np.zeros(len(members))
        if len(demands.zeros.row):
            logs += run_batch(
                rotations.zeros_log_weight,
                take(reduced.params, members),
                rows,
                shared=(demands.zeros, reduced.scale),
                chunk=_CHUNK // 4,
                lasting=demands.lasting,
                posterior=reduced.kind == "posterior",
            )
            if not np.isfinite(logs).all():
                raise InputError("Some zeros follow from those of other shocks. Drop one of them.")
        if demands.story and len(demands.story.events.series):
            inputs = rows, self.responses[members, : demands.story.steps]
            shared = self._fresh_shocks, demands.story.events
            logs += run_batch(narrative.events_log_weight, *inputs, shared=shared, chunk=16)
        return _Accepted(members, rows[:, : len(demands.shocks)], logs)

    def blame(self) -> str:
        signs, story, tally = self.demands.signs, self.demands.story, self.of_signs
        tested = self.of_story.tries >= 2 * _FEWEST  # with fewer, the signs have let too few by
        if story and tested and self.of_story.share <= tally.share:
            tally, what = self.of_story, story.descriptions[self.of_story.worst]
        else:
            sign, shock = tally.worst, self.demands.shocks[signs.shock[tally.worst]]
            move, lapses = "raises" if signs.sign[sign] > 0 else "lowers", self.lapses[sign]
            what = f"{shock!r} {move} {self.reduced.series[signs.series[sign]]!r}"
            if len(signs.steps) > 1 and lapses.any():
                hazards = lapses / (1 + np.cumsum(lapses[::-1])[::-1])
                what += f", above all at step {signs.steps[hazards[:-1].argmax()]}"
        return f"The restriction that fails most is that {what}. Drop or weaken it."


def _shares(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _worth(found: list[_Accepted]) -> float:
    """How many evenly weighted draws they are worth."""
    if not found:
        return 0.0
    return float(1 / np.sum(_shares(np.concatenate([part.log_weights for part in found])) ** 2))


def accepted_rotations(
    solver: Solver, reduced: ReducedForm, demands: Demands, wanted: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Members and rotations (draw, shock, n), resampled by their importance weights."""
    require_room(wanted, len(demands.shocks), solver.n)
    search, found, count = _Search(solver, reduced, demands, rng), [], 0
    most_rounds = _MOST_ROUNDS * max(wanted // _MEMBERS, 1)
    with progress(wanted, "Rotating", "draws") as bar:
        while search.rounds < (most_rounds if count else _PATIENCE):
            members, rows = search.round()
            if len(members):
                found.append(search.weighted(members, rows))
                bar.update(max(min(len(members), wanted - count), 0))
                count += len(members)
            if count >= wanted and (_worth(found) > wanted - 0.5 or count > _MOST_SURPLUS * wanted):
                break
    tries, worth = search.rounds * _MEMBERS * _TRIES, _worth(found)
    fact = f"{count:,} of {tries:,} rotations meet the restrictions"
    if count < min(_FEWEST, wanted):
        raise InputError(f"{'Only ' * (count > 0)}{fact}. {search.blame()}")
    if count < wanted or count < _RARE * tries:
        solver.doubt(f"Only {fact}, so the data hardly allow them. {search.blame()}")
    else:
        solver.notes.append(f"{fact} ({count / tries:.2%}).")
    if worth < min(wanted, count) / 4:
        solver.doubt(
            f"The importance weights are so uneven that the draws are worth only {worth:,.0f}. "
            "Ask for more draws, or use fewer zeros or narrative restrictions."
        )
    members, rows, logs = map(np.concatenate, zip(*found, strict=True))
    size, mixed = min(wanted, count), rng.permutation(count)
    ladder = (np.arange(size) + rng.random()) / size
    picked = np.minimum(np.searchsorted(np.cumsum(_shares(logs[mixed])), ladder), count - 1)
    return take((members, rows), rng.permutation(mixed[picked]))
