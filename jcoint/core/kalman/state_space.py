"""The linear Gaussian state-space model that the Kalman filter and smoother work on."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jcoint.core.kalman.stationary import stationary_moments
from jcoint.core.numerics.precision import full_precision
from jcoint.errors import InputError

# The axes of each field, in n series and m states, without a leading axis of time.
AXES = {
    "transition": "mm",
    "transition_cov": "mm",
    "transition_offset": "m",
    "observation": "nm",
    "observation_cov": "nn",
    "observation_var": "n",
    "observation_offset": "n",
    "initial_mean": "m",
    "initial_cov": "mm",
    "diffuse": "m",
}
# The filter may add the sizes of the terms in each loading, and the transposed transition.
_DERIVED_AXES = {"magnitudes": "nm", "transposed": "mm"}
INITIAL = ("initial_mean", "initial_cov", "diffuse")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class StateSpace:
    """A model of n series with m states:

        y_t     = observation @ x_t + observation_offset + N(0, observation_cov)
        x_{t+1} = transition  @ x_t + transition_offset  + N(0, transition_cov)

    Any of those six may have a leading time axis. What is left out is zero. So a state that is not
    `diffuse` and has no `initial_cov` is *known* to start at `initial_mean`, or at zero, which is
    seldom what is meant. `stationary()` gives such states their stationary distribution.

    Attributes:
        transition, transition_cov: (m, m).
        observation: (n, m).
        observation_cov: (n, n). It may be singular.
        observation_var: (n,), the variances of independent noise, in place of `observation_cov`.
            They may have a time axis too, and be zero. With many series this is much faster.
        transition_offset, observation_offset: (m,) and (n,).
        initial_mean, initial_cov: (m,) and (m, m), of the state at the first row.
        diffuse: (m,), True for the states that have a diffuse initial prior.

    >>> local_level = StateSpace(
    ...     transition=jnp.eye(1),
    ...     transition_cov=0.1 * jnp.eye(1),
    ...     observation=jnp.eye(1),
    ...     observation_cov=jnp.eye(1),
    ...     diffuse=jnp.array([True]),
    ... )
    """

    transition: Float[Array, "*#time m m"]
    transition_cov: Float[Array, "*#time m m"]
    observation: Float[Array, "*#time n m"]
    observation_cov: Float[Array, "*#time n n"] | None = None
    transition_offset: Float[Array, "*#time m"] | None = None
    observation_offset: Float[Array, "*#time n"] | None = None
    initial_mean: Float[Array, " m"] | None = None
    initial_cov: Float[Array, "m m"] | None = None
    diffuse: Bool[Array, " m"] | None = None
    observation_var: Float[Array, "*#time n"] | None = None

    @full_precision
    def stationary(self) -> "StateSpace":
        """Return the model with the states that are not diffuse started from their stationary law.

        That law is of their own block of the transition, at the first row if it changes over time.
        If the block has a root on or outside the unit circle, the start and the likelihood are NaN.

        >>> one = jnp.eye(1)
        >>> ar1 = StateSpace(transition=0.5 * one, transition_cov=3 * one, observation=one)
        >>> ar1.stationary().initial_cov.round(4).tolist()
        [[4.0]]
        """
        fields = checked_fields(self, float_dtype(self))
        transition, offset, cov = (
            fields[name][0] if varies(name, fields[name]) else fields[name]
            for name in ("transition", "transition_offset", "transition_cov")
        )
        if self.diffuse is not None:
            is_stationary = ~fields["diffuse"]
            block = jnp.outer(is_stationary, is_stationary)
            transition = jnp.where(block, transition, 0)
            offset = jnp.where(is_stationary, offset, 0)
            cov = jnp.where(block, cov, 0)
        initial_mean, initial_cov = stationary_moments(transition, offset, cov)
        return replace(self, initial_mean=initial_mean, initial_cov=initial_cov)


class SystemMatrices(NamedTuple):
    """The fields of a `StateSpace` by name, with zeros for those that were left out.

    There is one of `observation_cov` and `observation_var`, and `diffuse` only if it was given.
    Those in `varying` have a leading time axis. A scan over them, joined with `constant`, gives
    the matrices of one row.
    """

    constant: dict[str, Array]
    varying: dict[str, Array]

    @classmethod
    def of(cls, fields: dict[str, Array]) -> "SystemMatrices":
        varying = {name: value for name, value in fields.items() if varies(name, value)}
        return cls({name: fields[name] for name in fields if name not in varying}, varying)

    @property
    def fields(self) -> dict[str, Array]:
        return self.constant | self.varying


def varies(name: str, value: Array) -> bool:
    """Return whether this field of a `StateSpace` has a time axis."""
    return value.ndim > len((AXES | _DERIVED_AXES)[name])


def float_dtype(system: StateSpace, *arrays: Array) -> jnp.dtype:
    """Return the dtype in which to compute with a system and these arrays."""
    fields = (value for name, value in vars(system).items() if name != "diffuse")
    return jnp.result_type(*arrays, *jax.tree.leaves(list(fields)), 1.0)


def checked_fields(
    system: StateSpace, dtype: jnp.dtype, rows: int | None = None, n: int | None = None
) -> dict[str, Array]:
    """Return the fields that `SystemMatrices` has, as arrays whose shapes have been checked.

    Without `rows` any time axis passes, and without `n` the series are counted in `observation`.
    """
    given = {name: value for name, value in vars(system).items() if value is not None}
    if given.keys() >= {"observation_cov", "observation_var"}:
        raise InputError("A StateSpace takes observation_cov or observation_var, and not both.")
    fields = {
        name: jnp.asarray(value, bool if name == "diffuse" else dtype)
        for name, value in given.items()
    }
    for name in ("transition", "observation"):
        if fields[name].ndim < 2:
            raise InputError(f"{name} must be a matrix, and has the shape {fields[name].shape}.")
    sizes = {"m": fields["transition"].shape[-1], "n": n or fields["observation"].shape[-2]}
    absent = {"diffuse", "observation_var" if "observation_cov" in given else "observation_cov"}
    for name, axes in AXES.items():
        shape = tuple(sizes[axis] for axis in axes)
        if name not in fields:
            fields |= {} if name in absent else {name: jnp.zeros(shape, dtype)}
            continue
        found = fields[name].shape
        may_vary = name not in INITIAL
        if found != shape and not (may_vary and found[1:] == shape and rows in (None, found[0])):
            with_time = f" With a time axis it is {(rows, *shape)}." if may_vary and rows else ""
            raise InputError(
                f"With {sizes['n']} series and {sizes['m']} states, {name} must have shape "
                f"{shape}, not {found}.{with_time}"
            )
    if sizes["n"] == 1 and "observation_cov" in fields:
        fields["observation_var"] = fields.pop("observation_cov")[..., 0]
    return fields


def _zero_unused_entries(name: str, value: Array, y: Float[Array, "time n"]) -> Array:
    """Zero the entries of a field that the filter does not use, so that they may hold NaN.

    They are the loadings and noise of missing observations, and the transition after the last row.
    In a time-varying regression the loadings are regressors, which are often missing in the same
    rows as the response.
    """
    if name.startswith("transition") and varies(name, value):
        return jnp.concatenate([value[:-1], jnp.zeros_like(value[-1:])])
    if not name.startswith("observation") or (y.shape[1] == 1 and not varies(name, value)):
        return value
    present = ~jnp.isnan(y) if varies(name, value) else ~jnp.isnan(y).all(axis=0)
    if name == "observation":
        return jnp.where(present[..., None], value, 0)
    if name == "observation_cov":
        return jnp.where(present[..., None] & present[..., None, :], value, 0)
    return jnp.where(present, value, 0)


def system_matrices(system: StateSpace, y: Array) -> tuple[SystemMatrices, Float[Array, "time n"]]:
    """Check a system against the data, and bring both to one dtype.

    Data of the shape (time,) become one column.
    """
    y = jnp.asarray(y)
    if y.ndim not in (1, 2) or y.size == 0:
        raise InputError(f"y must be (time, n) or (time,), and not empty, but is {y.shape}.")
    y = y.reshape(len(y), -1).astype(float_dtype(system, y))
    fields = checked_fields(system, y.dtype, *y.shape)
    fields = {name: _zero_unused_entries(name, value, y) for name, value in fields.items()}
    # Only the symmetric part of a covariance counts, so that its gradient is symmetric too.
    fields["initial_cov"] = (fields["initial_cov"] + fields["initial_cov"].T) / 2
    return SystemMatrices.of(fields), y


def applied(
    matrix: Float[Array, "*#time a b"], rows: Float[Array, "time b"]
) -> Float[Array, "time a"]:
    """Return the product of a matrix, which may change over time, with each row's vector."""
    if matrix.ndim == 2:
        return rows @ matrix.T
    return jnp.sum(matrix * rows[:, None], axis=2)
