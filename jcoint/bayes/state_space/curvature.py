"""The shape of a loss around a point: its Hessian, and where it is flat or falls to a boundary.

A parameter on the boundary of its support has a coordinate at infinity, towards which the loss
levels off. So a coordinate with next to no curvature is probed on both sides. The loss rises on one
side of a boundary, and on neither side if the data says nothing of it. The rules are jcoint's own.

Every array has a leading axis of members.
"""

from typing import NamedTuple

import numpy as np

from jcoint.bayes.state_space.objective import Objective

_STEP = 3e-4  # of a central difference, in conditional standard deviations
_LEAST_CURVATURE = 1e-3  # over a coordinate's scale; one with less is probed
# A coordinate is probed near the point, in its scales, and on a grid around the priors' centre. On
# a plateau the loss may dip before it rises, and that may be far from where the priors expected it.
_NEAR_PROBES = np.array([-6, -1.5, 1.5, 6])
_CENTRAL_PROBES = np.linspace(-32, 32, 27)
_NO_CHANGE = 1e-5  # of the loss
# Along an eigenvector of the Hessian, scaled to a unit diagonal, less curvature than this is within
# the error of the differences. A standard error would be 1,000 times the conditional ones.
_FLAT = 1e-6


class Curvature(NamedTuple):
    """The loss around each member's point.

    Attributes:
        stds: (k,), each coordinate's standard deviation given the others, up to its scale.
        on_boundary: (k,), whether a coordinate is as good as infinite.
        flat: (k, 2k), whose columns are zeros or directions in which the loss does not change.
        root: (k, k), R with R Rᵀ the inverse Hessian, for the other coordinates and directions.
        metric: (k, k), a positive semidefinite stand-in for the whole inverse Hessian.
        ways_down: (3, k), points that may lead lower: the best probe, and two off any saddle.
        is_minimum: Whether no probe is lower, and no direction has a negative curvature.
    """

    stds: np.ndarray
    on_boundary: np.ndarray
    flat: np.ndarray
    root: np.ndarray
    metric: np.ndarray
    ways_down: np.ndarray
    is_minimum: np.ndarray


def _hessian(
    objective: Objective, point: np.ndarray, stds: np.ndarray, active: np.ndarray
) -> np.ndarray:
    """Return central differences of the gradient, which need no further compilation."""
    k = point.shape[1]
    steps = np.maximum(_STEP * stds, 1e3 * np.spacing(np.abs(point)))
    steps = (point + steps) - point  # These are exact in floating point.
    moves = steps[:, :, None] * np.eye(k)
    found = objective.at(point[:, None] + np.concatenate([moves, -moves], axis=1), 2 * k * active)
    gradients = np.where(np.isfinite(found.loss)[..., None], found.gradient, np.nan)
    hessian = (gradients[:, :k] - gradients[:, k:]) / (2 * steps[..., None])
    return (hessian + hessian.mT) / 2


def _probed(
    objective: Objective, point: np.ndarray, moves: np.ndarray, suspects: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the loss after each of the `moves` (k, probe) of a suspect, and the lowest's point."""
    members, k, probes = moves.shape
    losses = np.full(moves.shape, np.inf)
    counts = suspects.sum(axis=1)
    if not counts.any():
        return losses, point
    order = np.argsort(~suspects, axis=1, kind="stable")[:, : counts.max(), None]
    own_moves = np.take_along_axis(moves, order, axis=1)[..., None] * np.eye(k)[order]
    points = point[:, None] + own_moves.reshape(members, -1, k)
    found = objective.at(points, counts * probes).loss
    np.put_along_axis(losses, order, found.reshape(members, -1, probes), axis=1)
    return losses, points[np.arange(members), found.argmin(axis=1)]


def _eigen(hessian: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Decompose the kept coordinates' Hessian, scaled to a unit diagonal.

    The eigenvectors are scaled back, and are zero in the other coordinates.
    """
    diagonal = np.abs(np.diagonal(hessian, axis1=1, axis2=2))
    stds = kept / np.sqrt(np.where(kept, diagonal, 1))
    scaled = hessian * stds[:, :, None] * stds[:, None] + np.eye(kept.shape[1]) * ~kept[:, None]
    values, vectors = np.linalg.eigh(scaled)
    return values[:, None], stds[:, :, None] * vectors


def curvature_at(
    objective: Objective,
    point: np.ndarray,
    loss: np.ndarray,
    stds: np.ndarray,
    prior: tuple[np.ndarray, np.ndarray],
    scales: np.ndarray,
    active: np.ndarray,
) -> Curvature:
    """Examine the loss around the points of the `active` members.

    `stds` is a guess at the result's. `prior` has the priors' mode and spread, and `scales` says
    how far is far for each coordinate.
    """
    hessian = _hessian(objective, point, stds, active)
    # A difference fails beside a wall, beyond which the system is invalid.
    at_wall = np.isnan(np.diagonal(hessian, axis1=1, axis2=2)) & active[:, None]
    hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
    diagonal = np.abs(np.diagonal(hessian, axis1=1, axis2=2))
    suspects = (diagonal * scales**2 < _LEAST_CURVATURE) & active[:, None]
    centre, spread = prior
    away = (point - centre)[..., None]
    central = np.where(objective.program.bounded, 1, spread)[:, None] * _CENTRAL_PROBES - away
    moves = np.dstack([scales[..., None] * _NEAR_PROBES, central])
    losses, lowest_probe = _probed(objective, point, moves, suspects)
    changes = losses - np.where(active, loss, 0)[:, None, None]
    # Far out, the numbers may be too extreme to give a loss at all.
    is_far_out = moves * np.sign(away) > 2 * scales[..., None]
    has_changed = (np.abs(changes) > _NO_CHANGE) & ~(np.isinf(changes) & is_far_out)
    changed_sides = sum(np.any(has_changed & side, axis=2) for side in (moves < 0, moves > 0))
    level_sides = (2 - changed_sides) * suspects
    has_dip = changes.min(axis=2) < -_NO_CHANGE
    is_unused = level_sides == 2
    on_boundary = (level_sides == 1) | at_wall

    is_curved = (diagonal > 0) & ~is_unused
    values, vectors = _eigen(hessian, is_curved & ~has_dip)
    metric = vectors / np.maximum(np.abs(values), _FLAT) @ vectors.mT
    metric += np.eye(point.shape[1]) * (has_dip * spread**2)[:, None]
    values, vectors = _eigen(hessian, is_curved & ~on_boundary)
    is_flat = values < _FLAT
    off_saddle = np.minimum(1, 1 / np.abs(vectors[:, :, 0] / scales).max(axis=1, initial=1e-300))
    off_saddle = off_saddle[:, None] * vectors[:, :, 0]
    return Curvature(
        stds=1 / np.sqrt(diagonal + 1 / scales**2),
        on_boundary=on_boundary,
        flat=np.dstack([vectors * is_flat, np.eye(point.shape[1]) * (scales * is_unused)[:, None]]),
        root=vectors * ~is_flat / np.sqrt(np.maximum(values, _FLAT)),
        metric=metric,
        ways_down=np.stack([lowest_probe, point + off_saddle, point - off_saddle], axis=1),
        is_minimum=~has_dip.any(axis=1) & (values[:, 0, 0] > -10 * _FLAT),
    )
