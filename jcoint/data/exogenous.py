"""Exogenous columns: lining them up with the data, and with the rows of a forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jcoint.data.frames import as_pandas
from jcoint.data.future import future_values
from jcoint.data.table import Data, Exogenous, Table, as_frame, as_table, in_time_order
from jcoint.errors import InputError, counted, listing

ARGUMENTS = ("exog", "restricted_exog")


def _named(given: Data, argument: str) -> pd.DataFrame:
    given = as_pandas(given)
    frame = as_frame(given)
    if isinstance(given, pd.DataFrame) or getattr(given, "name", None) is not None:
        return frame
    return frame.set_axis([f"{argument}{i + 1}" for i in range(frame.shape[1])], axis=1)


def _in_rows_of(table: Table, data: Data, given: Data, argument: str) -> pd.DataFrame:
    """Dated rows are matched by their dates, and others row for row with the data as it came."""
    frame, own_index = _named(given, argument), as_frame(data).index
    ordered, calendar = in_time_order(frame, gaps=True)
    if "row" in (calendar.unit, table.calendar.unit):
        if len(frame) != len(own_index):
            raise InputError(
                f"{argument}= has {len(frame)} rows, and the data has {len(own_index)}."
            )
        ordered, calendar = in_time_order(frame.set_axis(own_index), gaps=True)
    return ordered.set_axis(calendar.index).reindex(table.calendar.index)


def with_exog(table: Table, data: Data, exog: Data | None, restricted: Data | None) -> Table:
    frames = {
        argument: _in_rows_of(table, data, given, argument)
        for argument, given in zip(ARGUMENTS, (exog, restricted), strict=True)
        if given is not None
    }
    if not frames:
        return table
    joined = as_table(pd.concat(frames.values(), axis=1))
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


def history_with_exog(history: Table, fitted: Table, *given: Data | None, whole: bool) -> Table:
    """Look up the history's exogenous values, among the fitted ones and those given by date.

    Unless the `whole` past is filtered, only the last restricted values are needed.
    """
    if fitted.exog is None:
        return history
    known = pd.DataFrame(fitted.exog.values, fitted.calendar.index, fitted.exog.names)
    for _, columns, values in _groups(fitted.exog, (given[0], given[1])):
        if isinstance(values, pd.DataFrame | pd.Series):
            frame, calendar = in_time_order(as_frame(values), gaps=True)
            if calendar.unit != "row":
                known = frame.set_axis(calendar.index).reindex(columns=columns).combine_first(known)
    found = known.reindex(history.calendar.index, columns=fitted.exog.names).to_numpy(float)
    if history.calendar.unit == "row" and history.calendar.start is None:
        found = np.full_like(found, np.nan)
    needed = found if whole else found[-1:, fitted.exog.n_unrestricted :]
    if np.isnan(needed).any():
        raise InputError(
            f"Forecasting from history= needs {listing(fitted.exog.names)} for its last "
            f"{counted(len(needed), 'row')} too. Pass them by date, together with the future ones."
        )
    return replace(history, exog=fitted.exog._replace(values=np.nan_to_num(found)))
