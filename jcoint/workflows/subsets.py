"""Rank tests on every small group of series."""

import math
import re
from itertools import combinations

import numpy as np
import pandas as pd

from jcoint.data.table import Data, as_table
from jcoint.errors import DataWarning, InputError, require_count, require_probability, warn
from jcoint.stats.autoregression.johansen import johansen

_MOST_SUBSETS = 1_000_000
_VALUES_AT_ONCE = 2**23


def cointegrated_subsets(
    data: Data,
    size: int,
    lags: int,
    *,
    deterministic: str = "constant",
    seasons: int | None = None,
    level: float = 0.05,
) -> pd.DataFrame:
    """Run the trace test on every `size` of the series, to see which of them carry the relations.

    Args:
        data: A frame or (time, series) array.
        size: How many series each subset has.
        lags, deterministic, seasons: As in `johansen`.
        level: The level of each test. With many subsets, some will reject by chance.

    Returns:
        A row for each subset, the clearest first: its `series`, `rank`, the `trace` statistic and
        `pvalue` of rank 0, and `status`.

    >>> import jcoint as jc
    >>> cointegrated_subsets(jc.datasets.load("eu_stocks")[:500], 2, lags=2).shape
    (6, 5)
    """
    table, size = as_table(data), require_count("size", size, 2)
    require_probability("level", level, example=0.05)
    count = math.comb(len(table.columns), size)
    if not 0 < count <= _MOST_SUBSETS:
        raise InputError(
            f"{len(table.columns)} series have {count:,} subsets of {size}, "
            f"and there must be from 1 to {_MOST_SUBSETS:,}."
        )
    subsets = np.array(list(combinations(range(len(table.columns)), size)))
    parts = []
    for group in np.array_split(subsets, math.ceil(count * size * len(table) / _VALUES_AT_ONCE)):
        test = johansen(
            table.values.T[group].swapaxes(1, 2), lags, deterministic=deterministic, seasons=seasons
        )
        series = [tuple(table.columns[subset]) for subset in group]
        status = [_renamed(text, names) for text, names in zip(test.status, series, strict=True)]
        for doubt in test._doubts(level, series):
            warn(doubt, DataWarning)
        tests = {
            "rank": test._ranks(level),
            "trace": test.trace[:, 0],
            "pvalue": test.trace_pvalue[:, 0],
        }
        parts.append(pd.DataFrame({"series": series, **tests, "status": status}))
    return pd.concat(parts).sort_values("trace", ascending=False, ignore_index=True)


def _renamed(status: str, names: tuple) -> str:
    """A batch's status calls the columns y1, y2 and so on."""
    return re.sub(r"'y(\d+)'", lambda match: f"'{names[int(match[1]) - 1]}'", status)
