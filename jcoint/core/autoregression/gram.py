"""A regression's factor from its Gram matrix, which is several times quicker than from its rows.

A Gram matrix squares the condition number. So the columns are always a VECM's, whose lags are
changes, the levels are centred, and a factor that has lost too many digits is marked as unsound.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jcoint.core.autoregression.design import Design, Form, is_singular
from jcoint.core.autoregression.var import lagged
from jcoint.core.numerics.linalg import triangular_factor
from jcoint.core.numerics.loops import Result, by_device, in_one_piece, over_members
from jcoint.core.numerics.products import lagged_products
from jcoint.core.numerics.tiny import gram_schmidt, upper_cholesky

# A pivot must keep this power of the precision of its column's square: 1e-5 in float64.
_LEAST_SHARE = 0.32
_TINY_COLUMNS, _TINY_SERIES = 48, 8


class Layout(NamedTuple):
    """The columns [terms | lagged changes | levels, restricted terms | changes]."""

    form: Form
    n: int
    n_terms: int
    n_restricted: int
    constant: int | None  # its place among the terms and the restricted ones, if there is one

    @property
    def has_levels(self) -> bool:
        return self.form.differences == 0

    @property
    def lags(self) -> int:
        """Of the changes."""
        return self.form.lags - self.has_levels

    @property
    def levels(self) -> slice:
        start = self.n_terms + self.n * self.lags
        return slice(start, start + self.n * self.has_levels)

    @property
    def size(self) -> int:
        return self.levels.stop + self.n_restricted + self.n

    @property
    def is_tiny(self) -> bool:
        """Whether plain loops are quicker than LAPACK."""
        return self.size <= _TINY_COLUMNS and self.n <= _TINY_SERIES


class Gram(NamedTuple):
    matrix: Float[Array, "k k"]  # its upper triangle, with the levels centred
    sizes: Float[Array, " k"]  # of the sums that its diagonal came from
    centre: Float[Array, " n"]
    nobs: Float[Array, ""]
    ends: Float[Array, " n"]  # the size of the levels, whose rounding the changes carry


def lagged_gram(y: Array, terms: Array, length: Array, layout: Layout) -> Gram:
    """Of the first `length` rows. `terms` holds the restricted ones too.

    Only the levels' and the terms' products with the changes are summed. The other blocks follow
    from those, since a lag moves a sum by one row at either end, and changes are of levels.
    """
    n, lags, nobs = layout.n, layout.lags, length - layout.form.span
    x = jnp.diff(y, max(layout.form.differences - 1, 0), axis=0)
    start, end = x[lags], x[lags + nobs]
    # Only a constant can make up for centring, unless the levels are no columns.
    centre = (start + end) / 2 * (layout.constant is not None or not layout.has_levels)
    start, end = start - centre, end - centre
    changes = (x.ravel()[n:] - x.ravel()[:-n]).reshape(-1, n)  # flat, XLA vectorises it
    left = jnp.hstack([x[lags + 1 :] - centre, terms[layout.form.span :]])
    left = jnp.where(jnp.arange(len(left))[:, None] < nobs, left, 0)
    by_lag, own = lagged_products(left, changes)
    by_lag = by_lag.reshape(-1, lags + 1, n)[:, ::-1]

    # The lagged changes of the first row that counts, and of the row after the last.
    head, tail = changes[:lags][::-1], lax.dynamic_slice_in_dim(changes, nobs, lags)[::-1]
    moved = jnp.outer(end, end) - jnp.outer(start, start)
    earlier = by_lag[:n, :-1] + start[:, None, None] * head - end[:, None, None] * tail
    levels = jnp.concatenate([(moved - by_lag[:n, 0].T)[:, None], earlier], axis=1)
    now = by_lag[:n] - levels

    # Only the upper triangle is written, block by block, which XLA does as plain copies.
    q, first = layout.n_terms, layout.n_terms
    at_levels, at_restricted, at_now = layout.levels.start, layout.levels.stop, layout.size - n
    levels, terms, cross = (
        levels.reshape(n, -1),
        by_lag[n:].reshape(-1, n * (lags + 1)),
        own[n:, :n] - by_lag[n:, 0],
    )
    blocks = [
        (0, 0, own[n : n + q, n : n + q]),
        (0, first, terms[:q, n:]),
        (0, at_restricted, own[n : n + q, n + q :]),
        (0, at_now, terms[:q, :n]),
        (first, at_restricted, terms[q:, n:].T),
        (first, at_now, now[:, 1:].reshape(n, -1).T),
        (at_restricted, at_restricted, own[n + q :, n + q :]),
        (at_restricted, at_now, terms[q:, :n]),
        (at_now, at_now, now[:, 0]),
    ]
    if layout.has_levels:
        blocks += [
            (0, at_levels, cross[:q]),
            (first, at_levels, levels[:, n:].T),
            (at_levels, at_levels, own[:n, :n] - moved),
            (at_levels, at_restricted, cross[q:].T),
            (at_levels, at_now, levels[:, :n]),
        ]
    row, largest = now, jnp.diagonal(now[:, 0])
    for lag in range(lags):
        row = (
            row[:, :-1]
            + head[lag, :, None, None] * head[lag:]
            - tail[lag, :, None, None] * tail[lag:]
        )
        blocks.append((first + lag * n, first + lag * n, row.reshape(n, -1)))
        largest = jnp.maximum(largest, jnp.diagonal(row[:, 0]))
    matrix = jnp.zeros((layout.size,) * 2, y.dtype)
    for *corner, block in blocks:
        matrix = lax.dynamic_update_slice(matrix, block, corner) if block.size else matrix

    squares = jnp.diagonal(own)
    largest += jnp.sqrt(largest) * jnp.sqrt(squares[:n] + start**2)
    of_levels = squares[: n * layout.has_levels]
    sizes = squares[n : n + q], *[largest] * lags, of_levels, squares[n + q :], largest
    ends = jnp.maximum(jnp.abs(y[0]), jnp.abs(y[nobs]))
    return Gram(matrix, jnp.concatenate(sizes), centre, nobs.astype(y.dtype), ends)


def _gram(y: Array, terms: Array, length: Array, layout: Layout) -> Gram:
    gram = jax.jit(partial(lagged_gram, layout=layout))
    return by_device(y, terms, length, cpu=partial(in_one_piece, gram), other=gram)


def window_grams(
    y: Array, terms: Array, length: Array, layout: Layout, *, count: int, step: int
) -> Gram:
    """Of `count` windows of `length` rows, which start `step` rows apart and have constant terms.

    Each is the rows that all share, and some before and after. Rows are only ever added, so an
    outlier leaves no rounding error behind in the windows that it has left.
    """
    reach, span = (count - 1) * step, layout.form.span
    shared = _gram(y[reach:], terms[reach:], length - reach, layout)

    def products(rows: Array) -> Array:
        changes = jnp.diff(rows, max(layout.form.differences, 1), axis=0)
        levels = (rows[span - 1 : -1] - shared.centre)[:, : layout.n * layout.has_levels]
        free, restricted = jnp.split(terms[:reach], [layout.n_terms], axis=1)
        parts = free, lagged(changes, layout.lags), levels, restricted, changes[layout.lags :]
        columns = jnp.hstack(parts).reshape(count - 1, step, -1)
        return jnp.sum(columns[..., None] * columns[..., None, :], axis=1)

    edges = y[: reach + span], lax.dynamic_slice_in_dim(y, length - span, reach + span)
    holds = np.hstack([np.tri(count - 1, count).T, np.tri(count, count - 1, -1)]).astype(y.dtype)
    added = jnp.tensordot(holds, jnp.vstack([products(edge) for edge in edges]), 1)
    each = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), shared)
    sizes = each.sizes + jnp.diagonal(added, axis1=1, axis2=2)
    return each._replace(matrix=each.matrix + added, sizes=sizes, nobs=each.nobs + reach)


def _by_lapack(matrix: Array) -> Array:
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False).T


def design_of(gram: Gram, layout: Layout) -> tuple[Design, Bool[Array, ""]]:
    """The design, and whether it is sound. A VAR's levels come last in its short run."""
    tiny, levels, form = layout.is_tiny, layout.levels, layout.form
    factor = upper_cholesky(gram.matrix) if tiny else _by_lapack(gram.matrix)
    least = jnp.finfo(factor.dtype).eps ** _LEAST_SHARE * gram.sizes
    sound = jnp.all(jnp.diagonal(factor) ** 2 > least)

    if layout.constant is not None and layout.has_levels:
        restricted = layout.constant >= layout.n_terms
        constant = layout.constant + restricted * (levels.stop - layout.n_terms)
        shift = jnp.pad(gram.centre, (levels.start, layout.size - levels.stop))
        factor += factor[:, constant, None] * shift
        if restricted:  # it comes after the levels, whose block is then no triangle
            rest = factor[levels.start :, levels.start :]
            rest = gram_schmidt(rest) if tiny else triangular_factor(rest)
            factor = lax.dynamic_update_slice(factor, rest, (levels.start, levels.start))
    n_levels = 0 if form.rank is None else layout.n + layout.n_restricted
    design = Design(
        factor=factor,
        nobs=gram.nobs,
        n_terms=layout.n_terms,
        n_short_run=layout.size - layout.n_terms - n_levels - layout.n,
        n_levels=n_levels,
        solvers="tiny" if tiny else "lapack",
    )
    return design, sound & ~is_singular(design, gram.ends)


Reader = Callable[[Design, Form], Result]


def from_gram(
    y: Array, terms: Array, restricted: Array, length: Array, *, layout: Layout, read: Reader
) -> tuple[Result, Array]:
    """What `read` makes of one data set's design, and whether that can be trusted."""
    return _read(_gram(y, jnp.hstack([terms, restricted]), length, layout), layout, read)


def from_window_grams(
    y: Array, length: Array, *, layout: Layout, read: Reader, count: int, step: int
) -> tuple[Result, Array]:
    """`from_gram` for each of some neighbouring windows, whose only term may be a constant."""
    terms = jnp.ones((len(y), layout.n_terms + layout.n_restricted), y.dtype)
    grams = window_grams(y, terms, length, layout, count=count, step=step)
    each = over_members(partial(_read, layout=layout, read=read), (0,), whole=layout.is_tiny)
    return each(count, grams)


def _read(gram: Gram, layout: Layout, read: Reader) -> tuple[Result, Array]:
    design, sound = design_of(gram, layout)
    return read(design, layout.form), sound
