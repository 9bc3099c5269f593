"""The chains of `sweeps`, for one data set or for many in one kernel."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jcoint.bayes.chains import Draws
from jcoint.bayes.pci.prior_arrays import SPREADS, VARIANCE_SHAPE
from jcoint.bayes.pci.sweeps import Offers, Problem, Variates, propose, stretch
from jcoint.runtime.calls import staged
from jcoint.runtime.chunks import accelerator_bytes
from jcoint.runtime.execution import current
from jcoint.runtime.kernels import alike, run_batch, stacked, take
from jcoint.runtime.tasks import interruptible

_WARMUP = 50
_WORK_IN_A_CALL = 2**20  # rows times sweeps times chains


def _first_state(offers: Offers, rows: int) -> tuple:
    """A point that any offer replaces, the rows' weights, and the sum of those so far."""
    first = take(offers, np.s_[:, 0])
    weights = np.ones((len(first.spread), rows, first.spread.shape[1]))
    return first._replace(log_proposal=first.log_proposal + np.inf), weights, 0 * weights


def _complete_rows(problem: Problem) -> int:
    return int(np.sum(problem.mask & ~np.isnan(problem.table).any(axis=1)))


def _offered(
    rng: np.random.Generator, grids: tuple, kinds: np.ndarray, problem: Problem, nu: float | None
) -> tuple[Offers, Variates]:
    """From each kind's points (kind, sweep, chain, 2), their log densities and its integral."""
    points, log_proposals, integrals = grids
    sweeps, (rows, columns) = log_proposals.shape[1:], problem.table.shape
    integrals = np.where(np.isfinite(integrals).all(), integrals, 0)  # float32 may overflow
    odds = np.exp(integrals - integrals.max())
    shares = 0.8 * odds / odds.sum() + 0.2 / len(kinds)
    which = rng.choice(len(kinds), sweeps, p=shares)
    picked = which, *np.indices(sweeps)
    theta, phi = np.moveaxis(points[picked], 2, 0)
    log_proposal = log_proposals[picked] + np.log(shares[which])
    return Offers(kinds[which], theta, phi, log_proposal), Variates(
        rng.random(sweeps),
        rng.chisquare(_complete_rows(problem) - 1 + 2 * VARIANCE_SHAPE, sweeps),
        rng.standard_normal((*sweeps, columns - 1, 1)),
        None if nu is None else rng.chisquare(nu + 1, (sweeps[0], rows - 1, sweeps[1])),
    )


def _together(
    problems: Sequence[Problem],
    rngs: Sequence[np.random.Generator],
    size: tuple[int, int],
    kinds: np.ndarray,
    nu: float | None,
    by_row: bool,
    chunk: int,
) -> list[tuple[Draws, np.ndarray]]:
    given = staged(stacked([*problems, *[problems[-1]] * (chunk - len(problems))]))
    rows, sweeps = len(problems[0].table) - 1, (_WARMUP + size[1], size[0])
    calls = math.ceil(math.prod(sweeps) * (rows if by_row else 16) / _WORK_IN_A_CALL)
    length, weights = math.ceil(sweeps[0] / calls), np.ones((len(problems), rows))
    batch: Any = partial(run_batch, chunk=chunk, loop="plain", by_row=by_row)
    # Student-t errors need a first run, to learn which rows the grid should discount.
    for _ in range(2 if nu else 1):
        inputs = weights, np.stack([rng.random((*sweeps, 4)) for rng in rngs]), given
        grids = stacked([batch(propose, *inputs, shared=(k, 0.6 if nu else 0.9)) for k in kinds])
        offers, variates = stacked(
            [
                _offered(rng, take(grids, np.s_[:, i]), kinds, problem, nu)
                for i, (rng, problem) in enumerate(zip(rngs, problems, strict=True))
            ]
        )
        state, parts = _first_state(offers, rows), []
        for first in range(0, sweeps[0], length):  # each call is short, so that Ctrl-C stops it
            some = take((offers, variates), np.s_[:, first : first + length])
            state, *part = batch(stretch, state, *some, given, nu=nu)
            parts.append(tuple(part))
        weights = state[-1].mean(axis=2) / sweeps[0]
    drawn = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=2), *parts)
    return [jax.tree.map(np.copy, take(drawn, np.s_[i, :, _WARMUP:])) for i in range(len(rngs))]


def _marked_if_uniform(problem: Problem) -> Problem:
    shapes: dict[str, Any] = {
        name: None
        for name in ("rho_shapes", "gain_shapes")
        if getattr(problem.prior, name) == (1, 1)
    }
    return problem._replace(prior=problem.prior._replace(**shapes))


def sample_spreads(
    problems: Sequence[Problem],
    rngs: Sequence[np.random.Generator],
    size: tuple[int, int],
    spreads: tuple[str, ...],
    nu: float | None,
) -> list[tuple[Draws, np.ndarray]]:
    """Draws (chain, draw, ...) over equally probable `spreads`, and each one's place in SPREADS."""
    problems, kinds = [*map(_marked_if_uniform, problems)], np.array([*map(SPREADS.index, spreads)])
    by_row = [bool(nu or _complete_rows(one) < one.mask.sum()) for one in problems]
    found: dict[int, tuple[Draws, np.ndarray]] = {}
    for group in alike([{slow: one} for one, slow in zip(problems, by_row, strict=True)]):
        slow = by_row[group[0]]
        chunk = 1 if slow and accelerator_bytes() is None else current().members or 1
        for some in (group[first : first + chunk] for first in range(0, len(group), chunk)):
            own = [problems[i] for i in some], [rngs[i] for i in some]
            found.update(zip(some, _together(*own, size, kinds, nu, slow, chunk), strict=True))
    return [found[member] for member in range(len(problems))]


def sample_pairs(
    problems: Sequence[Problem],
    seeds: Sequence[int],
    size: tuple[int, int],
    spreads: tuple[str, ...],
    nu: float | None,
) -> list[Draws]:
    rngs = [np.random.default_rng(seed) for seed in seeds]
    task = partial(sample_spreads, problems, rngs, size, spreads, nu)
    return [draws for draws, _ in interruptible(task)]
