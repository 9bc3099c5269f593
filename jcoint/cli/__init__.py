"""The jcoint command: it parses, calls and prints."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pkgutil import resolve_name
from typing import Annotated, Any

import typer

from jcoint.cli import commands
from jcoint.console import make_legible

# Each command's options, and the module whose function of the same name does its work.
_COMMANDS = {
    "forecast": (commands.ForecastCommand, "forecasting"),
    "fit": (commands.FitCommand, "modelling"),
    "test": (commands.TestCommand, "modelling"),
    "backtest": (commands.BacktestCommand, "backtesting"),
    "screen": (commands.ScreenCommand, "pairs"),
    "hedge": (commands.HedgeCommand, "pairs"),
    "datasets": (commands.DatasetsCommand, "datasets"),
}


def _parameters(options: type) -> list[inspect.Parameter]:
    """A dataclass's own fields, and then those of the dataclasses in it."""
    own = inspect.signature(options).parameters.values()
    groups: list[Any] = [field.annotation for field in own if is_dataclass(field.annotation)]
    plain = [one.replace(kind=one.KEYWORD_ONLY) for one in own if one.annotation not in groups]
    return plain + [one for group in reversed(groups) for one in _parameters(group)]


def _filled(options: Any, values: dict[str, object]) -> object:
    groups = {f.name: _filled(f.type, values) for f in fields(options) if is_dataclass(f.type)}
    return options(*((values | groups)[field.name] for field in fields(options)))


def _command(options: type, work: str) -> Callable[..., None]:
    """What Typer parses for. The library is imported only once there is work for it."""

    def command(**values: object) -> None:
        from jcoint.cli.running import running

        with running(flags=values):
            resolve_name(work)(_filled(options, values))

    parameters = _parameters(options)
    command.__doc__ = options.__doc__
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {one.name: one.annotation for one in parameters}
    return command


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name, (_options, _module) in _COMMANDS.items():
    app.command(_name)(_command(_options, f"{__name__}.{_module}:{_name}"))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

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


def main() -> None:
    """Run the command. Bad input exits with status 2 and one message, never a traceback."""
    for stream in (sys.stdout, sys.stderr):
        make_legible(stream)
    app(prog_name="jcoint")
