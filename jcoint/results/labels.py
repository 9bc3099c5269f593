"""Names for the axes of estimates, shared by fits, posteriors and batches."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, cast

import jax
import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from jcoint.console import legible
from jcoint.errors import InputError, listing


def chosen(given: Hashable | Sequence[Hashable], labels: pd.Index, argument: str) -> np.ndarray:
    """Return the positions among `labels` of one name or of several, or with None of all.

    `argument` is what the user passed the names as, for the error message.
    """
    if given is None:
        return np.arange(len(labels))
    single = isinstance(given, Hashable) and given in labels
    names = [given] if single or not is_list_like(given) else list(cast(Sequence, given))
    if not names or any(name not in labels for name in names):
        raise InputError(f"{argument} must name some of {listing(labels)}, not {given!r}.")
    return np.array([labels.get_loc(name) for name in names])


@dataclass(frozen=True, eq=False)
class Labels:
    """The names of a model's estimates' axes and entries, as in xarray.

    Attributes:
        dims: For each estimate, the names of its axes.
        coords: For each axis, the labels along it.
        captions: For each estimate that a summary shows, the parts of an entry's row label. Each
            is a format string, whose fields are the names of the estimate's axes.
    """

    dims: Mapping[str, tuple[str, ...]]
    coords: Mapping[str, Sequence[Any]]
    captions: Mapping[str, tuple[str, ...]]

    def label(self, name: str, values: np.ndarray) -> Any:
        """Return an estimate as a float, a Series or a DataFrame; with more axes, as it is."""
        axes = [pd.Index(self.coords[dim], tupleize_cols=False) for dim in self.dims[name]]
        if len(axes) == 0:
            return float(values)
        if len(axes) == 1:
            return pd.Series(values, axes[0], name=name, copy=True)
        return pd.DataFrame(values, *axes, copy=True) if len(axes) == 2 else values

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.dims[name])

    def require_shapes(self, values: Mapping[str, Any], leading: tuple[int, ...]) -> None:
        """Raise `ValueError` unless each array has the `leading` axes and then its own."""
        for name, array in values.items():
            if np.shape(array) != (*leading, *self.shape(name)):
                raise ValueError(f"{name} has the shape {np.shape(array)}.")

    def entries(self, names: Sequence[str]) -> list[str]:
        """Return a name such as `alpha[LRM, 1]` for each entry, in the order of `flatten`."""
        return [
            f"{name}[{', '.join(map(str, entry))}]" if entry else name
            for name in names
            for entry in product(*(self.coords[dim] for dim in self.dims[name]))
        ]

    def table(self, columns: Mapping[str, Mapping[str, np.ndarray]]) -> pd.DataFrame:
        """Return a summary's table, with a row for each entry of the captioned estimates.

        `columns` maps each column's title to arrays by the estimates' names. The rows are grouped
        by the first part of their caption.
        """
        names = list(self.captions)
        rows = [
            tuple(
                part.format(**dict(zip(self.dims[name], entry, strict=True)))
                for part in self.captions[name]
            )
            for name in names
            for entry in product(*(self.coords[dim] for dim in self.dims[name]))
        ]
        index = pd.Index([row if len(row) > 1 else row[0] for row in rows])
        table = pd.DataFrame({title: self.flatten(v, names) for title, v in columns.items()}, index)
        groups = pd.factorize(index.get_level_values(0))[0]
        return table.iloc[np.argsort(groups, kind="stable")]

    def flatten(self, values: Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
        """Return these estimates' entries along one last axis, after any leading axes."""
        parts = []
        for name in names:
            array = np.asarray(values[name])
            leading = array.ndim - len(self.dims[name])
            parts.append(array.reshape(*array.shape[:leading], int(np.prod(array.shape[leading:]))))
        return np.concatenate(parts, axis=-1)


@jax.tree_util.register_pytree_node_class
class Named(Mapping[str, Any]):
    """Read-only values, by attribute or by key. It is a pytree that keeps its order."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__["_values"] = dict(values)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        values = self.__dict__.get("_values", {})
        if name not in values:
            raise AttributeError(f"There is no {name!r} here, only {', '.join(values)}.")
        return values[name]

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Results cannot be changed.")

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def tree_flatten(self) -> tuple[list[Any], tuple[str, ...]]:
        return list(self._values.values()), tuple(self._values)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Sequence[Any]) -> "Named":
        return cls(dict(zip(names, values, strict=True)))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._values]

    def __repr__(self) -> str:
        text = "\n".join(
            f"{name}: {value}"
            if np.ndim(value) == 0
            else f"{name}:\n{value}"
            if np.size(value) <= 200
            else f"{name}: array of shape {np.shape(value)}"
            for name, value in self.items()
        )
        return legible(text)
