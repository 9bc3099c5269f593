"""A PCI model's prior as arrays, once it has met the data."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jcoint.bayes.pci.prior import PCIPrior
from jcoint.bayes.priors import per_column
from jcoint.core.pci.estimate import derived_values
from jcoint.core.pci.model import PCIParams, from_gain
from jcoint.core.pci.search import allowed_rho
from jcoint.data.table import Table
from jcoint.runtime.kernels import run_batch, take

VARIANCE_SHAPE = 1.0
SPREADS = ("random_walk", "ar1", "par")
_BETA_WIDTH = 10.0


class PCIArrays(NamedTuple):
    variance_scale: float
    beta_mean: np.ndarray
    beta_scale: np.ndarray  # β's deviation, divided by √F
    rho_range: tuple[float, float]
    rho_shapes: tuple[float, float]
    gain_shapes: tuple[float, float]
    first_row: np.ndarray  # (1, columns), the first complete one


def pci_arrays(prior: PCIPrior, table: Table, rho_range: tuple[float, float]) -> PCIArrays:
    seen, factors = table.values if table.gaps is None else table.gaps.seen, table.columns[1:]
    rows = np.flatnonzero(~np.isnan(seen).any(axis=1))
    changes = np.diff(seen[rows], axis=0) / np.sqrt(np.diff(rows)[:, None] * (len(rows) - 1))
    scale = prior.scale or abs(np.linalg.qr(np.roll(changes, -1, axis=1)).R[-1, -1])
    if prior.beta_std is None:
        sizes = np.linalg.norm(changes, axis=0)
        beta_std = _BETA_WIDTH * sizes[0] / sizes[1:]
    else:
        beta_std = per_column("beta_std", prior.beta_std, factors)
    return PCIArrays(
        float(scale**2),
        per_column("beta_mean", prior.beta_mean, factors),
        beta_std / scale,
        allowed_rho(rho_range, exact=True),
        prior.rho,
        prior.gain,
        seen[rows[:1]],
    )


def named_values(
    beta: Array, rho: Array, gain: Array, variance: Array, first_row: Array
) -> dict[str, Array]:
    """One draw, under the names that a fit uses."""
    params: PCIParams = from_gain(beta, rho, gain, variance)
    return vars(params) | derived_values(params, first_row)


def sample_pci_prior(
    prior: PCIArrays, spread: str, rng: np.random.Generator, draws: int
) -> dict[str, np.ndarray]:
    """Draws (1, draw, ...)."""
    low, high = prior.rho_range
    rho = (low + (high - low) * rng.beta(*prior.rho_shapes, draws)) * (spread != "random_walk")
    gain = rng.beta(*prior.gain_shapes, draws) if spread == "par" else 0 * rho + (spread == "ar1")
    variance = prior.variance_scale / rng.gamma(VARIANCE_SHAPE, size=draws)
    noise = np.sqrt(variance)[:, None] * rng.standard_normal((draws, len(prior.beta_mean)))
    beta = prior.beta_mean + prior.beta_scale * noise
    return take(run_batch(named_values, beta, rho, gain, variance, shared=(prior.first_row,)), None)
