"""The command that scores past forecasts."""

from typing import Any

import numpy as np
import pandas as pd

from jcoint import baselines, prepare
from jcoint.cli.commands import BacktestCommand
from jcoint.cli.inputs import inputs_of, one_table, proposal_for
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


def backtest(asked: BacktestCommand) -> None:
    require_count("--horizon", asked.horizon, 1)
    check_destinations(asked.source.file, out=asked.out, plot=asked.plot)
    data, known = inputs_of(one_table(asked.source, asked.exog), asked.exog)
    first = backtesting.first_origin(
        _start(asked.start, data.index), as_table(data, gaps={}).calendar
    )
    model, reasons, logged = proposal_for(data.iloc[:first], asked.choice, asked.log)
    reasons = [_AUTOMATIC] if asked.choice.automatic else reasons
    options: dict[str, Any] = {
        "step": asked.step,
        "window": asked.window,
        "bayesian": asked.bayesian,
        "level": asked.level,
    }
    result = backtesting.backtest(
        {type(model).__name__: model, "random walk": baselines.RandomWalk()},
        data,
        horizon=asked.horizon,
        start=first,
        exog=known,
        prepare=[prepare.Log()] * logged,
        seed=asked.seed,
        **options,
    )
    facts = {"model": str(model), "reasons": reasons, "level": asked.level}
    finish(
        explained(model, reasons, result),
        facts | {"scores": result.scores.reset_index()},
        asked.as_json,
        (asked.out, csv_of(result.forecasts)),
        (asked.plot, plot_of(result.plot)),
    )
