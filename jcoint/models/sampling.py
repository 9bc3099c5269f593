"""From a table to chains, and from chains to the posterior that users get."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jcoint.bayes.chains import POSTERIOR, PRIOR, Chains
from jcoint.bayes.diagnostics import load_estimators
from jcoint.data.table import Data
from jcoint.errors import ConvergenceWarning, require_count, require_room, warn
from jcoint.models.engine import Engine, Inference

if TYPE_CHECKING:
    from jcoint.models.posterior import Posterior


class Sampling(NamedTuple):
    draws: int
    chains: int
    seed: int

    @classmethod
    def of(cls, draws: int, chains: int, seed: int) -> "Sampling":
        """Check a user's options."""
        draws, chains = require_count("draws", draws, 4), require_count("chains", chains, 1)
        return cls(draws, chains, require_count("seed", seed, 0))


def inference_of(
    engine: Engine, data: Data, exog: Data | None = None, restricted_exog: Data | None = None
) -> Inference:
    table = engine.table_of(data, exog, restricted_exog)
    load_estimators()  # importing NumPyro later would make JAX forget what it had compiled
    return engine.for_sampling(table).inference(table)


def posterior_chains(inference: Inference, sampling: Sampling) -> Chains:
    draws, chains, seed = sampling
    require_room(chains, max(draws, 100), inference.values_in_a_draw)
    return Chains.of(inference.draw(np.random.default_rng(seed), chains, draws), seed, POSTERIOR)


def prior_chains(inference: Inference, draws: int, seed: int) -> Chains:
    require_room(max(draws, 100), inference.values_in_a_draw)
    return Chains.of(inference.draw_prior(np.random.default_rng(seed), draws), seed, PRIOR)


def reviewed(inference: Inference, chains: Chains) -> "Posterior":
    if doubt := chains.doubt:
        warn(doubt, ConvergenceWarning)
    return inference.as_posterior(chains)
