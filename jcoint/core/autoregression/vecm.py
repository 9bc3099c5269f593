"""The error-correction form: Δy_t = α βᵀ [y_{t−1}; c_t] + Σ Γ_i Δy_{t−i} + D d_t + ε_t."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jcoint.core.autoregression.var import VARParams, check_terms, var_loglik
from jcoint.core.numerics.linalg import eigh
from jcoint.core.numerics.precision import full_precision
from jcoint.errors import InputError


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class VECMParams:
    """Parameters of a VECM of n series, with rank r and p lags in levels.

    Attributes:
        alpha: (n, r), the adjustment coefficients, or loadings.
        beta: (n + restricted terms, r), the cointegrating vectors.
        gamma: (p − 1, n, n), the coefficients of the lagged differences.
        sigma: (n, n), the covariance of the shocks.
        term_coefs: (n, q), the coefficients of the columns in `terms`, if there are any.
        ma_coefs: (lag, n, n), Θ₁ … of the added terms Θ_i ε_{t−i}, if there are any.

    >>> params = VECMParams(
    ...     alpha=jnp.array([[-0.5], [0.0]]),
    ...     beta=jnp.array([[1.0], [-1.0]]),
    ...     gamma=jnp.zeros((0, 2, 2)),
    ...     sigma=jnp.eye(2),
    ... )
    """

    alpha: Float[Array, "n r"]
    beta: Float[Array, "m r"]
    gamma: Float[Array, "differences n n"]
    sigma: Float[Array, "n n"]
    term_coefs: Float[Array, "n q"] | None = None
    ma_coefs: Float[Array, "ma_lags n n"] | None = None


def level_coefs(
    first: Float[Array, "k n"], gamma: Float[Array, "differences k n"]
) -> Float[Array, "differences+1 k n"]:
    """Rewrite F y_{t−1} + Σ Γ_i Δy_{t−i} as Σ A_i y_{t−i}, and return the A_i. F is `first`."""
    padded = jnp.concatenate([-first[None], gamma, jnp.zeros_like(first)[None]])
    return padded[1:] - padded[:-1]


@full_precision
def vecm_to_var(params: VECMParams) -> VARParams:
    """Write the process as a VAR in levels. Its terms are the VECM's, then the restricted ones.

    >>> walk = VARParams(coefs=jnp.eye(2)[None], sigma=jnp.eye(2))
    >>> vecm_to_var(var_to_vecm(walk, rank=0)).coefs.tolist()
    [[[1.0, 0.0], [0.0, 1.0]]]
    """
    n = len(params.sigma)
    pi = jnp.matmul(params.alpha, params.beta.T)
    unrestricted = pi[:, :0] if params.term_coefs is None else params.term_coefs
    return VARParams(
        coefs=level_coefs(jnp.eye(n, dtype=pi.dtype) + pi[:, :n], params.gamma),
        sigma=params.sigma,
        term_coefs=jnp.concatenate([unrestricted, pi[:, n:]], axis=1),
        ma_coefs=params.ma_coefs,
    )


@full_precision
def var_to_vecm(params: VARParams, rank: int | None = None) -> VECMParams:
    """Return the error-correction form of a VAR, with every term unrestricted.

    Args:
        params: The VAR.
        rank: The rank of Π = ΣA_i − I; by default n, which gives α = Π and β = I. If Π has a
            higher rank than this, it is replaced by the nearest matrix of this rank.

    >>> params = VARParams(coefs=jnp.array([[[0.5, 0.5], [0.0, 1.0]]]), sigma=jnp.eye(2))
    >>> var_to_vecm(params, rank=1).beta.round(4).tolist()
    [[1.0], [-1.0]]
    """
    coefs = jnp.asarray(params.coefs)
    n = coefs.shape[1]
    tail_sums = jnp.cumsum(coefs[::-1], axis=0)[::-1]  # A_i + … + A_p, for each i
    beta = jnp.eye(n, dtype=coefs.dtype)
    alpha = tail_sums[0] - beta
    if rank is not None and rank != n:
        check_rank(rank, n)
        # Π is standardised, so that the nearest matrix does not depend on the series' units.
        scale = jnp.sqrt(jnp.diagonal(params.sigma))
        pi = alpha * scale / scale[:, None]
        _, singular_vectors = eigh(pi.T @ pi)
        basis = singular_vectors[:, :rank]
        alpha, beta, _ = normalize(scale[:, None] * (pi @ basis), basis / scale[:, None], scale)
    return VECMParams(
        alpha=alpha,
        beta=beta,
        gamma=-tail_sums[1:],
        sigma=params.sigma,
        term_coefs=params.term_coefs,
        ma_coefs=params.ma_coefs,
    )


def check_rank(rank: int, largest: int) -> None:
    """Raise an `InputError` unless the rank is from 0 to `largest`."""
    if not 0 <= rank <= largest:
        raise InputError(f"rank must be between 0 and {largest}, not {rank}.")


@full_precision
def vecm_loglik(
    params: VECMParams,
    y: Float[Array, "time n"],
    *,
    terms: Float[Array, "time q"] | None = None,
    restricted: Float[Array, "time d"] | None = None,
    mask: Bool[Array, " time"] | None = None,
    nu: float | None = None,
    pointwise: bool = False,
) -> Float[Array, ""] | Float[Array, " time"]:
    """Log-likelihood of a VECM, given the first p rows.

    Args:
        params: The parameters.
        y: (time, n), the series in levels.
        terms: (time, q), deterministic and exogenous columns, row for row with `y`.
        restricted: (time, d), columns that enter the relations only. Row t goes with y_{t−1}
            in the equation of Δy_t.
        mask: (time,), False for rows that are only padding.
        nu: Degrees of freedom, for Student-t shocks.
        pointwise: Whether to return (time,), a value for each row, as in `var_loglik`.

    >>> walk = var_to_vecm(VARParams(coefs=jnp.ones((1, 1, 1)), sigma=jnp.eye(1)), rank=0)
    >>> round(float(vecm_loglik(walk, jnp.array([[0.0], [1.0]]))), 4)
    -1.4189
    """
    check_terms(terms, len(y), 0 if params.term_coefs is None else params.term_coefs.shape[1])
    check_terms(restricted, len(y), len(params.beta) - len(params.sigma), "restricted")
    columns = [block for block in (terms, restricted) if block is not None]
    joined = jnp.concatenate(columns, axis=1) if columns else None
    return var_loglik(vecm_to_var(params), y, terms=joined, mask=mask, nu=nu, pointwise=pointwise)


@jax.jit
def normalize(
    alpha: Float[Array, "n r"], beta: Float[Array, "m r"], scale: Float[Array, " m"]
) -> tuple[Float[Array, "n r"], Float[Array, "m r"], Int[Array, " r"]]:
    """Normalise β so that r of its rows are the identity, and change α so that αβᵀ stays.

    It is Gauss–Jordan elimination on the columns of β. The pivot rows are the first r whenever
    those are independent. A series whose coefficients are negligible in every relation is skipped.
    That is judged from β times the series' `scale`, so that units do not matter.

    Returns:
        α, β, and the indices of the pivot rows.
    """
    rank = beta.shape[1]
    if rank == 0:
        return alpha, beta, jnp.zeros(0, int)
    columns = jnp.arange(rank)
    negligible = jnp.sqrt(jnp.finfo(beta.dtype).eps)

    def eliminate(j: Int[Array, ""], state: tuple[Array, Array]) -> tuple[Array, Array]:
        reduced, pivots = state
        size = jnp.abs(reduced * scale[:, None])
        size = jnp.where(columns >= j, size / size.max(axis=0), 0)
        row = jnp.argmax(size.max(axis=1) > negligible)
        column = jnp.argmax(size[row])
        swapped_order = columns.at[j].set(column).at[column].set(j)
        reduced = reduced[:, swapped_order]
        relation = reduced[:, j] / reduced[row, j]
        reduced = (reduced - jnp.outer(relation, reduced[row])).at[:, j].set(relation)
        identity_row = (columns == j).astype(relation.dtype)
        return reduced.at[row].set(identity_row), pivots.at[j].set(row)

    normalized, pivots = lax.fori_loop(0, rank, eliminate, (beta, columns))
    return alpha @ beta[pivots].T, normalized, pivots
