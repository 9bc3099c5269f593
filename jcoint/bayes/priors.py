"""What the priors of all families share."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jcoint.bayes.own_distributions import arguments_of, described, is_distribution
from jcoint.errors import InputError, listing

PerColumn: TypeAlias = float | Sequence[float] | Mapping[Hashable, float]


def number(name: str, value: object, *, positive: bool = True) -> float:
    if is_distribution(value):
        raise InputError(f"{name} is not inferred, so it takes numbers and no distribution.")
    lowest = 0 if positive else -math.inf
    if isinstance(value, bool) or not isinstance(value, Real) or not lowest < float(value) < 1e150:
        raise InputError(f"{name} must be a {'positive ' * positive}number, not {value!r}.")
    return float(value)


def numbers(name: str, value: Any, *, positive: bool = True) -> PerColumn:
    if isinstance(value, Mapping | pd.Series):
        return {key: number(name, entry, positive=positive) for key, entry in value.items()}
    if isinstance(value, list | tuple) or (not is_distribution(value) and np.ndim(value) == 1):
        return tuple(number(name, entry, positive=positive) for entry in value)
    return number(name, value, positive=positive)


def per_column(name: str, value: PerColumn, columns: pd.Index) -> np.ndarray:
    """A prior's setting as one number for each column."""
    if isinstance(value, Mapping):
        if set(value) == set(columns):
            return np.array([value[column] for column in columns])
    elif np.ndim(value) == 0 or np.size(value) == len(columns):
        return np.full(len(columns), value)
    wanted = listing(columns) if len(columns) else "no column"
    raise InputError(f"The prior's {name} needs one number for each of {wanted}, not {value!r}.")


@dataclass(frozen=True)
class LogNormal:
    """The prior of a setting that is inferred. `width` is the deviation of its logarithm.

    Wherever one is accepted, so is any NumPyro distribution of a positive number. A plain number
    fixes the setting instead.

    >>> import jcoint as jc
    >>> jc.bayes.Minnesota(tightness=LogNormal(0.1, 0.5)).tightness.median
    0.1
    """

    median: float
    width: float

    def __post_init__(self) -> None:
        for name in ("median", "width"):
            object.__setattr__(self, name, number(name, getattr(self, name)))


@dataclass(frozen=True, eq=False, repr=False)
class Prior:
    """What a model takes as `prior=`. NumPyro's distributions count as equal by their arguments."""

    def __repr__(self) -> str:
        shown = (
            f"{name}={described(value) if is_distribution(value) else repr(value)}"
            for name, value in _settings(self).items()
            if name != "mean" or value is not None
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _comparable(self) == _comparable(other)

    def __hash__(self) -> int:
        return hash(type(self))


def _settings(prior: Prior) -> dict[str, object]:
    return {setting.name: getattr(prior, setting.name) for setting in fields(prior)}


def _comparable(value: object) -> object:
    if isinstance(value, Prior):
        return [_comparable(setting) for setting in _settings(value).values()]
    if is_distribution(value) and (arguments := arguments_of(value)):
        return type(value), [_comparable(argument) for argument in arguments.values()]
    return value


def require_prior(prior: object, model: str, *kinds: type) -> None:
    if prior is not None and not isinstance(prior, kinds):
        choices = " or ".join(f"jcoint.bayes.{kind.__name__}(...)" for kind in kinds)
        raise InputError(f"The prior of a {model} must be {choices}, not {prior!r}.")
