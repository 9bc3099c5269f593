"""The order in which regressors enter the lasso's path (Efron et al. 2004)."""

from collections.abc import Iterator

import numpy as np

_TINY = 1e-10


def entry_order(y: np.ndarray, x: np.ndarray) -> Iterator[int]:
    """Columns of x, standardised and beside a constant, as each first gets a coefficient."""
    x = x - x.mean(axis=0)
    x = x / np.linalg.norm(x, axis=0)
    correlations = x.T @ (y - y.mean()) / np.linalg.norm(y - y.mean())
    active = [int(np.abs(correlations).argmax())]
    coefs, entered = np.zeros(x.shape[1]), set(active)
    yield active[0]
    for _ in range(8 * x.shape[1]):  # a column may leave and return, but seldom does
        level, chosen = abs(correlations[active[0]]), x[:, active]
        direction = np.linalg.lstsq(chosen.T @ chosen, np.sign(correlations[active]))[0]
        fall = x.T @ (chosen @ direction)
        signs = np.array([[1], [-1]])
        with np.errstate(divide="ignore", invalid="ignore"):
            # How far the penalty falls before each column joins, or each coefficient is zero.
            events = (level - signs * correlations) / (1 - signs * fall)
            events[:, active] = -coefs[active] / direction
        events = np.where(events > _TINY * level, events, np.inf).min(axis=0)
        column = int(events.argmin())
        if not events[column] < level * (1 - _TINY):
            return
        coefs[active] += events[column] * direction
        correlations -= events[column] * fall
        if column in active:
            active.remove(column)
            coefs[column] = 0
        else:
            active.append(column)
        if column not in entered:
            entered.add(column)
            yield column
