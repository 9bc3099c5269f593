"""Refuses the forecasts that a state-space model cannot make."""

import numpy as np
import pandas as pd

from jcoint.data.conditions import Conditions
from jcoint.errors import InputError, listing
from jcoint.results.uncertainty import Normal

_NO_FREEDOM = 1e-7  # as a share of a given value's standard deviation


def require_identified(forecast: Normal, columns: pd.Index) -> None:
    """Raise if a series depends on a diffuse state of which the data has said nothing."""
    is_diffuse = np.isinf(forecast.loadings).any(axis=(0, 2)) & np.isfinite(forecast.mean).all(
        axis=0
    )
    if is_diffuse.any():
        raise InputError(
            f"The forecast of {listing(columns[is_diffuse])} depends on a diffuse state that the "
            "rows so far do not identify. Give more rows, or give that state an initial_cov."
        )


def require_free(forecast: Normal, conditions: Conditions, columns: pd.Index) -> None:
    """Raise if the model fixes a given value exactly, from the past and the other given values."""
    step, series, _ = conditions
    loadings = forecast.flattened().loadings[step, series]
    padded = np.pad(loadings, ((0, 0), (0, len(step))))
    left = np.abs(np.diagonal(np.linalg.qr(padded.T, mode="r")))
    for entry in np.flatnonzero(left <= _NO_FREEDOM * np.linalg.norm(loadings, axis=1))[:1]:
        raise InputError(
            f"given= sets {columns[series[entry]]!r} at step {step[entry] + 1}, which the model "
            "fixes exactly, from the past and the other given values. Leave it out."
        )
