"""The residual moving-block bootstrap of a fitted VAR or VECM.

It follows Brüggemann, Jentsch and Trenkler (2016). The blocks' length, the errors' random signs,
the corrections for bias and the bounded widening of the shocks' size are jcoint's own choices.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import jax
import numpy as np

from jcoint.core.autoregression.bootstrap import (
    Correction,
    bias_corrected,
    bootstrap_block_length,
    fixed_design_estimate,
    resample,
)
from jcoint.core.autoregression.design import Form, ParamsT, Sample
from jcoint.core.autoregression.sampling_error import Restriction
from jcoint.core.autoregression.var import VARParams
from jcoint.core.estimate import Estimate
from jcoint.errors import ConvergenceWarning, InputError, warn
from jcoint.runtime.kernels import pad, run_batch, take
from jcoint.stats.autoregression.dynamics import largest_roots, root_moduli, with_roots_up_to
from jcoint.stats.autoregression.rank_bootstrap import count_as_high
from jcoint.stats.inflation import block_inflation
from jcoint.stats.residual_tests import least_squares_residuals, whitened

_RESAMPLED_AT_ONCE = 2**22  # values, to bound the memory
# Studentizing moves a shock's log standard deviation by at most this many of the standard errors
# that it would have under normality.
_MAX_WIDENING = 2
_WILD_DRAWS = 199
# A draw's largest root may exceed 1, or the estimate's if that is larger, by this number over the
# rows. With a smaller allowance the bands fail to cover the responses of true unit roots.
_MAX_EXCESS = 3

# It takes bootstrap samples (member, row, series), and gives their estimates and the parameters to
# keep as draws.
Refit = Callable[[np.ndarray], tuple[Estimate, Any]]


def _blocks_from(starts: np.ndarray, rows: int) -> np.ndarray:
    """Give the rows of the blocks with these starts. A block at the end wraps round."""
    return (starts[..., None] + np.arange(bootstrap_block_length(rows))) % rows


def _studentizing_factors(errors: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Give the factors (draw, shock) that studentize each shock's standard deviation.

    A sample that lacks a volatile spell understates both the variance and its standard error. So a
    draw's log standard deviation, relative to the data's, is multiplied by the ratio of the data's
    standard error to the draw's own. The factor is bounded: where the data has one volatile spell,
    its draws are already far apart, and those that miss the spell would be stretched to the size of
    the spell itself.
    """
    rows = len(errors)
    block_length = bootstrap_block_length(rows)
    white = whitened(errors)
    block_variances = (white**2)[_blocks_from(np.arange(rows), rows)].mean(axis=1)
    drawn = block_variances[starts[:, : math.ceil(rows / block_length)]]
    variance = drawn.mean(axis=1)
    inflation = block_inflation(white, block_length) / (1 - block_length / rows)
    data_std = block_variances.std(axis=0) * np.sqrt(inflation)
    ratio = data_std * variance / np.maximum(drawn.std(axis=1), np.finfo(float).eps)
    bound = _MAX_WIDENING / np.sqrt(2 * rows)
    return np.exp(np.clip((1 - ratio) * np.log(variance) / 2, -bound, bound))


