"""From tables to the padded rows that a state-space model's kernels take."""

import numpy as np

from jcoint.bayes.state_space.program import Rows
from jcoint.data.exogenous import history_with_exog
from jcoint.data.history import rows_among_fitted
from jcoint.data.panels.block import Block
from jcoint.data.rules import DataRules
from jcoint.data.table import Data, Table
from jcoint.errors import InputError
from jcoint.models.origin import history_table, rows_for_filter


def rows_of(block: Block, further: int = 0, future: np.ndarray | None = None) -> Rows:
    """Give a block's rows with `further` rows of padding.

    `future` holds the regressors that follow, as (member, step, column) or (step, column).
    """
    y = np.where(block.mask[..., None], np.asarray(block.observed), np.nan)
    y = np.pad(y, ((0, 0), (0, further), (0, 0)), constant_values=np.nan)
    lengths = np.array(block.lengths, int)
    if not block.exog:
        return Rows(y, None, lengths)
    exog = np.empty((*y.shape[:2], len(block.exog[0].names)))
    for member, own in enumerate(exog):
        known = block.exog[member % len(block.exog)].values
        if future is not None:
            known = np.vstack([known, future if future.ndim == 2 else future[member]])
        own[:] = known[np.minimum(np.arange(len(own)), len(known) - 1)]
    return Rows(y, exog, lengths)


def table_for_states(
    data: Data | None, exog: Data | None, fitted: Table, rules: DataRules
) -> tuple[Table, Table, np.ndarray]:
    """Read the arguments of `states`.

    Returns:
        The table that was asked for, the one to filter, and the former's rows in the latter.
    """
    if data is None and exog is not None:
        raise InputError("exog= goes with other rows, so give data too.")
    table = history_table(data, fitted, rules, 1)
    if data is not None:
        if fitted.exog is None and exog is not None:
            raise InputError("The model was fitted without exog=, so leave it out here too.")
        table = history_with_exog(table, fitted, exog, None, whole=True)
    return table, rows_for_filter(table, fitted, rules), rows_among_fitted(table, fitted)
