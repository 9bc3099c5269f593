"""Sites that the NumPyro models of all families use."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro import distributions

from jcoint.bayes.float32 import warn_of_float32
from jcoint.core.numerics.linalg import (
    log_det,
    solve_lower,
    solve_upper,
    triangular_factor,
)


def as_arrays(tree: Any) -> Any:
    warn_of_float32()
    return jax.tree.map(jnp.asarray, tree)


def record(values: Mapping[str, Array], loglik: Array) -> None:
    for name, value in values.items():
        if value.size:  # NumPyro cannot collect an empty site
            numpyro.deterministic(name, value)
    numpyro.factor("loglik", loglik)


def normals(name: str, *shape: int) -> Array:
    return numpyro.sample(name, distributions.Normal().expand(shape).to_event())


def unconstrained(name: str, *shape: int) -> Array:
    """A site with a flat prior, which a factor may then shape."""
    values = normals(name, *shape)
    numpyro.factor(f"{name}_flat", jnp.sum(values**2) / 2)
    return values


@jax.jit
def _unwhiten(
    scaled: Array, regressors: Array, responses: Array, rows: Array, root: Array
) -> tuple[Array, Array]:
    """Coefficients near their conditional posterior, and the prior's log density of `scaled`."""
    factor = triangular_factor(jnp.vstack([regressors, rows]))
    coefs = solve_upper(factor, solve_lower(factor.T, regressors.T @ responses) + scaled @ root.T)
    shaped = log_det(triangular_factor(rows)) - log_det(factor)
    proper = len(root) * shaped - jnp.sum(solve_lower(root, (rows @ coefs).T) ** 2) / 2
    return coefs, proper


def coefficients(name: str, regressors: Array, responses: Array, rows: Array, root: Array) -> Array:
    """Coefficients (k, n) whose columns have the prior precision rowsᵀ rows, in units of `root`."""
    if regressors.shape[1] == 0:
        return jnp.zeros((0, len(root)))
    scaled = unconstrained(name, regressors.shape[1], len(root))
    coefs, log_prior = _unwhiten(scaled, regressors, responses, rows, root)
    numpyro.factor(f"{name}_prior", log_prior)
    return coefs
