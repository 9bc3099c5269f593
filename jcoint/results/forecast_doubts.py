"""Warnings of a forecast that should not be taken at its word."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jcoint.errors import DataWarning, warn
from jcoint.results.uncertainty import Distribution, Sampled

_FAR = 8  # deviations
LAST_STEP = slice(-1, None)  # where explosive draws have gone furthest
DOMINATED = (
    "A few explosive draws dominate the forecast's mean and std at this horizon. "
    "Rely on its median and intervals, or ask for fewer steps."
)


def warn_if_overflowed(distribution: Distribution, among: np.ndarray | bool = True) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        finite = np.isfinite(distribution.mean + distribution.std).all(axis=(-2, -1))
    if np.any(among & ~finite):
        warn(
            "The model is explosive, and its forecast overflows. Ask for fewer steps.", DataWarning
        )


def is_dominated(paths: Sampled, steps: slice, harmless: np.ndarray | float) -> bool:
    lower, upper = Sampled(paths.draws[..., steps, :]).interval(0.95)
    # The limit is about twice a normal distribution's deviation.
    limit = np.maximum((upper - lower) / 2, harmless)
    return bool(np.any((paths.std[..., steps, :] > limit) & (upper > lower)))


def warn_if_dominated(
    paths: Sampled, steps: slice = LAST_STEP, *, harmless: np.ndarray | float = 0.0
) -> None:
    if is_dominated(paths, steps, harmless):
        warn(DOMINATED, DataWarning)


def warn_if_far_from(
    baseline: Callable[[], Distribution], fixed: tuple, past: pd.DataFrame
) -> None:
    """Of given values that neither the `past` nor the forecast without them comes near."""
    step, series, values = fixed
    unseen = (values < past.min().to_numpy()[series]) | (values > past.max().to_numpy()[series])
    if not unseen.any():
        return
    low, centre, high = baseline().quantile(np.array([0.025, 0.5, 0.975]))[:, step, series]
    far = unseen & (np.abs(values - centre) > _FAR * (high - low) / 3.92)
    for at in np.flatnonzero(far)[:1]:
        warn(
            f"given= puts {past.columns[series[at]]!r} at {values[at]:g} in step {step[at] + 1}, "
            f"far outside the data. Without it the model expects {low[at]:.4g} to {high[at]:.4g}, "
            "and it knows nothing of such a move. Is the value in the same units as the data "
            "that the model was given?",
            DataWarning,
        )
