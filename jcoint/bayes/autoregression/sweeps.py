"""A collapsed Gibbs sampler for a VAR or VECM. Each sweep draws:

1. the prior's settings, with all coefficients and Σ integrated out, by Metropolis;
2. the rank, if it is not given, with the same integrated out;
3. Σ, α and the free coefficients, exactly;
4. any Student-t weights, volatility and missing values, which only change the regression's rows;
5. β given the direction of α.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jcoint.bayes.autoregression.conjugate import Conjugate, Noise, Shrunk
from jcoint.bayes.autoregression.missing import Unknowns, draw_missing
from jcoint.bayes.autoregression.prior_rows import PriorRows
from jcoint.bayes.autoregression.rank_move import move_rank
from jcoint.bayes.autoregression.volatility import Volatility, VolatilityNoise, draw_volatility
from jcoint.bayes.chains import Draws
from jcoint.bayes.proposals import Adaptive, Step, metropolis
from jcoint.core.autoregression.design import Coefficients, Form, Sample, design_columns
from jcoint.core.autoregression.var import complete_rows
from jcoint.core.autoregression.vecm import normalize
from jcoint.core.estimate import fields_of
from jcoint.core.numerics.linalg import triangular_factor
from jcoint.core.numerics.loops import over_members


class Kind(NamedTuple):
    """The choices for which a sampler is compiled. With `any_rank`, the form's rank is n."""

    form: Form
    any_rank: bool
    nu: float | None
    stochastic: bool
    tiny: bool = False  # as in `Conjugate`


class Problem(NamedTuple):
    sample: Sample
    prior: PriorRows
    unknowns: Unknowns | None
    cells: tuple[np.ndarray, ...] | None  # the rows and series of the missing values, padded


class State(NamedTuple):
    scores: Any
    beta: Any
    y: Any
    tails: Any  # each row's Student-t precision
    volatility: Volatility | None


class Variates(NamedTuple):
    settings: Step
    moves_settings: Any
    coefficients: Noise
    beta: tuple
    rank: tuple | None
    tails: Any
    volatility: VolatilityNoise | None
    missing: Any


class Kept(NamedTuple):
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


class FixedRows(NamedTuple):
    """A problem whose rows never change needs only their factor, whatever their number."""

    factor: Array
    nobs: Array
    prior: PriorRows


def rows_change(problem: Problem, kind: Kind) -> bool:
    return kind.nu is not None or kind.stochastic or problem.unknowns is not None


def _columns(y: Array, problem: Problem, form: Form) -> Array:
    columns = design_columns(problem.sample._replace(y=y), form=form)
    return problem.prior.transformed(jnp.hstack(columns))


def fixed_rows(problem: Problem, *, form: Form) -> FixedRows:
    counts = complete_rows(problem.sample.mask, form.span)
    factor = triangular_factor(_columns(problem.sample.y, problem, form) * counts[:, None])
    return FixedRows(factor, jnp.sum(counts), problem.prior)


class _Rows:
    """The steps that change the regression's rows."""

    def __init__(self, problem: Problem, kind: Kind, proposal: Adaptive) -> None:
        self.problem, self.kind, self.proposal = problem, kind, proposal
        self.counts = complete_rows(problem.sample.mask, kind.form.span)

    def _weights(self, state: State) -> Array:
        calm = 1 if state.volatility is None else jnp.exp(-state.volatility.path)
        return self.counts * jnp.sqrt(state.tails * calm)

    def factor(self, state: State) -> Array:
        columns = _columns(state.y, self.problem, self.kind.form)
        return triangular_factor(columns * self._weights(state)[:, None])

    def redrawn(self, state: State, drawn: Coefficients, root: Array, now: Variates) -> State:
        (sample, prior, unknowns, _), (form, _, nu, *_), n = self.problem, self.kind, len(root)
        weights = jnp.vstack([-drawn.free, -drawn.beta @ drawn.alpha.T, jnp.eye(n)])
        inverse_root = solve_triangular(root, jnp.eye(n), lower=True)
        shocks = _columns(state.y, self.problem, form) @ (weights @ inverse_root.T)
        squares = jnp.sum(shocks**2, axis=1)
        if nu is not None:
            calm = 1 if state.volatility is None else jnp.exp(-state.volatility.path)
            state = state._replace(tails=now.tails / (nu - 2 + squares * calm))
        if state.volatility is not None and now.volatility is not None:
            given = squares * state.tails, self.counts, n, prior.volatility, self.proposal
            volatility = draw_volatility(state.volatility, *given, now.volatility)
            state = state._replace(volatility=volatility)
        if unknowns is not None:
            n_terms = sample.terms.shape[1]
            levels = form.in_levels(form.params(prior.in_data_units(drawn), n_terms))
            inputs = levels, inverse_root, shocks, self._weights(state), now.missing
            state = state._replace(y=draw_missing(state.y, unknowns, *inputs))
        return state


def _one_chain(
    state: State, variates: Variates, proposals: tuple, problem: Problem | FixedRows, kind: Kind
) -> tuple[State, Kept]:
    if isinstance(problem, FixedRows):
        rows, cells, data, nobs = None, None, problem.factor, problem.nobs
    else:
        rows, cells = _Rows(problem, kind, proposals[1]), problem.cells
        data, nobs = rows.factor(state), jnp.sum(rows.counts)
    model = Conjugate(problem.prior, nobs, tiny=kind.tiny)
    first = model.shrink(data, state.scores)
    quickly = model.shrinker(data, first) if rows is None else None

    def move_settings(shrunk: Shrunk, data: Array, beta: Array, step: Step) -> Shrunk:
        scores, correction = proposals[0].propose(shrunk.scores, step)
        proposed = quickly(scores) if quickly else model.shrink(data, scores)
        old, new = (model.evidence(at, beta)[1] for at in (shrunk, proposed))
        return metropolis(new - old + correction, step.accept, proposed, shrunk)

    def sweep(carried: tuple, now: Variates) -> tuple[tuple, Kept]:
        state, data, shrunk = carried
        given = shrunk, data, state.beta, now.settings
        if now.moves_settings is None:
            shrunk = move_settings(*given)
        else:
            shrunk = lax.cond(now.moves_settings, move_settings, lambda *same: same[0], *given)
        beta = state.beta
        if now.rank is not None:
            beta = move_rank(model, shrunk, beta, *now.rank)
        drawn, root = model.draw(shrunk, beta, now.coefficients)
        # β's step integrates out the free coefficients that the rows' steps are conditional on,
        # so it must come after them, and see the rows that they leave.
        state = state._replace(scores=shrunk.scores)
        if rows is not None:
            state = rows.redrawn(state, drawn, root, now)
            data = rows.factor(state)
            shrunk = model.shrink(data, state.scores)
        if kind.form.rank:
            state = state._replace(beta=model.draw_beta(shrunk, drawn, root, *now.beta))
        values = named_draw(model.prior.in_data_units(drawn), model.prior, kind)
        hidden = state.scores, state.volatility, None if cells is None else state.y[cells]
        return (state, data, shrunk), Kept._make((values, *hidden))

    (state, *_), kept = lax.scan(sweep, (state, data, first), variates)
    return state, kept


def stretch(
    states: State, variates: Variates, proposals: tuple, problem: Problem | FixedRows, *, kind: Kind
) -> tuple[State, Kept]:
    """Some sweeps of one data set's chains, which make the leading axis of the first two."""
    chain = partial(_one_chain, kind=kind)
    each = over_members(chain, (0, 0, None, None), whole=False)
    return each(len(states.scores), states, variates, proposals, problem)
