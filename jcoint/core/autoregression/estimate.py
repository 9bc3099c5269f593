"""Maximum likelihood estimates of a VAR or VECM, with their standard errors."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jcoint.core.autoregression import gradient_fit
from jcoint.core.autoregression.design import (
    Coefficients,
    FactoredDesign,
    Form,
    Sample,
    is_degenerate,
    split_free,
)
from jcoint.core.autoregression.gradient_fit import Maximum, Reparametrization
from jcoint.core.autoregression.reduced_rank import johansen_estimate
from jcoint.core.autoregression.restricted import restricted_estimate, two_step_estimate
from jcoint.core.autoregression.sampling_error import (
    ErrorComponent,
    Restriction,
    error_components,
    sigma_stderr,
    student_variance_ratio,
    var_stderr,
    vecm_stderr,
)
from jcoint.core.autoregression.state_space import Observations, incomplete_loglik
from jcoint.core.autoregression.var import var_loglik
from jcoint.core.autoregression.vecm import level_coefs, normalize
from jcoint.core.estimate import Estimate, fields_of
from jcoint.core.numerics.linalg import LOG_2PI, cholesky, log_det


def estimate_autoregression(
    sample: Sample,
    observations: Observations | None,
    restriction: Restriction | None,
    *,
    form: Form,
    method: str,
    nu: float | None = None,
    ma_lags: int = 0,
) -> Estimate:
    """Estimate a VAR or VECM on one data set.

    Args:
        sample: The data.
        observations: For data with gaps or mixed frequencies, what was observed. The likelihood
            is then the Kalman filter's.
        restriction: Any linear restrictions on α and β, which only the closed form imposes.
        form: The model.
        method: "gradient" maximises the likelihood numerically, as `observations`, `nu` and
            `ma_lags` require. "two_step" is Engle and Granger's estimator. Any other gives the
            closed form, which is least squares or reduced-rank regression.
        nu: Degrees of freedom, for Student-t errors.
        ma_lags: The number of moving-average terms.

    Returns:
        The estimate. Its `details` are those of `_as_estimate` and, with `observations` or
        `ma_lags`, the standard errors too, since those then have no closed form.
    """
    design = form.design(sample)
    rank = form.rank or 0

    def loglik_at(coefficients: Coefficients) -> Float[Array, ""]:
        params = form.in_levels(form.params(coefficients, design.n_terms))
        if observations is not None:
            return incomplete_loglik(params, sample, observations)
        return var_loglik(params, sample.y, terms=sample.all_terms, mask=sample.mask, nu=nu)

    converged = jnp.array(True)
    needs_hessian = observations is not None or ma_lags > 0
    if needs_hessian:
        coordinates = gradient_fit.from_closed_form(loglik_at, design, rank, ma_lags)
        maximum = gradient_fit.maximum_with_covariance(coordinates)
        coefficients = coordinates.coefficients_at(maximum.point)
        loglik = maximum.loglik
    elif method == "gradient":
        if nu is not None:
            coordinates = gradient_fit.from_closed_form(loglik_at, design, rank, ma_lags)
        else:
            coordinates = gradient_fit.from_random_walk(loglik_at, design, rank)
        optimum, converged = gradient_fit.maximize_loglik(coordinates)
        coefficients = coordinates.coefficients_at(optimum)
        loglik = loglik_at(coefficients)
    else:
        if restriction is not None:
            coefficients = restricted_estimate(design, rank, restriction)
        elif method == "two_step":
            coefficients = two_step_estimate(design, sample, rank)
        else:
            coefficients = johansen_estimate(design, rank)
        loglik = _concentrated_loglik(coefficients, design)

    estimate = _as_estimate(coefficients, loglik, design, form)
    details = estimate.details
    nobs = design.nobs
    if needs_hessian:
        details |= _delta_method_stderr(design, form, coordinates, maximum)
        converged = maximum.converged & jnp.isfinite(details["stderr"]["sigma"]).all()
    if observations is not None:
        presample = observations.weights.shape[1]
        nobs = jnp.sum(sample.mask) - presample
    degenerate = is_degenerate(design, sample)
    return Estimate._make((estimate.params, loglik, nobs, degenerate, converged, details))


def gram_estimate(design: FactoredDesign, form: Form) -> Estimate:
    """Return the closed-form estimate, for a design whose columns are those of `gram.Layout`."""
    coefficients = johansen_estimate(design, form.rank or 0)
    if form.explains_change:
        # The regressors were the lagged changes and then y_{t−1}, but a VAR's are the lags of y.
        n = len(coefficients.sigma)
        on_terms = coefficients.free[: design.n_terms]
        _, short_run = split_free(coefficients.free, design.n_terms, n)
        on_lags = level_coefs(short_run[-1], short_run[:-1])
        free = jnp.vstack([on_terms, on_lags.mT.reshape(-1, n)])
        coefficients = coefficients._replace(free=free)
    return _as_estimate(coefficients, _concentrated_loglik(coefficients, design), design, form)


def _concentrated_loglik(coefficients: Coefficients, design: FactoredDesign) -> Float[Array, ""]:
    """Return −T (n log 2π + n + log |Σ|) / 2, where T is the number of rows.

    It is the Gaussian log-likelihood of any estimate whose Σ is the covariance of its residuals.
    """
    if design.n_levels:
        root = cholesky(coefficients.sigma)
    else:
        # The QR factor holds Σ's Cholesky factor, more accurately than factoring Σ again.
        root = design.block(design.response) / jnp.sqrt(design.nobs)
    return -design.nobs * (len(coefficients.sigma) * (LOG_2PI + 1) / 2 + log_det(root))


def _normalized(
    coefficients: Coefficients, design: FactoredDesign
) -> tuple[Coefficients, Int[Array, " r"]]:
    """Return the same model with the identity in r rows of β, and the indices of those rows."""
    scale = jnp.linalg.norm(design.block(design.levels), axis=0)
    alpha, beta, pivots = normalize(coefficients.alpha, coefficients.beta, scale)
    return coefficients._replace(alpha=alpha, beta=beta), pivots


def _as_estimate(
    coefficients: Coefficients, loglik: Float[Array, ""], design: FactoredDesign, form: Form
) -> Estimate:
    """Put the coefficients in an `Estimate` that has converged and is not degenerate.

    A VAR's details are `sigma_adjusted`, which is Σ corrected for degrees of freedom. A VECM's are
    `pivots`, the rows of β that hold the identity, and `pi`, which is αβᵀ.
    """
    normalized, pivots = _normalized(coefficients, design)
    details: dict[str, Any]
    if form.rank is None:
        details = {"sigma_adjusted": coefficients.sigma * _dof_correction(design, form)}
    else:
        details = {"pivots": pivots, "pi": coefficients.alpha @ coefficients.beta.T}
    params = form.params(normalized, design.n_terms)
    degenerate = jnp.array(False)
    converged = ~degenerate
    return Estimate._make((params, loglik, design.nobs, degenerate, converged, details))


def _dof_correction(design: FactoredDesign, form: Form) -> Float[Array, ""]:
    """Return the factor that corrects Σ for degrees of freedom.

    It is T / (T − regressors) for a VAR, as in R's `vars` package. A VECM's Σ is not corrected, so
    it is 1.
    """
    return design.nobs / (design.nobs - design.free.stop * (form.rank is None))


def adjusted_error_components(
    design: FactoredDesign,
    form: Form,
    coefficients: Coefficients,
    restriction: Restriction | None,
    nu: float | None,
) -> list[ErrorComponent]:
    """Return `error_components`, adjusted for degrees of freedom and for Student-t errors."""
    scale = _dof_correction(design, form) * student_variance_ratio(len(coefficients.sigma), nu)
    adjusted = coefficients._replace(sigma=coefficients.sigma * scale)
    return error_components(design, adjusted, restriction)


def closed_form_stderr(
    estimate: Estimate,
    sample: Sample,
    restriction: Restriction | None,
    *,
    form: Form,
    nu: float | None,
) -> dict[str, dict[str, Array]]:
    """Return the asymptotic standard errors of an estimate on complete data.

    The entry "stderr" holds them by the parameters' names. A VECM also has "var_stderr", with
    those of its VAR in levels.
    """
    design = form.design(sample)
    coefficients = form.coefficients(estimate.params)
    components = adjusted_error_components(design, form, coefficients, restriction, nu)
    of_sigma = sigma_stderr(coefficients.sigma, design.nobs, nu)
    of_adjusted = of_sigma * _dof_correction(design, form) ** 1.5
    of_var = var_stderr(design, components) | {"sigma": of_sigma, "sigma_adjusted": of_adjusted}
    if form.rank is None:
        return {"stderr": of_var}
    variance_ratio = student_variance_ratio(len(coefficients.sigma), nu)
    scaled = coefficients._replace(sigma=coefficients.sigma * variance_ratio)
    of_vecm = vecm_stderr(design, scaled, components, estimate.details["pivots"])
    return {"stderr": of_vecm | {"sigma": of_sigma}, "var_stderr": of_var}


def _params_by_name(
    coefficients: Coefficients, design: FactoredDesign, form: Form
) -> dict[str, Array]:
    """Return the normalised parameters, and a VECM's Π, under the names that a fit uses."""
    normalized, _ = _normalized(coefficients, design)
    values = fields_of(form.params(normalized, design.n_terms))
    if form.rank is not None:
        values["pi"] = coefficients.alpha @ coefficients.beta.T
    return values


def _delta_method_stderr(
    design: FactoredDesign,
    form: Form,
    coordinates: Reparametrization,
    maximum: Maximum,
) -> dict[str, dict[str, Array]]:
    """Return standard errors from the observed information, named as in `closed_form_stderr`."""

    def reported(point: Float[Array, " coordinates"]) -> dict[str, dict[str, Array]]:
        values = _params_by_name(coordinates.coefficients_at(point), design, form)
        adjusted = {"sigma_adjusted": values["sigma"] * _dof_correction(design, form)}
        if form.rank is None:
            return {"stderr": values | adjusted}
        levels = form.in_levels(form.params(coordinates.coefficients_at(point), design.n_terms))
        return {"stderr": values, "var_stderr": fields_of(levels) | adjusted}

    def derivative_along(direction: Float[Array, " coordinates"]) -> dict[str, dict[str, Array]]:
        _, derivative = jax.jvp(reported, (maximum.point,), (direction,))
        return derivative

    derivatives = jax.vmap(derivative_along)(maximum.covariance_root)
    return jax.tree.map(lambda derivative: jnp.sqrt(jnp.sum(derivative**2, axis=0)), derivatives)
