"""VARs and VECMs as one regression, held as the triangular factor of its columns.

The columns are [terms | short run | levels | Δy]. In a VECM the short run is the lagged
differences and the levels are y_{t−1} with the restricted terms. In a VAR the short run is every
lag and there are no levels. Estimates, tests and posteriors all read this one factor.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float

from jcoint.core.autoregression.var import VARParams, complete_rows, lagged
from jcoint.core.autoregression.vecm import VECMParams, level_coefs, vecm_to_var
from jcoint.core.numerics.linalg import solve_upper, triangular_factor

Params = TypeVar("Params", bound=VARParams | VECMParams)


class Sample(NamedTuple):
    """One padded data set with its deterministic columns."""

    y: Float[Array, "time n"]
    terms: Float[Array, "time q"]
    restricted: Float[Array, "time d"]
    mask: Bool[Array, " time"]
    current_restricted: Float[Array, "time d"]  # `restricted` as it goes with y_t, not y_{t−1}
    explained: Bool[Array, " time"] | None = None  # if only some rows are; the rest serve as lags

    @property
    def all_terms(self) -> Float[Array, "time q_plus_d"]:
        return jnp.concatenate([self.terms, self.restricted], axis=1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Design:
    """The factor R, with RᵀR the columns' Gram matrix, and where each block of columns lies."""

    factor: Float[Array, "k k"]
    nobs: Float[Array, ""]
    n_terms: int = field(metadata={"static": True})
    n_short_run: int = field(metadata={"static": True})
    n_levels: int = field(metadata={"static": True})
    # "batched" ones are safe under `vmap`. A loop over members takes "tiny" or "lapack".
    solvers: str = field(default="batched", metadata={"static": True})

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
        solve = solve_triangular if self.solvers == "lapack" else solve_upper
        return solve(self.block(self.free), self.block(self.free, self.response) - explained)


class Coefficients(NamedTuple):
    """Δy ≈ [terms | short run] free + levels β αᵀ, with errors of covariance `sigma`."""

    free: Float[Array, "free n"]
    alpha: Float[Array, "n r"]
    beta: Float[Array, "m r"]
    sigma: Float[Array, "n n"]
    ma: Float[Array, "ma_lags n n"] | None = None


def factorize(
    terms: Array, short_run: Array, levels: Array, response: Array, rows: Array
) -> Design:
    """`rows` marks the rows that count or, for columns that are a factor's, says how many did."""
    columns = jnp.concatenate([terms, short_run, levels, response], axis=1)
    return Design(
        factor=triangular_factor(jnp.where(rows[:, None], columns, 0) if rows.ndim else columns),
        nobs=jnp.sum(rows, dtype=columns.dtype),
        n_terms=terms.shape[1],
        n_short_run=short_run.shape[1],
        n_levels=levels.shape[1],
    )


def split_free(free: Float[Array, "free k"], n_terms: int, n: int) -> tuple[Array, Array]:
    """Rows of free coefficients as the terms' (k, q) and the short run's (lag, k, n)."""
    short_run = free[n_terms:].reshape((len(free) - n_terms) // n, n, free.shape[1])
    return free[:n_terms].T, short_run.mT


class Form(NamedTuple):
    """Which model a regression stands for: a VECM or, with no rank, a VAR of some differences."""

    lags: int
    rank: int | None
    differences: int = 0

    @property
    def span(self) -> int:
        """The order in levels."""
        return self.lags + self.differences

    @property
    def explains_change(self) -> bool:
        """Whether it is a VAR in levels, whose regression explains Δy to centre on a walk."""
        return self.rank is None and self.differences == 0

    def design(self, sample: Sample) -> Design:
        counts = complete_rows(sample.mask, self.span)
        if sample.explained is not None:
            counts &= sample.explained[self.span :]
        return factorize(*design_columns(sample, form=self), counts)

    def params(self, coefficients: Coefficients, n_terms: int) -> VARParams | VECMParams:
        free, alpha, beta, sigma, ma = coefficients
        term_coefs, short_run = split_free(free, n_terms, len(sigma))
        if self.rank is not None:
            return VECMParams(
                alpha=alpha,
                beta=beta,
                gamma=short_run,
                sigma=sigma,
                term_coefs=term_coefs,
                ma_coefs=ma,
            )
        if self.explains_change:
            first = short_run[:1] + jnp.eye(len(sigma), dtype=sigma.dtype)
            short_run = jnp.concatenate([first, short_run[1:]])
        return VARParams(coefs=short_run, sigma=sigma, term_coefs=term_coefs)

    def coefficients(self, params: Any) -> Coefficients:
        """The inverse of `params`."""
        n = len(params.sigma)
        if self.rank is None:
            short_run = params.coefs.at[0].add(-jnp.eye(n) * self.explains_change)
            alpha, beta = params.sigma[:, :0], params.sigma[:0, :0]
        else:
            short_run, alpha, beta = params.gamma, params.alpha, params.beta
        free = jnp.vstack([params.term_coefs.T, short_run.mT.reshape(-1, n)])
        return Coefficients(free, alpha, beta, params.sigma, params.ma_coefs)

    def in_levels(self, params: VARParams | VECMParams) -> VARParams:
        levels = vecm_to_var(params) if isinstance(params, VECMParams) else params
        for _ in range(self.differences):
            identity = jnp.eye(len(levels.sigma), dtype=levels.coefs.dtype)
            levels = replace(levels, coefs=level_coefs(identity, levels.coefs))
        return levels


def design_columns(sample: Sample, *, form: Form) -> tuple[Array, Array, Array, Array]:
    """The terms, the short run, the levels and the response, from row `form.span` on."""
    y, span = sample.y, form.span
    changes = jnp.diff(y, max(form.differences, 1), axis=0)
    response = changes[span - len(y) :]
    if form.rank is None:
        short_run = lagged(y if form.explains_change else changes, form.lags)
        return sample.all_terms[span:], short_run, y[span:, :0], response
    levels = jnp.concatenate([y[span - 1 : -1], sample.restricted[span:]], axis=1)
    return sample.terms[span:], lagged(changes, form.lags - 1), levels, response


def is_degenerate(design: Design, sample: Sample) -> Bool[Array, ""]:
    ends = jnp.maximum(jnp.abs(sample.y[0]), jnp.abs(sample.y[design.nobs.astype(int)]))
    return is_singular(design, ends)


def is_singular(design: Design, levels: Float[Array, " n"]) -> Bool[Array, ""]:
    """Whether a column is a combination of others, but for rounding, so that no fit exists.

    Differences carry the rounding error of the levels that they were taken from.
    """
    eps, pivots = jnp.finfo(design.factor.dtype).eps, jnp.diagonal(design.factor)
    level_norms = jnp.pad(levels * jnp.sqrt(design.nobs), (design.response.start, 0))
    norms = jnp.maximum(jnp.linalg.norm(design.factor, axis=0), level_norms)
    error_norms = jnp.linalg.norm(design.block(design.response), axis=0)
    return ~(
        jnp.all(pivots > eps**0.75 * norms)
        & jnp.all(pivots[design.response] > eps**0.3 * error_norms)
    )
