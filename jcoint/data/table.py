"""One data set, checked and in time order."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcoint.data.frames import as_pandas
from jcoint.data.gaps import Gaps, find_gaps
from jcoint.data.time.calendar import Calendar
from jcoint.data.time.dates import looks_like_time
from jcoint.data.time.labels import as_times, sorted_by_time, times_like
from jcoint.data.time.spacing import infer_calendar
from jcoint.errors import InputError, listing, require_concrete

Data: TypeAlias = pd.DataFrame | pd.Series | ArrayLike

# Variances and their ratios must fit in a float64.
LARGEST = 1e70
SMALLEST = 1e-70


class Exogenous(NamedTuple):
    """Exogenous regressors, whose `values` are (time, columns).

    The last `n_restricted` columns enter only the cointegrating relations of a VECM.
    """

    values: np.ndarray
    names: pd.Index
    n_restricted: int

    @property
    def n_unrestricted(self) -> int:
        return len(self.names) - self.n_restricted


@dataclass(frozen=True, eq=False)
class Table:
    """One data set: finite float64 `values` (time, series), with their labels and regressors.

    Where the data has missing values, `values` interpolates them and `gaps` has the observations.
    """

    values: np.ndarray
    columns: pd.Index
    calendar: Calendar
    gaps: Gaps | None = None
    exog: Exogenous | None = None

    def __len__(self) -> int:
        return len(self.values)

    def to_frame(self) -> pd.DataFrame:
        """Return the observations as a new frame, with NaN where one is missing."""
        observed = self.values if self.gaps is None else self.gaps.observed
        return pd.DataFrame(observed, self.calendar.index, self.columns, copy=True)

    @property
    def aggregation_weights(self) -> np.ndarray | None:
        """`gaps.weights` if any series is published as a mean or a sum, and otherwise None."""
        return self.gaps.weights if self.gaps and self.gaps.weights.shape[1] > 1 else None

    def describe_gap(self) -> str:
        """Return a sentence that names the first missing value."""
        row, column = np.argwhere(self.to_frame().isna())[0]
        return f"Column {self.columns[column]!r} has no value at {self.calendar.label(row)}."

    def rows(self, rows: slice) -> "Table":
        """Return a table of these rows, in which any interpolated values count as observed."""
        start = None if self.calendar.start is None else self.calendar.start + (rows.start or 0)
        calendar = replace(self.calendar, index=self.calendar.index[rows], start=start)
        exog = self.exog and self.exog._replace(values=self.exog.values[rows])
        return Table(self.values[rows], self.columns, calendar, None, exog)

    def with_first(self, column: Hashable) -> "Table":
        """Return the table with this column first, or unchanged if it is None."""
        if column is None:
            return self
        return self.with_columns(order_with_first(self.columns, column))

    def with_columns(self, order: list[int] | np.ndarray) -> "Table":
        """Return the table of the columns at these positions, or under this mask."""
        gaps = self.gaps and self.gaps.reordered(order)
        return replace(self, values=self.values[:, order], columns=self.columns[order], gaps=gaps)


def order_with_first(columns: pd.Index, column: Hashable) -> list[int]:
    """Return the positions of the columns, with this one's first."""
    if column not in columns:
        raise InputError(f"There is no column {column!r}. The data has {listing(columns)}.")
    first = columns.get_loc(column)
    return [first, *(i for i in range(len(columns)) if i != first)]


@lru_cache(maxsize=64)
def _default_columns(count: int) -> pd.Index:
    return pd.Index([f"y{i + 1}" for i in range(count)])


def default_columns(count: int) -> pd.Index:
    """Return the names y1, y2, … for data that has none."""
    return _default_columns(count).view()  # A view keeps a user's renaming out of the cache.


def as_table(
    data: Data,
    *,
    gaps: Mapping[Hashable, str] | None = None,
    like: Calendar | None = None,
    fallback: np.ndarray | None = None,
) -> Table:
    """Check a user's data, put it in time order, and return it as a `Table`.

    Args:
        data: A frame, a series or a (time, series) array.
        gaps: None makes missing values an error. A mapping allows them, even if empty, and gives
            the aggregation of any columns that are means or sums.
        like: The calendar of other rows of the same data.
        fallback: A guess for each series, which may then have fewer than two values.
    """
    if type(data) is np.ndarray and data.ndim == 2 and data.dtype == float and data.size:
        # Building a frame would take longer than a small fit.
        table = Table(
            data.copy(), default_columns(data.shape[1]), Calendar(pd.RangeIndex(len(data)))
        )
        if not gaps and (np.abs(data) <= LARGEST).all():
            return table
    frame, calendar = in_time_order(named_frame(data), gaps=gaps is not None, like=like)
    return table_of(frame, calendar, gaps, fallback)


def named_frame(data: Data) -> pd.DataFrame:
    """Return the data as a frame, and raise if it is empty or two columns share a name."""
    frame = as_frame(data)
    if 0 in frame.shape:
        raise InputError(
            f"The data is empty: it has {len(frame)} rows and {frame.shape[1]} columns."
        )
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"Two columns are named {repeated!r}. Rename or drop one.")
    return frame


