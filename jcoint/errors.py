"""jcoint's exception and warning classes, its size limits, and checks of arguments."""

import inspect
import math
import os
import sys
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from typing import NamedTuple, TypeVar

from jcoint.console import legible_symbols

ResultT = TypeVar("ResultT")

# Each limit is far above ordinary use. An input that exceeds one is refused before the memory for
# it is allocated.
LIMITS = {
    "bytes in a file": 500_000_000,
    "cells in a file": 30_000_000,
    "columns in a file": 20_000,
    "rows": 2_000_000,
    "series in a model": 500,
    "regressors in an equation": 5_000,
    "values in a regression": 250_000_000,
    "values in a result": 250_000_000,
    "lags": 1_000,
    "seasons": 1_000,
    "differences": 10,
    "steps": 100_000,
    "draws": 1_000_000,
    "chains": 256,
}
_LIMITED_AS = {"max_lags": "lags", "ma_lags": "lags", "horizon": "steps", "bootstrap": "draws"}
_MEMBERS_NAMED = 5


class InputError(ValueError):
    """Bad data or a bad specification. The message names the cause and what to do.

    >>> import jcoint as jc
    >>> jc.VAR(lags=0)
    Traceback (most recent call last):
    jcoint.errors.InputError: lags must be a whole number of at least 1, or 'auto', not 0.
    """

    def __str__(self) -> str:
        return legible_symbols(super().__str__())


class DataWarning(UserWarning):
    """The data can be used, but may hold an error or may have been misread."""


class ConvergenceWarning(UserWarning):
    """An optimiser or a Markov chain may not have converged, so its result may be unreliable."""


class PendingWarning(NamedTuple):
    """A warning that has not been issued yet."""

    message: str
    category: type[Warning]


def _issue(warning: PendingWarning) -> None:
    """Issue a warning from the first frame outside jcoint."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("jcoint", "functools"):
        frame = frame.f_back
        level += 1
    warnings.warn(legible_symbols(warning.message, sys.stderr), warning.category, stacklevel=level)


_listener: ContextVar[Callable[[PendingWarning], None]] = ContextVar("listener", default=_issue)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's code that called into jcoint."""
    _listener.get()(PendingWarning(message, category))


@contextmanager
def warnings_sent_to(listener: Callable[[PendingWarning], None]) -> Iterator[None]:
    """Send `warn`'s warnings to `listener`, from this thread and those that jcoint starts in it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def collected_warnings(category: type[Warning] = Warning) -> Iterator[list[PendingWarning]]:
    """Collect `warn`'s warnings of this category, and do not issue them.

    `warnings.catch_warnings` would change the filters of every thread, and two threads that use it
    at once can leave them changed for good.
    """
    collected: list[PendingWarning] = []
    outer = _listener.get()

    def listener(warning: PendingWarning) -> None:
        (collected.append if issubclass(warning.category, category) else outer)(warning)

    with warnings_sent_to(listener):
        yield collected


def with_member_names(message: str, members: Collection[Hashable]) -> str:
    """Append to a message the names of the members (the data sets of a batch) that it concerns.

    They come last, since a warning filter matches the start of a message.
    """
    names = list(members)
    if not names:
        return message
    if (others := len(names) - _MEMBERS_NAMED) > 0:
        shown = ", ".join(f"'{name}'" for name in names[:_MEMBERS_NAMED]) + f" and {others:,} more"
    else:
        shown = listing(names)
    return f"{message} This concerns {'members' if names[1:] else 'member'} {shown}."


def naming_members(members: Collection[Hashable]) -> AbstractContextManager[None]:
    """Append these members' names to every warning that is issued within the `with` block."""
    outer = _listener.get()
    return warnings_sent_to(
        lambda warning: outer(warning._replace(message=with_member_names(warning.message, members)))
    )


