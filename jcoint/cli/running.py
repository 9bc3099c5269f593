"""What holds while any command runs: kernels are kept, and doubts and errors are plain lines."""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import jax
import typer

from jcoint.cli.output import FLAGS, WARNED, show_warning, with_flags
from jcoint.errors import ConvergenceWarning, DataWarning, InputError


def _keep_compiled_kernels() -> None:
    """So that only the first run compiles. Where no folder can be written, every run does."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jcoint")
            folder.mkdir(0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)


@contextmanager
def running(flags: Iterable[str]) -> Iterator[None]:
    os.environ.setdefault("MPLBACKEND", "agg")
    _keep_compiled_kernels()
    WARNED.clear()
    FLAGS[:] = flags
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        for category in (DataWarning, ConvergenceWarning):
            warnings.simplefilter("always", category)
        try:
            yield
        except InputError as error:
            typer.echo(f"Error: {with_flags(error)}", err=True)
            sys.exit(2)
