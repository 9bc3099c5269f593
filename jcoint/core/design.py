"""VARs and VECMs as one regression, held as the triangular factor of its columns.

The columns are [terms | short run | levels | Δy]. In a VECM the short run is the lagged
differences and the levels are y_{t−1} with the restricted terms. In a VAR the short run is every
lag and there are no levels. Estimates, tests and posteriors all read this one factor.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jcoint.core.linalg import solve_upper, triangular_factor
from jcoint.core.var import VARParams, complete_rows, lagged
from jcoint.core.vecm import VECMParams


class Sample(NamedTuple):
    """One padded data set with its deterministic columns."""

    y: Float[Array, "time n"]
    terms: Float[Array, "time q"]
    restricted: Float[Array, "time d"]
    mask: Bool[Array, " time"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Design:
    """The factor R, with RᵀR the columns' Gram matrix, and where each block of columns lies."""

    factor: Float[Array, "k k"]
    nobs: Float[Array, ""]
    n_terms: int = field(metadata={"static": True})
    n_short_run: int = field(metadata={"static": True})
    n_levels: int = field(metadata={"static": True})

    @property
    def free(self) -> slice:
        """The regressors whose coefficients have no rank restriction: terms and short run."""
        return slice(0, self.n_terms + self.n_short_run)

    @property
    def levels(self) -> slice:
        return slice(self.free.stop, self.free.stop + self.n_levels)

    @property
    def response(self) -> slice:
        return slice(self.levels.stop, len(self.factor))

    def block(self, rows: slice, columns: slice | None = None) -> Array:
        return self.factor[rows, rows if columns is None else columns]

    def free_coefs(self, pi: Float[Array, "n m"]) -> Float[Array, "free n"]:
        """Least-squares coefficients of the free regressors, given those of the levels."""
        explained = self.block(self.free, self.levels) @ pi.T
        return solve_upper(self.block(self.free), self.block(self.free, self.response) - explained)


class Coefficients(NamedTuple):
    """Δy ≈ [terms | short run] free + levels β αᵀ, with errors of covariance `sigma`."""

    free: Float[Array, "free n"]
    alpha: Float[Array, "n r"]
    beta: Float[Array, "m r"]
    sigma: Float[Array, "n n"]


def factorize(
    terms: Array, short_run: Array, levels: Array, response: Array, counts: Bool[Array, " rows"]
) -> Design:
    columns = jnp.concatenate([terms, short_run, levels, response], axis=1)
    return Design(
        factor=triangular_factor(jnp.where(counts[:, None], columns, 0)),
        nobs=jnp.sum(counts, dtype=columns.dtype),
        n_terms=terms.shape[1],
        n_short_run=short_run.shape[1],
        n_levels=levels.shape[1],
    )


def var_design(sample: Sample, lags: int) -> Design:
    y, terms, restricted, mask = sample
    terms = jnp.concatenate([terms, restricted], axis=1)[lags:]
    changes = y[lags:] - y[lags - 1 : -1]
    return factorize(terms, lagged(y, lags), y[lags:, :0], changes, complete_rows(mask, lags))


def vecm_design(sample: Sample, lags: int) -> Design:
    y, terms, restricted, mask = sample
    changes = y[1:] - y[:-1]
    levels = jnp.concatenate([y[lags - 1 : -1], restricted[lags:]], axis=1)
    short_run = lagged(changes, lags - 1)
    counts = complete_rows(mask, lags)
    return factorize(terms[lags:], short_run, levels, changes[lags - 1 :], counts)


def split_free(free: Float[Array, "free k"], n_terms: int, n: int) -> tuple[Array, Array]:
    """Rows of free coefficients as the terms' (k, q) and the short run's (lag, k, n)."""
    short_run = free[n_terms:].reshape((len(free) - n_terms) // n, n, free.shape[1])
    return free[:n_terms].T, short_run.mT


def as_var(coefficients: Coefficients, n_terms: int) -> VARParams:
    sigma = coefficients.sigma
    term_coefs, coefs = split_free(coefficients.free, n_terms, len(sigma))
    coefs = coefs.at[0].add(jnp.eye(len(sigma), dtype=sigma.dtype))  # the response was Δy
    return VARParams(coefs=coefs, sigma=sigma, term_coefs=term_coefs)


def as_vecm(coefficients: Coefficients, n_terms: int) -> VECMParams:
    free, alpha, beta, sigma = coefficients
    term_coefs, gamma = split_free(free, n_terms, len(sigma))
    return VECMParams(alpha=alpha, beta=beta, gamma=gamma, sigma=sigma, term_coefs=term_coefs)


def is_degenerate(design: Design, sample: Sample) -> Bool[Array, ""]:
    """Whether a column is a combination of others, but for rounding, so that no fit exists."""
    eps = jnp.finfo(design.factor.dtype).eps
    pivots = jnp.diagonal(design.factor)
    # Differences carry the rounding error of the levels that they were taken from.
    level_norms = jnp.linalg.norm(jnp.where(sample.mask[:, None], sample.y, 0), axis=0)
    norms = jnp.linalg.norm(design.factor, axis=0).at[design.response].max(level_norms)
    error_norms = jnp.linalg.norm(design.block(design.response), axis=0)
    return ~(
        jnp.all(pivots > eps**0.75 * norms)
        & jnp.all(pivots[design.response] > eps**0.3 * error_norms)
    )
