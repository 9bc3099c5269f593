"""What a shock adds up to in the end."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jcoint.core.autoregression.forecast import Params
from jcoint.core.autoregression.var import VARParams
from jcoint.core.numerics.linalg import orthonormal_rows, solve


def in_units(params: Params, scale: Float[Array, " n"]) -> Params:
    """The dynamics of the series divided by `scale`, with no terms and an orthonormal β."""
    ratios, sigma = scale / scale[:, None], params.sigma / scale / scale[:, None]
    ma_coefs = None if params.ma_coefs is None else params.ma_coefs * ratios
    bare = replace(params, sigma=sigma, term_coefs=None, ma_coefs=ma_coefs)
    if isinstance(bare, VARParams):
        return replace(bare, coefs=bare.coefs * ratios)
    beta = bare.beta[: len(scale)] * scale[:, None]
    basis = orthonormal_rows(beta.T).T
    alpha = bare.alpha @ (beta.T @ basis) / scale[:, None]
    return replace(bare, alpha=alpha, beta=basis, gamma=bare.gamma * ratios)


def long_run_effects(params: Params) -> Float[Array, "n n"]:
    """(series, error): the sum of a VAR's responses to a unit error, or the limit of a VECM's.

    That limit is Granger's β⊥ (α⊥ᵀ Γ β⊥)⁻¹ α⊥ᵀ Θ(1), here a block of a bordered inverse. Columns of
    zeros in α and β do not count, so draws of different ranks can share a batch.
    """
    scale = jnp.sqrt(jnp.diagonal(params.sigma))
    own, n = in_units(params, scale), len(scale)
    identity = jnp.eye(n, dtype=scale.dtype)
    if isinstance(own, VARParams):
        matrix = identity - own.coefs.sum(axis=0)
    else:
        unused = jnp.diag(jnp.all(own.alpha == 0, axis=0).astype(scale.dtype))
        alpha = orthonormal_rows(own.alpha.T).T
        matrix = jnp.block([[identity - own.gamma.sum(axis=0), alpha], [own.beta.T, unused]])
    pushes = identity if own.ma_coefs is None else identity + own.ma_coefs.sum(axis=0)
    effects = solve(matrix, jnp.pad(pushes, ((0, len(matrix) - n), (0, 0))))[:n]
    return effects * scale[:, None] / scale


def restrictable(root: Float[Array, "n n"], long_run: Float[Array, "n n"]) -> Float[Array, "2n n"]:
    """The orthogonal shocks' impact above their long run, in deviations of each series' error."""
    scale = jnp.linalg.norm(root, axis=1, keepdims=True)
    return jnp.vstack([root / scale, long_run @ root / scale])
