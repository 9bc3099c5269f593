"""Choosing a model for a data set, with the reasons."""

from dataclasses import dataclass

import numpy as np

from jcoint.data.checks import check_fittable, rows_for_lags
from jcoint.data.table import Data, Table, as_table
from jcoint.data.terms import VAR_CASES, Terms
from jcoint.errors import counted, listing
from jcoint.models.pci import PCI
from jcoint.models.var import VAR
from jcoint.models.vecm import VECM
from jcoint.stats.johansen import johansen_of
from jcoint.stats.lag_order import choose_lags, default_max_lags, hannan_quinn

_FEWEST_CYCLES = 3  # of the seasons, before dummies for them are considered


@dataclass(frozen=True)
class Selection:
    model: VAR | VECM | PCI
    reasons: tuple[str, ...]


def select_model(data: Data, family: str = "auto") -> Selection:
    """Choose seasons, then lags, then the rank. `family` is `auto`, `var`, `vecm` or `pci`.

    `auto` never chooses PCI, which forecasts only one of the series.
    """
    table = as_table(data)
    if family == "pci":
        target, *factors = table.columns
        following = f"following {listing(factors)} as random walks" if factors else "by itself"
        reason = f"You asked for PCI. It forecasts the first column, {target!r}, {following}."
        return Selection(PCI(target, method="exact"), (reason,))

    check_fittable(table, rows_for_lags(len(table.columns), 1, _terms(None)))
    seasons, reasons = _choose_seasons(table)
    terms = _terms(seasons)
    lags = choose_lags(table, terms)
    most = default_max_lags(table, terms)
    reasons.append(
        f"The Hannan-Quinn criterion prefers {counted(lags, 'lag')}, out of up to {most}."
    )
    if family == "var":
        return Selection(VAR(lags, seasons=seasons), ("You asked for a VAR.", *reasons))

    test = johansen_of(table, lags, "constant", terms)
    rank, series = test.rank(), len(table.columns)
    reasons.append(_explain_rank(rank, series, np.asarray(test.trace_pvalue)))
    if family == "vecm":
        reasons.insert(0, "You asked for a VECM.")
    elif rank == series:
        return Selection(VAR(lags, seasons=seasons), tuple(reasons))
    return Selection(VECM(lags, rank, seasons=seasons), tuple(reasons))


def _terms(seasons: int | None) -> Terms:
    return Terms.of("constant", seasons, VAR_CASES)


def _choose_seasons(table: Table) -> tuple[int | None, list[str]]:
    seasons, unit = table.calendar.natural_seasons, table.calendar.unit
    if seasons is None:
        return None, []
    max_lags = default_max_lags(table, _terms(seasons))
    needed = rows_for_lags(len(table.columns), max_lags, _terms(seasons)).rows
    if len(table) < max(_FEWEST_CYCLES * seasons, 2 * needed):
        return None, ["There are too few rows to estimate a seasonal pattern."]
    plain, seasonal = (hannan_quinn(table, _terms(s), max_lags).min() for s in (None, seasons))
    each = "day of the week" if unit in ("day", "weekday") else unit
    if seasonal < plain:
        return seasons, [f"The series are seasonal: a term for each {each} improves the fit."]
    return None, [f"The series are not seasonal: a term for each {each} does not pay its way."]


def _explain_rank(rank: int, series: int, pvalues: np.ndarray) -> str:
    if rank == series:
        return (
            f"The trace test finds no common trend (p = {pvalues[-1]:.3f} against one), "
            "so the levels are stationary."
        )
    if rank == 0:
        return (
            f"The trace test finds no long-run relation (p = {pvalues[0]:.3f}), "
            "so the model is a VAR of the changes."
        )
    return (
        f"The trace test finds {counted(rank, 'long-run relation')} between the series "
        f"(p = {pvalues[rank - 1]:.3f} for fewer, p = {pvalues[rank]:.3f} for no more)."
    )
