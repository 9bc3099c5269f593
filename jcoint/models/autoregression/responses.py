"""Impulse responses and variance shares, for parameters with a leading axis."""

import numpy as np

from jcoint.core.autoregression import forecast as kernels
from jcoint.core.autoregression.design import Form
from jcoint.core.autoregression.var import VARParams
from jcoint.core.autoregression.vecm import VECMParams
from jcoint.errors import require_choice, require_count, require_room
from jcoint.runtime.kernels import padded_horizon, read_only, run_batch


def level_responses(
    params: VARParams | VECMParams, form: Form, steps: int, kind: str, *, cumulative: bool = False
) -> np.ndarray:
    """Give the levels' impulse responses, as (draw, steps + 1, response, shock)."""
    rows = require_count("steps", steps, 0) + 1
    require_choice("kind", kind, kernels.RESPONSE_KINDS)
    require_room(params.sigma.size, rows)
    padded = padded_horizon(rows)
    values = run_batch(
        kernels.responses_of, params, growth=padded // 4, form=form, steps=padded, kind=kind
    )[:, :rows]
    return read_only(values.cumsum(axis=1) if cumulative else values)


def responses_title(kind: str, *, cumulative: bool) -> str:
    return f"{'Cumulative ' * cumulative}{kind} impulse responses".capitalize()


def variance_shares(params: VARParams | VECMParams, form: Form, steps: int) -> np.ndarray:
    """Give the forecast error variance decomposition, as (draw, step, variable, shock)."""
    responses = level_responses(params, form, require_count("steps", steps, 1) - 1, "orthogonal")
    variances = np.cumsum(responses**2, axis=1)
    return read_only(variances / variances.sum(axis=3, keepdims=True))
