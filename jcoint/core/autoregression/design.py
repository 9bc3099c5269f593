"""VARs and VECMs as one regression, held as the triangular factor of its columns.

The columns are [terms | short run | levels | response], where a *term* is a deterministic or
exogenous regressor:

    block       VECM                             VAR
    terms       unrestricted deterministic and   all deterministic and
                exogenous columns                exogenous columns
    short run   Δy_{t−1} … Δy_{t−p+1}            the p lags of y, or of its differences
    levels      y_{t−1} and restricted terms     none
    response    Δy_t                             Δy_t, or the higher difference that is modelled

The factor is the R of their QR decomposition. It holds every least-squares regression of later
columns on earlier ones, so estimates, tests and posteriors all read it instead of the rows.

In shapes, n counts the series, q the terms, d the restricted terms, m the columns of the levels,
r the cointegrating relations, and `free` the terms and the short run together. Those are the *free*
regressors, whose coefficients have no rank restriction.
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

ParamsT = TypeVar("ParamsT", bound=VARParams | VECMParams)


class Sample(NamedTuple):
    """One data set with its deterministic and exogenous columns, padded at the end.

    Attributes:
        y: The series, in levels.
        terms: The columns whose coefficients are unrestricted.
        restricted: The columns that enter only the cointegrating relations. Row t goes with
            y_{t−1}.
        mask: False for the rows that are padding.
        current_restricted: The restricted columns again, with row t going with y_t.
        subsample: If given, only these rows are in the regression. The rest still serve as lags.
    """

    y: Float[Array, "time n"]
    terms: Float[Array, "time q"]
    restricted: Float[Array, "time d"]
    mask: Bool[Array, " time"]
    current_restricted: Float[Array, "time d"]
    subsample: Bool[Array, " time"] | None = None

    @property
    def all_terms(self) -> Float[Array, "time q_plus_d"]:
        """The terms of the VAR in levels: the unrestricted columns, then the restricted ones."""
        return jnp.concatenate([self.terms, self.restricted], axis=1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class FactoredDesign:
    """The regression's columns X as an upper triangular R with RᵀR = XᵀX, and R's blocks.

    Attributes:
        factor: The factor R.
        nobs: The number of rows in the regression.
        n_terms, n_short_run, n_levels: The number of columns in each block of regressors.
        solvers: Which linear algebra to apply to R. "batched" is safe under `vmap`. A loop over the
            data sets of a batch may instead take "tiny", the LAPACK-free routines of
            `numerics.tiny`, or "lapack".
    """

    factor: Float[Array, "k k"]
    nobs: Float[Array, ""]
    n_terms: int = field(metadata={"static": True})
    n_short_run: int = field(metadata={"static": True})
    n_levels: int = field(metadata={"static": True})
    solvers: str = field(default="batched", metadata={"static": True})

    @property
    def free(self) -> slice:
        """The regressors whose coefficients have no rank restriction: terms and short run."""
        return slice(0, self.n_terms + self.n_short_run)

    @property
    def levels(self) -> slice:
        """The regressors whose coefficients are Π = αβᵀ. A VAR has none."""
        return slice(self.free.stop, self.free.stop + self.n_levels)

    @property
    def response(self) -> slice:
        """The dependent variables."""
        return slice(self.levels.stop, len(self.factor))

    def block(self, rows: slice, columns: slice | None = None) -> Float[Array, "rows columns"]:
        """Return a block of R; by default the triangular one on the diagonal."""
        return self.factor[rows, rows if columns is None else columns]

    def free_coefs(self, pi: Float[Array, "n m"]) -> Float[Array, "free n"]:
        """Return the least-squares coefficients of the free regressors, given Π."""
        error_correction = self.block(self.free, self.levels) @ pi.T
        solve = solve_triangular if self.solvers == "lapack" else solve_upper
        return solve(self.block(self.free), self.block(self.free, self.response) - error_correction)


class Coefficients(NamedTuple):
    """The regression's coefficients: response = [terms | short run] free + levels β αᵀ + errors.

    The errors have the covariance `sigma`, and `ma` holds any moving-average matrices Θ₁, Θ₂, ….
    In a VAR, α and β have no columns.
    """

    free: Float[Array, "free n"]
    alpha: Float[Array, "n r"]
    beta: Float[Array, "m r"]
    sigma: Float[Array, "n n"]
    ma: Float[Array, "ma_lags n n"] | None = None


def factorize(
    terms: Float[Array, "rows q"],
    short_run: Float[Array, "rows short_run"],
    levels: Float[Array, "rows m"],
    response: Float[Array, "rows n"],
    rows: Bool[Array, " rows"] | Float[Array, ""],
) -> FactoredDesign:
    """Factor the four blocks of columns by a QR decomposition.

    `rows` marks the rows that are in the regression. The columns may also be combinations of those
    of another factor, and then `rows` is that factor's `nobs`.
    """
    columns = jnp.concatenate([terms, short_run, levels, response], axis=1)
    masked = jnp.where(rows[:, None], columns, 0) if rows.ndim else columns
    return FactoredDesign(
        factor=triangular_factor(masked),
        nobs=jnp.sum(rows, dtype=columns.dtype),
        n_terms=terms.shape[1],
        n_short_run=short_run.shape[1],
        n_levels=levels.shape[1],
    )


def split_free(
    free: Float[Array, "free k"], n_terms: int, n: int
) -> tuple[Float[Array, "k {n_terms}"], Float[Array, "lags k {n}"]]:
    """Split the free coefficients of k equations into the terms' matrix and one for each lag."""
    short_run = free[n_terms:].reshape((len(free) - n_terms) // n, n, free.shape[1])
    return free[:n_terms].T, short_run.mT


class Form(NamedTuple):
    """The orders of a VAR or VECM, with the maps between its parameters and its regression.

    Attributes:
        lags: The order p of the VAR. For a VECM, it is the order in levels.
        rank: The cointegration rank of a VECM, or None for a VAR.
        differences: How many times the series of a VAR are differenced.
    """

    lags: int
    rank: int | None
    differences: int = 0

    @property
    def presample_length(self) -> int:
        """The number of presample rows, which serve only as lags. It is the order in levels."""
        return self.lags + self.differences

    @property
    def short_run_lags(self) -> int:
        """The lags whose coefficients have no rank restriction: p in a VAR, and p − 1 in a VECM."""
        return self.lags if self.rank is None else self.lags - 1

    @property
    def explains_change(self) -> bool:
        """Whether the model is a VAR in levels.

        Its response is Δy all the same, so that coefficients of zero mean a random walk.
        """
        return self.rank is None and self.differences == 0

    def design(self, sample: Sample) -> FactoredDesign:
        """Factor this model's regression on the sample."""
        in_regression = complete_rows(sample.mask, self.presample_length)
        if sample.subsample is not None:
            in_regression &= sample.subsample[self.presample_length :]
        return factorize(*design_columns(sample, form=self), in_regression)

    def params(self, coefficients: Coefficients, n_terms: int) -> VARParams | VECMParams:
        """Convert the regression's coefficients to the model's parameters."""
        sigma = coefficients.sigma
        term_coefs, short_run = split_free(coefficients.free, n_terms, len(sigma))
        if self.rank is not None:
            return VECMParams(
                alpha=coefficients.alpha,
                beta=coefficients.beta,
                gamma=short_run,
                sigma=sigma,
                term_coefs=term_coefs,
                ma_coefs=coefficients.ma,
            )
        if self.explains_change:
            first_lag = short_run[:1] + jnp.eye(len(sigma), dtype=sigma.dtype)
            short_run = jnp.concatenate([first_lag, short_run[1:]])
        return VARParams(coefs=short_run, sigma=sigma, term_coefs=term_coefs)

    def coefficients(self, params: Any) -> Coefficients:
        """Convert the model's parameters to the regression's coefficients, undoing `params`."""
        n = len(params.sigma)
        if self.rank is None:
            short_run = params.coefs.at[0].add(-jnp.eye(n) * self.explains_change)
            alpha = params.sigma[:, :0]
            beta = params.sigma[:0, :0]
        else:
            short_run = params.gamma
            alpha = params.alpha
            beta = params.beta
        free = jnp.vstack([params.term_coefs.T, short_run.mT.reshape(-1, n)])
        return Coefficients(free, alpha, beta, params.sigma, params.ma_coefs)

    def in_levels(self, params: VARParams | VECMParams) -> VARParams:
        """Return the same process as a VAR in levels."""
        levels = vecm_to_var(params) if isinstance(params, VECMParams) else params
        for _ in range(self.differences):
            identity = jnp.eye(len(levels.sigma), dtype=levels.coefs.dtype)
            levels = replace(levels, coefs=level_coefs(identity, levels.coefs))
        return levels


def design_columns(
    sample: Sample, *, form: Form
) -> tuple[
    Float[Array, "rows q"],
    Float[Array, "rows short_run"],
    Float[Array, "rows m"],
    Float[Array, "rows n"],
]:
    """Return the terms, the short run, the levels and the response, after the presample."""
    y = sample.y
    presample = form.presample_length
    changes = jnp.diff(y, max(form.differences, 1), axis=0)
    response = changes[presample - len(y) :]
    if form.rank is None:
        short_run = lagged(y if form.explains_change else changes, form.lags)
        return sample.all_terms[presample:], short_run, y[presample:, :0], response
    levels = jnp.concatenate([y[presample - 1 : -1], sample.restricted[presample:]], axis=1)
    return sample.terms[presample:], lagged(changes, form.short_run_lags), levels, response


def is_degenerate(design: FactoredDesign, sample: Sample) -> Bool[Array, ""]:
    """Apply `is_singular`, with the size of the levels taken from both ends of the sample."""
    level_sizes = jnp.maximum(jnp.abs(sample.y[0]), jnp.abs(sample.y[design.nobs.astype(int)]))
    return is_singular(design, level_sizes)


def is_singular(design: FactoredDesign, level_sizes: Float[Array, " n"]) -> Bool[Array, ""]:
    """Return whether the columns are collinear up to rounding error, so that no estimate exists.

    Differences carry the rounding error of the levels that they were taken from, so the tolerance
    for a response's pivot is relative to the larger of its own norm and that implied by
    `level_sizes`, the absolute size of each series.
    """
    eps = jnp.finfo(design.factor.dtype).eps
    pivots = jnp.diagonal(design.factor)
    level_norms = jnp.pad(level_sizes * jnp.sqrt(design.nobs), (design.response.start, 0))
    norms = jnp.maximum(jnp.linalg.norm(design.factor, axis=0), level_norms)
    residual_norms = jnp.linalg.norm(design.block(design.response), axis=0)
    columns_independent = jnp.all(pivots > eps**0.75 * norms)
    residuals_independent = jnp.all(pivots[design.response] > eps**0.3 * residual_norms)
    return ~(columns_independent & residuals_independent)
