"""Draws as an ArviZ object: `InferenceData` before ArviZ 1.0, and a `DataTree` from it on."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcoint.results.labels import Labels


class Group(NamedTuple):
    """The variables of one of ArviZ's groups.

    Attributes:
        values: The arrays by name. Outside `observed_data`, their first axes are (chain, draw).
        dims: The names of each array's other axes.
        coords: The labels along each axis. Chains and draws that have none are numbered from 0.
    """

    values: dict[str, np.ndarray]
    dims: dict[str, list[str]]
    coords: dict[str, Sequence | pd.Index]


def _coordinate(entries: Sequence | pd.Index) -> np.ndarray | list:
    """Return an axis's labels in a form that netCDF can hold: text, numbers or naive dates."""
    if isinstance(entries, pd.PeriodIndex):
        return entries.to_timestamp().to_numpy()
    if isinstance(entries, pd.DatetimeIndex):
        return entries.tz_localize(None).to_numpy()
    if isinstance(entries, pd.Index) and entries.dtype.kind == "i":
        return entries.to_numpy()  # ArviZ copies a list entry by entry, for every variable.
    if all(isinstance(entry, pd.Timestamp) and entry.tz is None for entry in entries):
        return list(entries)
    return [entry if isinstance(entry, Real) else str(entry) for entry in entries]


def parameter_group(draws: Mapping[str, np.ndarray], labels: Labels) -> Group:
    """Return a copy of labelled draws (chain, draw, ...), without those that are empty."""
    values = {name: np.array(array) for name, array in draws.items() if array.size}
    dims = {name: list(labels.dims[name]) for name in values}
    coords = {dim: labels.coords[dim] for names in dims.values() for dim in names}
    if "variable" in coords:  # ArviZ 1 uses that name itself.
        coords["series"] = coords.pop("variable")
        dims = {name: [d.replace("variable", "series") for d in own] for name, own in dims.items()}
    return Group(values, dims, coords)


def to_inference_data(groups: Mapping[str, Group]) -> Any:
    """Return an ArviZ object with these groups, each of which has coordinates of its own."""
    if "arviz" not in sys.modules:  # Version 0.23 announces 1.0 as it is imported.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import arviz

    is_before_1 = arviz.__version__.startswith("0.")
    idata = arviz.InferenceData() if is_before_1 else arviz.from_dict({})
    for name, group in groups.items():
        coords = {dim: _coordinate(entries) for dim, entries in group.coords.items()}
        values = {name: group.values}
        if is_before_1:
            idata.extend(arviz.from_dict(**values, dims=group.dims, coords=coords))
        else:
            idata[name] = arviz.from_dict(values, dims=group.dims, coords=coords)[name]
    return idata
