"""The vector autoregression: y_t = A₁ y_{t−1} + … + A_p y_{t−p} + D d_t + ε_t, ε_t ~ N(0, Σ)."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln
from jaxtyping import Bool, Float, PRNGKeyArray, Real, Shaped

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


def lagged(y: Shaped[Array, "time n"], lags: int) -> Shaped[Array, "rows n*{lags}"]:
    """Return the rows [y_{t−1}, …, y_{t−lags}], for each t from `lags` on."""
    shifted = [y[lags - lag : len(y) - lag] for lag in range(1, lags + 1)]
    return jnp.concatenate([y[lags:, :0], *shifted], axis=1)


def complete_rows(mask: Bool[Array, " time"], lags: int) -> Bool[Array, " time-{lags}"]:
    """Mark the rows, from row `lags` on, that are present together with all their lags."""
    return mask[lags:] & lagged(mask[:, None], lags).all(axis=1)


def check_terms(terms: Array | None, rows: int, columns: int, name: str = "terms") -> None:
    """Raise an `InputError` unless `terms` has this shape, or is None where no column is needed.

    Terms that are forgotten or misaligned would otherwise give a wrong number silently.
    """
    shape = None if terms is None else jnp.shape(terms)
    if shape != (rows, columns) and (terms is not None or columns > 0):
        raise InputError(f"These parameters need {name}= of shape {(rows, columns)}, not {shape}.")


def _term_effects(
    params: VARParams, terms: Float[Array, "rows q"] | None, rows: int
) -> Float[Array, "{rows} n"]:
    """Return D d_t for each row, which is zero in a model without terms."""
    check_terms(terms, rows, 0 if params.term_coefs is None else params.term_coefs.shape[1])
    if terms is None or params.term_coefs is None:
        return jnp.zeros((rows, len(params.sigma)), jnp.result_type(params.sigma))
    return jnp.matmul(terms, params.term_coefs.T)


def stacked_coefs(coefs: Float[Array, "p n n"]) -> Float[Array, "n p*n"]:
    """Return [A₁ … A_p], which is the first block row of the companion matrix."""
    return jnp.swapaxes(coefs, 0, 1).reshape(coefs.shape[1], -1)


def var_residuals(
    params: VARParams, y: Float[Array, "time n"], *, terms: Float[Array, "time q"] | None = None
) -> Float[Array, "rows n"]:
    """Return the one-step forecast errors, from row p on.

    With moving-average terms, the shocks before row p are taken as 0.
    """
    lags = len(params.coefs)
    effects = _term_effects(params, terms, len(y))[lags:]
    errors = y[lags:] - lagged(y, lags) @ stacked_coefs(params.coefs).T - effects
    if params.ma_coefs is None:
        return errors
    return _autoregressive_filter(-params.ma_coefs, jnp.zeros_like(params.ma_coefs[:, 0]), errors)


@full_precision
def var_loglik(
    params: VARParams,
    y: Float[Array, "time n"],
    *,
    terms: Float[Array, "time q"] | None = None,
    mask: Bool[Array, " time"] | None = None,
    nu: float | None = None,
    pointwise: bool = False,
) -> Float[Array, ""] | Float[Array, " time"]:
    """Log-likelihood of a VAR, given the first p rows.

    Args:
        params: The parameters.
        y: (time, n), the series.
        terms: (time, q), deterministic and exogenous columns, row for row with `y`.
        mask: (time,), False for rows that are only padding. A row counts when it and its lags
            are all True.
        nu: Degrees of freedom above 2, for Student-t shocks of covariance Σ. By default they
            are normal.
        pointwise: Whether to return (time,), each row's log density given the rows before it, in
            place of their sum; static under `jit`. It is 0 in the first p rows, and in any other
            that does not count.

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
    in_likelihood = complete_rows(present, lags)
    densities = jnp.where(in_likelihood, var_log_densities(params, y, terms, nu), 0)
    return jnp.pad(densities, (lags, 0)) if pointwise else jnp.sum(densities)


def var_log_densities(
    params: VARParams,
    y: Float[Array, "time n"],
    terms: Float[Array, "time q"] | None,
    nu: float | None,
    scales: Float[Array, " rows"] | float = 1.0,
) -> Float[Array, " rows"]:
    """Return the log density of each row from row p on, given the rows before it.

    A row's shock has the covariance Σ times the square of its entry in `scales`. It is normal, or
    Student-t with `nu` degrees of freedom.
    """
    n = len(params.sigma)
    root = cholesky(jnp.asarray(params.sigma))
    standardized = solve_lower(root, var_residuals(params, y, terms=terms).T) / scales
    squares = jnp.sum(standardized**2, axis=0)
    if nu is None:
        densities = -(n * LOG_2PI + squares) / 2
    else:
        constant = gammaln((nu + n) / 2) - gammaln(nu / 2) - n * jnp.log((nu - 2) * math.pi) / 2
        densities = constant.astype(root.dtype) - (nu + n) * jnp.log1p(squares / (nu - 2)) / 2
    return densities - log_det(root) - n * jnp.log(scales)


