"""A user's function, traced into a pure JAX program of its sites' values.

Kernels take the program and never the function, for three reasons. NumPyro's handlers are not safe
on several threads. A function may read a global that has changed since its kernel was compiled. And
two functions that compute the same, as after a notebook's cell is run again, share their kernels.

A *point* is the vector of all the sampled sites' unconstrained coordinates.
"""

import hashlib
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jcoint.bayes.tracing import TRACING
from jcoint.core.kalman.state_space import StateSpace, checked_fields, varies
from jcoint.core.numerics.precision import full_precision
from jcoint.errors import InputError
from jcoint.runtime.calls import in_float64

Values = dict[str, Any]  # arrays by their sites' names


class Rows(NamedTuple):
    """One padded data set, or with a leading axis several.

    Attributes:
        y: (padded row, series), with NaN in the gaps and in the padding.
        exog: (padded row, column), whose padding repeats its last row, or None.
        length: The number of rows before the padding.
    """

    y: Any
    exog: Any
    length: Any


class ProgramOutput(NamedTuple):
    fields: dict[str, Array]  # those of the `StateSpace` that were given
    values: Values
    log_prior: Array  # of the point


@dataclass(frozen=True)
class Program:
    """The function for one shape of `exog`. Two programs are equal if they compute the same.

    Attributes:
        fingerprint: A hash of the program's text, with its constants.
        shapes: The shape of each sampled and each deterministic site, in their order.
        places: Where each sampled site's coordinates are in a point.
        bounded, improper: For each coordinate, whether its site's support has a bound, and whether
            its prior is flat.
        system: The shapes of what the function returns.
    """

    fingerprint: str
    shapes: dict[str, tuple[int, ...]] = field(compare=False)
    places: dict[str, slice] = field(compare=False)
    bounded: np.ndarray = field(compare=False)
    improper: np.ndarray = field(compare=False)
    system: StateSpace = field(compare=False)
    _call: Callable[..., ProgramOutput] = field(compare=False)

    @property
    def size(self) -> int:
        return len(self.bounded)

    @property
    def n_states(self) -> int:
        return self.system.transition.shape[-1]

    @property
    def varying(self) -> dict[str, int]:
        """The number of rows of each field that has a time axis."""
        given = ((name, value) for name, value in vars(self.system).items() if value is not None)
        return {name: value.shape[0] for name, value in given if varies(name, value)}

    def at_point(self, point: Array, exog: Array | None) -> ProgramOutput:
        unused = {name: jnp.zeros(self.shapes[name]) for name in self.places}
        return self._call(np.True_, point, unused, exog)

    def at_values(self, values: Values, exog: Array | None) -> ProgramOutput:
        """Evaluate at the sampled sites' values. The `log_prior` then has no meaning."""
        sampled = {name: values[name] for name in self.places}
        return self._call(np.False_, jnp.zeros(self.size), sampled, exog)


def padded_system(evaluation: ProgramOutput, rows: int) -> StateSpace:
    """Return the system, with the last row of any time axis repeated up to this many rows."""

    def padded(name: str, value: Array) -> Array:
        if not varies(name, value):
            return value
        return jnp.pad(value, [(0, rows - len(value))] + [(0, 0)] * (value.ndim - 1), "edge")

    return StateSpace(**{name: padded(name, value) for name, value in evaluation.fields.items()})


def _require_arguments(function: Callable, *, has_exog: bool) -> None:
    try:
        inspect.signature(function).bind(*[None] * has_exog)
    except TypeError:
        raise InputError(
            "With exog=, the model's function must take it as its one argument, a (rows, columns) "
            "array."
            if has_exog
            else "The model's function takes an argument, so give exog=. It gets them as a "
            "(rows, columns) array."
        ) from None


def _given_fields(system: StateSpace | None) -> dict[str, Array]:
    assert system is not None
    checked_fields(system, jnp.result_type(float))
    given = {name: value for name, value in vars(system).items() if value is not None}
    return {name: jnp.asarray(v, bool if name == "diffuse" else float) for name, v in given.items()}


