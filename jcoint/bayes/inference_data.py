"""Draws as an ArviZ object: `InferenceData` before ArviZ 1.0, and a `DataTree` from it on."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jcoint.results.labels import Labels


def to_inference_data(draws: Mapping[str, np.ndarray], labels: Labels) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces 1.0 on import
        import arviz

    posterior = {name: np.array(values) for name, values in draws.items() if values.size}
    dims = {name: list(labels.dims[name]) for name in posterior}
    coords = {
        dim: [str(entry) if isinstance(entry, tuple) else entry for entry in labels.coords[dim]]
        for names in dims.values()
        for dim in names
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=posterior, dims=dims, coords=coords)
    return arviz.from_dict({"posterior": posterior}, dims=dims, coords=coords)
