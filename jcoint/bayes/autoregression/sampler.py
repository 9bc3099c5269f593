"""A collapsed Gibbs sampler for a VAR or VECM. Each sweep draws:

1. the prior's settings, with all coefficients and Σ integrated out, by Metropolis;
2. the rank, if it is not given, with the same integrated out;
3. Σ, α and the free coefficients, exactly;
4. any Student-t weights, volatility and missing values, which only change the regression's rows;
5. β given the direction of α.

A kernel runs one short stretch of one chain, so any number of draws compiles once. NumPy draws the
random numbers, which saves most of the compilation.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jcoint.bayes.autoregression.conjugate import Conjugate, Noise, Shrunk
from jcoint.bayes.autoregression.missing import Unknowns, draw_missing
from jcoint.bayes.autoregression.prior_rows import PriorRows, inferred
from jcoint.bayes.autoregression.rank_move import move_rank
from jcoint.bayes.autoregression.volatility import Volatility, VolatilityNoise, draw_volatility
from jcoint.bayes.chains import Draws
from jcoint.bayes.proposals import Adaptive, Step, metropolis
from jcoint.core.autoregression.design import Coefficients, Form, Sample, design_columns
from jcoint.core.autoregression.var import complete_rows
from jcoint.core.autoregression.vecm import normalize
from jcoint.core.estimate import fields_of
from jcoint.core.numerics.linalg import triangular_factor
from jcoint.runtime.kernels import run, take
from jcoint.runtime.tasks import Progress, in_order, progress

_STRETCH = 100  # sweeps
_WARMUP_STRETCHES = 3
_RANK_MOVES = 2
_WORK_IN_A_CALL = 1e9  # multiplications, which take under a second
_LARGE = 64  # regressors


class Kind(NamedTuple):
    """The choices for which a sampler is compiled. With `any_rank`, the form's rank is n."""

    form: Form
    any_rank: bool
    nu: float | None
    stochastic: bool


class Problem(NamedTuple):
    sample: Sample
    prior: PriorRows
    unknowns: Unknowns | None
    cells: tuple[np.ndarray, ...] | None  # the rows and series of the missing values, padded


class _State(NamedTuple):
    scores: Any
    beta: Any
    y: Any
    tails: Any  # each row's Student-t precision
    volatility: Volatility | None


class _Variates(NamedTuple):
    settings: Step
    moves_settings: Any
    coefficients: Noise
    beta: tuple
    rank: tuple | None
    tails: Any
    volatility: VolatilityNoise | None
    missing: Any


class _Kept(NamedTuple):
    values: Draws
    scores: np.ndarray
    volatility: Volatility | None
    missing: np.ndarray | None


def named_draw(drawn: Coefficients, prior: PriorRows, kind: Kind) -> dict[str, Array]:
    """Coefficients in the data's units, under the names that a fit uses."""
    form, n = kind.form, len(drawn.sigma)
    n_terms = len(drawn.free) - n * (form.lags - (form.rank is not None))
    values = fields_of(form.params(drawn, n_terms))
    if form.rank is None:
        return values
    values["pi"] = drawn.alpha @ drawn.beta.T
    if kind.any_rank:
        del values["alpha"], values["beta"]
        return values | {"rank": jnp.sum(jnp.any(drawn.beta != 0, axis=0))}
    values["alpha"], values["beta"], _ = normalize(drawn.alpha, drawn.beta, prior.level_sizes)
    return values


def _rows_change(problem: Problem, kind: Kind) -> bool:
    return kind.nu is not None or kind.stochastic or problem.unknowns is not None


