"""jcoint forecast: from a CSV file to a Bayesian forecast."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from jcoint.cli.output import check_destinations, write_csv, write_plot
from jcoint.data.reading import read_table
from jcoint.errors import require_count, require_probability
from jcoint.workflows.select import select_model


class Family(StrEnum):
    auto = "auto"
    var = "var"
    vecm = "vecm"
    pci = "pci"


def forecast(
    file: Annotated[
        Path, typer.Argument(help="A CSV file: dates, months or quarters, then the series.")
    ],
    steps: Annotated[int, typer.Option(help="How many rows ahead to forecast.")],
    model: Annotated[Family, typer.Option(help="The kind of model.")] = Family.auto,
    level: Annotated[float, typer.Option(help="The probability of each interval.")] = 0.95,
    out: Annotated[Path | None, typer.Option(help="Write the forecast to this CSV file.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw a fan chart to this PNG, SVG or PDF file.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same forecast.")] = 0,
) -> None:
    """Choose a model for the series in FILE, say why, and give a Bayesian forecast.

    Example: jcoint forecast sales.csv --steps 12 --out forecast.csv --plot forecast.png
    """
    require_count("--steps", steps, 1)
    require_count("--seed", seed, 0)
    require_probability("--level", level, example=0.9)
    check_destinations(file, out, plot)
    data = read_table(file)
    selection = select_model(data, model.value)
    result = selection.model.sample(data, seed=seed).forecast(steps)

    typer.echo(f"Model: {selection.model}")
    for reason in selection.reasons:
        typer.echo(f"  - {reason}")
    typer.echo(f"\n{result.summary(level)}")
    if out:
        write_csv(result.to_frame(level), out)
        typer.echo(f"Wrote {out}")
    if plot:
        write_plot(lambda: result.plot(levels=[*(x for x in (0.5, 0.8) if x < level), level]), plot)
        typer.echo(f"Wrote {plot}")
