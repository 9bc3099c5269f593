"""What the estimators share: the record that they return, and their data and parameters."""

from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool

ParamsT = TypeVar("ParamsT")


class Estimate(NamedTuple, Generic[ParamsT]):
    """The estimated parameters of a model, with the state in which their estimation ended.

    Inside a kernel it holds JAX arrays for one data set. Outside, the arrays are NumPy's, and in a
    batch each has a leading axis of data sets.

    Attributes:
        params: The family's dataclass of parameters.
        loglik: The log-likelihood at `params`.
        nobs: The number of rows in the likelihood.
        degenerate: Whether the data are singular, so that no estimate exists.
        converged: Whether the optimiser converged. A closed form always has.
        details: Any further arrays of the family, such as standard errors.
    """

    params: ParamsT
    loglik: np.ndarray
    nobs: np.ndarray
    degenerate: np.ndarray
    converged: np.ndarray
    details: dict[str, Any]


def fields_of(params: object) -> dict[str, Any]:
    """Return the fields of a dataclass of parameters by name, without those that are None."""
    return {name: value for name, value in vars(params).items() if value is not None}


def params_from(kind: type[ParamsT], values: Mapping[str, object]) -> ParamsT:
    """Build the dataclass `kind` from a dictionary, which undoes `fields_of`.

    A field that `values` lacks is None, and a key that is not a field is ignored.
    """
    return kind(**{name: values.get(name) for name in kind.__annotations__})


def as_floats(*arrays: Array) -> list[Array]:
    """Return a user's arrays as JAX's, in the floating dtype to which they promote together."""
    converted = [jnp.asarray(array) for array in arrays]
    dtype = jnp.result_type(*converted, float)
    return [array.astype(dtype) for array in converted]


def nan_if(degenerate: Bool[Array, ""] | np.ndarray, params: ParamsT) -> ParamsT:
    """Return NaN for the parameters if no estimate exists, since traced code cannot raise."""
    # Unlike a selection, a product makes the derivatives NaN too.
    factor = jnp.where(degenerate, jnp.nan, 1.0)
    return jax.tree.map(lambda values: values * factor, params)
