"""Building a VAR's or VECM's `ConjugatePrior`, with the defaults that depend on the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jcoint.bayes.autoregression.hyperpriors import hyperpriors_of
from jcoint.bayes.autoregression.priors import (
    CointegrationSpace,
    Flat,
    Horseshoe,
    Minnesota,
    RegressionPrior,
)
from jcoint.bayes.priors import per_column
from jcoint.core.autoregression.design import Form, Sample
from jcoint.core.autoregression.gibbs.prior import ADJUSTMENT, FIXED, ConjugatePrior
from jcoint.core.autoregression.minnesota import (
    EXTRA_SIGMA_DOF,
    default_terms_std,
    lag_weights,
    rms_change,
    scale_lags,
    sum_of_coefficients_dummies,
)
from jcoint.data.table import Table
from jcoint.data.terms import Terms
from jcoint.errors import DataWarning, InputError, listing, warn

_RESTRICTED_CONSTANT_SCALE = 5.0  # the prior scale of the first row's whitened disequilibrium
# A random walk looks mean-reverting in a finite sample, so a uniform prior on the rank would find
# spurious cointegration.
_ODDS_AGAINST_A_RELATION = 10.0
_SIGMA_WEIGHT_FACTOR = 6.0  # see `_sigma_prior_weight`
_MAX_IGNORED_SIGMA_WEIGHT = 8.0

VAR_HYPERPARAMETERS = ("tightness", "sum_of_coefficients", "initial_observation")
VECM_HYPERPARAMETERS = ("tightness", "adjustment")
VOLATILITY_HYPERPARAMETERS = ("volatility_half_life", "volatility_step")
# These are the positions in the first tuple. `ADJUSTMENT` is one in the second.
_TIGHTNESS, _SUM_OF_COEFFICIENTS, _INITIAL_OBSERVATION = range(3)


def inferred_hyperparameters(
    prior: ConjugatePrior, form: Form, *, stochastic: bool
) -> dict[str, tuple[str, int]]:
    """Return the hyperparameters that the model uses and that are not fixed, by name.

    Each comes with its group, "shrinkage" or "volatility", and with its position in that group.
    """
    names = VAR_HYPERPARAMETERS if form.rank is None else VECM_HYPERPARAMETERS
    positions = {*prior.weight_divisors, *prior.dummy_divisors}
    if form.rank:
        positions.add(ADJUSTMENT)
    used = {name: ("shrinkage", i) for i, name in enumerate(names) if i in positions}
    if stochastic:
        used |= {name: ("volatility", i) for i, name in enumerate(VOLATILITY_HYPERPARAMETERS)}
    return {name: (group, i) for name, (group, i) in used.items() if getattr(prior, group).width[i]}


def _residual_covariance(table: Table, terms: np.ndarray, form: Form) -> np.ndarray:
    """Return the covariance of a VAR's least-squares residuals, by which the prior is scaled."""
    y = np.diff(table.values, form.differences, axis=0)
    n = y.shape[1]
    lags = min(form.lags, scale_lags(len(y), n, terms.shape[1], form.lags))
    lagged = [y[lags - lag : -lag] for lag in range(1, lags + 1)]
    columns = np.hstack([terms[lags - len(y) :], *lagged, y[lags:]])
    root = np.linalg.qr(columns).R[-n:, -n:]
    covariance = root.T @ root / (len(columns) - columns.shape[1] + n)
    if table.gaps:  # Interpolation understates the variance, so the gaps' share is added.
        missing = table.gaps.guess_variance > 0
        covariance += np.diag(missing.mean(axis=0) * table.gaps.step_variance)
    return covariance


def _sigma_prior_weight(table: Table) -> float:
    """Return the multiple of the residual covariance that scales Σ's prior, for a sampled rank.

    The inverse Wishart's n + 2 degrees of freedom act as that many further rows. If its scale
    matrix were the covariance itself, those rows would have almost no residual variance. They would
    then inflate the Bayes factor of each spurious relation, by a log odds that grows as n² / rows.
    This adjustment is jcoint's own, and its factor was chosen on simulated independent random
    walks.
    """
    return max(1.0, _SIGMA_WEIGHT_FACTOR * len(table.columns) ** 2 / len(table))


