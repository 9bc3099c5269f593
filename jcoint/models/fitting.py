"""From a table to its estimates, and from those to the fit that users get."""

import numpy as np

from jcoint.core.estimate import Estimate
from jcoint.data.checks import check_fittable
from jcoint.data.panels.block import Block
from jcoint.data.table import Table
from jcoint.errors import ConvergenceWarning, DataWarning, InputError, warn
from jcoint.models.capabilities import require_orders
from jcoint.models.contracts import Estimator, Latent
from jcoint.models.fit import Fit
from jcoint.models.latent_fit import LatentFit
from jcoint.models.price_jumps import jumps_in_table
from jcoint.models.result import EstimatorType
from jcoint.runtime.execution import DEFAULT_EXECUTION, Execution
from jcoint.runtime.kernels import read_only, take, where_members

NOT_CONVERGED = "The optimiser stopped short of the maximum."


def resolved_for_table(family: EstimatorType, table: Table) -> EstimatorType:
    """Choose every "auto" option from a table, and check that it has the rows for the result."""
    family = family.resolved(table)
    check_fittable(table, family.minimum_rows(len(table.columns)))
    return family


def resolved_for_complete_data(family: EstimatorType, verb: str) -> EstimatorType:
    """Choose every "auto" option for data that has not been seen yet, and has no gaps."""
    require_orders(family, verb)
    if family.data_rules.gaps:
        raise InputError(f"{verb} accepts no gaps, and so no aggregation. Use fit or fit_batch.")
    return family.resolved(None)


def estimates(family: Estimator, block: Block, execution: Execution) -> Estimate:
    """Estimate a block. Members that fail or do not converge in float32 are redone in float64."""
    estimate = family.estimate(block, execution)
    estimate = estimate._replace(degenerate=estimate.degenerate | ~np.isfinite(estimate.loglik))
    if execution.dtype == "float64":
        return estimate
    failed = estimate.degenerate | ~estimate.converged
    if not failed.any():
        return estimate
    return where_members(failed, estimates(family, block, execution.in_float64()), estimate)


def reviewed_fit(
    family: Estimator, table: Table, estimate: Estimate, member: str | None = None
) -> Fit:
    """Give one data set's fit with its warnings. `member` is its name, if it is from a batch."""
    if not estimate.converged:
        warn(f"{NOT_CONVERGED} Try another method or a smaller model.", ConvergenceWarning)
    for jump in jumps_in_table(table, family.data_rules):
        warn(jump, DataWarning)
    fit_type = family.fit_type or (LatentFit if isinstance(family, Latent) else Fit)
    fit = fit_type(family.model, table, estimate, _member=member)
    fit._warn_of_estimates()  # noqa: SLF001, a step in making a fit that users need not see
    return fit


def fit_table(family: Estimator, table: Table, execution: Execution = DEFAULT_EXECUTION) -> Fit:
    with execution.as_default_device():
        family = resolved_for_table(family, table)
        family.review(table)
        estimate = take(read_only(estimates(family, Block.of(table), execution)), 0)
        if estimate.degenerate:
            raise InputError(family.why_degenerate(table))
        return reviewed_fit(family, table, estimate)
