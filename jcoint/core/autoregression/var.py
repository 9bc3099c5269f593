"""The vector autoregression: y_t = A₁ y_{t−1} + … + A_p y_{t−p} + D d_t + ε_t, ε_t ~ N(0, Σ)."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln
from jaxtyping import Bool, Float

from jcoint.core.numerics.linalg import LOG_2PI, cholesky, log_det, solve_lower
from jcoint.core.numerics.loops import by_device
from jcoint.core.numerics.precision import full_precision
from jcoint.core.numerics.recurrence import scanned_states
from jcoint.errors import InputError


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class VARParams:
    """Parameters of a VAR(p) of n series.

    Attributes:
        coefs: (p, equation, variable), the matrices A₁ … A_p.
        sigma: (n, n), the covariance of the shocks.
        term_coefs: (n, q), the coefficients of the columns in `terms`, if there are any.
        ma_coefs: (lag, n, n), Θ₁ … of the added terms Θ_i ε_{t−i}, if there are any.

    >>> params = VARParams(coefs=0.5 * jnp.eye(2)[None], sigma=jnp.eye(2))
    """

    coefs: Float[Array, "p n n"]
    sigma: Float[Array, "n n"]
    term_coefs: Float[Array, "n q"] | None = None
    ma_coefs: Float[Array, "ma_lags n n"] | None = None


def lagged(y: Float[Array, "time n"], lags: int) -> Float[Array, "rows width"]:
    """Rows [y_{t−1}, …, y_{t−lags}] for each t that has them all."""
    shifted = [y[lags - lag : len(y) - lag] for lag in range(1, lags + 1)]
    return jnp.concatenate([y[lags:, :0], *shifted], axis=1)


def complete_rows(mask: Bool[Array, " time"], lags: int) -> Bool[Array, " rows"]:
    """Which rows, from row `lags` on, are present together with all their lags."""
    return mask[lags:] & lagged(mask[:, None], lags).all(axis=1)


def check_terms(terms: Array | None, rows: int, columns: int, name: str = "terms") -> None:
    """Terms that are forgotten or misaligned would give a wrong number silently."""
    shape = None if terms is None else jnp.shape(terms)
    if shape != (rows, columns) and (terms is not None or columns > 0):
        raise InputError(f"These parameters need {name}= of shape {(rows, columns)}, not {shape}.")


def _term_effects(params: VARParams, terms: Array | None, rows: int) -> Float[Array, "rows n"]:
    check_terms(terms, rows, 0 if params.term_coefs is None else params.term_coefs.shape[1])
    if terms is None or params.term_coefs is None:
        return jnp.zeros((rows, len(params.sigma)), jnp.result_type(params.sigma))
    return jnp.matmul(terms, params.term_coefs.T)


def side_by_side(coefs: Float[Array, "p n n"]) -> Float[Array, "n width"]:
    return jnp.swapaxes(coefs, 0, 1).reshape(coefs.shape[1], -1)


def var_residuals(
    params: VARParams, y: Float[Array, "time n"], *, terms: Float[Array, "time q"] | None = None
) -> Float[Array, "rows n"]:
    """One-step forecast errors, from row p on. Shocks before that are taken as 0."""
    lags = len(params.coefs)
    effects = _term_effects(params, terms, len(y))[lags:]
    errors = y[lags:] - lagged(y, lags) @ side_by_side(params.coefs).T - effects
    if params.ma_coefs is None:
        return errors
    return _propagate(-params.ma_coefs, jnp.zeros_like(params.ma_coefs[:, 0]), errors)


@full_precision
def var_loglik(
    params: VARParams,
    y: Float[Array, "time n"],
    *,
    terms: Float[Array, "time q"] | None = None,
    mask: Bool[Array, " time"] | None = None,
    nu: float | None = None,
) -> Float[Array, ""]:
    """Log-likelihood of a VAR, given the first p rows.

    Args:
        params: The parameters.
        y: (time, n), the series.
        terms: (time, q), deterministic and exogenous columns, row for row with `y`.
        mask: (time,), False for rows that are only padding. A row counts when it and its lags
            are all True.
        nu: Degrees of freedom above 2, for Student-t shocks of covariance Σ. By default they
            are normal.

    >>> params = VARParams(coefs=jnp.ones((1, 1, 1)), sigma=jnp.eye(1))
    >>> round(float(var_loglik(params, jnp.array([[0.0], [1.0]]))), 4)
    -1.4189
    """
    lags, n, _ = params.coefs.shape
    if jnp.ndim(y) != 2 or y.shape[1] != n or len(y) <= lags:
        raise InputError(f"y must have {n} columns and more than {lags} rows, not shape {y.shape}.")
    check_terms(terms, len(y), 0 if params.term_coefs is None else params.term_coefs.shape[1])
    present = jnp.ones(len(y), bool) if mask is None else jnp.asarray(mask, bool)
    # Padding may hold NaN, which would reach the gradient even from a row that does not count.
    y = jnp.where(present[:, None], y, 0)
    terms = None if terms is None else jnp.where(present[:, None], terms, 0)
    return jnp.sum(jnp.where(complete_rows(present, lags), var_densities(params, y, terms, nu), 0))


def var_densities(
    params: VARParams, y: Array, terms: Array | None, nu: float | None, scales: Array | float = 1.0
) -> Float[Array, " rows"]:
    """Each row's log density from row p on, with shocks `scales` times their usual size."""
    root, n = cholesky(jnp.asarray(params.sigma)), len(params.sigma)
    squares = jnp.sum((solve_lower(root, var_residuals(params, y, terms=terms).T) / scales) ** 2, 0)
    if nu is None:
        densities = -(n * LOG_2PI + squares) / 2
    else:
        constant = gammaln((nu + n) / 2) - gammaln(nu / 2) - n * jnp.log((nu - 2) * math.pi) / 2
        densities = constant.astype(root.dtype) - (nu + n) * jnp.log1p(squares / (nu - 2)) / 2
    return densities - log_det(root) - n * jnp.log(scales)