def _stretch(
    state: _State, variates: _Variates, proposals: tuple, problem: Problem, *, kind: Kind
) -> tuple[_State, _Kept]:
    form, (sample, prior, unknowns, cells) = kind.form, problem
    counts = complete_rows(sample.mask, form.span)
    model = Conjugate(prior, jnp.sum(counts))

    def columns_of(y: Array) -> Array:
        return prior.transformed(jnp.hstack(design_columns(sample._replace(y=y), form=form)))

    def row_weights(state: _State) -> Array:
        calm = 1 if state.volatility is None else jnp.exp(-state.volatility.path)
        return counts * jnp.sqrt(state.tails * calm)

    def factorize(state: _State) -> tuple:
        data = triangular_factor(columns_of(state.y) * row_weights(state)[:, None])
        return data, model.shrink(data, state.scores)

    def redraw_rows(state: _State, drawn: Coefficients, root: Array, now: _Variates) -> _State:
        weights = jnp.vstack([-drawn.free, -drawn.beta @ drawn.alpha.T, jnp.eye(model.n)])
        inverse_root = solve_triangular(root, jnp.eye(model.n), lower=True)
        shocks = columns_of(state.y) @ (weights @ inverse_root.T)
        squares = jnp.sum(shocks**2, axis=1)
        if kind.nu is not None:
            calm = 1 if state.volatility is None else jnp.exp(-state.volatility.path)
            state = state._replace(tails=now.tails / (kind.nu - 2 + squares * calm))
        if state.volatility is not None and now.volatility is not None:
            given = squares * state.tails, counts, model.n, prior.volatility, proposals[1]
            volatility = draw_volatility(state.volatility, *given, now.volatility)
            state = state._replace(volatility=volatility)
        if unknowns is not None:
            n_terms = sample.terms.shape[1]
            levels = form.in_levels(form.params(prior.in_data_units(drawn), n_terms))
            inputs = levels, inverse_root, shocks, row_weights(state), now.missing
            state = state._replace(y=draw_missing(state.y, unknowns, *inputs))
        return state

    def move_settings(shrunk: Shrunk, data: Array, beta: Array, step: Step) -> Shrunk:
        scores, correction = proposals[0].propose(shrunk.scores, step)
        proposed = model.shrink(data, scores)
        old, new = (model.evidence(at, beta)[1] for at in (shrunk, proposed))
        return metropolis(new - old + correction, step.accept, proposed, shrunk)

    def sweep(carried: tuple, now: _Variates) -> tuple[tuple, _Kept]:
        state, data, shrunk = carried
        given = shrunk, data, state.beta, now.settings
        shrunk = lax.cond(now.moves_settings, move_settings, lambda *same: same[0], *given)
        beta = state.beta
        if now.rank is not None:
            beta = move_rank(model, shrunk, beta, *now.rank)
        drawn, root = model.draw(shrunk, beta, now.coefficients)
        # β's step integrates out the free coefficients that the rows' steps are conditional on,
        # so it must come after them, and see the rows that they leave.
        state = state._replace(scores=shrunk.scores)
        if _rows_change(problem, kind):
            state = redraw_rows(state, drawn, root, now)
            data, shrunk = factorize(state)
        if form.rank:
            state = state._replace(beta=model.draw_beta(shrunk, drawn, root, *now.beta))
        values = named_draw(prior.in_data_units(drawn), prior, kind)
        hidden = state.scores, state.volatility, None if cells is None else state.y[cells]
        return (state, data, shrunk), _Kept._make((values, *hidden))

    (state, *_), kept = lax.scan(sweep, (state, *factorize(state)), variates)
    return state, kept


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