def _typical_change(columns: np.ndarray) -> np.ndarray:
    """Return each column's root mean square difference, or its size if it is constant."""
    sizes = rms_change(columns, np)
    return np.where(sizes > 0, sizes, np.abs(columns[0]))


def log_rank_weights_of(prior: RegressionPrior, n: int) -> np.ndarray:
    """Return the log prior odds of the cointegration ranks 0 to n."""
    weights = getattr(prior, "rank_weights", None)
    if weights is None:
        return -np.log(_ODDS_AGAINST_A_RELATION) * np.arange(n + 1)
    if np.shape(weights) != (n + 1,):
        raise InputError(f"rank_weights needs {n + 1} numbers, for the ranks 0 to {n}.")
    return np.log(weights)


def _scale_matrices(
    prior: Minnesota | Horseshoe | CointegrationSpace,
    table: Table,
    terms: np.ndarray,
    form: Form,
    any_rank: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance that standardises the regressors, and the inverse Wishart's scale."""
    if prior.scale is not None:
        if any_rank and _sigma_prior_weight(table) > _MAX_IGNORED_SIGMA_WEIGHT:
            warn(
                "With so many series for the rows, a prior with scale= favours relations that "
                "are not there. Leave scale out, or give the rank.",
                DataWarning,
            )
        given = np.diag(per_column("scale", prior.scale, table.columns) ** 2)
        return given, given
    covariance = _residual_covariance(table, terms, form)
    if not any_rank:
        return covariance, covariance
    # The residuals of the VAR in levels have too little variance in the directions of spurious
    # relations. Whitening the levels by their covariance would tilt β's prior towards those, so the
    # residual covariance at rank 0 is used.
    of_rank_zero = _residual_covariance(table, terms, Form(form.lags - 1, None, differences=1))
    return of_rank_zero, _sigma_prior_weight(table) * covariance


def _own_lag_means(prior: RegressionPrior, columns: pd.Index, default: float) -> np.ndarray:
    """Return the prior mean of the coefficient of each series' own first lag."""
    mean = getattr(prior, "mean", None)
    if not isinstance(mean, Mapping):
        return per_column("mean", default if mean is None else mean, columns)
    if unknown := [name for name in mean if name not in columns]:
        raise InputError(
            f"The prior's mean names {listing(unknown)}, but the data has {listing(columns)}."
        )
    return np.array([mean.get(name, default) for name in columns])


def _regressor_transform(
    initial: np.ndarray,
    n_free: int,
    shock_root: np.ndarray,
    restricted_sizes: np.ndarray,
    terms: Terms,
) -> np.ndarray:
    """Return the matrix that scales the levels and, given a constant, centres on `initial`."""
    centring = np.eye(len(initial))
    scaling = np.eye(len(initial))
    restricted = n_free + len(shock_root)  # the first column of the restricted terms
    if len(initial) > n_free:
        scaling[n_free:restricted, n_free:restricted] = np.linalg.inv(shock_root)
        scaling[restricted:, restricted:] = np.diag(1 / restricted_sizes)
    if "constant" in terms.unrestricted:
        centring[0, 1:] = -initial[1:]
    elif "constant" in terms.restricted:
        centring[restricted, n_free:] = -initial[n_free:]
        centring[restricted, restricted] = _RESTRICTED_CONSTANT_SCALE
    return centring @ scaling


def conjugate_prior(
    prior: RegressionPrior,
    table: Table,
    sample: Sample,
    terms: Terms,
    form: Form,
    *,
    any_rank: bool,
) -> ConjugatePrior:
    """Return a prior as dummy observations for this data. `any_rank` says the rank is sampled."""
    y = table.values
    n = y.shape[1]
    is_var = form.rank is None
    lags = form.short_run_lags
    unrestricted = np.asarray(sample.terms[: len(y)])
    restricted = np.asarray(sample.restricted[: len(y)])
    n_terms = unrestricted.shape[1]
    n_free = n_terms + n * lags
    shrinkage = hyperpriors_of(prior, VAR_HYPERPARAMETERS if is_var else VECM_HYPERPARAMETERS)
    flat = ConjugatePrior(
        transform=np.eye(n_free),
        weights=np.zeros(n_free),
        weight_divisors=np.full(n_free, FIXED),
        dummies=np.zeros((0, n_free)),
        dummy_divisors=np.full(0, FIXED),
        wishart_root=np.zeros((n, n)),
        dof=-float(n_free),
        log_rank_weights=log_rank_weights_of(prior, n),
        level_sizes=_typical_change(np.hstack([y, restricted])),
        shrinkage=shrinkage,
        volatility=hyperpriors_of(prior, VOLATILITY_HYPERPARAMETERS),
    )
    if isinstance(prior, Flat):
        return flat
    assert isinstance(prior, Minnesota | Horseshoe | CointegrationSpace)

    all_terms = np.hstack([unrestricted, restricted])
    covariance, wishart_scale = _scale_matrices(prior, table, all_terms, form, any_rank)
    shock_root = np.linalg.cholesky(covariance).T
    changes = np.linalg.solve(shock_root.T, np.diff(y, max(form.differences, 1), axis=0).T)
    terms_std = prior.terms or default_terms_std(changes, len(y), np)
    term_weights = _typical_change(unrestricted) / terms_std
    weights = np.concatenate([term_weights, lag_weights(covariance, lags, np)])
    weight_divisors = np.where(np.arange(n_free) < n_terms, FIXED, _TIGHTNESS)

    # The regressors' initial values are those of series that stay at their presample means.
    presample_mean = y[: form.presample_length].mean(axis=0)
    blocks = [
        unrestricted[form.presample_length],
        np.tile(presample_mean, lags) * form.explains_change,
    ]
    initial = np.concatenate(
        blocks if is_var else [*blocks, presample_mean, restricted[form.presample_length]]
    )
    initial[len(terms.unrestricted) : terms.n_unrestricted] = 0  # Seasonal dummies have mean 0.

    # A VAR in levels is regressed in differences, so a random walk has coefficients of 0.
    own_lag_means = _own_lag_means(prior, table.columns, float(form.explains_change))
    mean = None
    if np.any(own_lag_means != form.explains_change):
        mean = np.eye(n_free, n, k=-n_terms) * (own_lag_means - form.explains_change)

    dummies: list[np.ndarray] = []
    dummy_divisors = []
    if isinstance(prior, Minnesota) and form.explains_change:
        if prior.sum_of_coefficients is not None:
            levels = presample_mean * own_lag_means
            dummies.extend(sum_of_coefficients_dummies(levels, n_terms, lags, np))
            dummy_divisors += [_SUM_OF_COEFFICIENTS] * n
        if prior.initial_observation is not None and "constant" in terms.unrestricted:
            # After centring, the dummy initial observation holds the constant alone.
            weights[0] = 1
            weight_divisors[0] = _INITIAL_OBSERVATION
        elif prior.initial_observation is not None:
            dummies.append(initial)
            dummy_divisors.append(_INITIAL_OBSERVATION)
    return flat._replace(
        transform=_regressor_transform(initial, n_free, shock_root, flat.level_sizes[n:], terms),
        weights=weights,
        weight_divisors=weight_divisors,
        dummies=np.reshape(dummies, (len(dummies), n_free)),
        dummy_divisors=np.array(dummy_divisors, int),
        wishart_root=np.linalg.cholesky(wishart_scale).T,
        dof=float(n + EXTRA_SIGMA_DOF),
        mean=mean,
    )
