"""The rows on which models of one table are compared."""

import numpy as np

from jcoint.data.table import Table


def is_complete(table: Table) -> np.ndarray:
    """Mark the rows (time,) in which every series' own value is known, not only an aggregate."""
    if table.gaps is None:
        return np.ones(len(table), bool)
    is_unknown = np.isnan(table.gaps.observed) | (table.gaps.guess_variance > 0)
    return ~is_unknown.any(axis=1)


def scored_rows(table: Table) -> np.ndarray:
    """Return the positions of the complete rows that follow a complete row.

    They depend on the table alone, and a model of any order can predict them.
    """
    complete = is_complete(table)
    return 1 + np.flatnonzero(complete[1:] & complete[:-1])
