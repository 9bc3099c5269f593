"""The jcoint command: it parses, calls and prints."""

import sys
import warnings
from importlib.metadata import version
from typing import Annotated, Any

import typer

from jcoint.cli.forecast import forecast
from jcoint.errors import ConvergenceWarning, DataWarning, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(forecast)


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
    """Forecasts of time series that move together."""


def main() -> None:
    """Run the command. Bad input exits with status 2 and one message, never a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a console may lack a column name's letters
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            typer.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        for category in (DataWarning, ConvergenceWarning):
            warnings.simplefilter("always", category)
        try:
            app(prog_name="jcoint")
        except InputError as error:
            typer.echo(f"Error: {error}", err=True)
            sys.exit(2)
