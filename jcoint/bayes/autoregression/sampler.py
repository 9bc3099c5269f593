"""The chains of `sweeps`, for one data set or for many in one kernel.

A call runs one short stretch, so any number of draws compiles once. NumPy draws the random
numbers, which saves most of the compilation. They follow from the seed alone, so a data set's
draws do not depend on the others, and data sets with one seed and length share them.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from jcoint.bayes.autoregression.conjugate import Noise
from jcoint.bayes.autoregression.prior_rows import PriorRows, inferred
from jcoint.bayes.autoregression.sweeps import (
    FixedRows,
    Kept,
    Kind,
    Problem,
    State,
    Variates,
    fixed_rows,
    rows_change,
    stretch,
)
from jcoint.bayes.autoregression.volatility import Volatility, VolatilityNoise
from jcoint.bayes.chains import Draws
from jcoint.bayes.proposals import Adaptive, Step
from jcoint.runtime.calls import staged
from jcoint.runtime.chunks import accelerator_bytes
from jcoint.runtime.execution import current
from jcoint.runtime.kernels import alike, run, run_batch, stacked, take
from jcoint.runtime.tasks import Progress, in_order, progress

_STRETCH = 100  # sweeps
_WARMUP_STRETCHES = 3
_RANK_MOVES = 2
_WORK_IN_A_CALL = 1e9  # multiplications, which take under a second
_TINY, _LARGE = 24, 64  # columns


def coefficient_noise(
    rng: np.random.Generator, count: int, prior: PriorRows, rank: int, nobs: int
) -> Noise:
    n = len(prior.error_root)
    bartlett, diagonal = np.triu(rng.standard_normal((count, n, n)), 1), np.arange(n)
    dof = nobs + prior.dof - diagonal[::-1]
    bartlett[:, diagonal, diagonal] = np.sqrt(rng.chisquare(dof, (count, n)))
    normals = (rng.standard_normal((count, rows, n)) for rows in (rank, len(prior.weights)))
    return Noise._make((bartlett, *normals))


def random_basis(rng: np.random.Generator, prior: PriorRows, kind: Kind, count: int) -> np.ndarray:
    """Draws of β's prior, and of the rank's."""
    m, r = len(prior.transform) - len(prior.weights), kind.form.rank or 0
    basis = np.linalg.qr(rng.standard_normal((count, m, r)))[0]
    odds = np.exp(prior.log_rank_weights)
    if kind.any_rank:
        basis *= np.arange(r) < rng.choice(r + 1, (count, 1, 1), p=odds / odds.sum())
    return basis


def _nobs(problem: Problem, kind: Kind) -> int:
    return int(problem.sample.mask.sum()) - kind.form.span


class _Stream:
    """The random numbers of one chain."""

    def __init__(self, problem: Problem, kind: Kind, rng: np.random.Generator) -> None:
        self.problem, self.kind, self.rng = problem, kind, rng
        self.rows, prior = len(problem.sample.y) - kind.form.span, problem.prior
        volatility = Volatility._make((rng.standard_normal(2), np.zeros(self.rows), np.zeros(())))
        # Each chain starts from its own draw of the prior, so that R-hat means something.
        self.start = State(
            rng.standard_normal(len(prior.settings.median)),
            random_basis(rng, prior, kind, 1)[0],
            None,
            np.ones(self.rows) if rows_change(problem, kind) else None,
            volatility if kind.stochastic else None,
        )

    def variates(self) -> Variates:
        rng, kind, (sample, prior, unknowns, _) = self.rng, self.kind, self.problem
        (m, r), n, by_row = self.start.beta.shape, sample.y.shape[1], (_STRETCH, self.rows)

        def normal(*shape: int) -> np.ndarray:
            return rng.standard_normal((_STRETCH, *shape))

        volatility = None
        if kind.stochastic:
            parts = Step.random(rng, _STRETCH, 2), rng.random(by_row), normal(self.rows + 1)
            volatility = VolatilityNoise._make(parts)
        jumps = normal(_RANK_MOVES, m), rng.random((_STRETCH, _RANK_MOVES, 2))
        # In a large model the settings' move costs far more than all the rest.
        every_other = np.arange(_STRETCH) % 2 == 0 if len(prior.weights) > _LARGE else None
        return Variates(
            settings=Step.random(rng, _STRETCH, len(self.start.scores)),
            moves_settings=every_other,
            coefficients=coefficient_noise(rng, _STRETCH, prior, r, _nobs(self.problem, kind)),
            beta=(normal(m, r), rng.random(_STRETCH)),
            rank=jumps if kind.any_rank else None,
            tails=None if kind.nu is None else rng.chisquare(kind.nu + n, by_row),
            volatility=volatility,
            missing=None if unknowns is None else normal(len(unknowns.row)),
        )


class _Chains:
    """Some of the chains of each of some data sets, which advance together."""

    def __init__(
        self, problems: Sequence[Problem], kind: Kind, streams: Sequence[Sequence[_Stream]]
    ) -> None:
        self.kind, self.streams, self.sweeps = kind, streams, _sweeps_in_a_call(problems[0], kind)
        self.state = stacked(
            [
                stacked([chain.start._replace(y=_changing(problem, kind)) for chain in own])
                for problem, own in zip(problems, streams, strict=True)
            ]
        )

    def _variates(self) -> Variates:
        distinct = dict.fromkeys(map(tuple, self.streams))
        drawn = {own: stacked([chain.variates() for chain in own]) for own in distinct}
        return stacked([drawn[tuple(own)] for own in self.streams])

    def advance(
        self, given: tuple, stretches: int, thin: int, chunk: int, bar: Progress | None
    ) -> list[Kept]:
        """`given` holds the proposals and the problems."""
        parts, loop = [], "whole" if self.kind.tiny else "plain"
        for _ in range(stretches):
            variates = self._variates()
            for first in range(0, _STRETCH, self.sweeps):
                some = take(variates, np.s_[:, :, first : first + self.sweeps])
                self.state, kept = run_batch(
                    stretch, self.state, some, *given, chunk=chunk, loop=loop, kind=self.kind
                )
                kept = take(kept, np.s_[:, :, -first % thin :: thin])
                parts.append(jax.tree.map(np.copy, kept) if thin > 1 else kept)
            if bar is not None:
                bar.update(_STRETCH * len(self.streams[0]))
        return parts


def _changing(problem: Problem, kind: Kind) -> np.ndarray | None:
    return np.asarray(problem.sample.y) if rows_change(problem, kind) else None


def _work(problem: Problem, kind: Kind) -> int:
    """Of one sweep, in multiplications."""
    columns = len(problem.prior.transform) + len(problem.prior.error_root)
    return (4 * columns + len(problem.sample.y) * rows_change(problem, kind)) * columns**2


def _sweeps_in_a_call(problem: Problem, kind: Kind) -> int:
    """Few enough for a call to end soon after Ctrl-C."""
    affordable = _WORK_IN_A_CALL / _work(problem, kind)
    return next((sweeps for sweeps in (_STRETCH, 20, 5) if sweeps <= affordable), 1)


def with_settings(
    values: Draws, scores: np.ndarray, volatility: Volatility | None, problem: Problem, kind: Kind
) -> Draws:
    """Draws (..., entries) joined by the settings that were inferred, and by the volatility."""
    prior = problem.prior
    groups = {"settings": prior.settings.at(scores, np)}
    if volatility is not None:
        groups["volatility"] = prior.volatility.at(np.asarray(volatility.scores), np)
    for name, (group, i) in inferred(prior, kind.form, stochastic=kind.stochastic).items():
        values[name] = groups[group][..., i].copy()
    if volatility is not None:
        rows = _nobs(problem, kind)
        values["volatility"] = np.exp(volatility.path[..., :rows] / 2)
        values["volatility_level"] = np.exp(volatility.level / 2)
    return values


def sample_regressions(
    problems: Sequence[Problem], seeds: Sequence[int], size: tuple[int, int], kind: Kind, thin: int
) -> list[Draws]:
    """Each one's draws (chain, draw, ...), one from every `thin` sweeps, which must divide 100."""
    with replace(current(), dtype="float64").in_force():
        inputs = [
            p if rows_change(p, kind) else run(fixed_rows, p, form=kind.form) for p in problems
        ]
    found: dict[int, Draws] = {}
    for group in alike(inputs):
        chunk, kind = _plan(problems[group[0]], kind, size[0])
        for first in range(0, len(group), chunk):
            some = group[first : first + chunk]
            own = [problems[i] for i in some], kind, [seeds[i] for i in some], size, thin
            given = stacked([inputs[i] for i in some] + [inputs[some[-1]]] * (chunk - len(some)))
            found.update(zip(some, _sampled(*own, staged(given), chunk), strict=True))
    return [found[member] for member in range(len(problems))]


