"""Independent draws from the prior of a VAR or VECM: its posterior with no rows."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jcoint.bayes.autoregression.conjugate import Conjugate, Noise
from jcoint.bayes.autoregression.prior_rows import PriorRows
from jcoint.bayes.autoregression.sampler import coefficient_noise, random_basis, with_settings
from jcoint.bayes.autoregression.sweeps import Kind, Problem, named_draw
from jcoint.bayes.autoregression.volatility import Volatility, persistence, simulate_paths
from jcoint.runtime.kernels import run_batch, take


def _draw(scores: Array, beta: Array, noise: Noise, prior: PriorRows, *, kind: Kind) -> dict:
    model = Conjugate(prior, 0.0)
    shrunk = model.shrink(jnp.zeros((0, model.k + model.m + model.n)), scores)
    drawn = model.draw(shrunk, beta, noise)[0]
    return named_draw(prior.in_data_units(drawn), prior, kind)


def sample_regression_prior(
    problem: Problem, kind: Kind, rng: np.random.Generator, draws: int
) -> dict[str, np.ndarray]:
    """Draws (1, draw, ...)."""
    prior, volatility = problem.prior, None
    scores = rng.standard_normal((draws, len(prior.settings.median)))
    noise = coefficient_noise(rng, draws, prior, kind.form.rank or 0, 0)
    basis = random_basis(rng, prior, kind, draws)
    values = run_batch(_draw, scores, basis, noise, shared=(prior,), kind=kind)
    if kind.stochastic:
        own = rng.standard_normal((draws, 2))
        half_life, step = prior.volatility.at(own, np).T
        start = rng.standard_normal(draws) * step / np.sqrt(1 - persistence(half_life) ** 2)
        rows = int(problem.sample.mask.sum()) - kind.form.span
        path = simulate_paths(rng, half_life, step, start, rows)
        mean = path.mean(axis=1)
        volatility = Volatility._make((own, path - mean[:, None], -mean))
    return take(with_settings(values, scores, volatility, problem, kind), None)
