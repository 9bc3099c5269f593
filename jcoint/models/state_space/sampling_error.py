"""The standard errors of a state-space model's sites, by the delta method.

They come from the observed information in the unconstrained coordinates, with those on a boundary
held there. Every array has a leading axis of members.
"""

from collections.abc import Sequence

import numpy as np

from jcoint.bayes.state_space.curvature import Curvature
from jcoint.bayes.state_space.program import Values

# A value is not identified if a flat direction, as long as a conditional standard deviation, moves
# it by this share of what the coordinates would one by one.
_MOVED_BY_FLAT = 1e-2
# A value is on the boundary unless the other coordinates give it this many times more uncertainty
# than a unit of those on the boundary does.
_BEYOND_BOUNDARY = 10


def _along(jacobian: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return a site's changes (member, direction, ...) along directions (member, k, direction)."""
    return np.einsum("m...k,mkd->md...", jacobian, directions)


def sampling_error(
    curvature: Curvature,
    jacobian: Values,
    generic: Values,
    names: Sequence[str],
    sampled: Sequence[str],
) -> dict[str, Values]:
    """Describe the error of each site's estimate.

    Args:
        curvature: That of the likelihood at its maximum.
        jacobian: Each site's, there.
        generic: The same at an ordinary point, which shows what a value depends on at all.
        names: The sites to describe.
        sampled: The sampled ones.

    Returns:
        By site: the `stderr`, which is NaN where a value is `on_boundary` or `unidentified`; and
        for the sampled sites `directions`, the effects of independent standard normal errors.
    """
    boundary = curvature.on_boundary[..., None].astype(float)
    details: dict[str, Values] = {"stderr": {}, "on_boundary": {}, "unidentified": {}}
    directions = {name: _along(jacobian[name], curvature.root) for name in names}
    for name in names:
        stderr = np.sqrt(np.sum(directions[name] ** 2, axis=1))
        sizes = np.abs(jacobian[name])
        depends = np.broadcast_to(np.abs(generic[name]), sizes.shape)
        on_boundary = _along(depends, boundary)[:, 0] > 0
        on_boundary &= stderr <= _BEYOND_BOUNDARY * _along(sizes, boundary)[:, 0]
        moved = np.abs(_along(jacobian[name], curvature.flat)).max(axis=1)
        conditional = _along(sizes, curvature.stds[..., None])[:, 0]
        unidentified = moved > _MOVED_BY_FLAT * conditional
        details["stderr"][name] = np.where(on_boundary | unidentified, np.nan, stderr)
        details["on_boundary"][name] = on_boundary & ~unidentified
        details["unidentified"][name] = unidentified
    return details | {"directions": {name: directions[name] for name in sampled}}
