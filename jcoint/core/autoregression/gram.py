"""A regression's factor from its Gram matrix, which is several times quicker than from its rows.

A Gram matrix squares the condition number. So the columns are always a VECM's, whose lags are
changes, the levels are centred, and a factor that has lost too many digits is marked as unsound.
"""

from collections.abc import Callable
from functools import partial, reduce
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


class _Sums(NamedTuple):
    """Of products over the rows. The middle axis of three is the lag of the changes, from 0."""

    changes: list[Array]  # for each lag i, (n, lags from i on, n)
    levels: Float[Array, "n lag n"]
    terms: Float[Array, "q lag n"]
    levels_levels: Float[Array, "n n"]
    terms_levels: Float[Array, "q n"]
    terms_terms: Float[Array, "q q"]


def _sums(x: Array, terms: Array, nobs: Array, centre: Array, lags: int) -> _Sums:
    """Only the levels' and the terms' products with the changes are summed over the rows.

    The rest follows, since changes are of levels, and a lag moves a sum by a row at either end.
    """
    n, start, end = x.shape[1], x[lags] - centre, x[lags + nobs] - centre
    changes = (x.ravel()[n:] - x.ravel()[:-n]).reshape(-1, n)  # flat, XLA vectorises it
    left = jnp.hstack([x[lags + 1 :] - centre, terms])
    by_lag, own = lagged_products(
        jnp.where(jnp.arange(len(left))[:, None] < nobs, left, 0), changes
    )
    current, of_terms = jnp.split(by_lag.reshape(-1, lags + 1, n)[:, ::-1], [n])

    # The lagged changes of the first row that counts, and of the row after the last.
    head, tail = changes[:lags][::-1], lax.dynamic_slice_in_dim(changes, nobs, lags)[::-1]
    moved = jnp.outer(end, end) - jnp.outer(start, start)
    lagging = current[:, :-1] + start[:, None, None] * head - end[:, None, None] * tail
    previous = jnp.concatenate([(moved - current[:, 0].T)[:, None], lagging], axis=1)
    rows = [current - previous]
    for lag in range(lags):
        ends = head[lag, :, None, None] * head[lag:] - tail[lag, :, None, None] * tail[lag:]
        rows.append(rows[-1][:, :-1] + ends)
    terms_levels = own[n:, :n] - of_terms[:, 0]
    return _Sums(rows, previous, of_terms, own[:n, :n] - moved, terms_levels, own[n:, n:])


def _upper_triangle(sums: _Sums, layout: Layout) -> Array:
    """It is written block by block, which XLA does as plain copies."""
    n, q = layout.n, layout.n_terms
    lags, levels, restricted, now = q, layout.levels.start, layout.levels.stop, layout.size - n

    def lagged_part(products: Array) -> Array:
        return products[:, 1:].reshape(len(products), n * layout.lags)

    blocks = [
        (0, 0, sums.terms_terms[:q, :q]),
        (0, lags, lagged_part(sums.terms[:q])),
        (0, restricted, sums.terms_terms[:q, q:]),
        (0, now, sums.terms[:q, 0]),
        *((q + i * n, q + i * n, row.reshape(n, -1)) for i, row in enumerate(sums.changes[1:])),
        (lags, restricted, lagged_part(sums.terms[q:]).T),
        (lags, now, lagged_part(sums.changes[0]).T),
        (restricted, restricted, sums.terms_terms[q:, q:]),
        (restricted, now, sums.terms[q:, 0]),
        (now, now, sums.changes[0][:, 0]),
    ]
    if layout.has_levels:
        blocks += [
            (0, levels, sums.terms_levels[:q]),
            (lags, levels, lagged_part(sums.levels).T),
            (levels, levels, sums.levels_levels),
            (levels, restricted, sums.terms_levels[q:].T),
            (levels, now, sums.levels[:, 0]),
        ]
    matrix = jnp.zeros((layout.size,) * 2, sums.levels.dtype)
    for *corner, block in blocks:
        matrix = lax.dynamic_update_slice(matrix, block, corner) if block.size else matrix
    return matrix


def lagged_gram(y: Array, terms: Array, length: Array, layout: Layout) -> Gram:
    """Of the first `length` rows. `terms` holds the restricted ones too."""
    lags, nobs, q = layout.lags, length - layout.form.span, layout.n_terms
    x = jnp.diff(y, max(layout.form.differences - 1, 0), axis=0)
    # Only a constant can make up for centring, unless the levels are no columns.
    centred = layout.constant is not None or not layout.has_levels
    centre = (x[lags] + x[lags + nobs]) / 2 * centred
    sums = _sums(x, terms[layout.form.span :], nobs, centre, lags)

    levels = jnp.diagonal(sums.levels_levels) + (x[lags + nobs] - centre) ** 2
    changes = reduce(jnp.maximum, (jnp.diagonal(row[:, 0]) for row in sums.changes))
    changes += jnp.sqrt(changes) * jnp.sqrt(levels)
    own = jnp.diagonal(sums.terms_terms)
    sizes = own[:q], *[changes] * lags, levels[: layout.n * layout.has_levels], own[q:], changes
    ends = jnp.maximum(jnp.abs(y[0]), jnp.abs(y[nobs]))
    matrix = _upper_triangle(sums, layout)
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
