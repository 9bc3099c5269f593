"""The commands that estimate and test one model of a file's series."""

from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd

from jcoint import stats
from jcoint.cli.commands import FitCommand, TestCommand
from jcoint.cli.inputs import one_table, selection_for
from jcoint.cli.output import check_destinations, csv_of, explained, finish, plot_of
from jcoint.data.table import as_table
from jcoint.errors import DataWarning, InputError, warn
from jcoint.models.pci.specification import PCI
from jcoint.results.summary import Summary
from jcoint.storage import archive


def fit(asked: FitCommand) -> None:
    check_destinations(asked.source.file, out=asked.out, plot=asked.plot, save=asked.save)
    data = one_table(asked.source)
    selection = selection_for(asked.choice, data)
    result: Any = (
        selection.model.sample(data, seed=asked.seed)
        if asked.bayesian
        else selection.model.fit(data)
    )
    summary = result.summary()
    table = summary.to_frame()
    table = table.rename_axis(["group", "parameter"][-table.index.nlevels :]).reset_index()
    facts = (
        asdict(result.diagnostics)
        if asked.bayesian
        else {"loglik": result.loglik, "nobs": result.nobs}
    )
    checks = (
        result.check()
        if asked.bayesian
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
        asked.as_json,
        (asked.out, csv_of(table)),
        (asked.plot, plot_of(result.plot)),
        (asked.save, partial(archive.save, result)),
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


def test(asked: TestCommand) -> None:
    if (
        asked.choice.model == "var"
        or asked.choice.rank is not None
        or asked.choice.volatility != "constant"
    ):
        raise InputError("The tests take no --model var, --rank or --volatility.")
    table = as_table(one_table(asked.source), gaps={})
    if table.gaps:
        gap, table = table.describe_gap(), table.rows(table.gaps.longest_complete())
        if len(table) == 0:
            raise InputError(f"{gap} The tests need a run of rows without gaps.")
        warn(
            f"{gap} The tests use the longest run without gaps, {table.calendar.period}.",
            DataWarning,
        )
    data = table.to_frame()
    model: Any = selection_for(asked.choice, data, "vecm").model
    if isinstance(model, PCI):
        joint: Any = model.fit(data).test(seed=asked.seed, draws=asked.bootstrap or 999)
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
            bootstrap=asked.bootstrap,
            seed=asked.seed,
        )
        found = {name: getattr(model, name) for name in ("lags", "deterministic", "seasons")}
        if asked.as_json:  # the text holds the doubts that rank() warns of
            found |= {"rank": joint.rank(), "johansen": joint.summary().to_frame().reset_index()}
    roots = _unit_roots(data)
    text = f"{Summary('Unit roots, at the 5% level', {}, roots.set_index('series'))}\n\n{joint}"
    finish(text, {"unit_roots": roots} | found, asked.as_json)
