"""Warns of a start of the states that looks like an oversight, or that costs the filter digits."""

from collections.abc import Hashable, Sequence

import numpy as np

from jcoint.bayes.state_space.program import Values
from jcoint.errors import listing

_ROWS_READ = 2000
_DEPENDENT = 1e-11  # A loading at a smaller angle to the earlier ones is taken to add nothing.
# The least angles between the first loadings, as they are and with each state on its own scale. In
# regressions, the filter missed a direction below the first, and erred by 1% below the second.
_LEAST_RAW_ANGLE = 1e-7
_LEAST_SCALED_ANGLE = 1e-4


def _known_start(fields: Values, states: Sequence[Hashable]) -> str | None:
    """Warn of states that start at a known value, where that looks like an oversight."""
    is_diffuse = fields.get("diffuse", np.zeros(len(states), bool))
    is_known = ~is_diffuse
    if "initial_cov" in fields or "initial_mean" in fields:
        transition = fields["transition"].reshape(-1, len(states), len(states))[0]
        variances = np.diagonal(fields.get("initial_cov", np.zeros_like(transition)))
        is_known &= (variances == 0) & transition[:, is_diffuse].any(axis=1)
        advice = "That is unlikely for what follows a diffuse state, so mark it as diffuse too."
    else:
        advice = (
            "End the model with .stationary(), mark a state with a unit root as diffuse, or give "
            "initial_cov. If zero is meant, give initial_mean."
        )
    names = [name for name, known in zip(states, is_known, strict=True) if known]
    return f"The start of {listing(names)} is taken as known exactly. {advice}" if names else None


def _loadings_on_start(fields: Values, y: np.ndarray) -> np.ndarray:
    """Return each observed value's loadings on the diffuse states' initial values, in order."""
    transitions, loadings = fields["transition"], fields["observation"]
    effects = np.eye(transitions.shape[-1])[:, fields["diffuse"]]
    rows = []
    with np.errstate(over="ignore", invalid="ignore"):  # The transition may be explosive.
        for row, values in enumerate(y[:_ROWS_READ]):
            rows.append(
                (loadings[row] if loadings.ndim == 3 else loadings)[~np.isnan(values)] @ effects
            )
            effects = (transitions[row] if transitions.ndim == 3 else transitions) @ effects
    return np.nan_to_num(np.vstack(rows), posinf=0, neginf=0)


def _least_angle(rows: np.ndarray) -> float:
    """Return the least sine of the angle between a row and the span of those before it."""
    upper = np.linalg.qr(rows.T, mode="r")
    return np.min(np.abs(np.diagonal(upper)) / np.linalg.norm(rows, axis=1), initial=1)


def _collinear_start(fields: Values, y: np.ndarray) -> str | None:
    """Warn if the first values that fix the diffuse states are all but collinear.

    The exact diffuse filter solves for those states from these values alone, before any others.
    """
    if not np.any(fields.get("diffuse", False)):
        return None
    raw = _loadings_on_start(fields, y)
    sizes = np.abs(raw[: 100 * raw.shape[1]]).max(axis=0)
    scaled = raw / np.where(sizes > 0, sizes, 1)
    negligible = _DEPENDENT * np.linalg.norm(scaled, axis=1)
    rest = scaled.copy()
    first: list[np.intp] = []
    while len(first) < raw.shape[1] and (is_new := np.linalg.norm(rest, axis=1) > negligible).any():
        first.append(is_new.argmax())
        direction = rest[first[-1]] / np.linalg.norm(rest[first[-1]])
        rest -= np.outer(rest @ direction, direction)
    if (
        _least_angle(raw[first]) > _LEAST_RAW_ANGLE
        and _least_angle(scaled[first]) > _LEAST_SCALED_ANGLE
    ):
        return None
    return (
        "The diffuse states' first loadings are nearly collinear, or of very different sizes, so "
        "the likelihood and the first rows' states may be wrong. Centre and scale the regressors."
    )


def start_warnings(fields: Values, y: np.ndarray, states: Sequence[Hashable]) -> list[str]:
    """Give the warnings for a system's given fields and its data (row, series)."""
    return [text for text in (_known_start(fields, states), _collinear_start(fields, y)) if text]