def _refitted(
    params: ParamsT,
    errors: np.ndarray,
    sample: Sample,
    form: Form,
    refit: Refit,
    draws: int,
    rng: np.random.Generator,
) -> tuple[ParamsT, np.ndarray]:
    """Refit the model to data that is rebuilt from resampled errors.

    It gives the parameters (draw, ...) of the samples that have a fit, and their studentizing
    factors.
    """
    shared = params, pad(errors, len(sample.y)), sample
    length = len(sample.y) - form.presample_length
    at_once = max(_RESAMPLED_AT_ONCE // sample.y.size, 1)
    blocks = length // bootstrap_block_length(len(errors)) + 1
    groups = []
    failed = 0
    for done in range(0, draws, at_once):
        starts = rng.integers(len(errors), size=(min(at_once, draws - done), blocks))
        rows = _blocks_from(starts, len(errors)).reshape(len(starts), -1)[:, :length]
        signs = rng.choice([-1.0, 1.0], rows.shape)
        estimate, kept = refit(run_batch(resample, rows, signs, shared=shared, form=form))
        usable = ~estimate.degenerate & estimate.converged & np.isfinite(estimate.loglik)
        failed += int(np.sum(~usable))
        groups.append(take((kept, _studentizing_factors(errors, starts)), usable))
    if failed == draws:
        raise InputError("No bootstrap sample could be fitted. Use a smaller model.")
    if failed:
        warn(
            f"{failed} of {draws} bootstrap samples had no fit, and are left out.",
            ConvergenceWarning,
        )
    return jax.tree.map(lambda *parts: np.concatenate(parts), *groups)


def _bias_corrections(draws: Any, estimate: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give what to add to the draws' lag coefficients, and to their Π.

    It undoes the bias twice: once that of the estimate, and once that of the draws around it. This
    is in the spirit of Kilian (1998), without his second bootstrap.
    """

    def correction(part: Callable[[Any], np.ndarray]) -> np.ndarray:
        return 2 * (part(estimate) - part(draws).mean(axis=0))

    if isinstance(estimate, VARParams):
        return correction(lambda params: params.coefs), np.zeros(())
    return (
        correction(lambda params: params.gamma),
        correction(lambda params: params.alpha @ params.beta.mT),
    )


def _with_bounded_roots(draws: Any, estimate: Any, rows: int) -> Any:
    """Shrink the draws in which the bias correction overshoots, as their responses explode."""
    limit = max(root_moduli(estimate)[0], 1) + _MAX_EXCESS / rows
    _, lags, n, _ = draws.shape
    parts = min(math.ceil(len(draws) * (lags * n) ** 2 / _RESAMPLED_AT_ONCE), len(draws))
    return np.concatenate([with_roots_up_to(some, limit) for some in np.array_split(draws, parts)])


def bootstrap_params(
    estimate: ParamsT,
    residuals: np.ndarray,
    regressors: tuple[np.ndarray, np.ndarray],
    sample: Sample,
    form: Form,
    refit: Refit,
    draws: int,
    rng: np.random.Generator,
    *,
    studentized: bool = True,
) -> ParamsT:
    """Draw parameters (draw, ...) whose dispersion is the uncertainty of `estimate`.

    `regressors` are the unrestricted ones and the lagged levels. For a VAR, `estimate.sigma` must
    already be corrected for degrees of freedom. `studentized` applies `_studentizing_factors`.
    """
    unrestricted, levels = regressors
    rows = len(residuals)
    # Residuals are smaller than the shocks, so they are corrected for degrees of freedom.
    inflation = rows / (rows - unrestricted.shape[1] - (form.rank or 0))
    errors = np.sqrt(inflation) * (residuals - residuals.mean(axis=0))
    raw, factors = _refitted(estimate, errors, sample, form, refit, draws, rng)
    simulated_sigma = estimate.sigma * (1 if form.rank is None else inflation)
    levels_root = np.linalg.qr(least_squares_residuals(levels, unrestricted), mode="r")
    correction = Correction._make(
        (*_bias_corrections(raw, estimate), levels_root, estimate.sigma, simulated_sigma)
    )
    factors = factors if studentized else np.ones_like(factors)
    params = run_batch(bias_corrected, raw, factors, shared=(correction,))
    if isinstance(params, VARParams) and isinstance(estimate, VARParams):
        params = replace(params, coefs=_with_bounded_roots(params.coefs, estimate.coefs, rows))
    return cast(ParamsT, params)


def fixed_design_draws(
    draws: ParamsT,
    estimate: ParamsT,
    sample: Sample,
    restriction: Restriction | None,
    form: Form,
    rng: np.random.Generator,
) -> ParamsT:
    """Keep the draws' Σ, and take their coefficients from a fixed-design wild bootstrap.

    These draws are for results computed from the observed rows, such as a historical decomposition.
    The recursive bootstrap's coefficients were fitted to simulated series. If the series are
    persistent, such coefficients leave far too large residuals on the observed rows.
    """
    rows = int(sample.mask.sum()) - form.presample_length
    lagged = form.short_run_lags
    regressors = sample.terms.shape[1] + lagged * sample.y.shape[1] + (form.rank or 0)
    signs = rng.choice([-1.0, 1.0], (len(draws.sigma), len(sample.y) - form.presample_length))
    factors = signs * np.sqrt(rows / (rows - regressors))
    shared = estimate, sample, restriction
    params = run_batch(
        fixed_design_estimate, factors, shared=shared, growth=regressors + 1, form=form
    )
    params = replace(params, sigma=draws.sigma)
    if isinstance(params, VARParams) and isinstance(estimate, VARParams):
        # An explosive root compounds over the whole sample, so draws with a larger one are dropped.
        limit = max(root_moduli(estimate.coefs)[0], 1) + 1 / rows
        bounded = largest_roots(np.asarray(params.coefs)) <= limit
        params = take(params, bounded) if bounded.sum() > 1 else params
    return cast(ParamsT, params)


def wild_pvalue(
    statistic: float,
    statistics_of: Callable[[np.ndarray], np.ndarray],
    params: ParamsT,
    residuals: np.ndarray,
    sample: Sample,
    form: Form,
) -> float:
    """Give a statistic's p-value by a recursive wild bootstrap with random signs.

    `params` and `residuals` are those under the null. `statistics_of` takes the data sets that
    they generate, as (draw, row, series).
    """
    length = len(sample.y) - form.presample_length
    rows = np.tile(np.arange(length), (_WILD_DRAWS, 1))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_WILD_DRAWS, length))
    shared = params, pad(residuals, len(sample.y)), sample
    draws = statistics_of(run_batch(resample, rows, signs, shared=shared, form=form))
    return (1 + count_as_high(draws, statistic)) / (1 + _WILD_DRAWS)
