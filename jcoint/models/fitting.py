"""From a table to estimates, and from an estimate to the fit that users get."""

from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import numpy as np

from jcoint.core.estimate import Estimate
from jcoint.data.checks import check_fittable
from jcoint.data.panels.block import Block
from jcoint.data.table import Table
from jcoint.errors import ConvergenceWarning, DataWarning, InputError, warn
from jcoint.models.engine import Engine
from jcoint.runtime.execution import current
from jcoint.runtime.kernels import read_only, take

if TYPE_CHECKING:
    from jcoint.models.fit import Fit

NOT_CONVERGED = "The optimiser stopped short of the maximum."


def estimates(engine: Engine, block: Block) -> Estimate:
    """Members for which float32 is too coarse are fitted again in float64."""
    estimate = engine.estimate(block)
    estimate = estimate._replace(degenerate=estimate.degenerate | ~np.isfinite(estimate.loglik))
    if current().dtype == "float64":
        return estimate
    failed = estimate.degenerate | ~estimate.converged
    if not failed.any():
        return estimate
    with replace(current(), dtype="float64").in_force():
        again = estimates(engine, block)

    def chosen(rough: np.ndarray, fine: np.ndarray) -> np.ndarray:
        return np.where(failed.reshape(-1, *[1] * (fine.ndim - 1)), fine, rough)

    return jax.tree.map(chosen, estimate, again)


def reviewed_fit(engine: Engine, table: Table, estimate: Estimate) -> "Fit":
    if not estimate.converged:
        warn(f"{NOT_CONVERGED} Try another method or a smaller model.", ConvergenceWarning)
    for doubt in engine.doubts(table):
        warn(doubt, DataWarning)
    return engine.as_fit(table, estimate)


def fit_table(engine: Engine, table: Table) -> "Fit":
    engine = engine.resolved(table)
    check_fittable(table, engine.need(len(table.columns)))
    estimate = take(read_only(estimates(engine, Block.of(table))), 0)
    if estimate.degenerate:
        raise InputError(engine.why_degenerate(table))
    fit = reviewed_fit(engine, table, estimate)
    for boundary in engine.boundaries(estimate.params):
        warn(boundary, ConvergenceWarning)
    return fit
