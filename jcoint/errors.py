"""The one error and the two warnings that jcoint raises."""

import inspect
import math
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Bad data or a bad specification. The message names the cause and what to do.

    >>> import jcoint as jc
    >>> jc.VAR(lags=0)
    Traceback (most recent call last):
    jcoint.errors.InputError: lags must be a whole number of at least 1, or 'auto', not 0.
    """


class DataWarning(UserWarning):
    """The data can be used, but something in them is doubtful."""


class ConvergenceWarning(UserWarning):
    """An optimum or a chain is doubtful."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's code that called into jcoint."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("jcoint", "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def require_count(name: str, value: Any, minimum: int, *, otherwise: str = "") -> int:
    """Return `value` as an int. `otherwise` names what else the caller would have accepted."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        alternative = f", or {otherwise}" if otherwise else ""
        raise InputError(
            f"{name} must be a whole number of at least {minimum}{alternative}, not {value!r}."
        )
    return int(value)


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {listing(choices, 'or')}, not {value!r}.")


def require_probability(name: str, value: Any, *, example: float) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as {example}, not {value!r}.")


def require_errors(errors: Any, nu: Any) -> None:
    require_choice("errors", errors, ("normal", "student_t"))
    if not isinstance(nu, Real) or not 2 < float(nu) < math.inf:
        raise InputError(f"nu must be above 2, so that the shocks have a variance, not {nu!r}.")


def require_nonnegative(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a number of at least 0, not {value!r}.")


def listing(names: Collection[Any], conjunction: str = "and") -> str:
    """Quote names as a sentence would list them: 'a', 'b' and 'c'."""
    *others, last = [f"'{name}'" for name in names]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
