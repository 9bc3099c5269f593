"""A user's own state-space model: its family and its specification."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from jcoint.models.records import Conversion, Record, fit_record, posterior_record, record
from jcoint.models.state_space.fit import StateSpaceFit
from jcoint.models.state_space.options import StateSpaceOptions
from jcoint.models.state_space.posterior import StateSpacePosterior
from jcoint.models.state_space.sampler import StateSpaceSampler
from jcoint.models.state_space.signature import matching, signature_of


class StateSpaceFamily(StateSpaceSampler):
    fit_type = StateSpaceFit
    posterior_type = StateSpacePosterior

    def records(self) -> Mapping[str, Record]:
        """Name the records. A loaded model takes its function from the one given to `load`."""
        conversions = {
            "function": Conversion(lambda _: None, lambda _: self.model.function),
            "signature": Conversion(signature_of, partial(matching, self.programs)),
        }
        model = record(StateSpaceModel, "function states", signature="_programs")
        return {
            "state_space_model": model._replace(conversions=conversions),
            "state_space_fit": fit_record(StateSpaceFit),
            "state_space_posterior": posterior_record(StateSpacePosterior),
        }


@dataclass(frozen=True, repr=False)
class StateSpaceModel(StateSpaceOptions[StateSpaceFit]):
    """A linear Gaussian state-space model that you write as a NumPyro function.

    `fit` maximises the likelihood, for which the priors give only the supports and the starts.
    `sample` runs NUTS with the states integrated out. All of it is computed in float64.

    Args:
        function: Samples the parameters with `numpyro.sample`, and returns a `core.StateSpace`. It
            takes no argument or, if the data comes with `exog=`, a (rows, columns) array, from
            which it builds any matrix that changes over time. Any `numpyro.deterministic` site is
            reported too.
        states: The states' names.

    >>> import jcoint as jc, jax.numpy as jnp, numpyro
    >>> from numpyro.distributions import HalfNormal
    >>> def local_level():
    ...     std = numpyro.sample("std", HalfNormal(0.01).expand([2]))
    ...     return jc.core.StateSpace(
    ...         transition=jnp.eye(1), transition_cov=std[0] ** 2 * jnp.eye(1),
    ...         observation=jnp.eye(1), observation_var=std[1:] ** 2, diffuse=jnp.array([True]))
    >>> inflation = jc.datasets.load("us_macro")["cpi"].pct_change()[1:]
    >>> fit = jc.StateSpaceModel(local_level, states=["trend"]).fit(inflation)
    >>> fit.states(kind="smoothed").mean.idxmax().astype(str).to_dict()
    {'trend': '1979Q4'}
    """

    _family = StateSpaceFamily