@jax.jit
def _propagate(coefs: Array, recent: Array, inputs: Array) -> Array:
    """Run x_t = Σ A_i x_{t−i} + input_t on from `recent`, which is newest first."""
    stacked = side_by_side(coefs)

    def step(state: Array, pushed: Array) -> tuple[Array, Array]:
        new = stacked @ state + pushed
        return jnp.concatenate([new, state[: -len(new)]]), new

    start = recent.reshape(-1, *recent.shape[2:]).astype(jnp.result_type(coefs, recent, inputs))

    def by_scan(start: Array, inputs: Array) -> Array:
        n, size = stacked.shape
        companion = jnp.vstack([stacked, jnp.eye(size - n, size, dtype=stacked.dtype)])
        pushes = jnp.zeros((len(inputs), *start.shape), start.dtype).at[:, :n].set(inputs)
        return scanned_states(companion, pushes.at[:1].add(companion @ start))[:, :n]

    return by_device(start, inputs, cpu=lambda *given: lax.scan(step, *given)[1], other=by_scan)


def var_path(
    params: VARParams,
    history: Float[Array, "time n"],
    shocks: Float[Array, "steps n"],
    *,
    terms: Float[Array, "steps q"] | None = None,
) -> Float[Array, "steps n"]:
    """The rows that follow `history` under the given standard normal shocks."""
    if params.ma_coefs is not None:
        raise InputError("With ma_coefs, the past shocks matter too. Use the fit's own methods.")
    lags = len(params.coefs)
    if len(history) < lags:
        raise InputError(f"history needs at least {lags} rows, and has {len(history)}.")
    errors = shocks @ cholesky(jnp.asarray(params.sigma)).T
    inputs = errors + _term_effects(params, terms, len(shocks))
    return _propagate(params.coefs, jnp.asarray(history)[::-1][:lags], inputs)


def var_effects(params: VARParams, errors: Float[Array, "rows n k"]) -> Float[Array, "rows n k"]:
    """What each of k runs of errors adds to the series, from its first row on."""
    pushes = errors
    for lag, matrix in enumerate(() if params.ma_coefs is None else params.ma_coefs, 1):
        pushes += jnp.pad(matrix @ errors, ((lag, 0), (0, 0), (0, 0)))[: len(errors)]
    coefs = params.coefs[: max(len(errors) - 1, 1)]  # longer lags reach before the first row
    return _propagate(coefs, jnp.zeros((len(coefs), *errors.shape[1:]), errors.dtype), pushes)


def var_responses(
    params: VARParams, steps: int, impact: Float[Array, "n k"] | None = None
) -> Float[Array, "steps n k"]:
    """Responses 0 to steps − 1 rows after shocks of this impact; by default, orthogonal ones."""
    impact = cholesky(jnp.asarray(params.sigma)) if impact is None else impact
    return var_effects(params, jnp.zeros((steps, *impact.shape), impact.dtype).at[0].set(impact))


@full_precision
def var_forecast(
    params: VARParams,
    history: Float[Array, "time n"],
    steps: int,
    *,
    terms: Float[Array, "steps q"] | None = None,
) -> tuple[Float[Array, "steps n"], Float[Array, "steps n n"]]:
    """Mean (steps, n) and covariance (steps, n, n) of the rows that follow `history`.

    Args:
        params: The parameters. For a VECM, pass `vecm_to_var(params)`.
        history: (time, n), oldest first, with at least p rows.
        steps: The horizon; static under `jit`.
        terms: (steps, q), the terms of the future rows.

    >>> params = VARParams(coefs=jnp.full((1, 1, 1), 0.5), sigma=jnp.eye(1))
    >>> mean, cov = var_forecast(params, jnp.array([[4.0]]), 2)
    >>> mean.ravel().tolist(), cov.ravel().tolist()
    ([2.0, 1.0], [1.0, 1.25])
    """
    responses = var_responses(params, steps)
    mean = var_path(params, history, jnp.zeros_like(responses[:, 0]), terms=terms)
    return mean, jnp.cumsum(responses @ responses.mT, axis=0)


@full_precision
def var_simulate(
    key: Array,
    params: VARParams,
    history: Float[Array, "time n"],
    steps: int,
    *,
    terms: Float[Array, "steps q"] | None = None,
) -> Float[Array, "steps n"]:
    """One random path (steps, n) that follows `history`. Arguments are as in `var_forecast`.

    >>> params = VARParams(coefs=0.5 * jnp.eye(2)[None], sigma=jnp.eye(2))
    >>> var_simulate(jax.random.key(0), params, jnp.zeros((1, 2)), 100).shape
    (100, 2)
    """
    shocks = jax.random.normal(key, (steps, len(params.sigma)), jnp.result_type(params.sigma))
    return var_path(params, history, shocks, terms=terms)