def warn_of_members(by_member: Iterable[tuple[Hashable, Iterable[PendingWarning]]]) -> None:
    """Issue a batch's warnings, given as pairs of a member's name and that member's warnings.

    A warning that several members share is issued once, with their names.
    """
    members: dict[PendingWarning, list[Hashable]] = {}
    for name, own in by_member:
        for warning in dict.fromkeys(own):
            members.setdefault(warning, []).append(name)
    for warning, names in members.items():
        warn(with_member_names(warning.message, names), warning.category)


def attempt(function: Callable[..., ResultT], *arguments: object) -> ResultT | InputError:
    """Call a function, and return any `InputError` in place of raising it.

    This keeps one member's bad input from stopping the rest of a batch.
    """
    try:
        return function(*arguments)
    except InputError as error:
        return error


def is_traced(value: object) -> bool:
    """Return whether a value is a JAX tracer, or holds one. It does not import the slow JAX."""
    if (jax := sys.modules.get("jax")) is None:
        return False
    if isinstance(value, Mapping):  # JAX would sort the keys, which may be of mixed types.
        return any(map(is_traced, value.values()))
    leaves = jax.tree.leaves(value, is_leaf=lambda node: isinstance(node, Mapping))
    return any(
        is_traced(leaf) if isinstance(leaf, Mapping) else isinstance(leaf, jax.core.Tracer)
        for leaf in leaves
    )


def require_concrete(name: str, value: object) -> None:
    """Refuse a traced value, which the checks and the choices on the host could not read."""
    if is_traced(value):
        raise InputError(
            f"{name} is traced, as under jax.jit, grad or vmap, but its values are needed here. "
            "To trace or differentiate an estimate, use jcoint.core.var_fit, vecm_fit or pci_fit."
        )


def require_count(name: str, value: object, minimum: int, *, otherwise: str = "") -> int:
    """Return `value` as an int. `otherwise` names what else the caller would have accepted."""
    if isinstance(value, bool) or not isinstance(value, int | Integral) or int(value) < minimum:
        require_concrete(name, value)
        alternative = f", or {otherwise}" if otherwise else ""
        raise InputError(
            f"{name} must be a whole number of at least {minimum}{alternative}, not {value!r}."
        )
    limited = _LIMITED_AS.get(name.removeprefix("--"), name.removeprefix("--"))
    if int(value) > LIMITS.get(limited, math.inf):
        raise InputError(f"{name} is {int(value):,}, and the limit is {LIMITS[limited]:,}.")
    return int(value)


def require_within(what: str, count: int, advice: str = "Use a part of the data.") -> None:
    """Raise if `count` exceeds the limit that `LIMITS` sets on `what`."""
    if count > LIMITS[what]:
        raise InputError(f"Too many {what}: {count:,}, and the limit is {LIMITS[what]:,}. {advice}")


def require_room(*sizes: int) -> None:
    """Refuse a result of this shape if it would have too many values."""
    advice = "Ask for fewer steps or draws, or use a smaller model."
    require_within("values in a result", math.prod(map(int, sizes)), advice)


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {listing(choices, 'or')}, not {value!r}.")


def require_probability(name: str, value: object, *, example: float) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        require_concrete(name, value)
        raise InputError(f"{name} must lie between 0 and 1, such as {example}, not {value!r}.")


def require_errors(errors: object, nu: object) -> None:
    """Check the name of the shocks' distribution, and the Student-t degrees of freedom `nu`."""
    require_choice("errors", errors, ("normal", "student_t"))
    if not isinstance(nu, Real) or not 2 < float(nu) < math.inf:
        require_concrete("nu", nu)
        raise InputError(f"nu must be above 2, so that the shocks have a variance, not {nu!r}.")


def require_nonnegative(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        require_concrete(name, value)
        raise InputError(f"{name} must be a number of at least 0, not {value!r}.")


def require_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not a {type(path).__name__}.")
    return Path(path)


def listing(names: Collection[object], conjunction: str = "and") -> str:
    """Quote names as a sentence would list them: 'a', 'b' and 'c'."""
    *others, last = [f"'{name}'" for name in names]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
