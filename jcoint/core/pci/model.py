"""The model of partial cointegration (Clegg, Krauss and Rende 2017, equation 1):

    y_t = βᵀx_t + M_t + R_t
    M_t = ρ M_{t−1} + N(0, σ_M²)
    R_t = R_{t−1} + N(0, σ_R²)

y is the *target*, x holds the k *factors*, and y − βᵀx is the *spread*. M is the spread's
*transient*, or mean-reverting, component, and R is a random walk.

There are two likelihoods. The *published* one, `pci_loglik`, is the paper's. It runs the
steady-state Kalman filter from M₀ = 0, and takes σ_M² + σ_R² for the variance of the innovations.
That understates the filter's true innovation variance, so its estimates of both σ are too large
(see `sigma_inflation`). The *exact* one is that of the Kalman filter on `pci_state_space`.

A *table* holds the target and then the factors. Its *mask* is False for padding at its end, and NaN
in it is a gap. The `method` of a fit is `exact`, or else one that uses the published likelihood.
"""

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jcoint.core.kalman.filter import KalmanResult, filter_by_device, kalman_smoother
from jcoint.core.kalman.likelihood import state_space_loglik
from jcoint.core.kalman.state_space import StateSpace
from jcoint.core.numerics.linalg import LOG_2PI
from jcoint.core.numerics.precision import full_precision
from jcoint.core.numerics.recurrence import lagged_sums
from jcoint.errors import InputError

# M has no stationary start at |ρ| = 1, so the exact likelihood stops just short of it.
MAX_STATIONARY_RHO = 1 - 1e-6


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class PCIParams:
    """Parameters of a partial cointegration model with k factors.

    The published likelihood, `pci_loglik`, describes the same spread by larger σ than the exact
    model does. A default fit has the former as `params`, and the latter as `exact_params`.

    Attributes:
        beta: (k,), the weights of the factors.
        rho: The AR(1) coefficient of the mean-reverting part M.
        sigma_m: The standard deviation of M's shocks.
        sigma_r: The standard deviation of the random walk R's shocks.

    >>> params = PCIParams(beta=jnp.array([1.0]), rho=0.5, sigma_m=1.0, sigma_r=0.5)
    """

    beta: Float[Array, " k"]
    rho: Float[Array, ""]
    sigma_m: Float[Array, ""]
    sigma_r: Float[Array, ""]


def pvmr(params: PCIParams) -> Float[Array, "*batch"]:
    """Return the proportion of the variance of the spread's changes that is due to mean reversion.

    It is 0 for a random walk and 1 for an AR(1) (Clegg, Krauss and Rende 2017, equation 2).
    """
    transient = 2 * params.sigma_m**2
    return transient / (transient + (1 + params.rho) * params.sigma_r**2)


def half_life(params: PCIParams) -> Float[Array, "*batch"]:
    """Return the number of rows in which a shock to M halves."""
    persistence = jnp.abs(params.rho)
    is_interior = (persistence > 0) & (persistence < 1)
    rows = -math.log(2) / jnp.log(jnp.where(is_interior, persistence, 0.5))
    return jnp.where(is_interior, rows, jnp.where(persistence == 0, 0, jnp.inf))


def stationary_variance(params: PCIParams) -> Float[Array, "*batch"]:
    """Return M's unconditional variance, with |ρ| held just below 1."""
    return params.sigma_m**2 / (1 - jnp.minimum(params.rho**2, MAX_STATIONARY_RHO**2))


def gain_at(theta: Float[Array, "*#batch"], phi: Float[Array, "*#batch"]) -> Float[Array, "*batch"]:
    """Return the steady-state Kalman gain K, given θ = ρ + K(1 − ρ) and φ = θ − ρ."""
    return jnp.where(theta == 1, 1, phi / (1 - theta + phi))


def steady_gain(params: PCIParams) -> Float[Array, "*batch"]:
    """Return the steady-state Kalman gain K: the share of an innovation that updates M."""
    rho = params.rho
    sigma_r = jnp.abs(params.sigma_r)
    root = jnp.sqrt(((1 + rho) * sigma_r) ** 2 + 4 * params.sigma_m**2)
    return 1 - 2 * sigma_r / (root + (1 - rho) * sigma_r)


def from_gain(
    beta: Array,
    rho: Float[Array, "*#batch"],
    gain: Float[Array, "*#batch"],
    variance: Float[Array, "*#batch"],
) -> PCIParams:
    """Return the parameters whose steady-state filter has this gain and innovation variance."""
    sigma_m = jnp.sqrt(variance * gain * (1 + rho * (1 - gain)))
    return PCIParams(beta=beta, rho=rho, sigma_m=sigma_m, sigma_r=jnp.sqrt(variance) * (1 - gain))


