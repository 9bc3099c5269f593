"""The smoother's recursion as an associative scan, which suits a GPU.

Given the filter's gains, each row maps the later cumulants to the earlier ones by r ↦ M r + b and
N ↦ M N Mᵀ + C, and such maps compose. Unlike the smoother of Särkkä and García-Fernández (2021),
this inverts no covariance, so it takes singular ones and, term by term, a diffuse start.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jcoint.core.kalman.smoother import Cumulants, Expansion, before_updates, expanded_product
from jcoint.core.kalman.state_space import SystemMatrices
from jcoint.core.kalman.steps import ForwardPass, KalmanUpdate
from jcoint.core.numerics.entries import outer
from jcoint.core.numerics.prefix_scan import prefix_scan
from jcoint.core.numerics.recurrence import shifted


class _BackwardMap(NamedTuple):
    """The map of a range of rows. `slope` is M, and `own` holds b and C."""

    slope: Expansion
    own: Cumulants


def _row_map(transition: Float[Array, "m m"], updates: KalmanUpdate) -> _BackwardMap:
    zeros = Cumulants.after_last_row(transition[0], diffuse=updates.gain.f1 is not None)

    def take_in(slope: Expansion, update: KalmanUpdate) -> tuple[Expansion, None]:
        along_gain = expanded_product(update.gain.gains, slope, len(slope))
        pairs = zip(slope, along_gain, strict=True)
        return tuple(term - outer(update.loading, along) for term, along in pairs), None

    slope, _ = lax.scan(take_in, (transition.T, *zeros.n[1:]), updates, reverse=True)
    return _BackwardMap(slope, before_updates(zeros, updates))


def _compose(later: _BackwardMap, earlier: _BackwardMap) -> _BackwardMap:
    slope = earlier.slope
    r, n = later.own
    transposed = tuple(term.T for term in slope)
    passed_back = Cumulants(
        r=expanded_product(slope, r, len(r)),
        n=expanded_product(expanded_product(slope, n, len(n)), transposed, len(n)),
    )
    own = jax.tree.map(jnp.add, earlier.own, passed_back)
    return _BackwardMap(expanded_product(slope, later.slope, len(slope)), own)


def cumulants_by_scan(matrices: SystemMatrices, forward: ForwardPass) -> Cumulants:
    """Return what `cumulants_by_loop` does, with no loop over the rows."""
    transition_axis = 0 if "transition" in matrices.varying else None
    maps = jax.vmap(_row_map, (transition_axis, 0))(matrices.fields["transition"], forward.updates)
    from_each_row = prefix_scan(jax.vmap(_compose), maps, reverse=True).own
    return jax.tree.map(lambda term: shifted(term, reverse=True), from_each_row)
