"""Sites that the NumPyro models of all families use.

NUTS crawls on the raw coefficients of levels, so what is sampled is a linear function of them that
is near standard normal given the data. Its distribution is exactly the one that the coefficients'
prior implies, so the model stays generative.

NumPyro first runs a model eagerly, compiling each operation alone, so the arithmetic between the
sites is gathered into compiled functions.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro.distributions import Distribution, constraints

from jcoint.bayes.float32 import warn_of_float32
from jcoint.core.numerics.linalg import (
    LOG_2PI,
    log_det,
    solve_lower,
    solve_upper,
    triangular_factor,
)
from jcoint.core.numerics.precision import full_precision


class Defined(Distribution):
    """By its log `density` and by a `draw` from a key, which an improper prior lacks.

    With `by_row`, the density has an entry for each row, given the rows before it.
    """

    pytree_aux_fields = ("density", "draw", "_support")

    def __init__(
        self,
        shape: tuple[int, ...],
        density: Callable[[Array], Array],
        draw: Callable[[Array], Array] | None,
        *,
        by_row: bool = False,
    ) -> None:
        self.density, self.draw = density, draw
        self._support = constraints.independent(constraints.real, len(shape) - by_row)
        super().__init__(shape[:by_row], shape[by_row:], validate_args=False)

    @full_precision
    def log_prob(self, value: Array) -> Array:
        density = self.density
        for _ in range(jnp.ndim(value) - len(self.shape())):
            density = jax.vmap(density)
        return density(value)

    @full_precision
    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        if self.draw is None:
            raise NotImplementedError("A flat prior is no distribution, so it has nothing to draw.")
        if not sample_shape:
            return self.draw(key)
        keys = jax.random.split(key, math.prod(sample_shape))
        return jax.vmap(self.draw)(keys).reshape(self.shape(sample_shape))


def as_arrays(parts: tuple) -> tuple:
    warn_of_float32()
    return jax.tree.map(jnp.asarray, parts)


def recorded(values: Mapping[str, Array]) -> dict[str, Array]:
    """As deterministic sites. NumPyro cannot collect an empty one."""
    return {
        name: numpyro.deterministic(name, value) if value.size else value
        for name, value in values.items()
    }


def observed(rows: Array, density: Callable, draw: Callable) -> Array:
    with numpyro.plate("time", len(rows)):
        return numpyro.sample("y", Defined(rows.shape, density, draw, by_row=True), obs=rows)


class _Whitening(NamedTuple):
    """Coefficients (k, n) are factor⁻¹ (centre + scaled rootᵀ)."""

    factor: Array
    centre: Array
    prior: Array  # upper triangular; priorᵀ prior is a column's precision, in units of the shocks
    root: Array  # of the shocks' covariance


@jax.jit
def _whitening(regressors: Array, responses: Array, prior: Array, root: Array) -> _Whitening:
    factor = triangular_factor(jnp.vstack([regressors, prior]))
    return _Whitening(factor, solve_lower(factor.T, regressors.T @ responses), prior, root)


@jax.jit
@jax.vmap
def _coefficients_at(at: _Whitening, scaled: Array) -> Array:
    return solve_upper(at.factor, at.centre + scaled @ at.root.T)


@jax.jit
@jax.vmap
def _log_prior(at: _Whitening, coefs: Array) -> Array:
    standard = solve_lower(at.root, (at.prior @ coefs).T)
    volume = len(at.root) * (log_det(at.prior) - log_det(at.factor))
    return volume - jnp.sum(standard**2 + LOG_2PI) / 2


@jax.jit
@jax.vmap
def _scaled_from_prior(at: _Whitening, normal: Array) -> Array:
    coefs = solve_upper(at.prior, normal @ at.root.T)
    return solve_lower(at.root, (at.factor @ coefs - at.centre).T).T


def coefficients(
    name: str, regressors: Array, responses: Array, prior: Array, root: Array
) -> Array:
    """Coefficients (k, n), normal around 0, with the covariance (priorᵀ prior)⁻¹ ⊗ root rootᵀ.

    With a `prior` (n, k, k) each equation has its own, and is independent of the others.
    """
    k, n = regressors.shape[1], len(root)
    if k == 0:
        return jnp.zeros((0, n))
    if prior.ndim == 2:
        parts = responses[None], prior[None], root[None]
    else:
        parts = responses.T[..., None], prior, jnp.linalg.norm(root, axis=1)[:, None, None]
    groups = jax.vmap(_whitening, (None, 0, 0, 0))(regressors, *parts)
    shape = groups.centre.shape
    implied = Defined(
        shape,
        lambda scaled: _log_prior(groups, _coefficients_at(groups, scaled)).sum(),
        lambda key: _scaled_from_prior(groups, jax.random.normal(key, shape)),
    )
    return _coefficients_at(groups, numpyro.sample(name, implied)).swapaxes(0, 1).reshape(k, n)
