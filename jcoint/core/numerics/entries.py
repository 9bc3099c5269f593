"""Tiny vectors and matrices that are stored as one JAX scalar for each entry.

Under `vmap` a (2, 2) matrix becomes (batch, 2, 2), and XLA vectorises along its last axis, of
length 2. Separate entries each become a vector (batch,), which a CPU processes several times as
fast.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_MAX_UNROLLED_TERMS = 2
# Up to this many terms, XLA's own code for a sum of products beats a call of its matrix product.
MAX_INLINE_TERMS = 28
# XLA hands a larger reduction to a library, which a region of `loops.in_one_piece` cannot call.
_MAX_REDUCED_ENTRIES = 4095


def _object_array(scalars: Iterable[object], shape: tuple[int, ...]) -> np.ndarray:
    """Put JAX scalars into a NumPy array of objects, without converting them."""
    return np.fromiter(scalars, object).reshape(shape)


@jax.tree_util.register_pytree_node_class
class Entries:
    """A vector or matrix of separate scalars, which is a pytree with one leaf for each.

    It can be indexed, transposed, added, subtracted and multiplied like an array. The other
    operand may be a scalar or another `Entries`, and they broadcast.
    """

    __array_priority__ = 1000  # So `scalar * entries` comes here, and not to NumPy.

    def __init__(self, scalars: np.ndarray) -> None:
        self.scalars = scalars
        self.shape = scalars.shape
        self.ndim = scalars.ndim

    @classmethod
    def from_array(cls, array: Array) -> "Entries":
        return cls(_object_array((array[index] for index in np.ndindex(array.shape)), array.shape))

    def to_array(self, like: Array) -> Array:
        """Stack the entries into an array of the shape (*like.shape, *self.shape).

        After a scan, each entry has a leading time axis. `like` has the shape and the dtype of
        one entry, which could not be told if there were no entries.
        """
        parts = list(self.scalars.flat)
        flat = jnp.stack(parts, axis=-1) if parts else jnp.zeros((*like.shape, 0), like.dtype)
        return flat.reshape(*like.shape, *self.shape)

    def tree_flatten(self) -> tuple[list[Array], tuple[int, ...]]:
        return list(self.scalars.flat), self.shape

    @classmethod
    def tree_unflatten(cls, shape: tuple[int, ...], scalars: Iterable[object]) -> "Entries":
        return cls(_object_array(scalars, shape))

    def __len__(self) -> int:
        return len(self.scalars)

    def __getitem__(self, index: Any) -> Any:
        part = self.scalars[index]
        part = part[()] if isinstance(part, np.ndarray) else part
        return Entries(part) if isinstance(part, np.ndarray) else part

    @property
    def T(self) -> "Entries":
        return Entries(self.scalars.T)

    def _elementwise(self, operation: Callable, other: object) -> Any:
        """Apply a binary operation entry by entry, with broadcasting."""
        others = other.scalars if isinstance(other, Entries) else _object_array([other], ())
        pairs = np.broadcast(self.scalars, others)
        return Entries(_object_array((operation(*pair) for pair in pairs), pairs.shape))[()]

    def __add__(self, other: object) -> Any:
        return self._elementwise(operator.add, other)

    def __sub__(self, other: object) -> Any:
        return self._elementwise(operator.sub, other)

    def __mul__(self, other: object) -> Any:
        return self._elementwise(operator.mul, other)

    __radd__ = __add__
    __rmul__ = __mul__


def _reduced_product(left: Array, right: Array) -> Array:
    """Return left @ right as a reduction, for a few rows of `left` at a time."""
    rows = max(_MAX_REDUCED_ENTRIES // max(right.size, 1), 1)
    if left.ndim == 2 and len(left) > rows:
        blocks = (left[first : first + rows] for first in range(0, len(left), rows))
        return jnp.concatenate([_reduced_product(block, right) for block in blocks])
    if right.ndim == 1:
        return jnp.sum(left * right, axis=-1)
    return jnp.sum(left[..., None] * right, axis=-2)


def dot(left: Any, right: Any) -> Any:
    """Return left @ right, for arrays or `Entries`.

    A small product is written as a sum, which XLA can fuse with its neighbours. A call of its
    matrix product would cost far more. A vector times a matrix is quicker than the converse.
    """
    if not isinstance(right, Entries) and not 0 < len(right) <= _MAX_UNROLLED_TERMS:
        return _reduced_product(left, right) if len(right) <= MAX_INLINE_TERMS else left @ right
    if right.ndim == 2:
        left = left[..., None, :]
        right = right.T
    terms = [left[..., i] * right[..., i] for i in range(right.shape[-1])]
    return sum(terms[1:], terms[0])


def diagonal(matrices: Array) -> Array:
    """Return the diagonal of the last two axes as a slice, where `jnp.diagonal` would gather."""
    return matrices.reshape(*matrices.shape[:-2], -1)[..., :: matrices.shape[-1] + 1]


def outer(left: Any, right: Any) -> Any:
    """Return the outer product of two vectors, which are arrays or `Entries`."""
    return left[:, None] * right


def sandwich(left: Any, middle: Any, right: Any) -> Any:
    """Return left @ middle @ right.T, for arrays or `Entries`."""
    return dot(dot(left, middle), right.T)
