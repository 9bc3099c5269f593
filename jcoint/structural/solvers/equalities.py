"""What schemes of fixed values share: their count, the search, standard errors and the test."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jcoint.core.structural import likelihood
from jcoint.core.structural.likelihood import Sensitivity
from jcoint.core.structural.patterns import Pattern
from jcoint.errors import InputError, counted, listing, require_room
from jcoint.results.hypothesis import LEVEL, HypothesisTest, doubted
from jcoint.runtime.kernels import run, run_batch, take
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.solvers.overidentification import (
    bootstrap_pvalue,
    likelihood_ratio,
    score_pvalue,
)
from jcoint.structural.solvers.solver import Solution, Solver, left_out

_STARTS, _LARGE_STARTS, _RETRIES = 128, 16, 16
_LARGE = 60  # unknowns
_SAME_MISFIT, _SAME_IMPACT, _SINGULAR = 1e-9, 1e-4, 1e-7
_COPIES = 8  # of the unknowns' slopes, in a kernel
_TEST_DRAWS = 399


class _Optima(NamedTuple):
    solution: Solution
    misfit: np.ndarray
    solved: np.ndarray  # a clear maximum, which is exact unless there are restrictions to spare


class EqualitySolver(Solver):
    """A subclass gives the pattern, has it checked, and says which way each shock points."""

    pattern: Pattern
    unknowns: int

    @abstractmethod
    def oriented(self, reduced: ReducedForm, found: Solution) -> Solution:
        """With each shock's sign chosen, and the fixed values exact."""

    @property
    def surplus(self) -> int:
        """How many more restrictions there are than the shocks need."""
        return self.n * (self.n + 1) // 2 - self.unknowns

    def _turns(self, count: int) -> np.ndarray:
        """Starting rotations, which are the same in every call: none at first, then random."""
        normals = np.random.default_rng(0).standard_normal((count, self.n, self.n))
        turns, upper = np.linalg.qr(normals)
        turns *= np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, None]
        turns[0] = np.eye(self.n)
        return turns

    def _sensitivity(self, turn: np.ndarray) -> Sensitivity:
        reduced = self.reduced
        require_room(self.unknowns, self.n, self.n, _COPIES)
        own = take((reduced.sigma, self.long_run_of(reduced)), reduced.typical)
        return run(likelihood.sensitivity, *own, turn, self.pattern)

    def require_enough(self, advice: str = "") -> None:
        if self.surplus < 0:
            raise InputError(
                f"Too few restrictions: the scheme leaves {self.unknowns} unknowns, and the "
                f"errors' covariance can tell only {self.unknowns + self.surplus}. Fix "
                f"{counted(-self.surplus, 'more value')}.{advice}"
            )

    def require_identified(self) -> None:
        """The rank condition, at a point in general position."""
        found = self._sensitivity(self._turns(2)[1])
        if not found.conditioning < 1e10:
            raise InputError(
                "The rank condition fails: the scheme leaves a series without any shock, a shock "
                "without any effect, or some shocks too few series to differ in. Free a zero."
            )
        if self.unknowns:
            turns = found.turns / np.linalg.norm(found.turns, axis=(1, 2), keepdims=True)
            mixes, sizes, _ = np.linalg.svd((turns + turns.mT).reshape(len(turns), -1), False)
            if sizes[-1] < _SINGULAR * sizes[0]:
                unseen = np.abs(np.tensordot(mixes[:, -1], turns, 1)).sum(axis=0)
                mixed = self.shocks[unseen > 1e-4 * unseen.max()]
                raise InputError(
                    "The rank condition fails: there are enough restrictions, but they do not tell "
                    f"the shocks {listing(mixed)} apart. Give those different zeros."
                )
        self._require_likelihood()

    def _require_likelihood(self) -> None:
        extra = f"The scheme has {counted(self.surplus, 'restriction')} more than it needs, and so"
        if self.surplus and self.reduced.kind == "posterior":
            raise InputError(
                f"{extra} restricts Σ, which these draws have taken as free. No rotation of them "
                "can meet over-identifying restrictions. Drop some, or estimate and test them on "
                "a fit."
            )
        if self.surplus and self.reduced.unusual:
            raise InputError(
                f"{extra} needs the normal likelihood of complete rows. This fit has "
                f"{self.reduced.unusual}. Drop the over-identifying ones, or fit a plain model."
            )

    def _optima(self, reduced: ReducedForm, members: np.ndarray, turns: np.ndarray) -> _Optima:
        inputs = reduced.sigma[members], self.long_run_of(reduced)[members], turns
        chunk = _STARTS if self.unknowns <= _LARGE else 1
        found = run_batch(likelihood.optimum, *inputs, shared=(self.pattern,), chunk=chunk)
        misfit = np.where(np.isfinite(found.misfit), found.misfit, np.inf)
        solved = found.converged & (misfit < (np.inf if self.surplus else _SAME_MISFIT))
        return _Optima(Solution(members, *map(np.array, found.matrices)), misfit, np.array(solved))

    @cached_property
    def _best(self) -> Solution:
        """For the typical member, from many starts, since the likelihood may have several peaks."""
        reduced, count = self.reduced, _STARTS if self.unknowns <= _LARGE else _LARGE_STARTS
        found, misfit, solved = self._optima(
            reduced, np.full(count, reduced.typical), self._turns(count)
        )
        if (highest := solved & (misfit <= misfit.min() + _SAME_MISFIT)).any():
            return self._preferred(self.oriented(reduced, take(found, highest)))
        if reduced.kind == "fit":
            if not self.surplus and misfit.min() > _SAME_MISFIT:
                raise InputError(
                    "No shocks with these fixed values give the errors' covariance, although there "
                    "are just enough of them. Put the zeros elsewhere, and see that no other value "
                    "is too large for the data's units."
                )
            self.doubt(
                "The likelihood has no clear maximum: on this data the restrictions hardly "
                "identify the shocks. Put them elsewhere."
            )
        return self.oriented(reduced, take(found, misfit.argmin(0, keepdims=True)))

    def _preferred(self, equals: Solution) -> Solution:
        """Among equally likely solutions, the one whose shocks move their own series most."""
        sizeless = equals.impact / self.reduced.scale[:, None]
        own = np.diagonal(sizeless, axis1=1, axis2=2)
        upright = np.sum(own >= 0, axis=1)
        rivals = upright == upright.max()
        best = int(np.where(rivals, own.sum(axis=1), -np.inf).argmax())
        if np.abs(sizeless[rivals] - sizeless[best]).max() > _SAME_IMPACT:
            self.doubt(
                "The scheme identifies the shocks only locally: quite another impact matrix fits "
                "the data just as well. This is the one with the larger diagonal. Zeros in a "
                "staircase, with one more for each shock, have a single solution."
            )
        return take(equals, slice(best, best + 1))

    def _turn_of(self, solution: Solution) -> np.ndarray:
        return self.reduced.turns(solution.members, solution.impact)[0]

    def _followed(
        self, reduced: ReducedForm, members: np.ndarray, start: Solution
    ) -> tuple[Solution, np.ndarray]:
        """Each member's optimum, and whether it has one. Only failures start from elsewhere."""
        turns = np.tile(self._turn_of(start), (len(members), 1, 1))
        found, _, solved = self._optima(reduced, members, turns)
        if len(failed := np.flatnonzero(~solved)):
            turns = np.tile(self._turns(_RETRIES), (len(failed), 1, 1))
            again = self._optima(reduced, members[failed].repeat(_RETRIES), turns)
            misfits = np.where(again.solved, again.misfit, np.inf).reshape(-1, _RETRIES)
            best = take(again, misfits.argmin(axis=1) + _RETRIES * np.arange(len(failed)))
            for own, retried in zip((*found, solved), (*best.solution, best.solved), strict=True):
                np.asarray(own)[failed] = retried
        return found, solved

    def solve(self, reduced: ReducedForm, rng: np.random.Generator, draws: int | None) -> Solution:
        if reduced.kind == "fit":
            return self._best
        found, solved = self._followed(reduced, self.usable(reduced), self._best)
        self.notes += left_out(solved, "have no shocks that fit the scheme")
        return self.oriented(reduced, take(found, solved))

    def stderr(self, estimate: Solution) -> dict[str, np.ndarray] | None:
        """From the information. It knows neither the long run's error nor heavy tails."""
        if self.fixed_long_run is not None or self.reduced.unusual:
            return None
        found = self._sensitivity(self._turn_of(estimate))
        stretches = (found.turns + found.turns.mT).reshape(self.unknowns, self.n**2)
        root = np.linalg.pinv(stretches, rtol=0) * np.sqrt(2 / self.reduced.nobs)
        return {
            name: np.linalg.norm(np.tensordot(root, slopes, 1), axis=0)
            for name, slopes in found.matrices._asdict().items()
        }

    def overidentification(self, estimate: Solution) -> HypothesisTest | None:
        if not self.surplus:
            return None
        reduced, turn = self.reduced, self._turn_of(estimate)
        test = likelihood_ratio(turn, reduced.nobs, self.surplus)
        if test.pvalue >= LEVEL:
            return test
        if self.fixed_long_run is None:
            white = reduced.turns(estimate.members, reduced.errors(estimate.members).mT)[0]
            shocks = np.linalg.solve(turn, white / np.sqrt(np.mean(white**2))).T
            turns = np.asarray(self._sensitivity(turn).turns)
            pvalue = score_pvalue(shocks, turns + turns.mT)
            return doubted(test, pvalue, "heavy tails and changing volatility")
        if reduced.resample is None:
            return replace(test, caveat="It takes the long run as known, and so rejects too often.")
        drawn = reduced.with_bootstrap(reduced.resample(_TEST_DRAWS, 0, "test"))
        found = take(*self._followed(drawn, np.arange(len(drawn)), estimate))
        pvalue = bootstrap_pvalue(drawn.turns(found.members, found.impact), turn, self.surplus)
        return doubted(test, pvalue, "the long run's own error")


def pointing(effects: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """(draw, shock): ±1, which makes each shock's effect on its anchor positive."""
    return np.where(effects[:, anchors, np.arange(len(anchors))] < 0, -1.0, 1.0)


def anchors_of(sizeless: np.ndarray) -> np.ndarray:
    """For each shock its own series or, if it cannot move that, the first that it can."""
    moves = np.abs(sizeless) > 1e-9 * np.abs(sizeless).max(axis=0)
    return np.where(np.diagonal(moves), np.arange(len(moves)), moves.argmax(axis=0))
