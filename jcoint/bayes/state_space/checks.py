"""Finds the mistakes in a user's function that only its numbers show, and names the matrix."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jcoint.bayes.state_space import kernels
from jcoint.bayes.state_space.objective import Objective, for_each_member
from jcoint.bayes.state_space.program import (
    Program,
    ProgramOutput,
    Programs,
    Rows,
    Values,
    padded_system,
)
from jcoint.core.kalman.sequential import needs_tracking
from jcoint.core.kalman.state_space import AXES, system_matrices, varies
from jcoint.errors import InputError
from jcoint.runtime.execution import DEFAULT_EXECUTION, Execution
from jcoint.runtime.kernels import run, take

_COVARIANCES = ("transition_cov", "observation_cov", "initial_cov")
_TOLERANCE = 1e-7  # of a correlation; it allows for constants that were rounded to float32
_VALUES_SHOWN = 6


class Description(NamedTuple):
    """The function's results at a point, and the Jacobian (*shape, k) of each site's value."""

    evaluation: ProgramOutput
    jacobian: Values


def _described(point: Array, exog: Array | None, *, program: Program) -> Description:
    jacobian = jax.jacfwd(lambda point: program.at_point(point, exog).values)(point)
    return Description(program.at_point(point, exog), jacobian)


def described(objective: Objective, points: np.ndarray) -> Description:
    """Describe the function at each member's point, or at one point for all."""
    program, rows, _, execution, _ = objective
    if points.ndim == 1:
        points = np.tile(points, (1 if rows.exog is None else len(rows.y), 1))
    return for_each_member(_described, points, rows.exog, execution=execution, program=program)


def generic_point(program: Program) -> np.ndarray:
    """Return a point that is always the same, and at which no entry is zero by chance."""
    return 0.1 * np.sin(1 + np.arange(program.size))


def _may_be_singular(point: Array, rows: Rows, *, program: Program) -> Array:
    system = padded_system(program.at_point(point, rows.exog), len(rows.y))
    return needs_tracking(*system_matrices(system, rows.y))


def objective_for(
    programs: Programs, rows: Rows, execution: Execution = DEFAULT_EXECUTION
) -> Objective:
    """Check the function's shapes against some data sets, and find whether it is `regular`."""
    program = programs.for_rows(rows)
    objective = Objective(program, rows, True, execution)
    point = generic_point(program)
    variances = described(objective, point).evaluation.fields.get("observation_var", np.zeros(1))
    if np.all(variances > 0):
        return objective
    points = np.tile(point, (len(rows.y), 1))
    singular = for_each_member(_may_be_singular, points, rows, execution=execution, program=program)
    return objective._replace(regular=not singular.any())


