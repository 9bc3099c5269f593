"""From a table to chains, and from chains to the posterior that users get."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jcoint.bayes.chains import POSTERIOR, PRIOR, Chains, Stored
from jcoint.bayes.diagnostics import load_estimators
from jcoint.data.table import Data
from jcoint.errors import ConvergenceWarning, require_choice, require_count, require_room, warn
from jcoint.models.engine import Engine, Inference
from jcoint.runtime.tasks import interruptible

if TYPE_CHECKING:
    from jcoint.models.posterior import Posterior


class Sampling(NamedTuple):
    draws: int
    chains: int
    seed: int
    sampler: str = "auto"

    @classmethod
    def of(cls, draws: int, chains: int, seed: int, sampler: str = "auto") -> "Sampling":
        """Check a user's options."""
        draws, chains = require_count("draws", draws, 4), require_count("chains", chains, 1)
        require_choice("sampler", sampler, ("auto", "nuts"))
        return cls(draws, chains, require_count("seed", seed, 0), sampler)


def inference_of(
    engine: Engine, data: Data, exog: Data | None = None, restricted_exog: Data | None = None
) -> Inference:
    table = engine.table_of(data, exog, restricted_exog)
    load_estimators()  # importing NumPyro later would make JAX forget what it had compiled
    return engine.for_sampling(table).inference(table)


def posterior_chains(inference: Inference, sampling: Sampling) -> Chains:
    draws, chains, seed, sampler = sampling
    require_room(chains, max(draws, 100), inference.values_in_a_draw)
    if sampler == "auto" and not inference.needs_nuts:
        return inference.sampled((chains, draws), seed)
    from jcoint.bayes.nuts import sample_by_nuts

    inference.engine.require_explicit("NUTS")
    rng = np.random.default_rng(seed)
    task = partial(sample_by_nuts, inference.numpyro_model(), rng, chains, draws)
    values, divergences = interruptible(task)
    return Stored.of(values, seed, POSTERIOR, divergences)


def prior_chains(inference: Inference, draws: int, seed: int) -> Chains:
    require_room(max(draws, 100), inference.values_in_a_draw)
    rng = np.random.default_rng(seed)
    if not inference.needs_nuts:
        return Stored.of(inference.draw_prior(rng, draws), seed, PRIOR)
    from jcoint.bayes.nuts import sample_model_prior

    return Stored.of(sample_model_prior(inference.numpyro_model(), rng, draws), seed, PRIOR)


def reviewed(inference: Inference, chains: Chains) -> "Posterior":
    if doubt := chains.doubt:
        warn(doubt, ConvergenceWarning)
    return inference.as_posterior(chains)
