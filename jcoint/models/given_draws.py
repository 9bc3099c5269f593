"""Draws from another sampler, as `posterior_from` takes them, checked against the model."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from jcoint.bayes.chains import GIVEN, Chains, Draws
from jcoint.data.table import Table
from jcoint.errors import InputError, listing, require_concrete, require_room
from jcoint.models.contracts import Generative
from jcoint.results.labels import Labels

_FEWEST_DRAWS = 4


def _unpacked(given: object) -> tuple[Mapping, int]:
    """Return the draws by name, and the number of divergences if the sampler counted them."""
    if hasattr(given, "get_samples") and hasattr(given, "get_extra_fields"):
        if getattr(given, "last_state", None) is None:
            raise InputError("The MCMC has no draws yet. Call its run() first.")
        diverging = given.get_extra_fields().get("diverging", 0)
        return given.get_samples(group_by_chain=True), int(np.sum(diverging))
    if not isinstance(given, Mapping):
        raise InputError(
            "draws must be a NumPyro MCMC, or a mapping from names to (chain, draw, ...) arrays, "
            f"not a {type(given).__name__}."
        )
    return given, 0


def _listed(names: list[str], axes: Labels) -> str:
    def shape(name: str) -> str:
        own = [f"{dim}={len(axes.coords[dim])}" for dim in axes.dims[name]]
        return f"{name} ({', '.join(['chain', 'draw', *own])})"

    ordered = sorted({"term", "level"} & {dim for name in names for dim in axes.dims[name]})
    orders = [f" The {dim}s are {listing(axes.coords[dim])}." for dim in ordered]
    return f"The model needs {'; '.join(map(shape, names))}.{''.join(orders)}"


def _as_floats(name: str, values: object) -> np.ndarray:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"The draws of {name!r} are not an array of numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"Some draws of {name!r} are not finite.")
    return array


def given_chains(family: Generative, table: Table, given: object, seed: int) -> Chains:
    """Check the names and shapes of another sampler's draws, and add the derived quantities."""
    arrays, divergences = _unpacked(given)
    require_concrete("A draw", arrays)
    axes = family.draw_labels(table)
    shapes = {name: axes.shape(name) for name in family.free_parameters(table)}
    required = [name for name, shape in shapes.items() if 0 not in shape]
    needs = _listed(required, axes)
    if absent := [name for name in required if name not in arrays]:
        found = f"have only {listing(arrays)}" if arrays else "are empty"
        advice = " For draws of one rank, give the model that rank." * ("rank" in absent)
        raise InputError(
            f"The draws lack {listing(absent)}, and {found}. {needs} In a NumPyro model, "
            f"record each with numpyro.deterministic.{advice}"
        )
    if "nu" in arrays and "nu" not in axes.dims:
        raise InputError(
            "The draws have 'nu', which forecasts would ignore: a model has one fixed nu. Give it "
            "errors='student_t' and a typical nu=, and leave out the draws or rename them."
        )

    own = {name: _as_floats(name, arrays[name]) for name in shapes if name in arrays}
    # The axes of chains and draws are read from a σ, whose shape users seldom get wrong.
    first = min(required, key=lambda name: not name.startswith("sigma"))
    leading = own[first].shape[: max(own[first].ndim - len(shapes[first]), 0)]
    for name in sorted(own, key=lambda name: name != first):
        if len(leading) not in (1, 2) or own[name].shape != (*leading, *shapes[name]):
            beside = f", beside {own[first].shape} for {first!r}" * (name != first)
            raise InputError(
                f"The draws of {name!r} have the shape {own[name].shape}{beside}. {needs}"
            )
    size = (1, *leading)[-2:]  # SVI and get_samples() give no axis of chains
    if size[0] == 0 or size[1] < _FEWEST_DRAWS:
        raise InputError(f"Each chain needs {_FEWEST_DRAWS} draws, but (chain, draw) is {size}.")
    require_room(*size, family.draw_size(table))

    draws: Draws = {
        name: own[name].reshape(*size, *shape) if name in own else np.zeros((*size, *shape))
        for name, shape in shapes.items()
    }
    draws = family.completed(table, draws, arrays)
    for name in arrays:
        if isinstance(name, str) and name not in (*draws, *axes.dims):
            # No result depends on an extra parameter, so an invalid one is dropped without an
            # error.
            with suppress(InputError):
                further = _as_floats(name, arrays[name])
                if further.shape == leading:
                    draws[name] = further.reshape(size)
    return Chains.of(draws, seed, GIVEN, divergences)
