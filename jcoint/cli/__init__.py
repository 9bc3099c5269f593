"""The jcoint command: it parses, calls and prints."""

import os
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import jax
import typer

from jcoint.cli.backtesting import backtest
from jcoint.cli.datasets import datasets
from jcoint.cli.forecasting import forecast
from jcoint.cli.modelling import fit, test
from jcoint.cli.output import FLAGS, WARNED, show_warning, with_flags
from jcoint.cli.pairs import hedge, screen
from jcoint.errors import ConvergenceWarning, DataWarning, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (forecast, fit, test, backtest, screen, hedge, datasets):
    app.command()(_command)  # type: ignore[type-var]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jcoint {version('jcoint')}")
        raise typer.Exit


@app.callback()
def _jcoint(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Forecasts of time series that move together.

    Example: jcoint forecast sales.xlsx --steps 12 --report report.html
    """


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


def main() -> None:
    """Run the command. Bad input exits with status 2 and one message, never a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a console may lack a column name's letters
    os.environ.setdefault("MPLBACKEND", "agg")
    _keep_compiled_kernels()
    WARNED.clear()
    FLAGS.clear()
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        for category in (DataWarning, ConvergenceWarning):
            warnings.simplefilter("always", category)
        try:
            app(prog_name="jcoint")
        except InputError as error:
            typer.echo(f"Error: {with_flags(error)}", err=True)
            sys.exit(2)
