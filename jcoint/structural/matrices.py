"""Matrices of fixed and free entries, as users write them."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from jcoint.errors import InputError, listing


def as_pattern(given: object, argument: str) -> pd.DataFrame | None:
    """Floats, with NaN where an entry is free."""
    if given is None:
        return None
    try:
        frame = given if isinstance(given, pd.DataFrame) else pd.DataFrame(np.array(given, object))
        truths = any(isinstance(entry, bool | np.bool_) for entry in frame.to_numpy().flat)
        values = frame.astype(object).where(frame.notna(), np.nan).to_numpy(float)
    except (TypeError, ValueError):
        truths, values = False, np.array(np.inf)
    if truths or np.isinf(values).any():
        raise InputError(
            f"{argument} must be a matrix with None or NaN where an entry is free, and a number "
            "where it is fixed, such as [[None, 0], [None, None]]."
        )
    if not (frame.index.is_unique and frame.columns.is_unique):
        raise InputError(f"{argument} has a name twice among its rows or its columns.")
    return pd.DataFrame(values, frame.index, frame.columns, copy=True)


def positions_of(names: Iterable[Hashable], known: pd.Index, noun: str = "series") -> np.ndarray:
    listed = list(known)
    for name in (names := list(names)):
        if name not in listed:
            raise InputError(f"There is no {noun} {name!r}, only {listing(known)}.")
    return np.array([listed.index(name) for name in names], int)


def is_named(labels: pd.Index) -> bool:
    return not labels.equals(pd.RangeIndex(len(labels)))


def shock_names(patterns: Iterable[pd.DataFrame | None], series: pd.Index) -> pd.Index:
    """Those of the first matrix that has any, and otherwise the series'."""
    for pattern in patterns:
        if pattern is not None and is_named(pattern.columns):
            if set(pattern.columns) <= set(series):
                return series
            if len(pattern.columns) != len(series):
                raise InputError(
                    f"{len(series)} series have as many shocks, but the scheme has columns for "
                    f"{listing(pattern.columns)}. To name fewer, use Signs or Instrument."
                )
            return pattern.columns
    return series


def order_doubts(patterns: Iterable[pd.DataFrame | None], series: pd.Index) -> list[str]:
    """Where a matrix lists the series in an order that its other axis does not follow."""

    def reordered(labels: pd.Index) -> bool:
        return set(labels) == set(series) and not labels.equals(series) and is_named(labels)

    for rows, columns in (pattern.axes for pattern in patterns if pattern is not None):
        if reordered(columns) and not is_named(rows):
            return [
                "The scheme's columns are in another order than the data's, and its rows have no "
                f"names, so they are taken for {listing(series)}. Name them with index=."
            ]
        for own, other in ((rows, columns), (columns, rows)):
            if reordered(own) and is_named(other) and not other.isin(series).any():
                pairs = ", ".join(f"{a!r} with {b!r}" for a, b in zip(other, series, strict=False))
                return [
                    "The scheme lists the series in another order than the data. A shock's sign "
                    f"and its unit move follow the data's, which pairs {pairs}. To pair them as "
                    "the scheme does, fit the data in the scheme's order."
                ]
    return []


def aligned(
    pattern: pd.DataFrame | None, series: pd.Index, columns: pd.Index, argument: str
) -> np.ndarray:
    """(series, column): by any names that it has, and free wherever those leave something out."""
    values = np.full((len(series), len(columns)), np.nan)
    if pattern is None:
        return values
    places = []
    nouns = "series", "series" if argument == "a" else "shock"
    for own, wanted, noun in zip(pattern.axes, (series, columns), nouns, strict=True):
        if not is_named(own) and len(own) != len(wanted):
            raise InputError(
                f"{argument} must have the shape {values.shape}, with a row for each of "
                f"{listing(series)}, not {pattern.shape}."
            )
        places.append(positions_of(own, wanted, noun) if is_named(own) else np.arange(len(own)))
    values[np.ix_(*places)] = pattern.to_numpy()
    return values
