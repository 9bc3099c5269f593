"""Replicated data, for checking a Bayesian VAR or VECM."""

import numpy as np

from jcoint.bayes.chains import REPLICATES, Chains, Draws
from jcoint.core.autoregression import forecast as kernels
from jcoint.core.autoregression.origin import OriginDraw
from jcoint.data.panels.block import Block
from jcoint.data.table import Table
from jcoint.models.autoregression.estimator import AutoregressionEstimator
from jcoint.models.autoregression.missing_values import imputed
from jcoint.models.autoregression.published import as_published
from jcoint.results.uncertainty import shock_scales
from jcoint.runtime.execution import DEFAULT_EXECUTION
from jcoint.runtime.kernels import pad, run_batch


def volatility_of(draws: Draws, rows: int) -> np.ndarray:
    """Give the shocks' scale (draw, row). It is 1 in padding, and without stochastic volatility."""
    scales = np.ones((len(draws["sigma"]), rows))
    if "volatility" in draws:
        scales[:, : draws["volatility"].shape[1]] = draws["volatility"]
    return scales


def _replicated_shocks(
    family: AutoregressionEstimator, chains: Chains, draws: Draws, rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw standard normal shocks (draw, row, series), and their scales (draw, row)."""
    rng = chains.rng(REPLICATES)
    scales = volatility_of(draws, rows)
    scales *= shock_scales(rng, scales.shape, family.nu)
    return rng.standard_normal((*scales.shape, draws["sigma"].shape[-1])), scales


def replicated_data(
    family: AutoregressionEstimator, table: Table, chains: Chains, count: int
) -> np.ndarray:
    """Simulate data sets (draw, row, series) that start from the real presample."""
    draws = chains.thinned(count)
    sample = family.sample_of(table)
    presample = imputed(table, draws, slice(family.presample))
    terms = np.hstack([sample.terms, sample.restricted])[family.presample :]
    shocks, scales = _replicated_shocks(family, chains, draws, len(terms))
    later = run_batch(
        kernels.scaled_path,
        family.params_of(draws),
        shocks,
        scales,
        OriginDraw.observed(presample),
        shared=(terms, None, None),
        form=family.form,
    )
    return as_published(np.concatenate([presample, later], axis=1)[:, : len(table)], table)


def observed_and_replicated_errors(
    family: AutoregressionEstimator, table: Table, chains: Chains, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give each draw's residuals (draw, row, series), and errors drawn from its model.

    A predictive check on whole replicated series would have little power, since a few of them are
    explosive.
    """
    draws = chains.thinned(count)
    rows = len(table) - family.presample
    block = Block.of(table)
    filled = block.with_values(pad(imputed(table, draws), block.mask.shape[1], 1))
    residuals = family.residuals_as_filled(family.params_of(draws), filled, DEFAULT_EXECUTION)
    shocks, scales = _replicated_shocks(family, chains, draws, rows)
    return residuals[:, :rows], scales[..., None] * shocks @ np.linalg.cholesky(draws["sigma"]).mT


def replicated_one_step(
    family: AutoregressionEstimator, table: Table, chains: Chains, count: int
) -> np.ndarray:
    """Simulate each row (draw, row, series) from the real ones before it, and their drawn gaps."""
    residuals, errors = observed_and_replicated_errors(family, table, chains, count)
    rows = imputed(table, chains.thinned(count))
    rows[:, family.presample :] += errors - residuals
    return as_published(rows, table)
