"""Matrix products at the full precision of their dtype."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def full_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """By default a GPU multiplies float32 in TF32, whose three digits ruin a likelihood.

    JAX reads the setting while it traces, so a derivative's own rule needs it too.
    """

    @wraps(function)
    def precise(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **options)

    return precise
