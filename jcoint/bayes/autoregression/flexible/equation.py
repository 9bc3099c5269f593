"""One equation's variational posterior: its coefficients and its volatility, in turn."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np

from jcoint.bayes.autoregression.flexible.design import Regression
from jcoint.bayes.autoregression.flexible.pattern import typical_size
from jcoint.bayes.autoregression.flexible.volatility import Shocks, equations_in_a_call
from jcoint.core.autoregression.flexible.shrinkage import Shrunk, shrunk_regression
from jcoint.core.autoregression.flexible.volatility import Scaled
from jcoint.runtime.chunks import workers
from jcoint.runtime.execution import current
from jcoint.runtime.kernels import alike, run_batch, stacked, take
from jcoint.runtime.tasks import in_order

# Scoring steps in each pass. More passes fit the past better, and forecast no better.
_STEPS = (5, 3, 3, 3)
_LEAST_SCALE, _FEWEST_DEGREES = 1e-4, 3.0


class Equation(NamedTuple):
    """For a whole model, each array has a leading axis of equations."""

    means: dict[str, np.ndarray]  # of the coefficients, by name
    roots: dict[str, np.ndarray]  # (k, coefficients): they load on the same k standard normals
    wander: np.ndarray  # the deviation of each wandering term
    scale: np.ndarray  # of the shocks, at a log scale of 0
    degrees: np.ndarray  # of freedom, with which that is known
    last: np.ndarray  # (chain, grid), the probabilities of today's volatility
    errors: np.ndarray  # (rows,), NaN where a row does not count
    error_variances: np.ndarray  # that the coefficients' uncertainty gives them
    log_scales: np.ndarray
    foreseen: np.ndarray
    evidence: np.ndarray  # a lower bound of the log marginal likelihood


class System(NamedTuple):
    """A model's equations. Their regressions are large, so each is built only when it is fitted."""

    regression: Callable[[int], Regression]
    guesses: np.ndarray  # (rows, equation), at the errors, in units of their typical size
    shocks: Shocks


class _Fit:
    """An equation on its way through the passes."""

    def __init__(self, regression: Regression, guess: np.ndarray) -> None:
        self.regression, self.counts = regression, ~np.isnan(regression.response)
        self.logs, self.scale = regression.groups.log_medians, 0.0
        self.weights = self.counts / np.maximum(1, (np.nan_to_num(guess) / 2.5) ** 2)

    def moments(self) -> tuple:
        columns, response, groups = self.regression[:3]
        weighted = columns.T * self.weights
        return weighted @ columns, weighted @ np.nan_to_num(response), groups, self.logs

    def take_coefficients(self, shrunk: Shrunk) -> np.ndarray:
        """It gives the expected squares of the shocks, in units of their scale."""
        columns, response = self.regression[:2]
        self.shrunk, self.logs = shrunk, shrunk.log_deviations
        self.errors = response - columns @ shrunk.mean
        self.variances = np.sum((columns @ shrunk.root.T) ** 2, axis=1)
        self.squares, self.fitted = self.errors**2 + self.variances, self.weights @ self.variances
        self.used = max(
            self.scale or typical_size(np.sqrt(self.squares[self.counts])), _LEAST_SCALE
        )
        return self.squares / self.used**2

    def take_volatility(self, found: Scaled, *, stochastic: bool) -> None:
        self.found, self.weights = found, found.weights / self.used**2
        if stochastic:
            self.scale = self.used * float(np.exp(found.log_scales[self.counts].mean()))
        else:
            self.scale = self.used * np.sqrt(np.mean((self.weights * self.squares)[self.counts]))

    def equation(self) -> Equation:
        shrunk, found, meanings, rows = (
            self.shrunk,
            self.found,
            self.regression.meanings,
            self.counts.sum(),
        )
        return Equation(
            means={name: meaning @ np.asarray(shrunk.mean) for name, meaning in meanings.items()},
            roots={name: np.asarray(shrunk.root) @ meaning.T for name, meaning in meanings.items()},
            wander=self.regression.wander @ np.exp(self.logs),
            scale=np.array(self.used),
            degrees=np.maximum(rows - self.fitted, _FEWEST_DEGREES),
            last=np.asarray(found.last),
            errors=np.asarray(self.errors),
            error_variances=self.variances,
            log_scales=np.asarray(found.log_scales),
            foreseen=np.asarray(found.foreseen),
            evidence=np.asarray(found.loglik - rows * np.log(self.used) - shrunk.divergence),
        )


def _fit_together(
    equations: Sequence[tuple[System, int]], shocks: Shocks, chunk: int
) -> list[Equation]:
    fits = [_Fit(system.regression(i), system.guesses[:, i]) for system, i in equations]
    for group in alike([fit.regression.groups for fit in fits]):
        some = [fits[i] for i in group]
        for steps in _STEPS:
            moments = stacked([fit.moments() for fit in some])
            shrunk = run_batch(
                shrunk_regression, *moments, shared=(steps,), chunk=chunk, loop="plain"
            )
            squares = [fit.take_coefficients(take(shrunk, i)) for i, fit in enumerate(some)]
            for fit, found in zip(some, shocks.scaled(squares), strict=True):
                fit.take_volatility(found, stochastic=shocks.stochastic)
    return [fit.equation() for fit in fits]


def fit_systems(problems: Sequence[Sequence[System]], *unused: object) -> list[list[Equation]]:
    """The equations of every data set's models. An accelerator takes many in one call."""
    systems = [system for problem in problems for system in problem]
    chunk = equations_in_a_call()
    waiting: dict[Shocks, list[tuple[int, int]]] = defaultdict(list)
    for place, system in enumerate(systems):
        waiting[system.shocks] += [(place, i) for i in range(system.guesses.shape[1])]
    shares = [
        (shocks, places[first : first + chunk])
        for shocks, places in waiting.items()
        for first in range(0, len(places), chunk)
    ]
    tasks = (
        partial(_fit_together, [(systems[place], i) for place, i in share], shocks, chunk)
        for shocks, share in shares
    )
    fitted: list[list[Equation]] = [[] for _ in systems]
    with replace(current(), dtype="float64").in_force():
        for (_, share), equations in zip(shares, in_order(tasks, most=workers()), strict=True):
            for (place, _), equation in zip(share, equations, strict=True):
                fitted[place].append(equation)
    joined = (jax.tree.map(lambda *arrays: np.stack(arrays), *equations) for equations in fitted)
    return [list(islice(joined, len(problem))) for problem in problems]
