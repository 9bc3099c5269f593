"""Time series that move together: VAR, VECM and partial cointegration, in JAX.

A model is a specification with three verbs: `fit`, `sample` and `fit_batch`.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jcoint.public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        """The names load on first use, so that `jcoint --help` does not wait for JAX."""
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        public = import_module(f"{__name__}.public")
        if name not in (*public.__all__, "__all__"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals().setdefault(name, getattr(public, name))

    def __dir__() -> list[str]:
        return __getattr__("__all__")
