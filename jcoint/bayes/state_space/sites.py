"""Runs a user's NumPyro function, with given values in place of its random ones."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.errors import ConcretizationTypeError, TracerArrayConversionError
from numpyro import handlers
from numpyro.distributions import Distribution, ImproperUniform, biject_to, constraints
from numpyro.distributions.transforms import Transform
from numpyro.primitives import Messenger

from jcoint.core.kalman.state_space import StateSpace
from jcoint.errors import InputError


@dataclass
class Run:
    """What one call of the function gave.

    Attributes:
        system: What it returned.
        values: Those of the sampled and the deterministic sites, in their order.
        coordinates: For each sampled site, the shape of its unconstrained coordinates.
        bounded, improper: The sampled sites whose support has a bound, or whose prior is flat.
        log_prior: The log density of the coordinates, with that of any factor or observed site.
    """

    system: StateSpace | None = None
    values: dict[str, Array] = field(default_factory=dict)
    coordinates: dict[str, tuple[int, ...]] = field(default_factory=dict)
    bounded: set[str] = field(default_factory=set)
    improper: set[str] = field(default_factory=set)
    log_prior: Array | float = 0.0


def _is_real(support: constraints.Constraint) -> bool:
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return support is constraints.real


def _is_improper(prior: Distribution) -> bool:
    while not isinstance(prior, ImproperUniform) and hasattr(prior, "base_dist"):
        prior = prior.base_dist
    return isinstance(prior, ImproperUniform)


class _Recorder(Messenger):
    """Gives each sampled site the value of `choose`, and fills a `Run`."""

    def __init__(self, choose: Callable[[str, Transform, tuple], tuple[Array, Array]]) -> None:
        super().__init__()
        self.choose = choose
        self.run = Run()

    def process_message(self, site: dict) -> None:
        name = site.get("name", "")
        if site["type"] == "param":
            raise InputError(
                f"{name!r} is a numpyro.param. Make it a numpyro.sample, whose prior gives fit "
                "its support and its starts."
            )
        if site["type"] != "sample" or site["value"] is not None:
            return
        prior = site["fn"]
        if prior.support.is_discrete:
            raise InputError(f"The site {name!r} is discrete, and gradients need continuous ones.")
        if name in self.run.coordinates:
            raise InputError(f"Two sites are named {name!r}. Rename one.")
        transform = biject_to(prior.support)
        shape = tuple(transform.inverse_shape(prior.shape(site["kwargs"]["sample_shape"])))
        coordinates, site["value"] = self.choose(name, transform, shape)
        jacobian = transform.log_abs_det_jacobian(coordinates, site["value"])
        self.run.log_prior += jnp.sum(jacobian)
        self.run.coordinates[name] = shape
        self.run.bounded |= set() if _is_real(prior.support) else {name}
        self.run.improper |= {name} if _is_improper(prior) else set()

    def postprocess_message(self, site: dict) -> None:
        if site["type"] == "sample":
            density = site["fn"].log_prob(site["value"])
            self.run.log_prior += jnp.sum(density * (1 if site["scale"] is None else site["scale"]))
        if site["type"] == "deterministic" or site.get("name") in self.run.coordinates:
            self.run.values[site["name"]] = jnp.asarray(site["value"], float)


def run_with(
    function: Callable[..., StateSpace],
    exog: Array | None,
    choose: Callable[[str, Transform, tuple], tuple[Array, Array]],
) -> Run:
    """Call the function. `choose(name, transform, shape)` gives a site's coordinates and value."""
    recorder = _Recorder(choose)
    # The handlers of a model that is being traced around this call must not see these sites.
    try:
        with handlers.block(), recorder:
            recorder.run.system = function() if exog is None else function(exog)
    except (ConcretizationTypeError, TracerArrayConversionError) as error:
        raise InputError(
            "The model's function is traced by JAX, so it cannot give a parameter or exog to "
            "NumPy, or use one in an if. Use jax.numpy, jnp.where and .at[].set instead."
        ) from error
    if not isinstance(recorder.run.system, StateSpace):
        found = type(recorder.run.system).__name__
        raise InputError(f"The model's function must return a jcoint.core.StateSpace, not {found}.")
    return recorder.run


def at_zero(_name: str, transform: Transform, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Choose coordinates of zero, for a run that only finds the sites."""
    zeros = jnp.asarray(np.zeros(shape)) * 1
    return zeros, transform(zeros)