def _plan(problem: Problem, kind: Kind, chains: int) -> tuple[int, Kind]:
    """How many data sets a call takes, and whether its loop is compiled whole.

    That runs several times as fast, with the same draws but for rounding, and takes a second or two
    more to compile. So it is for batches.
    """
    chunk = current().members or 1
    if accelerator_bytes() is not None:
        return chunk, kind
    if kind.any_rank:  # its moves take any basis of a space, so rounding alone could change them
        return 1, kind
    while chunk > 1 and chunk * chains * _STRETCH * _work(problem, kind) > _WORK_IN_A_CALL:
        chunk //= 2
    small = len(problem.prior.transform) + len(problem.prior.error_root) <= _TINY
    return chunk, kind._replace(tiny=chunk > 1 and small and not rows_change(problem, kind))


def _runners(
    problems: Sequence[Problem], kind: Kind, seeds: Sequence[int], chains: int, *, apart: bool
) -> list[_Chains]:
    known: dict[Hashable, list[_Stream]] = {}
    streams = []
    for problem, seed in zip(problems, seeds, strict=True):
        if (key := (seed, _nobs(problem, kind))) not in known:
            rngs = np.random.default_rng(seed).spawn(chains)
            known[key] = [_Stream(problem, kind, rng) for rng in rngs]
        streams.append(known[key])
    shares = [slice(i, i + 1) for i in range(chains)] if apart else [slice(None)]
    return [_Chains(problems, kind, [own[share] for own in streams]) for share in shares]


