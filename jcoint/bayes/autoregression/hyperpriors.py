"""Reading the priors of a VAR's or VECM's hyperparameters into the arrays that a sampler takes."""

from dataclasses import replace
from typing import Any

import numpy as np

from jcoint.bayes.autoregression.priors import RegressionPrior
from jcoint.bayes.own_distributions import is_distribution, log_quantiles
from jcoint.bayes.priors import LogNormal
from jcoint.core.numerics.normal_scores import NORMAL_SCORES, Hyperpriors
from jcoint.errors import is_traced, require_concrete


def without_tracers(prior: RegressionPrior) -> RegressionPrior:
    """Put a log-normal in place of each traced distribution, whose quantiles cannot be tabulated.

    This is for the NumPyro model, which samples the user's own distribution, and reads from the
    arrays only that the hyperparameter is inferred.
    """
    traced = [name for name, value in vars(prior).items() if is_traced(value)]
    stand_ins: dict[str, Any] = dict.fromkeys(traced, LogNormal(1, 1))
    return replace(prior, **stand_ins)


def hyperpriors_of(prior: RegressionPrior, names: tuple[str, ...]) -> Hyperpriors:
    """Read these hyperparameters from a prior. One that it lacks is fixed at 1."""
    median = np.ones(len(names))
    width = np.zeros(len(names))
    corrections = np.zeros((len(names), len(NORMAL_SCORES)))
    for i, name in enumerate(names):
        hyperprior = getattr(prior, name, None)
        if isinstance(hyperprior, LogNormal):
            median[i] = hyperprior.median
            width[i] = hyperprior.width
        elif is_distribution(hyperprior):
            require_concrete(name, hyperprior)
            width[i] = 1
            corrections[i] = log_quantiles(hyperprior) - NORMAL_SCORES
        elif hyperprior is not None:
            median[i] = hyperprior
    return Hyperpriors(median, width, corrections if corrections.any() else None)