class _Chain:
    def __init__(self, problem: Problem, kind: Kind, rng: np.random.Generator) -> None:
        self.problem, self.kind, self.rng = problem, kind, rng
        y, prior = problem.sample.y, problem.prior
        self.rows = len(y) - kind.form.span
        volatility = Volatility._make((rng.standard_normal(2), np.zeros(self.rows), np.zeros(())))
        # Each chain starts from its own draw of the prior, so that R-hat means something.
        self.state = _State(
            rng.standard_normal(len(prior.settings.median)),
            random_basis(rng, prior, kind, 1)[0],
            y,
            np.ones(self.rows),
            volatility if kind.stochastic else None,
        )

    def _variates(self, every: int) -> _Variates:
        rng, kind, (sample, prior, unknowns, _) = self.rng, self.kind, self.problem
        (m, r), n, by_row = self.state.beta.shape, sample.y.shape[1], (_STRETCH, self.rows)

        def normal(*shape: int) -> np.ndarray:
            return rng.standard_normal((_STRETCH, *shape))

        volatility = None
        if kind.stochastic:
            parts = Step.random(rng, _STRETCH, 2), rng.random(by_row), normal(self.rows + 1)
            volatility = VolatilityNoise._make(parts)
        jumps = normal(_RANK_MOVES, m), rng.random((_STRETCH, _RANK_MOVES, 2))
        nobs = int(sample.mask.sum()) - kind.form.span
        return _Variates(
            settings=Step.random(rng, _STRETCH, len(self.state.scores)),
            moves_settings=np.arange(_STRETCH) % every == 0,
            coefficients=coefficient_noise(rng, _STRETCH, prior, r, nobs),
            beta=(normal(m, r), rng.random(_STRETCH)),
            rank=jumps if kind.any_rank else None,
            tails=None if kind.nu is None else rng.chisquare(kind.nu + n, by_row),
            volatility=volatility,
            missing=None if unknowns is None else normal(len(unknowns.row)),
        )

    def advance(self, proposals: tuple, stretches: int, thin: int, bar: Progress | None) -> _Kept:
        # In a large model the settings' move costs far more than all the rest.
        every = 2 if len(self.problem.prior.weights) > _LARGE else 1
        sweeps, parts = _sweeps_in_a_call(self.problem, self.kind), []
        for _ in range(stretches):
            variates = self._variates(every)
            for first in range(0, _STRETCH, sweeps):
                some = (
                    variates
                    if sweeps == _STRETCH
                    else take(variates, np.s_[first : first + sweeps])
                )
                inputs = self.state, some, proposals, self.problem
                self.state, kept = run(_stretch, *inputs, kind=self.kind)
                parts.append(take(kept, np.s_[-first % thin :: thin]))
            if bar is not None:
                bar.update(_STRETCH)
        return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def _sweeps_in_a_call(problem: Problem, kind: Kind) -> int:
    """Few enough for a call to end soon after Ctrl-C."""
    columns = len(problem.prior.transform) + len(problem.prior.error_root)
    rows = 4 * columns + len(problem.sample.y) * _rows_change(problem, kind)
    affordable = _WORK_IN_A_CALL / (rows * columns**2)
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
        rows = int(problem.sample.mask.sum()) - kind.form.span
        values["volatility"] = np.exp(volatility.path[..., :rows] / 2)
        values["volatility_level"] = np.exp(volatility.level / 2)
    return values


def sample_regression(
    problem: Problem, kind: Kind, rng: np.random.Generator, chains: int, draws: int, thin: int
) -> dict[str, np.ndarray]:
    """Posterior draws (chain, draw, ...), one from every `thin` sweeps, which must divide 100."""
    runners = [_Chain(problem, kind, stream) for stream in rng.spawn(chains)]
    proposals = Adaptive.first(len(problem.prior.settings.median)), Adaptive.first(2)
    stretches = -(-draws * thin // _STRETCH)

    def advance(stretches: int, thin: int, bar: Progress | None = None) -> _Kept:
        tasks = (partial(chain.advance, proposals, stretches, thin, bar) for chain in runners)
        return jax.tree.map(lambda *arrays: np.stack(arrays), *in_order(tasks))

    for done in range(_WARMUP_STRETCHES):
        settled = 0 if done else _STRETCH // 2
        _, scores, volatility, _ = take(advance(min(thin, 2), 1), np.s_[:, settled:])
        last = done == _WARMUP_STRETCHES - 1
        learnt = Adaptive.learn(np.asarray(volatility.scores), last) if volatility else proposals[1]
        proposals = Adaptive.learn(scores, last), learnt
    with progress(chains * stretches * _STRETCH, "Sampling", "sweeps") as bar:
        values, scores, volatility, missing = take(advance(stretches, thin, bar), np.s_[:, :draws])
    if missing is not None:
        values["missing"] = missing
    return with_settings(values, scores, volatility, problem, kind)
