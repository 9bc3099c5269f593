"""From the arguments of a forecast to its origin: the rows that it starts from, and its inputs."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from jcoint.data.conditions import Conditions, read_conditions
from jcoint.data.exogenous import ARGUMENTS, future_exog, history_with_exog
from jcoint.data.history import after_fitted_rows, as_history, rows_among_fitted
from jcoint.data.rules import DataRules
from jcoint.data.table import Data, Table
from jcoint.errors import InputError
from jcoint.models.price_jumps import warn_of_jumps_in_new_rows

FutureValues = Mapping[str, Data | None]  # by the name of the argument, such as "exog"


class ForecastRequest(NamedTuple):
    """The arguments of `forecast`, as the user gave them."""

    steps: int
    history: Data | None = None
    future: FutureValues = MappingProxyType({})
    given: object = None


class ForecastOrigin(NamedTuple):
    """The arguments of `forecast`, checked.

    Attributes:
        steps: The horizon.
        table: The fitted table or the history. Its calendar also gives the forecast's dates.
        rows: The data that the forecast is conditioned on. It is `table`, preceded by any earlier
            fitted rows that a Kalman filter needs.
        future_regressors: (step, column), the values that are known for the forecast's rows.
        conditions: The values that a conditional forecast fixes.
    """

    steps: int
    table: Table
    rows: Table
    future_regressors: np.ndarray | None
    conditions: Conditions | None


def history_table(history: Data | None, fitted: Table, rules: DataRules, least_rows: int) -> Table:
    """Read other rows of the fitted series. None stands for the fitted rows."""
    if history is None:
        return fitted
    return as_history(
        history, fitted, rows=least_rows, gaps=rules.gaps, sparse=rules.sparse_history
    )


def origin_of(
    fitted: Table,
    request: ForecastRequest,
    rules: DataRules,
    *,
    least_rows: int,
    all_regressors: bool = False,
) -> ForecastOrigin:
    """Check a forecast's arguments against the fitted table, and give its origin.

    A history must have at least `least_rows` rows. The regressors are needed for all its rows if it
    has gaps or `all_regressors` is true, and otherwise only for its last row.
    """
    steps = request.steps
    table = history_table(request.history, fitted, rules, least_rows)
    regressors = [request.future.get(argument) for argument in ARGUMENTS]
    if request.history is not None:
        whole = all_regressors or bool(table.gaps)
        table = history_with_exog(table, fitted, *regressors, whole=whole)
    for argument, values in request.future.items():
        if argument not in ARGUMENTS and values is not None:
            raise InputError(f"{argument}= is for PCI. This model forecasts every series.")
    table, future_regressors = future_exog(table, steps, *regressors)
    conditions = None
    if request.given is not None:
        conditions = read_conditions(
            request.given, table.to_frame(), table.calendar.following(steps)
        )
    return ForecastOrigin(steps, table, table, future_regressors, conditions)


def rows_for_filter(table: Table, fitted: Table, rules: DataRules) -> Table:
    """Prepend to a table the fitted rows that precede it, so that a filter can run through both."""
    if table.values is fitted.values:
        return table
    places = rows_among_fitted(table, fitted)
    rows = after_fitted_rows(table, fitted, places)
    if table.exog and not rows.exog:
        raise InputError(
            "The new rows skip some dates, for which the filter lacks exog. Give those as rows "
            "of NaN."
        )
    if rules.prices:
        warn_of_jumps_in_new_rows(table, fitted, rows, places)
    return rows
