"""One equation's variational posterior: its coefficients and its volatility, in turn."""

from typing import NamedTuple

import numpy as np

from jcoint.bayes.autoregression.flexible.design import Regression
from jcoint.bayes.autoregression.flexible.pattern import typical_size
from jcoint.bayes.autoregression.flexible.volatility import Shocks
from jcoint.core.autoregression.flexible.shrinkage import shrunk_regression
from jcoint.runtime.kernels import run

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


def fit_equation(regression: Regression, rest: np.ndarray, shocks: Shocks) -> Equation:
    """`rest` is a first guess at the errors, in units of their typical size."""
    columns, response, groups = regression[:3]
    counts, logs = ~np.isnan(response), groups.log_medians
    weights, scale = counts / np.maximum(1, (np.nan_to_num(rest) / 2.5) ** 2), 0.0
    for steps in _STEPS:
        weighted = columns.T * weights
        moments = weighted @ columns, weighted @ np.nan_to_num(response)
        shrunk = run(shrunk_regression, *moments, groups, logs, steps)
        mean, root = np.asarray(shrunk.mean), np.asarray(shrunk.root)
        logs, errors = shrunk.log_deviations, response - columns @ mean
        variances = np.sum((columns @ root.T) ** 2, axis=1)
        squares, fitted = errors**2 + variances, weights @ variances
        used = max(scale or typical_size(np.sqrt(squares[counts])), _LEAST_SCALE)
        found = shocks.scaled(squares / used**2)
        weights = found.weights / used**2
        if shocks.stochastic:
            scale = used * float(np.exp(found.log_scales[counts].mean()))
        else:
            scale = used * np.sqrt(np.mean((weights * squares)[counts]))
    return Equation(
        means={name: meaning @ mean for name, meaning in regression.meanings.items()},
        roots={name: root @ meaning.T for name, meaning in regression.meanings.items()},
        wander=regression.wander @ np.exp(logs),
        scale=np.array(used),
        degrees=np.maximum(counts.sum() - fitted, _FEWEST_DEGREES),
        last=np.asarray(found.last),
        errors=errors,
        error_variances=variances,
        log_scales=np.asarray(found.log_scales),
        foreseen=np.asarray(found.foreseen),
        evidence=np.asarray(found.loglik - counts.sum() * np.log(used) - shrunk.divergence),
    )