def sigma_inflation(params: PCIParams) -> Float[Array, "*batch"]:
    """Return the ratio by which the published likelihood overstates both σ.

    Its square is the steady-state filter's true innovation variance over σ_M² + σ_R².
    """
    gain = steady_gain(params)
    return 1 / jnp.sqrt(1 - (1 - params.rho) * gain * (1 - gain))


def scale_sigmas(params: PCIParams, ratio: Float[Array, "*batch"]) -> PCIParams:
    return replace(params, sigma_m=params.sigma_m * ratio, sigma_r=params.sigma_r * ratio)


def spread_of(
    params: PCIParams, y: Float[Array, " time"], x: Float[Array, "time k"]
) -> Float[Array, " time"]:
    """Return y − x β, after checking the shapes that a user has passed."""
    beta = jnp.atleast_1d(jnp.asarray(params.beta))
    if jnp.ndim(y) != 1 or jnp.shape(x) != (len(y), len(beta)):
        raise InputError(
            f"y must have shape (time,) and x (time, {len(beta)}), "
            f"not {jnp.shape(y)} and {jnp.shape(x)}."
        )
    return y - jnp.matmul(x, beta)


@jax.jit
def _published_innovations(
    params: PCIParams, spread: Float[Array, " time"]
) -> Float[Array, " time"]:
    """Return the steady-state filter's innovations, from M = 0 at the first row.

    The first is 0. `gram` has the recursion.
    """
    gain = steady_gain(params)
    changes = jnp.diff(spread, prepend=spread[:1])
    phi = gain * (1 - params.rho)
    return changes + phi * lagged_sums(params.rho + phi, changes)


def log_density(
    squares: Float[Array, "*#shape"], variance: Float[Array, "*#shape"], nu: float | None
) -> Float[Array, "*shape"]:
    """Return the log density of innovations, given their squares.

    They are normal with this variance or, with `nu`, Student's t with this squared scale.
    """
    if nu is None:
        return -(LOG_2PI + jnp.log(variance) + squares / variance) / 2
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
    return constant - (jnp.log(variance) + (nu + 1) * jnp.log1p(squares / (nu * variance))) / 2


@full_precision
def pci_loglik(
    params: PCIParams,
    y: Float[Array, " time"],
    x: Float[Array, "time k"],
    *,
    mask: Bool[Array, " time"] | None = None,
    nu: float | None = None,
    pointwise: bool = False,
) -> Float[Array, ""] | Float[Array, " time"]:
    """Return the published log-likelihood, as R's partialCI computes it.

    This is equation 7 of Clegg, Krauss and Rende (2017). It starts M at 0, counts the first row
    with an innovation of zero, and takes σ_M² + σ_R² for the innovations' variance. For a true
    density, use `pci_state_space`.

    Args:
        params: The published likelihood's, such as a default fit's `params`.
        y: (time,), the target.
        x: (time, k), the factors.
        mask: (time,), False for rows at the end that are only padding.
        nu: Degrees of freedom, for Student-t innovations; static under `jit`. Both σ are then
            scales, as in R.
        pointwise: Whether to return (time,), each row's term, in place of their sum; static under
            `jit`. It is 0 in the padding.

    >>> walk = PCIParams(beta=jnp.zeros(0), rho=0.0, sigma_m=0.0, sigma_r=1.0)
    >>> round(float(pci_loglik(walk, jnp.array([0.0, 1.0]), jnp.zeros((2, 0)))), 4)
    -2.3379
    """
    if mask is not None:
        y = jnp.where(mask, y, 0)
        x = jnp.where(mask[:, None], x, 0)
    innovations = _published_innovations(params, spread_of(params, y, x))
    variance = params.sigma_m**2 + params.sigma_r**2
    densities = log_density(innovations**2, variance, nu)
    if mask is not None:
        densities = jnp.where(mask, densities, 0)
    return densities if pointwise else jnp.sum(densities)


def pci_state_space(params: PCIParams) -> StateSpace:
    """Return the state-space form of the spread y − x β, with the states (M, R).

    M starts stationary and R diffuse. Its Kalman filter gives the exact likelihood, and accepts
    gaps. `params` are the exact model's, such as a fit's `exact_params`.

    >>> from jcoint.core import kalman_filter
    >>> params = PCIParams(beta=jnp.array([1.0]), rho=0.5, sigma_m=1.0, sigma_r=0.5)
    >>> y, x = jnp.array([1.0, 3.0, 2.0]), jnp.array([[0.5], [1.0], [1.5]])
    >>> round(float(kalman_filter(pci_state_space(params), y - x @ params.beta).loglik), 3)
    -4.368
    """
    # Stacking gives the three one dtype, even if some are Python numbers.
    rho, sigma_m, sigma_r = jnp.stack([params.rho, params.sigma_m, params.sigma_r])
    one = jnp.ones_like(rho)
    zero = jnp.zeros_like(rho)
    initial_variance = stationary_variance(replace(params, rho=rho, sigma_m=sigma_m))
    return StateSpace(
        transition=jnp.diag(jnp.stack([rho, one])),
        transition_cov=jnp.diag(jnp.stack([sigma_m, sigma_r]) ** 2),
        observation=jnp.stack([one, one])[None],
        initial_cov=jnp.diag(jnp.stack([initial_variance, zero])),
        diffuse=jnp.array([False, True]),
    )


