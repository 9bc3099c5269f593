"""Exogenous columns: lining them up with the data, and with the rows of a forecast."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jcoint.data.calendar import TRADING, Calendar
from jcoint.data.frames import as_pandas
from jcoint.data.future import future_values, known_values, one_column
from jcoint.data.table import (
    Data,
    Exogenous,
    Table,
    as_frame,
    in_time_order,
    named_frame,
    numbers_of,
    table_of,
)
from jcoint.errors import DataWarning, InputError, counted, listing, warn

ARGUMENTS = ("exog", "restricted_exog")


def _named(given: Data, argument: str) -> pd.DataFrame:
    given = as_pandas(given)
    frame = as_frame(given)
    if isinstance(given, pd.DataFrame) or getattr(given, "name", None) is not None:
        return frame
    return frame.set_axis([f"{argument}{i + 1}" for i in range(frame.shape[1])], axis=1)


def _rows_of(given: Calendar, wanted: Calendar) -> np.ndarray:
    """Where each wanted row is among the given ones, or −1.

    A month is the same month, whether it is written as a period, its first day or its last.
    """
    exact = pd.Series(np.arange(len(given.index)), given.index).reindex(wanted.index, fill_value=-1)
    alike = given.unit == wanted.unit or (given.unit, wanted.unit) == ("day", "weekday")
    alike |= len(given.index) <= 2 and given.unit == "period" and wanted.unit != "number"
    if all(isinstance(calendar.index, pd.PeriodIndex) for calendar in (given, wanted)):
        alike &= given.index.freq == wanted.index.freq or wanted.unit in TRADING
    if (exact < 0).any() and alike and "row" not in (given.unit, wanted.unit):
        keys = wanted.keys(given.index)
        if keys.is_unique and wanted.has_periods_of(given.index):
            return keys.get_indexer(wanted.keys(wanted.index))
    return exact.to_numpy()


def _at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.where(rows[:, None] < 0, np.nan, values[rows])


def _in_rows_of(table: Table, data: Data, given: Data, argument: str) -> pd.DataFrame:
    """Dated rows are matched by their dates, and others row for row with the data as it came."""
    if isinstance(given, Mapping):
        if not given:
            raise InputError(f"{argument}= is empty. Leave it out.")
        columns = (one_column(values, name, argument) for name, values in given.items())
        return pd.concat([_in_rows_of(table, data, one, argument) for one in columns], axis=1)
    frame, own_index, own = _named(given, argument), as_frame(data).index, table.calendar
    ordered, calendar = in_time_order(frame, gaps=True, like=own)
    if "row" in (calendar.unit, own.unit):
        if len(frame) != len(own_index):
            raise InputError(
                f"{argument}= has {len(frame)} rows, and the data has {len(own_index)}."
            )
        ordered, calendar = in_time_order(frame.set_axis(own_index), gaps=True)
    rows = _rows_of(calendar, own)
    if (rows < 0).any():
        raise InputError(
            f"{argument}= has no value at {own.label(int(rows.argmin()))}. Its rows run from "
            f"{calendar.period}, and it needs one for each of the data's, from {own.period}."
        )
    if own.unit in ("month", "quarter", "year") and len(rows) > 1 and np.diff(rows).min() > 1:
        warn(
            f"{argument}= has several rows for each {own.unit}. Took only those on the data's own "
            f"dates, such as {own.label(0)}. For a mean or a sum, resample it first.",
            DataWarning,
        )
    return pd.DataFrame(known_values(ordered.iloc[rows], own, argument), columns=frame.columns)


def with_exog(table: Table, data: Data, exog: Data | None, restricted: Data | None) -> Table:
    frames = {
        argument: _in_rows_of(table, data, given, argument)
        for argument, given in zip(ARGUMENTS, (exog, restricted), strict=True)
        if given is not None
    }
    if not frames:
        return table
    joined = table_of(named_frame(pd.concat(frames.values(), axis=1)), table.calendar)
    if taken := [name for name in joined.columns if name in {*table.columns, "constant", "trend"}]:
        raise InputError(f"The name {listing(taken)} is taken by a series or a term. Rename it.")
    n_restricted = frames["restricted_exog"].shape[1] if restricted is not None else 0
    return replace(table, exog=Exogenous(joined.values, joined.columns, n_restricted))


def _groups(known: Exogenous | None, given: tuple[Data | None, Data | None]) -> list[tuple]:
    names = known.names if known else pd.Index([])
    split = known.n_unrestricted if known else 0
    groups = list(
        zip(ARGUMENTS, (names[:split], names[split:]), map(as_pandas, given), strict=True)
    )
    for argument, columns, values in groups:
        if values is not None and len(columns) == 0:
            raise InputError(f"The model was fitted without {argument}=, so leave it out here too.")
    return [group for group in groups if len(group[1])]


def future_exog(table: Table, steps: int, *given: Data | None) -> tuple[Table, np.ndarray | None]:
    """The table with any holidays known, and (steps, columns) from both arguments, or None."""
    parts = []
    for argument, columns, values in _groups(table.exog, (given[0], given[1])):
        part, calendar = future_values(values, columns, table.calendar, steps, argument)
        table = replace(table, calendar=calendar)
        parts.append(part)
    return table, np.hstack(parts) if parts else None


def _dated(given: object, argument: str) -> Iterator[pd.DataFrame]:
    """The parts of an argument that can have dates."""
    if isinstance(given, pd.DataFrame | pd.Series):
        yield as_frame(given)
    for name, values in given.items() if isinstance(given, Mapping) else ():
        if isinstance(as_pandas(values), pd.DataFrame | pd.Series):
            yield one_column(values, name, argument)


def history_with_exog(history: Table, fitted: Table, *given: Data | None, whole: bool) -> Table:
    """Look up the history's exogenous values, among the fitted ones and those given by date.

    Unless the `whole` past is filtered, only the last restricted values are needed.
    """
    if fitted.exog is None:
        return history
    found = _at(fitted.exog.values, _rows_of(fitted.calendar, history.calendar))
    for argument, columns, values in _groups(fitted.exog, (given[0], given[1])):
        for part in _dated(values, argument):
            frame, calendar = in_time_order(part, gaps=True, like=fitted.calendar)
            if calendar.unit != "row":
                numbers = numbers_of(frame.reindex(columns=columns), calendar)
                newer = _at(numbers, _rows_of(calendar, history.calendar))
                own = fitted.exog.names.get_indexer(columns)
                found[:, own] = np.where(np.isnan(newer), found[:, own], newer)
    if history.calendar.unit == "row" and history.calendar.start is None:
        found = np.full_like(found, np.nan)
    needed = found if whole else found[-1:, fitted.exog.n_unrestricted :]
    if np.isnan(needed).any():
        raise InputError(
            f"Forecasting from history= needs {listing(fitted.exog.names)} for its last "
            f"{counted(len(needed), 'row')} too. Pass them by date, together with the future ones."
        )
    return replace(history, exog=fitted.exog._replace(values=np.nan_to_num(found)))
