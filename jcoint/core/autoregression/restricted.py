"""VECM estimates other than Johansen's own: under linear restrictions, and in two steps."""

import jax.numpy as jnp
from jax import Array

from jcoint.core.autoregression.design import Coefficients, Design, Sample, factorize
from jcoint.core.autoregression.reduced_rank import closed_form
from jcoint.core.autoregression.sampling_error import Restriction, restricted_levels
from jcoint.core.numerics.linalg import cholesky, eigh, orthonormal, solve_lower, solve_upper


def _completed(design: Design, alpha: Array, beta: Array) -> Coefficients:
    rest = design.factor[design.free.stop :]
    errors = rest[:, design.response] - rest[:, design.levels] @ beta @ alpha.T
    sigma = errors.T @ errors / design.nobs
    return Coefficients(design.free_coefs(alpha @ beta.T), alpha, beta, sigma)


def under_restriction(design: Design, rank: int, restriction: Restriction) -> Coefficients:
    """Johansen (1995, chapters 7 and 8): the changes that α cannot reach become regressors."""
    changes = design.factor[design.free.stop :, design.response]
    root = cholesky(changes.T @ changes)
    reached = orthonormal(solve_lower(root, restriction.alpha_basis))
    unreached = eigh(reached @ reached.T)[1][:, reached.shape[1] :]
    whitened = solve_lower(root, design.factor[:, design.response].T).T
    levels = design.factor[:, design.levels] @ restriction.beta_basis
    conditional = factorize(
        design.factor[:, design.free], whitened @ unreached, levels, whitened @ reached, design.nobs
    )
    best = closed_form(conditional, rank)
    return _completed(design, root @ reached @ best.alpha, restriction.beta_basis @ best.beta)


def two_step(design: Design, sample: Sample, rank: int) -> Coefficients:
    """Engle and Granger (1987): β from regressing the first series on the others, then the rest."""
    if rank == 0:
        return closed_form(design, 0)
    levels = jnp.hstack([sample.y, sample.current_restricted])
    static = factorize(sample.terms, levels[:, rank:], levels[:, :0], levels[:, :rank], sample.mask)
    slopes = solve_upper(static.block(static.free), static.block(static.free, static.response))
    beta = jnp.vstack([jnp.eye(rank, dtype=slopes.dtype), -slopes[design.n_terms :]])
    best = closed_form(restricted_levels(design, beta), rank)
    return _completed(design, best.alpha, beta @ best.beta)
