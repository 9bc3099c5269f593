"""The commands that model all of a file's series together."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from typer import Option

from jcoint import baselines, stats
from jcoint.cli.options import (
    Bayesian,
    Choice,
    Json,
    Level,
    Out,
    Plot,
    Seed,
    Source,
    with_groups,
)
from jcoint.cli.output import WARNED, check_destinations, csv_of, finish, plot_of
from jcoint.data.table import as_table
from jcoint.errors import DataWarning, InputError, require_count, require_probability, warn
from jcoint.models.pci.specification import PCI
from jcoint.report.page import render
from jcoint.results.forecast import levels_up_to
from jcoint.results.summary import Summary
from jcoint.storage import archive
from jcoint.workflows import backtest as backtesting
from jcoint.workflows.select import Selection

Save = Annotated[Path | None, Option(help="Save the model to this file, for jcoint.load.")]


def _explained(selection: Selection, result: object) -> str:
    reasons = "".join(f"  - {reason}\n" for reason in selection.reasons)
    return f"Model: {selection.model}\n{reasons}\n{result}"


def _facts(selection: Selection) -> dict[str, Any]:
    return {"model": str(selection.model), "reasons": selection.reasons}


@with_groups
def forecast(
    source: Source,
    choice: Choice,
    steps: Annotated[int, Option(help="How many rows ahead to forecast.")],
    level: Level = 0.95,
    out: Out = None,
    plot: Plot = None,
    report: Annotated[Path | None, Option(help="Write a report to this HTML file.")] = None,
    save: Save = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Choose a model, say why, and give a Bayesian forecast.

    Example: jcoint forecast sales.xlsx --steps 12 --out forecast.csv --report report.html
    """
    require_count("--steps", steps, 1)
    require_count("--seed", seed, 0)
    require_probability("--level", level, example=0.9)
    check_destinations(source.file, out=out, plot=plot, report=report, save=save)
    data = source.read()
    selection = choice.select(data)
    posterior = selection.model.sample(data, seed=seed)
    result = posterior.forecast(steps)
    table = result.to_frame(level)

    def write_report(path: Path) -> None:
        page = render(source.file.stem, selection, posterior, result, level, WARNED)
        path.write_text(page, "utf-8", "replace")

    facts = {"level": level, "forecast": table, "diagnostics": asdict(posterior.diagnostics)}
    finish(
        _explained(selection, result.summary(level)),
        _facts(selection) | facts,
        as_json,
        (out, csv_of(table)),
        (plot, plot_of(partial(result.plot, levels=levels_up_to(level)))),
        (save, partial(archive.save, posterior)),
        (report, write_report),
    )


@with_groups
def fit(
    source: Source,
    choice: Choice,
    bayesian: Bayesian = False,
    out: Out = None,
    plot: Plot = None,
    save: Save = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Estimate a model, and print its parameters and checks.

    Example: jcoint fit rates.csv --model vecm --lags 2 --rank 1 --save rates.jcoint
    """
    check_destinations(source.file, out=out, plot=plot, save=save)
    data = source.read()
    selection = choice.select(data)
    result: Any = selection.model.sample(data, seed=seed) if bayesian else selection.model.fit(data)
    summary = result.summary()
    table = summary.to_frame()
    table = table.rename_axis(["group", "parameter"][-table.index.nlevels :]).reset_index()
    facts = (
        asdict(result.diagnostics) if bayesian else {"loglik": result.loglik, "nobs": result.nobs}
    )
    checks = (
        result.check()
        if bayesian
        else None
        if isinstance(result.model, PCI)
        else result.diagnose().summary()
    )
    finish(
        _explained(selection, summary if checks is None else f"{summary}\n\n{checks}"),
        _facts(selection) | facts | {"estimates": table, "checks": checks.notes if checks else []},
        as_json,
        (out, csv_of(table)),
        (plot, plot_of(result.plot)),
        (save, partial(archive.save, result)),
    )


def _unit_roots(data: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, values in data.items():
        adf, kpss = stats.adf(values), stats.kpss(values)
        verdicts = {(True, False): "stationary", (False, True): "wanders"}
        verdict = verdicts.get((adf.pvalue < 0.05, kpss.pvalue < 0.05), "unclear")
        rows.append((name, adf.statistic, adf.pvalue, kpss.statistic, kpss.pvalue, verdict))
    return pd.DataFrame(
        rows, columns=["series", "adf", "adf_pvalue", "kpss", "kpss_pvalue", "verdict"]
    )


@with_groups
def test(
    source: Source,
    choice: Choice,
    bootstrap: Annotated[
        int, Option(help="Draws, such as 999, for Johansen p-values that hold in short samples.")
    ] = 0,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Test each series for a unit root, and all for cointegration.

    With --model pci, the second test is of partial cointegration, and otherwise Johansen's.

    Example: jcoint test rates.csv --lags 2 --deterministic restricted_constant
    """
    if choice.model == "var" or choice.rank is not None or choice.volatility != "constant":
        raise InputError("The tests take no --model var, --rank or --volatility.")
    table = as_table(source.read(), gaps={})
    if table.gaps:
        gap, table = table.describe_gap(), table.rows(table.gaps.longest_complete())
        if len(table) == 0:
            raise InputError(f"{gap} The tests need a run of rows without gaps.")
        warn(
            f"{gap} The tests use the longest run without gaps, {table.calendar.period}.",
            DataWarning,
        )
    data = table.to_frame()
    model: Any = choice.select(data, "vecm").model
    if isinstance(model, PCI):
        joint: Any = model.fit(data).test(seed=seed, draws=bootstrap or 999)
        parts = {"random_walk": joint.random_walk, "ar1": joint.ar1, "both": joint}
        found: dict[str, Any] = {
            "partial_cointegration": {
                n: {"statistic": t.statistic, "pvalue": t.pvalue} for n, t in parts.items()
            }
        }
    else:
        joint = stats.johansen(
            data,
            model.lags,
            deterministic=model.deterministic,
            seasons=model.seasons,
            bootstrap=bootstrap,
            seed=seed,
        )
        found = {name: getattr(model, name) for name in ("lags", "deterministic", "seasons")}
        if as_json:  # the text holds the doubts that rank() warns of
            found |= {"rank": joint.rank(), "johansen": joint.summary().to_frame().reset_index()}
    roots = _unit_roots(data)
    text = f"{Summary('Unit roots, at the 5% level', {}, roots.set_index('series'))}\n\n{joint}"
    finish(text, {"unit_roots": roots} | found, as_json)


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
    level: Level = 0.9,
    out: Out = None,
    plot: Plot = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Score a model's past forecasts beside a random walk's.

    The model is chosen from the rows before the first origin.

    Example: jcoint backtest sales.csv --horizon 3 --start 2017-01 --out forecasts.csv
    """
    require_count("--horizon", horizon, 1)
    check_destinations(source.file, out=out, plot=plot)
    data = source.read()
    first = backtesting.first_origin(_start(start, data.index), as_table(data, gaps={}).calendar)
    selection = choice.select(data.iloc[:first])
    models = {
        type(selection.model).__name__: selection.model,
        "random walk": baselines.RandomWalk(),
    }
    options: dict[str, Any] = {"step": step, "window": window, "bayesian": bayesian, "level": level}
    result = backtesting.backtest(models, data, horizon=horizon, start=first, seed=seed, **options)
    finish(
        _explained(selection, result),
        _facts(selection) | {"level": level, "scores": result.scores.reset_index()},
        as_json,
        (out, csv_of(result.forecasts)),
        (plot, plot_of(result.plot)),
    )
