"""Rotations of the orthogonal shocks that meet zeros and signs.

A rotation has a row q for each shock, whose impact is L q for the Cholesky factor L. The method and
its weights are those of Arias, Rubio-Ramírez and Waggoner (2018).
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jcoint.core.autoregression.forecast import Params
from jcoint.core.autoregression.var import VARParams
from jcoint.core.numerics.linalg import cholesky, inverse, log_det, orthonormal_rows
from jcoint.core.structural.long_run import in_units, long_run_effects, restrictable


class ZeroPattern(NamedTuple):
    """Independent zeros among the rows of `restrictable`. Shocks with more of them come first."""

    row: Int[Array, " zeros"]
    shock: Int[Array, " zeros"]


class SignPattern(NamedTuple):
    series: Int[Array, " signs"]
    shock: Int[Array, " signs"]
    sign: Float[Array, " signs"]
    steps: Int[Array, " steps"]


def rotation(
    normals: Float[Array, "k n"], targets: Float[Array, "2n n"], zeros: ZeroPattern
) -> Float[Array, "k n"]:
    """Each row is uniform among those that meet its zeros and are orthogonal to the earlier rows.

    With n − 1, n − 2, … zeros, only its sign is left to chance.
    """
    if len(zeros.row) == 0:
        return orthonormal_rows(normals)
    (k, n), restricted = normals.shape, jnp.asarray(targets)[zeros.row]
    places = jnp.arange(min(k + len(zeros.row), n))

    def append(j: Array, rows: Array) -> Array:
        own = zeros.shock == j
        placed = own & (j + jnp.cumsum(own) - 1 == places[:, None])
        last = (places == j + jnp.sum(own))[:, None]
        stacked = rows + placed.astype(rows.dtype) @ restricted + last * jnp.asarray(normals)[j]
        found = jnp.sum(last * orthonormal_rows(stacked), axis=0)
        return jnp.where(places[:, None] == j, found, rows)

    return lax.fori_loop(0, k, append, jnp.zeros((len(places), n), normals.dtype))[:k]


def exact_impact(sigma: Array, long_run: Array, normals: Array, zeros: ZeroPattern) -> Array:
    """The impact matrix that n − 1, n − 2, … zeros leave, whatever the `normals`, but for signs."""
    root = cholesky(sigma)
    return root @ rotation(normals, restrictable(root, long_run), zeros).T


def signed_rotations(
    normals: Float[Array, "tries k n"],
    watched: Float[Array, "signs steps n"],
    targets: Float[Array, "2n n"],
    signs: SignPattern,
    zeros: ZeroPattern,
) -> tuple[Float[Array, "tries k n"], Int[Array, "tries signs"]]:
    """Rotations, and how many of its steps each sign survives.

    `watched` holds the orthogonal responses that the signs are of. A shock's opposite is just as
    likely, so each is turned the way that meets more of its signs.
    """
    rows = jax.vmap(rotation, (0, None, None))(normals, targets, zeros)
    values = jnp.einsum("rsn,trn->trs", watched, rows[:, signs.shock]) * signs.sign[:, None]
    leaning = (values > 0).all(axis=2).astype(rows.dtype) - (values < 0).all(axis=2)
    votes = leaning @ jax.nn.one_hot(signs.shock, rows.shape[1], dtype=rows.dtype)
    turn = jnp.where(votes < 0, -1, 1)
    steps = jnp.arange(len(signs.steps), dtype=jnp.int32)
    survived = jnp.where(values * turn[:, signs.shock, None] > 0, len(steps), steps).min(axis=2)
    return rows * turn[..., None], survived


def completed(rows: Float[Array, "k n"], normals: Float[Array, "others n"]) -> Float[Array, "n n"]:
    """With uniform rows for the shocks that have no name."""
    return orthonormal_rows(jnp.vstack([rows, normals]))


def _log_volume(slopes: Array, together: Array | bool = True) -> Array:
    return log_det(cholesky(slopes @ slopes.T * together))


def _structural_slopes(params: Params, impact: Array, zeros: ZeroPattern, lasting: bool) -> Array:
    """(zeros, coefficient): how the zeros change with the coefficients of the structural form."""
    names = ["coefs"] if isinstance(params, VARParams) else ["gamma", "alpha"]

    def restricted(current: Array, lagged: dict[str, Array]) -> Array:
        effects = inverse(current)
        if lasting:
            moved: dict = {name: effects @ own for name, own in lagged.items()}
            effects = jnp.vstack([effects, long_run_effects(replace(params, **moved)) @ effects])
        return effects[zeros.row, zeros.shock]

    current = inverse(impact)
    lagged = {name: current @ getattr(params, name) for name in names if lasting}
    slopes = jax.tree.leaves(jax.jacrev(restricted, (0, 1))(current, lagged))
    return jnp.hstack([slope.reshape(len(slope), -1) for slope in slopes if slope.size])


def zeros_log_weight(
    params: Params,
    rows: Float[Array, "n n"],
    zeros: ZeroPattern,
    scale: Float[Array, " n"],
    *,
    lasting: bool,
    posterior: bool,
) -> Float[Array, ""]:
    """The importance weight of a `rotation`, which also undoes the order that its rows came in.

    A posterior's target is that of the structural coefficients where the zeros hold, with the
    series measured in `scale`. The paper's volume elements then come down, by the coarea formula,
    to how fast the zeros change with those coefficients, over how fast they change with what was
    left to draw. A fit's target is the uniform rotation, given the zeros. `lasting` says whether
    any of them is in the long run.
    """
    own = in_units(params, scale)
    impact = cholesky(own.sigma) @ rows.T
    effects = jnp.vstack([impact, long_run_effects(own) @ impact]) if lasting else impact
    by_shock, same_shock = effects[zeros.row], zeros.shock == zeros.shock[:, None]
    drawn = _log_volume(by_shock * (jnp.arange(len(rows)) >= zeros.shock[:, None]), same_shock)
    if posterior:
        return _log_volume(_structural_slopes(own, impact, zeros, lasting)) - drawn
    return _log_volume(by_shock, same_shock) - drawn
