"""The commands that search a file of prices for partial cointegration."""

from functools import partial

from jcoint.cli.commands import HedgeCommand, ScreenCommand
from jcoint.cli.inputs import named, read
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


def screen(asked: ScreenCommand) -> None:
    require_choice("--model", asked.model, ("pci", "vecm"))
    require_choice("--null", asked.null, ("data", "normal"))
    if asked.model == "pci" and asked.lags is not None:
        raise InputError("A PCI model takes no --lags.")
    check_destinations(asked.source.file, out=asked.out)
    model = PCI() if asked.model == "pci" else VECM(2 if asked.lags is None else asked.lags, 1)
    pairs = screening.screen(
        read(asked.source), model=model, top=asked.top, null=asked.null, seed=asked.seed
    )
    found = int(((pairs["qvalue"] < 0.05) & (pairs["status"] == "ok")).sum())
    shown = pairs.filter(_SHOWN).head(asked.top or _SHOWN_ROWS).set_index(["target", "factor"])
    facts = {"pairs kept": f"{len(pairs):,}", "with a q-value below 0.05": f"{found:,}"}
    summary = Summary(f"The best pairs under {model}", facts, shown, max_rows=200)
    finish(
        str(summary),
        {"model": str(model), "pairs": pairs},
        asked.as_json,
        (asked.out, csv_of(pairs)),
    )


def hedge(asked: HedgeCommand) -> None:
    check_destinations(asked.source.file, out=asked.out, plot=asked.plot, save=asked.save)
    data = read(asked.source)
    left_out = [] if asked.exclude is None else named(asked.exclude, list(data))
    found = hedging.hedge(
        data, asked.target, search=asked.search, max_factors=asked.max_factors, exclude=left_out
    )
    estimates = {
        name: getattr(found.fit, name) for name in ("rho", "sigma_m", "sigma_r", "pvmr", "loglik")
    }
    facts = {"target": asked.target, "factors": found.factors, "beta": found.fit.beta.to_dict()}
    finish(
        f"{found}\n\n{found.fit}",
        facts | estimates | {"steps": found.steps},
        asked.as_json,
        (asked.out, csv_of(found.fit.beta.rename_axis("factor").reset_index())),
        (asked.plot, plot_of(found.fit.plot)),
        (asked.save, partial(archive.save, found.fit)),
    )
