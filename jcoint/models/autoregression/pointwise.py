"""The pointwise log-likelihoods of a Bayesian VAR or VECM, on the same rows for any lags."""

import numpy as np
import pandas as pd

from jcoint.bayes.chains import Chains, Draws
from jcoint.core.autoregression import forecast as kernels
from jcoint.core.autoregression.unknown_lags import (
    FilteredLags,
    densities_given_lags,
    filtered_lags,
)
from jcoint.data.scored_rows import is_complete, scored_rows
from jcoint.data.table import Table
from jcoint.models.autoregression.estimator import AutoregressionEstimator
from jcoint.models.autoregression.replication import volatility_of
from jcoint.runtime.kernels import bucket, pad, run, run_batch, take

_DRAWS_AVERAGED = 500


def _scales(draws: Draws, presample: int, length: int) -> np.ndarray:
    """Give the shocks' scale (draw, row). The presample takes that of the first row after it."""
    return np.pad(volatility_of(draws, length - presample), ((0, 0), (presample, 0)), "edge")


def _filtered_lags(family: AutoregressionEstimator, table: Table, draws: Draws) -> FilteredLags:
    """Give the lags of the rows from the second on. Without gaps, only the presample needs them."""
    sample = family.sample_of(table)
    length = len(sample.y)
    observed = table.values[: family.presample]
    first_row_variance = np.zeros(len(table.columns))
    if table.gaps:
        observed = pad(table.gaps.observed, length)
        first_row_variance = table.gaps.guess_variance[0]
    variances = np.mean(_scales(draws, family.presample, length) ** 2, axis=0)
    arguments = family.params_of(draws), sample, observed, variances, first_row_variance
    return run(filtered_lags, *arguments, form=family.form)


def _densities_given_lags(
    family: AutoregressionEstimator,
    table: Table,
    draws: Draws,
    lags: FilteredLags,
    rows: np.ndarray,
) -> np.ndarray:
    """Give the log densities (draw, row) of these rows, with their unknown lags integrated out."""
    sample = family.sample_of(table)
    padded = np.resize(rows, bucket(len(rows), 4))
    terms = np.hstack([sample.terms, sample.restricted])
    densities = run_batch(
        densities_given_lags,
        family.params_of(draws),
        _scales(draws, family.presample, len(table))[:, padded],
        shared=(sample.y[padded], terms[padded], take(lags, padded - 1)),
        form=family.form,
        nu=family.nu,
    )
    return densities[:, : len(rows)]


def pointwise_loglik(
    family: AutoregressionEstimator, table: Table, chains: Chains
) -> tuple[np.ndarray, pd.Index]:
    """Give the log-likelihoods (draw, row) of the table's `scored_rows`, and their dates."""
    draws = chains.pooled
    sample = family.sample_of(table)
    presample = family.presample
    rows = scored_rows(table)
    values = run_batch(
        kernels.densities,
        family.params_of(draws),
        volatility_of(draws, len(sample.y) - presample),
        shared=(sample,),
        form=family.form,
        nu=family.nu,
    )[:, np.maximum(rows - presample, 0)]

    in_presample = rows < presample
    incomplete_lags = np.convolve(~is_complete(table), np.ones(presample + 1))[rows]
    after_gap = (incomplete_lags > 0) & ~in_presample
    if in_presample.any() or after_gap.any():
        some = chains.thinned(min(chains.total, _DRAWS_AVERAGED))
        lags = _filtered_lags(family, table, some)
        if after_gap.any():
            values[:, after_gap] = _densities_given_lags(
                family, table, draws, lags, rows[after_gap]
            )
        if in_presample.any():
            # The likelihood has no factor for these rows, so leaving one out changes no draw's
            # weight. Every draw therefore gets the posterior predictive density.
            densities = _densities_given_lags(family, table, some, lags, rows[in_presample])
            values[:, in_presample] = np.logaddexp.reduce(densities) - np.log(len(densities))
    return values, table.calendar.index[rows]