def require_causal(programs: Programs, exog: np.ndarray) -> None:
    """Raise unless the function gives the same first rows for the first half of `exog`.

    Otherwise padding, a forecast's rows or a history would silently change the model.
    """
    whole, half = (programs.for_exog(part.shape) for part in (exog, exog[: len(exog) // 2]))
    if half.places != whole.places:
        raise InputError("The shape of a numpyro.sample site must not depend on the rows of exog.")
    point = generic_point(whole)
    first = run(kernels.evaluation_at_point, point, exog[: len(exog) // 2], program=half)
    of_all = run(kernels.evaluation_at_point, point, exog, program=whole)
    parts = first.fields | {"A prior": first.log_prior}
    for name, value in (of_all.fields | {"A prior": of_all.log_prior}).items():
        # The transition after the last row is not used, and so may look one row ahead.
        rows = len(exog) // 2 - name.startswith("transition")
        kept = slice(rows) if name in whole.varying else ...
        if not np.allclose(parts[name][kept], value[kept], rtol=1e-9, atol=0, equal_nan=True):
            raise InputError(
                f"{name} changes when later rows are added to exog, so a forecast would change the "
                "model. Do what takes a whole column, such as standardising it, before the fit."
            )


def _at_values(values: Values, program: Program) -> str:
    def shown(value: np.ndarray) -> str:
        entries = ", ".join(f"{entry:.3g}" for entry in value.ravel()[:_VALUES_SHOWN])
        return entries if value.ndim == 0 else f"[{entries}{', …' * (value.size > _VALUES_SHOWN)}]"

    return ", ".join(f"{name} = {shown(values[name])}" for name in program.places)


def _covariance_fault(cov: np.ndarray) -> str | None:
    """Say how a matrix, or one in a stack of them, fails to be a covariance."""
    variances = np.diagonal(cov, axis1=-2, axis2=-1)
    largest = np.abs(variances).max(axis=-1, keepdims=True)
    if np.any(variances < -1e-12 * largest):
        return "has a negative variance"
    # The floor keeps a variance that is all rounding error from being judged on its own scale.
    stds = np.sqrt(np.abs(variances) + 1e-14 / _TOLERANCE * largest)
    stds = np.where(stds > 0, stds, 1)
    scaled = cov / stds[..., None] / stds[..., None, :]
    if np.abs(scaled - scaled.mT).max() > _TOLERANCE:
        return "is not symmetric. If it is a Cholesky factor L, give L @ L.T"
    if np.linalg.eigvalsh(scaled).min() < -_TOLERANCE * cov.shape[-1]:
        return "is not positive semidefinite. Build it as L @ L.T, as from an LKJCholesky"
    return None


def invalid_covariance(evaluation: ProgramOutput, program: Program, where: str) -> str | None:
    """Give the error message for a covariance that is none, in one member's evaluation."""
    fields = {name: np.nan_to_num(v, posinf=0, neginf=0) for name, v in evaluation.fields.items()}
    faults = {name: _covariance_fault(fields[name]) for name in _COVARIANCES if name in fields}
    if np.any(fields.get("observation_var", 0) < 0):
        faults["observation_var"] = "has a negative variance"
    for name in (name for name in AXES if faults.get(name)):
        at = _at_values(evaluation.values, program)
        return f"{name} {faults[name]}. That is so {where}, where {at}."
    return None


def _finite_gradients(point: Array, exog: Array | None, *, program: Program) -> dict[str, Array]:
    def is_finite(name: str) -> Array:
        gradient = jax.grad(lambda point: jnp.sum(program.at_point(point, exog).fields[name]))
        return jnp.isfinite(gradient(point)).all()

    fields = program.at_point(point, exog).fields
    return {name: is_finite(name) for name in fields if name != "diffuse"}


def why_infeasible(objective: Objective, point: np.ndarray, dates: Sequence[str]) -> str:
    """Give the error message for a batch of one whose loss is not finite at any start."""
    program = objective.program
    rows = take(objective.rows, 0)
    fields, values, log_prior = take(described(objective, point).evaluation, 0)
    at = f"at the start, where {_at_values(values, program)}"
    # A stationary start is NaN if the transition is, so the fields go in the order of their causes.
    for name in (name for name in AXES if not np.isfinite(fields.get(name, 0)).all()):
        if name.startswith("initial") and np.isnan(fields[name]).all():
            return (
                f"{name} is NaN {at}. stationary() needs a transition with every root inside the "
                "unit circle. Mark a state that has a unit root as diffuse, or narrow the priors."
            )
        is_needed = ~np.isnan(rows.y[: rows.length])
        is_by_value = name.startswith("observation") and varies(name, fields[name])
        if not is_by_value or not np.isfinite(fields[name][: rows.length][is_needed]).all():
            return f"{name} is not finite {at}."
    if not np.isfinite(log_prior):
        return f"The priors' density is not finite {at}."
    logliks = run(kernels.row_logliks, values, rows, program=program, regular=objective.regular)
    for row in np.flatnonzero(~np.isfinite(logliks))[:1]:
        return (
            f"The model cannot give the values at {dates[row]}, for it fixes them exactly. Give "
            "the series noise with observation_var, or the states more shocks or an initial_cov."
        )
    finite = run(_finite_gradients, point, rows.exog, program=program)
    name = next((name for name in AXES if not finite.get(name, True)), "the likelihood")
    return (
        f"The gradient of {name} is not finite {at}. Look for a square root or a power of zero, "
        "or for NaN in either branch of a jnp.where."
    )
