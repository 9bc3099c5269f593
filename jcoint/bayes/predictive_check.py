"""Whether data that a model makes look like the data that it saw."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jcoint.errors import listing
from jcoint.results.summary import Summary

DOUBTFUL = 0.01
_STATISTICS = ("deviation", "skewness", "kurtosis", "autocorrelation", "volatility clustering")


def _standardised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centred = values - values.mean(axis=1, keepdims=True)
    deviation = centred.std(axis=1, keepdims=True)
    return centred / deviation, deviation[:, 0]


def _statistics(changes: np.ndarray) -> np.ndarray:
    """(statistic, draw), in the order of `_STATISTICS`."""
    scores, deviation = _standardised(changes)
    sizes = _standardised(np.abs(scores))[0]
    products = scores**3, scores**4, scores[:, 1:] * scores[:, :-1], sizes[:, 1:] * sizes[:, :-1]
    return np.stack([deviation, *(values.mean(axis=1) for values in products)])


def predictive_check(
    observed: np.ndarray, replicated: np.ndarray, names: pd.Index, advice: Mapping[str, str]
) -> Summary:
    """Both are (draw, time, series). `advice` is for a miss of some of the statistics."""
    rows = {}
    for column, name in enumerate(names):
        data, made = (_statistics(values[..., column]) for values in (observed, replicated))
        below = np.mean(made < data, axis=1)
        limits = np.quantile(made, [0.05, 0.95], axis=1)
        pvalues = np.minimum(2 * np.minimum(below, 1 - below) + 1 / made.shape[1], 1)
        for i, statistic in enumerate(_STATISTICS):
            rows[name, statistic] = np.median(data[i]), *limits[:, i], pvalues[i]
    index = pd.MultiIndex.from_tuples(rows, names=["series", "statistic"])
    table = pd.DataFrame(list(rows.values()), index, ["observed", "5%", "95%", "pvalue"])
    doubtful = table.index[table["pvalue"] < DOUBTFUL]

    def advised(statistic: str) -> str:
        return f" {advice[statistic]}" if statistic in advice else ""

    notes = [
        f"The model misses the {statistic} of {listing(missed)}.{advised(statistic)}"
        for statistic in _STATISTICS
        if (missed := [name for name, which in doubtful if which == statistic])
    ]
    title = "Predictive check: the data, beside 90% of the data sets that the model makes"
    return Summary(title, {}, table, notes or ["The model reproduces all of these."], max_rows=120)
