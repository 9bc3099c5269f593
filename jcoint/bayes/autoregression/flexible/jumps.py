"""The outliers in a forecast: a last one that may be taken back, and those that keep recurring."""

import numpy as np

from jcoint.bayes.autoregression.flexible.series import Series


def reversals(rng: np.random.Generator, series: Series, draws: int) -> np.ndarray:
    """(draw, n): what each path takes back of an outlier in the last row.

    Some last, some are taken back, and some in part. A jumpy series' own past tells which.
    """
    chance, excess = rng.random((draws, 1)), series.open_excess
    sizes = np.abs(excess[:-1]).sum(axis=0)
    usual = np.abs(series.spikes).sum(axis=0) / np.where(sizes > 0, sizes, 1)
    unknown = np.clip(1.5 * chance - 0.25, 0, 1)
    return -excess[-1] * np.where(series.jumpy & (sizes > 0), chance < usual, unknown)


def _alike(waves: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each of some rows lies in the season of each of some others."""
    return waves @ others.T > np.sum(waves**2, axis=1, keepdims=True) / 2


def recurrences(
    rng: np.random.Generator, series: Series, waves: np.ndarray, draws: int
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, step, n), lasting jumps and passing spikes, at the rows of `waves` after the data.

    Each step repeats those of a past row, which is of the same season if they keep to seasons.
    """
    rows, n = series.calm.shape
    past, future = waves[:rows], waves[rows:]
    chances, (lasting, passing) = (
        rng.random((len(future), draws)),
        np.zeros((2, draws, len(future), n)),
    )
    spikes, excess = series.spikes, series.open_excess
    for i in np.flatnonzero(series.jumpy):
        events = past[excess[:, i] != 0]
        pairs = _alike(events, events)[np.triu_indices(len(events), 1)]
        seasonal = len(pairs) > 2 and pairs.mean() > max(3 / (1 + past.shape[1]), 0.25)
        for step, chance in enumerate(chances):
            pool = np.flatnonzero(_alike(future[[step]], past)) if seasonal else np.zeros(0, int)
            pool = pool if len(pool) else np.arange(rows)
            row = pool[(chance * len(pool)).astype(int)]
            lasting[:, step, i], passing[:, step, i] = (
                excess[row, i] - spikes[row, i],
                spikes[row, i],
            )
    return lasting, passing
