"""From a panel to a batch of fits, with each member's own model where they differ."""

from collections.abc import Iterator, Mapping
from functools import cache, partial

import numpy as np

from jcoint.data.panels.block import Block
from jcoint.data.panels.panel import Panel
from jcoint.data.panels.reading import PanelData, Regressors, as_panel
from jcoint.errors import InputError, attempt, collected_warnings, warn_of_members
from jcoint.models.batch_fit import BatchFit, blanked
from jcoint.models.capabilities import family_of, open_orders, require_regressors
from jcoint.models.contracts import Estimator, OrderSelection, Specification
from jcoint.models.fitting import (
    NOT_CONVERGED,
    estimates,
    resolved_for_complete_data,
    resolved_for_table,
)
from jcoint.models.mixed_batch import MixedBatchFit, SubBatch, joined
from jcoint.models.price_jumps import warn_of_jumps_in_panel
from jcoint.runtime.execution import Execution
from jcoint.runtime.groups import grouped
from jcoint.runtime.kernels import read_only


def fit_panel(family: Estimator, panel: Panel, execution: Execution) -> BatchFit:
    """Fit one model, with no "auto" option left, to every member. A failed one gets NaN."""
    family.review(panel.blocks[0].table(0))
    estimate = panel.map(
        partial(estimates, family),
        execution=execution,
        looped=family.looped,
        largest_piece=family.largest_piece,
    )
    status = panel.status(estimate.degenerate, family.why_degenerate)
    failed = estimate.degenerate.copy()
    failed[list(panel.problems)] = True
    status[~failed & ~estimate.converged] = NOT_CONVERGED
    status, estimate = read_only((status, blanked(estimate, failed)._replace(degenerate=failed)))
    return BatchFit(family.model, status, panel, estimate, execution.for_later())


def panels_by_model(
    panel: Panel, models: Mapping[int, Specification]
) -> Iterator[tuple[Estimator, np.ndarray, Panel]]:
    """Split a panel by its members' models, and by whether they have gaps.

    Each part comes with its family, and with its members' numbers in the whole panel.
    """
    groups = grouped(
        (member, (models[member], bool(block.gaps)))
        for block in panel.blocks
        for member in block.members.tolist()
        if member in models
    )
    for (model, _), group in groups.items():
        members = np.sort(group)
        yield family_of(model, Estimator), members, panel.only(members)


def _choose_models(
    family: Estimator, block: Block, execution: Execution
) -> tuple[np.ndarray, np.ndarray]:
    """Give each member the model that `fit` would give it, or the error that says why not.

    The warnings from choosing it are returned too, since the caller may be on another machine.
    """
    models = np.empty(len(block.members), object)
    warnings = np.empty(len(block.members), object)
    without_gaps = cache(lambda own: resolved_for_complete_data(own, "fit_batch").model)
    families = [family] * len(block.members)
    if isinstance(family, OrderSelection):
        families = list(family.select_orders(block, execution.in_float64()))
    for position, own in enumerate(families):
        if block.gaps or open_orders(own):
            with collected_warnings() as warnings[position]:
                resolved = attempt(resolved_for_table, own, block.table(position))
            models[position] = resolved if isinstance(resolved, InputError) else resolved.model
        else:
            models[position] = without_gaps(own)
    return models, warnings


def _fit_mixed(family: Estimator, panel: Panel, execution: Execution) -> BatchFit:
    """Fit a panel whose members may need different models."""
    choices, warnings = panel.map(partial(_choose_models, family), execution=execution)
    warn_of_members((panel.names[member], warnings[member]) for member in np.flatnonzero(warnings))
    models: dict[int, Specification] = {}
    problems = dict(panel.problems)
    for block in panel.blocks:
        for member in block.members.tolist():
            if isinstance(choices[member], InputError):
                problems[member] = str(choices[member])
            else:
                models[member] = choices[member]
    if not models:
        raise InputError(f"No member of the batch can be fitted. The first: {problems[0]}")
    status = np.empty(len(panel), object)
    status[list(problems)] = list(problems.values())

    parts: list[SubBatch] = []
    blocks = []
    for own_family, members, own_panel in panels_by_model(panel, models):
        fits = fit_panel(own_family, own_panel, execution)
        status[members] = fits.status
        parts.append(SubBatch(members, fits))
        blocks += [block.renumbered(members) for block in own_panel.blocks]
    whole = joined(parts, len(panel), SubBatch.common_estimate)
    whole.degenerate[list(problems)] = True
    model = family.model if open_orders(family) or len(parts) > 1 else parts[0].fits.model
    whole_panel = Panel(panel.names, blocks, problems)
    return MixedBatchFit(
        model, read_only(status), whole_panel, read_only(whole), execution.for_later(), _parts=parts
    )


def fit_members(
    family: Estimator, data: PanelData, regressors: Regressors, execution: Execution
) -> BatchFit:
    """Read, check and fit a user's batch."""
    require_regressors(family, *regressors)
    rules = family.data_rules
    smallest = family.with_options(**dict.fromkeys(open_orders(family), 1))
    if not rules.gaps:
        smallest = resolved_for_complete_data(smallest, "fit_batch")
    with execution.as_default_device():
        panel = as_panel(data, rules, smallest.minimum_rows, regressors, execution.memory)
        warn_of_jumps_in_panel(panel, rules, execution)
        if open_orders(family) or any(block.gaps for block in panel.blocks):
            return _fit_mixed(family, panel, execution)
        return fit_panel(smallest, panel, execution)