def to_exact_params(params: PCIParams, *, method: str, nu: float | None = None) -> PCIParams:
    """Convert a fit's parameters to the exact model's, whose σ are the shocks' standard deviations.

    That takes out the published likelihood's bias and, with `nu`, turns the scales of Student's t
    into standard deviations.
    """
    if method == "exact":
        return params
    std_per_scale = math.sqrt(nu / (nu - 2) if nu else 1)
    return scale_sigmas(params, std_per_scale / sigma_inflation(params))


def observed_spread(
    params: PCIParams, table: Float[Array, "time m"], mask: Bool[Array, " time"]
) -> Float[Array, " time"]:
    """Return the spread of a table. It is NaN in the padding and in rows with a gap."""
    is_complete = mask & ~jnp.isnan(table).any(axis=1)
    table = jnp.where(is_complete[:, None], table, 0)  # Otherwise NaN would reach the gradient.
    return jnp.where(is_complete, spread_of(params, table[:, 0], table[:, 1:]), jnp.nan)


def exact_filter(
    params: PCIParams, table: Float[Array, "time m"], mask: Bool[Array, " time"]
) -> KalmanResult:
    """Run the exact model's Kalman filter on the spread of a table."""
    return filter_by_device(pci_state_space(params), observed_spread(params, table, mask))


def exact_loglik(
    params: PCIParams, table: Float[Array, "time m"], mask: Bool[Array, " time"]
) -> Float[Array, ""]:
    """Return the likelihood of `exact_filter`, with a quick first derivative."""
    spread = observed_spread(params, table, mask)
    return state_space_loglik(pci_state_space(params), spread, regular=True)


def fitted_state_space(params: PCIParams, method: str) -> StateSpace:
    """Return the state-space form of a fit, with the initial state that its `method` assumes."""
    params = to_exact_params(params, method=method)
    system = pci_state_space(params)
    if method != "exact":
        # With this variance of M₀, the Kalman filter starts in its steady state, and so it is the
        # published filter.
        gain = steady_gain(params)
        variance = (params.sigma_m**2 + params.sigma_r**2) * sigma_inflation(params) ** 2
        steady_variance = (
            variance * gain * (1 - gain) / jnp.where(params.rho < 1, 1 - params.rho, 1)
        )
        system = replace(
            system, initial_cov=jnp.diag(jnp.stack([steady_variance, 0 * steady_variance]))
        )
    return system


def hidden_states(
    params: PCIParams,
    table: Float[Array, "time m"],
    mask: Bool[Array, " time"],
    *,
    method: str,
    smooth: bool = False,
) -> Float[Array, "time 2"]:
    """Return a fit's filtered, or smoothed, M and R. R is NaN until a spread has been observed."""
    run_kalman = kalman_smoother if smooth else filter_by_device
    states = run_kalman(fitted_state_space(params, method), observed_spread(params, table, mask))
    return jnp.where(states.diffuse, jnp.nan, states.mean)


def hidden_states_with_std(
    params: PCIParams, table: Float[Array, "time m"], mask: Bool[Array, " time"], *, smooth: bool
) -> tuple[Float[Array, "time 2"], Float[Array, "time 2"]]:
    """Return the exact model's filtered, or smoothed, M and R, and their standard deviations."""
    run_kalman = kalman_smoother if smooth else filter_by_device
    states = run_kalman(pci_state_space(params), observed_spread(params, table, mask))
    variances = jnp.maximum(jnp.diagonal(states.cov, axis1=1, axis2=2), 0)
    return jnp.where(states.diffuse, jnp.nan, states.mean), jnp.sqrt(variances)


def innovations_of(
    params: PCIParams, table: Float[Array, "time m"], mask: Bool[Array, " time"], *, method: str
) -> Float[Array, " time"]:
    """Return a fit's innovations, which are the one-step forecast errors of the spread.

    That of the first observed spread is 0, and they are NaN in gaps.
    """
    transient, walk = hidden_states(params, table, mask, method=method).T
    predicted = jnp.pad(params.rho * transient + walk, (1, 0), constant_values=jnp.nan)[:-1]
    spread = observed_spread(params, table, mask)
    return spread - jnp.where(jnp.isnan(predicted), spread, predicted)
