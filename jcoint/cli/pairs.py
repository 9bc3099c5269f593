"""The commands that search a file of prices for partial cointegration."""

from functools import partial
from typing import Annotated

from typer import Option

from jcoint.cli.modelling import Save
from jcoint.cli.options import Json, Out, Plot, Seed, Source, named, with_groups
from jcoint.cli.output import check_destinations, csv_of, finish, plot_of
from jcoint.errors import InputError, require_choice
from jcoint.models.autoregression.specification import VECM
from jcoint.models.pci.specification import PCI
from jcoint.results.summary import Summary
from jcoint.storage import archive
from jcoint.workflows import hedge as hedging
from jcoint.workflows import screen as screening

_SHOWN = [
    "target",
    "factor",
    "beta",
    "rho",
    "pvmr",
    "half_life",
    "trace",
    "pvalue",
    "qvalue",
    "status",
]
_SHOWN_ROWS = 20


@with_groups
def screen(
    source: Source,
    model: Annotated[str, Option(help="pci, or vecm for ordinary cointegration.")] = "pci",
    lags: Annotated[int | None, Option(help="For vecm, the order in levels; by default 2.")] = None,
    top: Annotated[int | None, Option(help="Keep only this many of the best pairs.")] = None,
    null: Annotated[
        str, Option(help="data keeps the prices' own tails and volatility; normal does not.")
    ] = "data",
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Fit and test every pair of series, and rank the pairs.

    Example: jcoint screen prices.csv --top 100 --out pairs.csv
    """
    require_choice("--model", model, ("pci", "vecm"))
    require_choice("--null", null, ("data", "normal"))
    if model == "pci" and lags is not None:
        raise InputError("A PCI model takes no --lags.")
    check_destinations(source.file, out=out)
    chosen = PCI() if model == "pci" else VECM(2 if lags is None else lags, 1)
    pairs = screening.screen(source.read(), model=chosen, top=top, null=null, seed=seed)
    found = int(((pairs["qvalue"] < 0.05) & (pairs["status"] == "ok")).sum())
    shown = pairs.filter(_SHOWN).head(top or _SHOWN_ROWS).set_index(["target", "factor"])
    facts = {"pairs kept": f"{len(pairs):,}", "with a q-value below 0.05": f"{found:,}"}
    summary = Summary(f"The best pairs under {chosen}", facts, shown, max_rows=200)
    finish(str(summary), {"model": str(chosen), "pairs": pairs}, as_json, (out, csv_of(pairs)))


@with_groups
def hedge(
    source: Source,
    target: Annotated[str, Option(help="The series to hedge.")],
    search: Annotated[str, Option(help="lasso, full or limited.")] = "lasso",
    max_factors: Annotated[int, Option(help="The most factors to take.")] = 10,
    exclude: Annotated[
        str | None, Option(help="Series that are no candidates, such as a,b.")
    ] = None,
    out: Out = None,
    plot: Plot = None,
    save: Save = None,
    as_json: Json = False,
) -> None:
    """Find the series that best hedge a target.

    Example: jcoint hedge prices.csv --target SPY --search full --plot spread.png
    """
    check_destinations(source.file, out=out, plot=plot, save=save)
    data = source.read()
    left_out = [] if exclude is None else named(exclude, data)
    found = hedging.hedge(data, target, search=search, max_factors=max_factors, exclude=left_out)
    estimates = {
        name: getattr(found.fit, name) for name in ("rho", "sigma_m", "sigma_r", "pvmr", "loglik")
    }
    facts = {"target": target, "factors": found.factors, "beta": found.fit.beta.to_dict()}
    finish(
        f"{found}\n\n{found.fit}",
        facts | estimates | {"steps": found.steps},
        as_json,
        (out, csv_of(found.fit.beta.rename_axis("factor").reset_index())),
        (plot, plot_of(found.fit.plot)),
        (save, partial(archive.save, found.fit)),
    )