@full_precision
def _traced(function: Callable[..., StateSpace], exog: jax.ShapeDtypeStruct | None) -> Program:
    from jcoint.bayes.state_space.sites import at_zero, run_with

    runs = []
    jax.eval_shape(lambda exog: runs.append(run_with(function, exog, at_zero)), exog)
    [found] = runs
    sizes = {name: math.prod(shape) for name, shape in found.coordinates.items()}
    if not sum(sizes.values()):
        raise InputError(
            "The model's function has no numpyro.sample site, and so nothing to estimate. For a "
            "known system, use jcoint.core.kalman_smoother."
        )
    ends = np.cumsum(list(sizes.values())).tolist()
    places = {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    def evaluate(
        from_point: Array, point: Array, values: Values, exog: Array | None
    ) -> ProgramOutput:
        def choose(name: str, transform: Callable, shape: tuple) -> tuple[Array, Array]:
            coordinates = point[places[name]].reshape(shape)
            return coordinates, jnp.where(from_point, transform(coordinates), values[name])

        run = run_with(function, exog, choose)
        return ProgramOutput(_given_fields(run.system), run.values, jnp.asarray(run.log_prior))

    shapes = {name: value.shape for name, value in found.values.items()}
    like = partial(jax.ShapeDtypeStruct, dtype=float)
    values = {name: like(shapes[name]) for name in places}
    traced = jax.jit(evaluate).trace(np.True_, like((ends[-1],)), values, exog)
    flat_call = jaxpr_as_fun(traced.jaxpr)
    structure = jax.tree.structure(traced.out_info)

    def call(*arguments: object) -> ProgramOutput:
        return jax.tree.unflatten(structure, flat_call(*jax.tree.leaves(arguments)))

    def of_coordinates(names: set[str]) -> np.ndarray:
        return np.repeat([name in names for name in sizes], list(sizes.values()))

    text = f"{shapes} {structure} {found.improper} {traced.lower().as_text()}"
    return Program(
        fingerprint=hashlib.sha256(text.encode()).hexdigest(),
        shapes=shapes,
        places=places,
        bounded=of_coordinates(found.bounded),
        improper=of_coordinates(found.improper),
        system=StateSpace(**traced.out_info.fields),
        _call=call,
    )


class Programs:
    """A function and the programs that have been traced from it, which a result keeps.

    Attributes:
        exog_columns: The number of regressors, once a program has been traced with some.
    """

    def __init__(self, function: Callable[..., StateSpace], exog_columns: int = 0) -> None:
        self.function = function
        self.exog_columns = exog_columns
        self._programs: dict[tuple[int, ...] | None, Program] = {}

    def __reduce__(self) -> tuple:
        """Leave the programs behind, since they cannot be pickled. A worker traces its own."""
        return Programs, (self.function, self.exog_columns)

    def for_exog(self, shape: tuple[int, ...] | None) -> Program:
        """Return the program for regressors of the shape (rows, columns), or for none."""
        if shape not in self._programs:
            _require_arguments(self.function, has_exog=shape is not None)
            with TRACING, in_float64():
                if shape not in self._programs:
                    exog = None if shape is None else jax.ShapeDtypeStruct(shape, float)
                    self._programs[shape] = _traced(self.function, exog)
            self.exog_columns = 0 if shape is None else shape[1]
        return self._programs[shape]

    def for_rows(self, rows: Rows) -> Program:
        """Return the program for these data sets, once its shapes are known to suit them."""
        program = self.for_exog(None if rows.exog is None else rows.exog.shape[-2:])
        series = program.system.observation.shape[-2]
        if series != rows.y.shape[-1]:
            raise InputError(
                f"observation has the shape {program.system.observation.shape}, which is for "
                f"{series} series, and the data has {rows.y.shape[-1]}."
            )
        for name, count in program.varying.items():
            if rows.exog is not None and count != rows.exog.shape[-2]:
                raise InputError(
                    f"{name} has {count} rows, and exog had {rows.exog.shape[-2]}. The function is "
                    "called with exog of several lengths, so build every time axis from exog."
                )
            if rows.exog is None and np.any(rows.length != count):
                raise InputError(
                    f"{name} has a time axis of {count} rows, which suits no data or forecast of "
                    f"another length, such as this one of {np.max(rows.length)}. Let the model's "
                    "function take exog, and build the matrix from that."
                )
        return program
