"""The groups of a posterior's `idata`, made in one way from what any `Checkable` family gives."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jcoint.bayes.chains import PRIOR, ParameterDraws
from jcoint.bayes.inference_data import Group, parameter_group
from jcoint.data.scored_rows import is_complete, scored_rows
from jcoint.data.table import Table
from jcoint.errors import require_room
from jcoint.models.contracts import Checkable, Sampler
from jcoint.results.labels import Labels

_REPLICATES = 200  # ArviZ 0.23 draws a curve for each.
_MAX_REPLICATED_VALUES = 5_000_000
_JITTER = 1e-8
_AXES = ("chain", "draw", "sample", "time", "change time")


def arviz_groups(
    family: Sampler, table: Table, source: ParameterDraws, labels: Labels
) -> dict[str, Group]:
    """Give the groups under ArviZ's names. A family that is not `Checkable` has only its draws."""
    kind = "prior" if source.kind == PRIOR else "posterior"
    groups = {kind: parameter_group(source.draws, labels)}
    if isinstance(family, Checkable):
        if source.kind != PRIOR:
            groups["log_likelihood"] = _log_likelihood(family, table, source)
        groups["observed_data"], groups[f"{kind}_predictive"] = _predictive(family, table, source)
    return {name: group for name, group in groups.items() if group.values}


# The log-likelihood.


def _on_scored_rows(
    values: np.ndarray, dates: pd.Index, table: Table
) -> tuple[np.ndarray, pd.Index]:
    """Keep the rows that every model of the table scores.

    If gaps leave fewer than half of the family's rows, its own `loo` matters more, so all are kept.
    """
    is_scored = dates.isin(table.calendar.index[scored_rows(table)])
    if is_scored.all() or is_scored.mean() < 0.5:
        return values, dates
    return values[:, is_scored], dates[is_scored]


def _with_first_row(
    values: np.ndarray, dates: pd.Index, table: Table
) -> tuple[np.ndarray, pd.Index]:
    """Add a zero for the first complete row, on which the density is conditional.

    All that `arviz.compare` checks is the number of rows. With this one there are more than the
    table has `scored_rows`, so a density of some columns cannot be ranked beside one of all.
    """
    first = int(is_complete(table).argmax())
    return np.pad(values, ((0, 0), (1, 0))), table.calendar.index[[first]].append(dates)


def _jittered(values: np.ndarray, source: ParameterDraws) -> np.ndarray:
    """Break the ties in each row whose value is the same in all draws.

    Equal importance weights are ideal, but ArviZ cannot fit a Pareto tail to them: 0.23 warns of an
    infinite shape, and 1.x raises. Evenly spaced weights have a bounded tail.
    """
    is_constant = np.ptp(values, axis=0) == 0
    if not is_constant.any():
        return values
    # Shuffling keeps the jitter from looking like a trend along the chains.
    jitter = np.random.default_rng(0).permutation(np.linspace(-_JITTER, _JITTER, source.total))
    values = np.require(values, float, "W")
    values[:, is_constant] += jitter[:, None]
    return values


def _log_likelihood(family: Checkable, table: Table, source: ParameterDraws) -> Group:
    require_room(*source.size, len(table))
    values, dates = family.pointwise_loglik(table, source)
    if not len(dates):
        return Group({}, {}, {})
    is_joint = family.data_rules.forecast_series is None
    values, dates = (_on_scored_rows if is_joint else _with_first_row)(values, dates, table)
    values = _jittered(values, source).reshape(*source.size, len(dates))
    return Group({"y": values}, {"y": ["time"]}, {"time": dates})


# The data and its replicates.


def _replicate_size(table: Table, source: ParameterDraws) -> tuple[int, int]:
    """Choose the (chain, draw) of the replicates, which are fewer for a large table."""
    affordable = max(_MAX_REPLICATED_VALUES // table.values.size, 1)
    count = min(_REPLICATES, source.total, affordable)
    chains = source.size[0]
    # ArviZ warns of more chains than draws, so in that case the chains are pooled.
    return (chains, count // chains) if count >= chains**2 else (1, count)


def _variable_names(columns: pd.Index) -> Iterator[str]:
    """Name each series so that netCDF takes it, and no two variables or axes share a name."""
    taken = set(_AXES)
    for column in columns:
        name = " ".join(str(column).replace("/", "_").split()) or "y"
        while taken & (own := {name, f"{name} time", f"{name} change", f"{name} change time"}):
            name += "_"
        taken |= own
        yield name


def _predictive(family: Checkable, table: Table, source: ParameterDraws) -> tuple[Group, Group]:
    """Give the observed values and their replicates, as two variables for each series.

    ArviZ pools all the axes of a variable, so one array would mix the series' units. The changes
    are there because the levels of a persistent series say little about its model.
    """
    size = _replicate_size(table, source)
    count = math.prod(size)
    one_step = family.replicate_one_step(table, source, count)
    replicates = family.replicate(table, source, count) if one_step is None else one_step
    data = table.to_frame().to_numpy()
    observed = Group({}, {}, {})
    draw_numbers = np.arange(size[1]) * source.total // count
    predicted = Group({}, {}, {"draw": draw_numbers})
    shared_axes = {"time": len(table), "change time": len(table) - 1}

    def add(name: str, axis: str, rows: np.ndarray, values: np.ndarray, draws: np.ndarray) -> None:
        # ArviZ's statistics do not skip NaN, so a variable with gaps has an axis of its own.
        kept = ~np.isnan(draws).all(axis=0)
        if kept.sum() < 2:
            return
        dim = axis if kept.sum() == shared_axes[axis] else f"{name} time"
        observed.values[name] = values[kept]
        predicted.values[name] = draws[:, kept].reshape(*size, -1)
        for group in (observed, predicted):
            group.dims[name] = [dim]
            group.coords[dim] = table.calendar.index[rows[kept]]

    for column, name in enumerate(_variable_names(family.data_rules.forecast_columns(table))):
        rows = np.flatnonzero(~np.isnan(data[:, column]))
        values = data[rows, column]
        draws = replicates[:, rows, column]
        before = draws[:, :-1] if one_step is None else values[:-1]
        add(name, "time", rows, values, draws)
        add(f"{name} change", "change time", rows[1:], np.diff(values), draws[:, 1:] - before)
    return observed, predicted