def _sampled(
    problems: Sequence[Problem],
    kind: Kind,
    seeds: Sequence[int],
    size: tuple[int, int],
    thin: int,
    given: Problem | FixedRows,
    chunk: int,
) -> list[Draws]:
    (chains, draws), stretches = size, -(-size[1] * thin // _STRETCH)
    # On a CPU, a lone data set's chains each get a thread.
    apart = chunk == 1 and accelerator_bytes() is None
    runners = _runners(problems, kind, seeds, chains, apart=apart)
    proposals = [
        (Adaptive.first(len(p.prior.settings.median)), Adaptive.first(2)) for p in problems
    ]

    def advance(stretches: int, thin: int, bar: Progress | None = None) -> list[Kept]:
        inputs = (stacked(proposals), given), stretches, thin, chunk, bar
        parts = list(in_order(partial(runner.advance, *inputs) for runner in runners))
        joined = [jax.tree.map(lambda *a: np.concatenate(a, axis=2), *own) for own in parts]
        whole = jax.tree.map(lambda *a: np.concatenate(a, axis=1), *joined) if apart else joined[0]
        return [take(whole, member) for member in range(len(problems))]

    for done in range(_WARMUP_STRETCHES):
        settled, last = 0 if done else _STRETCH // 2, done == _WARMUP_STRETCHES - 1
        for member, (_, scores, volatility, _) in enumerate(advance(min(thin, 2), 1)):
            learnt = proposals[member][1]
            if volatility:
                learnt = Adaptive.learn(np.asarray(volatility.scores)[:, settled:], last)
            proposals[member] = Adaptive.learn(scores[:, settled:], last), learnt
    with progress(chains * stretches * _STRETCH, "Sampling", "sweeps") as bar:
        kept = take(advance(stretches, thin, bar), np.s_[:, :draws])
    found = []
    for (values, scores, volatility, missing), problem in zip(kept, problems, strict=True):
        if missing is not None:
            values["missing"] = missing
        found.append(with_settings(values, scores, volatility, problem, kind))
    return found
