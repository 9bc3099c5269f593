"""A user's function and its data, as one NumPyro model."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.primitives import Messenger

from jcoint.bayes.sites import as_jax_arrays
from jcoint.bayes.state_space.distributions import StateSpaceDistribution
from jcoint.core.kalman.state_space import StateSpace


class _SiteValues(Messenger):
    """Collects the sites' values, under their names before any outer scope's prefix."""

    def __init__(self) -> None:
        super().__init__()
        self.sites: dict[str, dict] = {}

    def process_message(self, site: dict) -> None:
        if site["type"] in ("sample", "deterministic"):
            self.sites[site["name"]] = site


def state_space_model(
    function: Callable[..., StateSpace],
    y: np.ndarray | None,
    exog: np.ndarray | None,
    names: Sequence[str],
) -> Callable[[], dict[str, Array]]:
    """Return a model that observes `y`, if there is one, and returns the named sites' values."""

    def model() -> dict[str, Array]:
        rows, regressors = as_jax_arrays((y, exog))
        collector = _SiteValues()
        with collector:
            system = function() if regressors is None else function(regressors)
        if rows is not None:
            numpyro.sample("y", StateSpaceDistribution(system, len(rows)), obs=rows)
        return {name: jnp.asarray(collector.sites[name]["value"], float) for name in names}

    return model
