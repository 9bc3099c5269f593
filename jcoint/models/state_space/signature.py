"""What a saved file keeps of a user's function, by which `load` knows the right one.

A file holds no code. It holds the sites' values at one point, and a few numbers of each matrix
there. A function with other priors may stand in, but not one that gives other matrices.
"""

from typing import Any

import numpy as np

from jcoint.bayes.state_space import checks, kernels
from jcoint.bayes.state_space.program import Program, ProgramOutput, Programs
from jcoint.errors import InputError, listing
from jcoint.runtime.kernels import run

_ROWS = 32


def _program(programs: Programs, columns: int) -> tuple[Program, np.ndarray | None]:
    if not columns:
        return programs.for_exog(None), None
    exog = 1 + np.sin(np.arange(_ROWS * columns)).reshape(_ROWS, columns) / 2
    return programs.for_exog(exog.shape), exog


def _digests(evaluation: ProgramOutput) -> dict[str, list[float]]:
    """Give each matrix's size, and a weighted sum that changes with any of its entries."""

    def digest(matrix: np.ndarray) -> list[float]:
        entries = np.nan_to_num(matrix.astype(float).ravel(), posinf=0, neginf=0)
        return [float(np.abs(entries).sum()), float(entries @ np.cos(np.arange(len(entries))))]

    return {name: digest(np.asarray(matrix)) for name, matrix in evaluation.fields.items()}


def signature_of(programs: Programs) -> dict[str, Any]:
    program, exog = _program(programs, programs.exog_columns)
    evaluation = run(
        kernels.evaluation_at_point, checks.generic_point(program), exog, program=program
    )
    return {
        "exog_columns": programs.exog_columns,
        "values": {name: evaluation.values[name] for name in program.places},
        "digests": _digests(evaluation),
    }


def matching(programs: Programs, signature: dict[str, Any]) -> Programs:
    """Return the programs of the model that `load` was given, if it has this signature."""
    program, exog = _program(programs, signature["exog_columns"])
    saved = signature["values"]
    shapes = {name: program.shapes[name] for name in program.places}
    if shapes != {name: value.shape for name, value in saved.items()}:
        wanted = ", ".join(f"{name} {value.shape}" for name, value in saved.items())
        raise InputError(f"model= is not the one that was saved, whose sites were {wanted}.")
    digests = _digests(run(kernels.evaluation, saved, exog, program=program))
    zero = [0.0, 0.0]

    def differs(name: str) -> bool:
        own, theirs = digests.get(name, zero), signature["digests"].get(name, zero)
        return not np.allclose(own, theirs, rtol=0, atol=1e-6 * theirs[0])

    if changed := list(filter(differs, digests | signature["digests"])):
        raise InputError(
            f"model= is not the one that was saved: it gives another {listing(changed)}."
        )
    return programs
