"""What the estimator of every family gives."""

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
