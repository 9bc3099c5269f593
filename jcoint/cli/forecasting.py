"""The command that forecasts a file's series, together or group by group."""

import os
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Option

from jcoint.cli.groups import forecast_groups
from jcoint.cli.inputs import inputs_of, one_table, proposal_for, scenario_of
from jcoint.cli.options import (
    Choice,
    Exog,
    Json,
    Level,
    Log,
    Out,
    Plot,
    Save,
    Seed,
    Source,
    with_groups,
)
from jcoint.cli.outcome import outcome_of
from jcoint.cli.output import check_destinations, csv_of, finish, plot_of
from jcoint.data.files.cells import RepeatedDate
from jcoint.errors import InputError, require_count, require_probability
from jcoint.report.briefing import Briefing, Request, brief


@with_groups
def forecast(
    source: Source,
    choice: Choice,
    steps: Annotated[int, Option(help="How many rows ahead to forecast.")],
    level: Level = 0.95,
    given: Annotated[
        list[str] | None,
        Option(help="A scenario: rate=5, a path such as rate=5,5.25,5.5, or a file of one."),
    ] = None,
    exog: Exog = None,
    growth: Annotated[
        int | None, Option(help="Give the change over this many rows, in percent.")
    ] = None,
    log: Log = None,
    by: Annotated[
        str | None, Option(help="Forecast each group in this column of a long file on its own.")
    ] = None,
    out: Out = None,
    plot: Plot = None,
    report: Annotated[Path | None, Option(help="Write a report to this HTML file.")] = None,
    save: Save = None,
    draws: Annotated[int, Option(help="The draws in each of four chains.")] = 1000,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Give a Bayesian forecast, with its reasons.

    Without a model's options it is the automatic one. With some, the rest are chosen by tests.

    Example: jcoint forecast sales.xlsx --steps 12 --out forecast.csv --report report.html
    """
    require_count("--steps", steps, 1)
    require_count("--seed", seed, 0)
    require_count("--draws", draws, 4)
    require_probability("--level", level, example=0.9)
    if growth is not None:
        require_count("--growth", growth, 1)
    for file in (source.file, *(Path(text) for text in given or () if os.path.isfile(text))):
        check_destinations(file, out=out, plot=plot, report=report, save=save)
    scenario = scenario_of(given or (), steps)

    def briefed(frame: pd.DataFrame) -> Briefing:
        inputs = inputs_of(frame, source, exog)
        inputs.require_future(steps, scenario or ())
        model, reasons, logged = proposal_for(inputs.data, choice, log)
        data = inputs.data.apply(np.log) if logged else inputs.data
        posterior = model.sample(data, draws, seed=seed, exog=inputs.exog)
        request = Request(steps, level, scenario, inputs.exog, growth)
        return brief(posterior, getattr(posterior, "reasons", reasons), request, logged=logged)

    outcome = (
        outcome_of(briefed(_whole(source))) if by is None else forecast_groups(source, by, briefed)
    )
    finish(
        outcome.text,
        outcome.facts,
        as_json,
        (out, csv_of(outcome.facts["forecast"])),
        (plot, plot_of(outcome.plot)),
        (save, outcome.save),
        (report, partial(outcome.report, source.file.stem)),
    )


def _whole(source: Source) -> pd.DataFrame:
    try:
        return one_table(source)
    except RepeatedDate as error:
        raise InputError(
            f"{error} If the file holds groups, name their column with --by."
        ) from None
