"""What the estimator of every family gives."""

from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

Params = TypeVar("Params")


class Estimate(NamedTuple, Generic[Params]):
    """Of one data set in a kernel. Outside it the arrays are NumPy's, and may be of a batch."""

    params: Params
    loglik: np.ndarray
    nobs: np.ndarray
    degenerate: np.ndarray
    converged: np.ndarray
    details: dict[str, Any]  # a family's own further arrays


def fields_of(params: object) -> dict[str, Any]:
    return {name: value for name, value in vars(params).items() if value is not None}


def params_from(kind: type[Params], values: Mapping[str, object]) -> Params:
    """The inverse of `fields_of`. Further values are left out."""
    return kind(**{name: values.get(name) for name in kind.__annotations__})
