"""A VAR's or VECM's prior as arrays, once it has met the data.

The regressors are first centred on their initial values and the levels are measured in shocks.
Given Σ, the prior of the coefficients is then a set of extra rows of the regression.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jcoint.bayes.autoregression.priors import (
    CointegrationSpace,
    Flat,
    Horseshoe,
    Minnesota,
    RegressionPrior,
)
from jcoint.bayes.own_distributions import SCORES, is_distribution, log_quantiles
from jcoint.bayes.priors import LogNormal, per_column
from jcoint.core.autoregression.design import Coefficients, Form, Sample
from jcoint.data.table import Table
from jcoint.data.terms import Terms
from jcoint.errors import DataWarning, InputError, listing, warn

Values = TypeVar("Values", Array, np.ndarray)

_EXTRA_SIGMA_DOF = 2  # the fewest for which Σ has a mean
_TERMS_WIDTH = 5.0  # as a multiple of the data's typical change
_FIRST_DISEQUILIBRIUM = 5.0  # in shocks; the scale of a restricted constant
# A random walk looks mean-reverting in a sample, so even odds would find false relations.
_ODDS_AGAINST_A_RELATION = 10.0
_CROWDING, _WORST_CROWDING = 6.0, 8.0

VAR_SETTINGS = ("tightness", "sum_of_coefficients", "initial_observation")
VECM_SETTINGS = ("tightness", "adjustment")
VOLATILITY_SETTINGS = ("volatility_half_life", "volatility_step")
FIXED = -1  # the owner of a row that no setting loosens


class Settings(NamedTuple):
    """Positive settings. Samplers work on their standard normal scores."""

    median: np.ndarray
    width: np.ndarray  # 0 where a setting is fixed or unused
    bends: np.ndarray | None  # (setting, SCORES): how a logarithm departs from a log-normal's

    @classmethod
    def of(cls, prior: RegressionPrior, names: tuple[str, ...]) -> "Settings":
        median, width = np.ones(len(names)), np.zeros(len(names))
        bends = np.zeros((len(names), len(SCORES)))
        for i, setting in enumerate(getattr(prior, name, None) for name in names):
            if isinstance(setting, LogNormal):
                median[i], width[i] = setting.median, setting.width
            elif is_distribution(setting):
                width[i], bends[i] = 1, log_quantiles(setting) - SCORES
            elif setting is not None:
                median[i] = setting
        return cls(median, width, bends if bends.any() else None)

    def at(self, scores: Values, xp: ModuleType = jnp) -> Values:
        """For scores (..., setting). Outside a kernel, `xp` is NumPy."""
        logs = self.width * scores
        if self.bends is not None:
            each = [xp.interp(scores[..., i], SCORES, bend) for i, bend in enumerate(self.bends)]
            logs += xp.stack(each, axis=-1)
        return self.median * xp.exp(logs)


class PriorRows(NamedTuple):
    """Each row has an owner: the position of the setting that it is divided by."""

    transform: np.ndarray  # [free | levels] @ transform are the regressors that the prior is on
    weights: np.ndarray  # (free,), one over each coefficient's deviation in shocks
    weight_owners: np.ndarray
    dummies: np.ndarray  # (rows, free)
    dummy_owners: np.ndarray
    error_root: np.ndarray  # upper triangular, of the inverse Wishart's scale
    dof: float
    log_rank_weights: np.ndarray
    level_sizes: np.ndarray  # typical changes, by which β is normalised
    settings: Settings
    volatility: Settings
    centre: np.ndarray | None = None  # (free, n): the coefficients' prior mean, unless it is 0

    def transformed(self, columns: Array) -> Array:
        """[regressors | responses] of a regression whose coefficients have a prior mean of 0."""
        n = len(self.error_root)
        regressors, responses = columns[:, :-n] @ self.transform, columns[:, -n:]
        if self.centre is not None:
            responses -= regressors[:, : len(self.centre)] @ self.centre
        return jnp.hstack([regressors, responses])

    def rows(self, values: Array) -> tuple[Array, Array]:
        """The weights and the dummies at these values of the settings."""
        values = jnp.append(values, 1)
        return (
            self.weights / values[self.weight_owners],
            self.dummies / values[self.dummy_owners, None],
        )

    def in_data_units(self, drawn: Coefficients) -> Coefficients:
        k = len(self.weights)
        own = drawn.free if self.centre is None else drawn.free + self.centre
        free = self.transform[:k] @ jnp.vstack([own, drawn.beta @ drawn.alpha.T])
        return drawn._replace(free=jnp.asarray(free), beta=self.transform[k:, k:] @ drawn.beta)


def inferred(prior: PriorRows, form: Form, *, stochastic: bool) -> dict[str, tuple[str, int]]:
    """The settings that vary and matter, each with its group and its position there."""
    names = VAR_SETTINGS if form.rank is None else VECM_SETTINGS
    used = {*prior.weight_owners, *prior.dummy_owners, *[1] * bool(form.rank)}
    found = {n: ("settings", i) for i, n in enumerate(names) if i in used}
    found |= {n: ("volatility", i) for i, n in enumerate(VOLATILITY_SETTINGS) if stochastic}
    return {n: (group, i) for n, (group, i) in found.items() if getattr(prior, group).width[i]}


def scale_lags(rows: int, series: int, terms: int, lags: int) -> int:
    """The lags of the regression that sets the scale: the model's, if the rows allow them."""
    return max(1, min(lags, (rows // 2 - terms - series) // series))


def _shock_covariance(table: Table, terms: np.ndarray, form: Form) -> np.ndarray:
    y = np.diff(table.values, form.differences, axis=0)
    lags = min(form.lags, scale_lags(len(y), y.shape[1], terms.shape[1], form.lags))
    past = [y[lags - lag : -lag] for lag in range(1, lags + 1)]
    columns = np.hstack([terms[lags - len(y) :], *past, y[lags:]])
    root = np.linalg.qr(columns).R[-y.shape[1] :, -y.shape[1] :]
    covariance = root.T @ root / (len(columns) - columns.shape[1] + y.shape[1])
    if table.gaps:  # interpolated values are too smooth
        unknown = table.gaps.guess_variance > 0
        covariance += np.diag(unknown.mean(axis=0) * table.gaps.step_variance)
    return covariance


def _rows_behind_sigma(table: Table) -> float:
    """How many rows the centre of Σ's prior is worth, while the rank is unknown.

    Its n + 2 degrees of freedom act as that many further rows. With a centre worth one row they
    have almost no error, and so magnify each chance pattern, by a log odds that grows as n² / rows.
    The factor before that was chosen on simulated independent walks.
    """
    return max(1.0, _CROWDING * len(table.columns) ** 2 / len(table))


def _typical_change(columns: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.mean(np.diff(columns, axis=0) ** 2, axis=0))
    return np.where(sizes > 0, sizes, np.abs(columns[0]))


def log_rank_weights_of(prior: RegressionPrior, n: int) -> np.ndarray:
    weights = getattr(prior, "rank_weights", None)
    if weights is None:
        return -np.log(_ODDS_AGAINST_A_RELATION) * np.arange(n + 1)
    if np.shape(weights) != (n + 1,):
        raise InputError(f"rank_weights needs {n + 1} numbers, for the ranks 0 to {n}.")
    return np.log(weights)


def _scales(
    prior: Minnesota | Horseshoe | CointegrationSpace,
    table: Table,
    terms: np.ndarray,
    form: Form,
    any_rank: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance in which the series are measured, and the scale of Σ's inverse Wishart."""
    if prior.scale is not None:
        if any_rank and _rows_behind_sigma(table) > _WORST_CROWDING:
            warn(
                "With so many series for the rows, a prior with scale= favours relations that "
                "are not there. Leave scale out, or give the rank.",
                DataWarning,
            )
        given = np.diag(per_column("scale", prior.scale, table.columns) ** 2)
        return given, given
    covariance = _shock_covariance(table, terms, form)
    if not any_rank:
        return covariance, covariance
    # The regression on the levels has already found every chance relation. Measured in its shocks,
    # β's prior would point at them, so the measure is that of a model with no relation.
    unrelated = _shock_covariance(table, terms, Form(form.lags - 1, None, differences=1))
    return unrelated, _rows_behind_sigma(table) * covariance


def _own_lags(prior: RegressionPrior, columns: pd.Index, default: float) -> np.ndarray:
    mean = getattr(prior, "mean", None)
    if not isinstance(mean, Mapping):
        return per_column("mean", default if mean is None else mean, columns)
    if unknown := [name for name in mean if name not in columns]:
        raise InputError(
            f"The prior's mean names {listing(unknown)}, but the data has {listing(columns)}."
        )
    return np.array([mean.get(name, default) for name in columns])


def prior_rows(
    prior: RegressionPrior,
    table: Table,
    sample: Sample,
    terms: Terms,
    form: Form,
    *,
    any_rank: bool,
) -> PriorRows:
    y, is_var = table.values, form.rank is None
    n, lags = y.shape[1], form.lags - (not is_var)
    unrestricted, restricted = (np.asarray(part[: len(y)]) for part in sample[1:3])
    q, free = unrestricted.shape[1], unrestricted.shape[1] + n * lags
    settings = Settings.of(prior, VAR_SETTINGS if is_var else VECM_SETTINGS)
    shared = log_rank_weights_of(prior, n), _typical_change(np.hstack([y, restricted]))
    volatility = Settings.of(prior, VOLATILITY_SETTINGS)
    if isinstance(prior, Flat):
        zeros, fixed = np.zeros((free, free)), np.full(free, FIXED)
        rows = np.eye(free), zeros[0], fixed, zeros[:0], fixed[:0], np.zeros((n, n))
        return PriorRows(*rows, -float(free), *shared, settings, volatility)
    assert isinstance(prior, Minnesota | Horseshoe | CointegrationSpace)

    covariance, error_covariance = _scales(
        prior, table, np.hstack([unrestricted, restricted]), form, any_rank
    )
    root = np.linalg.cholesky(covariance).T
    changes = np.linalg.solve(root.T, np.diff(y, max(form.differences, 1), axis=0).T)
    width = prior.terms or _TERMS_WIDTH * np.linalg.norm(changes) / np.sqrt(len(y))
    lag_weights = np.outer(np.arange(1, lags + 1), np.sqrt(np.diag(covariance))).ravel()
    weights = np.concatenate([_typical_change(unrestricted) / width, lag_weights])
    owners = np.where(np.arange(free) < q, FIXED, 0)

    start = y[: form.span].mean(axis=0)
    initial = [unrestricted[form.span], np.tile(start, lags) * form.explains_change]
    first = np.concatenate(initial if is_var else [*initial, start, restricted[form.span]])
    first[len(terms.unrestricted) : terms.n_unrestricted] = 0  # seasons average out
    own_lags = _own_lags(prior, table.columns, float(form.explains_change))
    centre = None
    if np.any(own_lags != form.explains_change):
        centre = np.eye(free, n, k=-q) * (own_lags - form.explains_change)
    dummies: list[tuple[np.ndarray, int]] = []
    if isinstance(prior, Minnesota) and form.explains_change:
        if prior.sum_of_coefficients is not None:
            dummies += [
                (np.r_[np.zeros(q), np.tile(row, lags)], 1) for row in np.diag(start * own_lags)
            ]
        if prior.initial_observation is not None and "constant" in terms.unrestricted:
            weights[0], owners[0] = 1, 2  # after centring, this row holds the constant alone
        elif prior.initial_observation is not None:
            dummies.append((first, 2))
    return PriorRows(
        _transform(first, free, root, shared[1][n:], terms),
        weights,
        owners,
        np.reshape([row for row, _ in dummies], (len(dummies), free)),
        np.array([owner for _, owner in dummies], int),
        np.linalg.cholesky(error_covariance).T,
        float(n + _EXTRA_SIGMA_DOF),
        *shared,
        settings,
        volatility,
        centre,
    )


def _transform(
    first: np.ndarray, free: int, root: np.ndarray, restricted_sizes: np.ndarray, terms: Terms
) -> np.ndarray:
    """Centre the regressors on their `first` values if a constant allows, and scale the levels."""
    centring, scaling, after = np.eye(len(first)), np.eye(len(first)), free + len(root)
    if len(first) > free:
        scaling[free:after, free:after] = np.linalg.inv(root)
        scaling[after:, after:] = np.diag(1 / restricted_sizes)
    if "constant" in terms.unrestricted:
        centring[0, 1:] = -first[1:]
    elif "constant" in terms.restricted:
        centring[after, free:] = -first[free:]
        centring[after, after] = _FIRST_DISEQUILIBRIUM
    return centring @ scaling
