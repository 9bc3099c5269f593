"""The command that scores past forecasts."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from typer import Option

from jcoint import baselines, prepare
from jcoint.cli.inputs import inputs_of, one_table, proposal_for
from jcoint.cli.options import (
    Bayesian,
    Choice,
    Exog,
    Json,
    Level,
    Log,
    Out,
    Plot,
    Seed,
    Source,
    with_groups,
)
from jcoint.cli.output import check_destinations, csv_of, explained, finish, plot_of
from jcoint.data.table import as_table
from jcoint.errors import require_count
from jcoint.workflows import backtest as backtesting

_AUTOMATIC = "At each origin the automatic forecast is made anew, from the rows up to it alone."


def _start(text: str | None, index: pd.Index) -> int | str:
    """A number is a year if the data has that year, and otherwise counts rows."""
    if text is None:
        return len(index) * 4 // 5
    if not text.isdecimal():
        return text
    years = np.asarray(getattr(index, "year", index))
    is_year = years[0] > 1000 and int(text) in years
    return int(np.argmax(years == int(text))) if is_year else int(text)


@with_groups
def backtest(
    source: Source,
    choice: Choice,
    horizon: Annotated[int, Option(help="How many rows each origin forecasts.")] = 1,
    start: Annotated[
        str | None,
        Option(
            help="The first date to forecast, or the rows before it. By default, the last fifth."
        ),
    ] = None,
    step: Annotated[int, Option(help="The rows from one origin to the next.")] = 1,
    window: Annotated[int | None, Option(help="How many rows an origin may see.")] = None,
    bayesian: Bayesian = False,
    exog: Exog = None,
    log: Log = None,
    level: Level = 0.9,
    out: Out = None,
    plot: Plot = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Score a model's past forecasts beside a random walk's.

    Without a model's options they are automatic ones. With some, the rest are chosen from the rows
    before the first origin.

    Example: jcoint backtest sales.csv --horizon 3 --start 2017-01 --out forecasts.csv
    """
    require_count("--horizon", horizon, 1)
    check_destinations(source.file, out=out, plot=plot)
    data, known = inputs_of(one_table(source), source, exog)
    first = backtesting.first_origin(_start(start, data.index), as_table(data, gaps={}).calendar)
    model, reasons, logged = proposal_for(data.iloc[:first], choice, log)
    reasons = [_AUTOMATIC] if choice.automatic else reasons
    options: dict[str, Any] = {"step": step, "window": window, "bayesian": bayesian, "level": level}
    result = backtesting.backtest(
        {type(model).__name__: model, "random walk": baselines.RandomWalk()},
        data,
        horizon=horizon,
        start=first,
        exog=known,
        prepare=[prepare.Log()] * logged,
        seed=seed,
        **options,
    )
    facts = {"model": str(model), "reasons": reasons, "level": level}
    finish(
        explained(model, reasons, result),
        facts | {"scores": result.scores.reset_index()},
        as_json,
        (out, csv_of(result.forecasts)),
        (plot, plot_of(result.plot)),
    )
