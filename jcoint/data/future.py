"""Values that the user supplies for the rows of a forecast."""

import numpy as np
import pandas as pd

from jcoint.data.calendar import Calendar
from jcoint.data.table import Data, as_table, default_columns
from jcoint.errors import InputError, counted, listing


def future_values(
    data: Data, columns: pd.Index, calendar: Calendar, steps: int, argument: str
) -> np.ndarray:
    """(steps, columns). Dated rows are found by their dates, and others taken in order."""
    future = calendar.following(steps)
    needed = (
        f"{argument}= needs {listing(columns)} for {counted(steps, 'row')}, "
        f"from {future.label(0)} to {future.label(-1)}"
    )
    if isinstance(data, pd.DataFrame) and columns.isin(data.columns).all():
        data = data[list(columns)]
    elif isinstance(data, pd.DataFrame) and not columns.equals(default_columns(len(columns))):
        raise InputError(f"{needed}, but has the columns {listing(data.columns)}.")
    table = as_table(data)
    if len(table.columns) != len(columns):
        raise InputError(f"{needed}, but has {counted(len(table.columns), 'column')}.")
    values, given = table.values, table.calendar
    if "row" not in (given.unit, calendar.unit):
        first = calendar.row_of(given.index)
        holidays = calendar.unit in ("weekday", "trading day")
        skipped = None if first is None else len(calendar.index) - first
        if skipped is None or skipped < (-4 if holidays else 0):
            raise InputError(f"{needed}, but starts at {given.label(0)}.")
        values = values[max(skipped, 0) :]
    elif len(values) > steps:
        raise InputError(f"{needed}, but has {len(values)} rows and no dates to choose them by.")
    if len(values) < steps:
        raise InputError(f"{needed}, but has only {len(values)} of them.")
    return values[:steps]
