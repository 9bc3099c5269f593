"""The base class of all priors, the log-normal hyperprior, and the checks of their arguments."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jcoint.bayes.own_distributions import arguments_of, describe, is_distribution
from jcoint.errors import InputError, listing, require_concrete

PerColumn: TypeAlias = float | Sequence[float] | Mapping[Hashable, float]


def checked_number(name: str, value: object, *, positive: bool = True) -> float:
    """Return the argument called `name` as a finite float, or raise an `InputError`."""
    if is_distribution(value):
        raise InputError(f"{name} is not inferred, so it takes numbers and no distribution.")
    require_concrete(name, value)
    lowest = 0 if positive else -math.inf
    if isinstance(value, bool) or not isinstance(value, Real) or not lowest < float(value) < 1e150:
        raise InputError(f"{name} must be a {'positive ' * positive}number, not {value!r}.")
    return float(value)


def checked_numbers(name: str, value: Any, *, positive: bool = True) -> PerColumn:
    """Return the argument called `name` as a float, or as a tuple or a dict of floats."""
    if isinstance(value, Mapping | pd.Series):
        return {key: checked_number(name, entry, positive=positive) for key, entry in value.items()}
    if isinstance(value, list | tuple) or (not is_distribution(value) and np.ndim(value) == 1):
        return tuple(checked_number(name, entry, positive=positive) for entry in value)
    return checked_number(name, value, positive=positive)


def per_column(name: str, value: PerColumn, columns: pd.Index) -> np.ndarray:
    """Return the prior's argument called `name` as one number for each column."""
    if isinstance(value, Mapping):
        if set(value) == set(columns):
            return np.array([value[column] for column in columns])
    elif np.ndim(value) == 0 or np.size(value) == len(columns):
        return np.full(len(columns), value)
    wanted = listing(columns) if len(columns) else "no column"
    raise InputError(f"The prior's {name} needs one number for each of {wanted}, not {value!r}.")


@dataclass(frozen=True)
class LogNormal:
    """The log-normal prior of a hyperparameter that is inferred.

    `width` is the standard deviation of its logarithm. Wherever one is accepted, so is any NumPyro
    distribution of a positive number. A plain number fixes the hyperparameter instead.

    >>> import jcoint as jc
    >>> jc.bayes.Minnesota(tightness=LogNormal(0.1, 0.5)).tightness.median
    0.1
    """

    median: float
    width: float

    def __post_init__(self) -> None:
        for name in ("median", "width"):
            object.__setattr__(self, name, checked_number(name, getattr(self, name)))


@dataclass(frozen=True, eq=False, repr=False)
class Prior:
    """The base class of what a model takes as `prior=`.

    Priors are equal if their arguments are. NumPyro's distributions are compared in the same way.
    """

    def __repr__(self) -> str:
        shown = (
            f"{name}={describe(value) if is_distribution(value) else repr(value)}"
            for name, value in _arguments(self).items()
            if name != "mean" or value is not None
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _comparable(self) == _comparable(other)

    def __hash__(self) -> int:
        return hash(type(self))


def _arguments(prior: Prior) -> dict[str, object]:
    return {field.name: getattr(prior, field.name) for field in fields(prior)}


def _comparable(value: object) -> object:
    """Replace priors and distributions by their arguments, which `==` can compare."""
    if isinstance(value, Prior):
        return [_comparable(argument) for argument in _arguments(value).values()]
    if is_distribution(value) and (arguments := arguments_of(value)):
        return type(value), [_comparable(argument) for argument in arguments.values()]
    return value


def require_prior(prior: object, model: str, *kinds: type) -> None:
    """Raise an `InputError` unless the prior is None or of one of the kinds that a model takes."""
    if prior is not None and not isinstance(prior, kinds):
        choices = " or ".join(f"jcoint.bayes.{kind.__name__}(...)" for kind in kinds)
        raise InputError(f"The prior of a {model} must be {choices}, not {prior!r}.")
