"""Fills the report's template. Every value is escaped, and every figure is embedded."""

import base64
import io
import math
import warnings
from collections.abc import Hashable, Sequence
from importlib import resources
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import pandas as pd

from jcoint.data.calendar import describe
from jcoint.errors import counted
from jcoint.models.posterior import Posterior, inside
from jcoint.plots.fits import data_chart
from jcoint.results.forecast import Forecast, levels_up_to
from jcoint.results.summary import Summary, number
from jcoint.workflows.select import Selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {
    "VAR": "a vector autoregression: each series depends on the recent past of all of them",
    "VECM": "an error-correction model: the series wander, and any long-run relation between them "
    "pulls them back together",
    "PCI": "partial cointegration: the first series follows the others, with a gap that partly "
    "closes again and partly stays",
}
_CHECKED = {
    "deviation": "Size",
    "skewness": "Symmetry",
    "kurtosis": "Outliers",
    "autocorrelation": "Pattern over time",
    "volatility clustering": "Calm and wild spells",
}


def _embedded(figure: "Figure") -> str:
    """As an image, an SVG runs no script. The browser draws its text, and has more letters."""
    import matplotlib
    from matplotlib import pyplot

    buffer = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    pyplot.close(figure)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _rounded(value: float, doubt: float) -> str:
    """To about a hundredth of its uncertainty, since further digits would only be noise."""
    if not (math.isfinite(value) and 1e-9 < doubt < 1e15):
        return number(value)
    digits = 2 - math.floor(math.log10(doubt))
    return f"{round(value, digits):,.{max(digits, 0)}f}"


def _when(label: Hashable) -> str:
    return describe(label, dated=True) if isinstance(label, pd.Timestamp) else str(label)


def _outlooks(forecast: Forecast, data: pd.DataFrame, level: float) -> list[dict]:
    frames, outlooks = (forecast.mean, *forecast.interval(level)), []
    for name in forecast.mean:
        doubt, last = forecast.std[name].iloc[0], data[name].dropna()
        rows = [
            (_when(date), *(_rounded(frame.at[date, name], doubt) for frame in frames))
            for date in forecast.mean.index
        ]
        latest = _when(last.index[-1]), _rounded(last.iloc[-1], doubt)
        outlooks.append({"name": name, "rows": rows, "latest": latest})
    return outlooks


def _verdicts(check: Summary) -> list[tuple]:
    pvalues = check.table["pvalue"].to_numpy().reshape(-1, len(_CHECKED))
    names = check.table.index.get_level_values(0)[:: len(_CHECKED)]
    return list(zip(names, pvalues < 0.01, strict=True))


def render(
    title: str,
    selection: Selection,
    posterior: Posterior,
    forecast: Forecast,
    level: float,
    warned: Sequence[str],
) -> str:
    """`warned` is read last, so it may still grow while the page is made."""
    import jinja2

    inference, chains = inside(posterior)
    table, check = inference.table, posterior.check()
    data, unit = table.to_frame(), table.calendar.unit
    period = table.calendar.period
    noun = "row" if unit in ("row", "number", "period") else unit
    values = {
        "title": title,
        "horizon": counted(len(forecast.mean), noun),
        "level": f"{100 * level:g}%",
        "outlooks": _outlooks(forecast, data, level),
        "fan": _embedded(forecast.plot(levels=levels_up_to(level))),
        "extent": f"{data.shape[1]} series over {counted(len(data), noun)}, {period}",
        "series": [
            (
                name,
                f"{v.count():,}",
                f"{v.isna().sum():,}",
                *(_rounded(x, v.std()) for x in (v.min(), v.mean(), v.max())),
            )
            for name, v in data.items()
        ],
        "history": _embedded(data_chart(data)),
        "model": str(posterior.model),
        "kind": _KINDS[type(posterior.model).__name__],
        "reasons": selection.reasons,
        "draws": f"{chains.total:,}",
        "chains": posterior.diagnostics,
        "converged": chains.doubt is None,
        "checked": _CHECKED.values(),
        "verdicts": _verdicts(check),
        "findings": check.notes,
        "version": version("jcoint"),
    }
    source = (resources.files("jcoint.report") / "page.html").read_text("utf-8")
    options: dict[str, Any] = {"undefined": jinja2.StrictUndefined, "trim_blocks": True}
    return (
        jinja2.Environment(autoescape=True, **options)
        .from_string(source)
        .render(values, warnings=list(warned))
    )
