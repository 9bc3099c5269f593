"""The commands that estimate and test one model of a file's series."""

from dataclasses import asdict
from functools import partial
from typing import Annotated, Any

import pandas as pd
from typer import Option

from jcoint import stats
from jcoint.cli.inputs import one_table
from jcoint.cli.options import (
    Bayesian,
    Choice,
    Json,
    Out,
    Plot,
    Save,
    Seed,
    Source,
    with_groups,
)
from jcoint.cli.output import check_destinations, csv_of, explained, finish, plot_of
from jcoint.data.table import as_table
from jcoint.errors import DataWarning, InputError, warn
from jcoint.models.pci.specification import PCI
from jcoint.results.summary import Summary
from jcoint.storage import archive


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
    data = source.chosen(one_table(source))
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
        explained(
            selection.model,
            selection.reasons,
            summary if checks is None else f"{summary}\n\n{checks}",
        ),
        {"model": str(selection.model), "reasons": selection.reasons}
        | facts
        | {"estimates": table, "checks": checks.notes if checks else []},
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
    table = as_table(source.chosen(one_table(source)), gaps={})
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
