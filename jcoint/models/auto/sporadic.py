"""Series that are mostly zero, as the demand for a spare part is. No autoregression suits them."""

import numpy as np
import pandas as pd

from jcoint.bayes.autoregression.flexible.terms import recent_values
from jcoint.data.table import Table
from jcoint.models.auto.choices import seasonal_series

_ZEROS, _RUNS = 0.5, 0.4  # the least share of zeros, and the most autocorrelation of being zero
_HALF_LIFE = 60  # rows


def sporadic_series(table: Table, seasons: int | None) -> np.ndarray:
    """Not those whose zeros come in long runs, follow the seasons, or may follow `exog`."""
    values = pd.DataFrame(recent_values(table))
    zeros = (values == 0).astype(float).where(values.notna())
    found = ((zeros.mean() >= _ZEROS) & (values.min() == 0)).to_numpy() & (table.exog is None)
    if not found.any():
        return found
    centred = zeros - zeros.mean()
    runs = (centred * centred.shift()).mean() > _RUNS * zeros.var(ddof=0)
    return found & ~runs.to_numpy() & ~seasonal_series(table, seasons)


def resampled(rng: np.random.Generator, values: np.ndarray, draws: int, steps: int) -> np.ndarray:
    """(draw, step, n): each step repeats a past row, and more often a recent one."""
    rows = pd.DataFrame(values).ffill().bfill().to_numpy()
    weights = 0.5 ** (np.arange(len(rows))[::-1] / _HALF_LIFE)
    return rows[rng.choice(len(rows), (steps, draws), p=weights / weights.sum()).T]