def table_of(
    frame: pd.DataFrame,
    calendar: Calendar,
    gaps: Mapping[Hashable, str] | None = None,
    fallback: np.ndarray | None = None,
) -> Table:
    """Return `as_table` of a frame whose rows are already those of `calendar`."""
    table = Table(numbers_of(frame, calendar), frame.columns.to_flat_index(), calendar)
    return checked(table, gaps, fallback)


def checked(
    table: Table, gaps: Mapping[Hashable, str] | None, fallback: np.ndarray | None = None
) -> Table:
    """Return the table with each NaN interpolated, if `gaps` allows missing values.

    Any other value that is not finite, or is too large, is an error. The rest is as in `as_table`.
    """
    if gaps is not None and (gaps or np.isnan(table.values).any()):
        check_finite(replace(table, values=np.where(np.isnan(table.values), 0, table.values)))
        guesses, description = find_gaps(
            table.values, table.columns, table.calendar, gaps, fallback
        )
        table = replace(table, values=guesses, gaps=description)
    check_finite(table)
    return table


def as_frame(data: Data) -> pd.DataFrame:
    """Return any kind of data as a frame, without checking its values or sorting its rows."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame("y1" if data.name is None else data.name)
    array = as_array(data)
    if array.ndim not in (1, 2):
        description = (
            f"an array of shape {array.shape}" if array.ndim else f"a {type(data).__name__}"
        )
        advice = " For many data sets, use fit_batch." if array.ndim == 3 else ""
        advice = " For a file, use read_table." if isinstance(data, str) else advice
        raise InputError(
            f"Data must be a DataFrame or a (time, series) array, not {description}.{advice}"
        )
    array = array[:, None] if array.ndim == 1 else array
    return pd.DataFrame(array, columns=default_columns(array.shape[1]), copy=False)


def as_array(data: Data) -> np.ndarray:
    """Return the data as an array, with NaN for masked values."""
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(float), np.nan)
    try:
        return np.asarray(data)
    except ValueError:
        raise InputError("The data's rows do not all have the same length.") from None
    except TypeError:
        require_concrete("The data", data)
        raise


def in_time_order(
    frame: pd.DataFrame, *, gaps: bool = False, like: Calendar | None = None
) -> tuple[pd.DataFrame, Calendar]:
    """Return the frame sorted by time, and its calendar.

    With `gaps`, a missing date gets a row of NaN. `like` is as in `as_table`.
    """
    times = times_like(frame.index, like) if like else as_times(frame.index)
    if times is None:
        index = frame.index
        consecutive = index.inferred_type == "integer" and (np.diff(index) == 1).all()
        return frame, Calendar(index if consecutive else pd.RangeIndex(len(frame)))
    if like and like.hours is not None and getattr(like.index, "tz", None):
        times = like.then(times)[1:] if isinstance(times, pd.DatetimeIndex) else times
    order, ordered = sorted_by_time(times)
    if ordered is not times:
        frame = frame.iloc[order]
        times = ordered
    calendar = infer_calendar(times, gaps=gaps, like=like)
    if len(calendar.index) > len(frame):
        frame = frame.set_axis(times).reindex(calendar.index)
    return frame, calendar


def numbers_of(frame: pd.DataFrame, calendar: Calendar) -> np.ndarray:
    """Return a frame's values as floats, or raise an error that names a cell that is no number."""
    if (values := frame.to_numpy()).dtype.kind in "fiub":
        return np.array(values, float, order="C")
    columns = []
    for name, column in frame.items():
        as_index = f"If it holds the dates, make it the index: data.set_index({name!r})."
        if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
            advice = "" if column.dtype.kind == "c" else f" {as_index}"
            raise InputError(f"Column {name!r} holds {column.dtype}, not real numbers.{advice}")
        numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        text = np.isnan(numbers) & column.notna().to_numpy()
        if text.any():
            row = int(text.argmax())
            advice = as_index if looks_like_time(column.iloc[row]) else "Correct it or drop it."
            raise InputError(
                f"Column {name!r} has the text {str(column.iloc[row])!r} at {calendar.label(row)}, "
                f"where a number should be. {advice}"
            )
        columns.append(numbers)
    return np.column_stack(columns)


def check_finite(table: Table) -> None:
    """Raise an error that names the first value that is missing, infinite or too large."""
    usable = np.abs(table.values) <= LARGEST
    if usable.all():
        return
    row, column = np.argwhere(~usable)[0]
    value = table.values[row, column]
    name = table.columns[column]
    at = table.calendar.label(row)
    if np.isnan(value):
        raise InputError(
            f"Column {name!r} has no value at {at}. Fill it in, or use the rows on one side of it."
        )
    if np.isinf(value):
        raise InputError(
            f"Column {name!r} is infinite at {at}. Correct it; is it the logarithm of zero?"
        )
    raise InputError(f"Column {name!r} is {value:g} at {at}, too large to work with. Rescale it.")