@jax.jit
def _autoregressive_filter(
    coefs: Float[Array, "p n n"],
    presample: Real[Array, "p n *paths"],
    inputs: Float[Array, "rows n *paths"],
) -> Float[Array, "rows n *paths"]:
    """Run the recursion x_t = Σ A_i x_{t−i} + input_t from `presample`, newest row first."""
    stacked = stacked_coefs(coefs)
    dtype = jnp.result_type(coefs, presample, inputs)
    start = presample.reshape(-1, *presample.shape[2:]).astype(dtype)

    def step(state: Array, row_input: Array) -> tuple[Array, Array]:
        row = stacked @ state + row_input
        return jnp.concatenate([row, state[: -len(row)]]), row

    def sequential(start: Array, inputs: Array) -> Array:
        _, rows = lax.scan(step, start, inputs)
        return rows

    def parallel(start: Array, inputs: Array) -> Array:
        n, size = stacked.shape
        companion = jnp.vstack([stacked, jnp.eye(size - n, size, dtype=stacked.dtype)])
        state_inputs = jnp.zeros((len(inputs), *start.shape), start.dtype).at[:, :n].set(inputs)
        return scanned_states(companion, state_inputs.at[:1].add(companion @ start))[:, :n]

    return by_device(start, inputs, cpu=sequential, other=parallel)


def var_path(
    params: VARParams,
    history: Float[Array, "time n"],
    shocks: Float[Array, "steps n"],
    *,
    terms: Float[Array, "steps q"] | None = None,
) -> Float[Array, "steps n"]:
    """Return the rows that follow `history`, when the errors are chol(Σ) times `shocks`."""
    if params.ma_coefs is not None:
        raise InputError("With ma_coefs, the past shocks matter too. Use the fit's own methods.")
    lags = len(params.coefs)
    if len(history) < lags:
        raise InputError(f"history needs at least {lags} rows, and has {len(history)}.")
    errors = shocks @ cholesky(jnp.asarray(params.sigma)).T
    inputs = errors + _term_effects(params, terms, len(shocks))
    return _autoregressive_filter(params.coefs, jnp.asarray(history)[::-1][:lags], inputs)


def var_error_effects(
    params: VARParams, errors: Float[Array, "rows n k"]
) -> Float[Array, "rows n k"]:
    """Return what each of k sequences of errors adds to the series, from its first row on.

    That is Σ Φ_i ε_{t−i}, where the Φ_i are the matrices of the moving-average representation.
    """
    inputs = errors
    for lag, theta in enumerate(() if params.ma_coefs is None else params.ma_coefs, 1):
        inputs += jnp.pad(theta @ errors, ((lag, 0), (0, 0), (0, 0)))[: len(errors)]
    coefs = params.coefs[: max(len(errors) - 1, 1)]  # Longer lags reach before the first row.
    presample = jnp.zeros((len(coefs), *errors.shape[1:]), errors.dtype)
    return _autoregressive_filter(coefs, presample, inputs)


def var_responses(
    params: VARParams, steps: int, impact: Float[Array, "n k"] | None = None
) -> Float[Array, "{steps} n k"]:
    """Return the impulse responses to k shocks, 0 to steps − 1 rows after them.

    `impact` holds the responses at step 0. By default it is chol(Σ), for orthogonalised shocks.
    """
    impact = cholesky(jnp.asarray(params.sigma)) if impact is None else impact
    impulse = jnp.zeros((steps, *impact.shape), impact.dtype).at[0].set(impact)
    return var_error_effects(params, impulse)


@full_precision
def var_forecast(
    params: VARParams,
    history: Float[Array, "time n"],
    steps: int,
    *,
    terms: Float[Array, "steps q"] | None = None,
) -> tuple[Float[Array, "{steps} n"], Float[Array, "{steps} n n"]]:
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
    key: PRNGKeyArray,
    params: VARParams,
    history: Float[Array, "time n"],
    steps: int,
    *,
    terms: Float[Array, "steps q"] | None = None,
) -> Float[Array, "{steps} n"]:
    """Return one random path (steps, n) that follows `history`. Arguments are as in `var_forecast`.

    >>> params = VARParams(coefs=0.5 * jnp.eye(2)[None], sigma=jnp.eye(2))
    >>> var_simulate(jax.random.key(0), params, jnp.zeros((1, 2)), 100).shape
    (100, 2)
    """
    shocks = jax.random.normal(key, (steps, len(params.sigma)), jnp.result_type(params.sigma))
    return var_path(params, history, shocks, terms=terms)
