"""The future of a state-space model, given the first `length` rows of padded data.

A system that changes over time must have matrices for the future's rows too, right after those of
the data's. The future is a system of its own, whose first row is the data's last.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jcoint.core.conditioning import minimum_norm_shocks
from jcoint.core.kalman.collapse import infer
from jcoint.core.kalman.inference import Request
from jcoint.core.kalman.likelihood import scalar_form
from jcoint.core.kalman.simulation import Normals, simulate
from jcoint.core.kalman.state_space import StateSpace, SystemMatrices, applied, checked_fields


class Future(NamedTuple):
    """The system of the last row and the future ones, and the last state's diffuse covariance."""

    matrices: SystemMatrices
    diffuse_cov: Float[Array, "m m"] | None


class LinearForecast(NamedTuple):
    """A forecast as its mean plus loadings times independent standard normals.

    Attributes:
        mean: The mean.
        of_state: The loadings on the error of the last filtered state.
        of_shocks: Those on each future row's m shocks and n noises. If the system's matrices are
            constant, there is only the first row, since the later ones' are the same but delayed.
        is_diffuse: Whether a value depends on a state of which the data has said nothing.
    """

    mean: Float[Array, "steps n"]
    of_state: Float[Array, "steps n m"]
    of_shocks: Float[Array, "steps n rows sources"]
    is_diffuse: Bool[Array, "steps n"]


class GivenValues(NamedTuple):
    """Future values to condition on, padded with entries that are not `real`."""

    step: Int[Array, " given"]
    series: Int[Array, " given"]
    values: Float[Array, " given"]
    real: Bool[Array, " given"]


def future_of(
    system: StateSpace,
    y: Float[Array, "time n"],
    length: Int[Array, ""],
    steps: int,
    *,
    regular: bool,
) -> Future:
    """Filter the data, which needs at least `steps` rows of padding."""
    matrices, values, _ = scalar_form(system, y, regular=regular)
    filtered = infer(matrices, values, Request(regular=regular, covariances=True, every_row=True))
    mean, (cov, *diffuse_cov) = jax.tree.map(
        lambda by_row: by_row[length - 1], (filtered.filtered_mean, filtered.filtered_cov)
    )
    # The filter's own matrices have lost the loadings of the rows in which nothing was observed.
    constant, varying = SystemMatrices.of(checked_fields(system, y.dtype, *y.shape))
    future = SystemMatrices(
        constant | {"initial_mean": mean, "initial_cov": cov},
        {name: lax.dynamic_slice_in_dim(v, length - 1, steps + 1) for name, v in varying.items()},
    )
    return Future(future, diffuse_cov[0] if diffuse_cov else None)


def _series(future: Future, normals: Float[Array, "rows sources"]) -> Float[Array, "steps n"]:
    """Return the future series, from each row's m normals for the state and n for the noise."""
    m = len(future.matrices.constant["initial_mean"])
    _, series = simulate(future.matrices, Normals.split(normals, m))
    return series[1:]


def _depends_on_diffuse_state(future: Future, normals: Float[Array, "rows sources"]) -> Array:
    """Carry a generic direction of the diffuse covariance forward, and see where it shows."""
    fields = future.matrices.fields
    n, m = fields["observation"].shape[-2:]
    if future.diffuse_cov is None:
        return jnp.zeros((len(normals) - 1, n), bool)
    direction = future.diffuse_cov @ jnp.sqrt(jnp.arange(2, m + 2, dtype=normals.dtype))
    homogeneous = fields | {
        "initial_mean": direction,
        "transition_offset": jnp.zeros_like(direction),
    }
    states, _ = simulate(SystemMatrices.of(homogeneous), Normals.split(normals, m))
    signal = applied(fields["observation"], states)
    magnitudes = applied(jnp.abs(fields["observation"]), jnp.abs(states))
    return (jnp.abs(signal) > jnp.finfo(signal.dtype).eps ** 0.4 * magnitudes)[1:]


def distinct_shock_rows(varying: Iterable[str], steps: int) -> int:
    """Count the rows of `LinearForecast.of_shocks`, for a system in which these fields vary."""
    return 1 if all(name.endswith("offset") for name in varying) else steps


def linear_forecast(future: Future, steps: int) -> LinearForecast:
    """Return the joint distribution of the future series."""
    loadings = future.matrices.fields["observation"]
    n, m = loadings.shape[-2:]
    rows = distinct_shock_rows(future.matrices.varying, steps)

    def series(of_state: Array, of_shocks: Array) -> Array:
        normals = jnp.vstack([jnp.pad(of_state, (0, n)), of_shocks])
        return _series(future, jnp.pad(normals, ((0, steps - rows), (0, 0))))

    zeros = jnp.zeros((steps + 1, m + n), loadings.dtype)
    origin = zeros[0, :m], zeros[:rows]
    of_state, of_shocks = jax.jacfwd(series, (0, 1))(*origin)
    is_diffuse = _depends_on_diffuse_state(future, zeros)
    return LinearForecast(series(*origin), of_state, of_shocks, is_diffuse)


def future_path(
    future: Future, normals: Float[Array, "rows sources"], given: GivenValues | None
) -> Float[Array, "steps n"]:
    """Return the path of these normals, once they are conditioned on any given values."""
    if given is None:
        return _series(future, normals)

    def gaps(normals: Array) -> Array:
        at_given = _series(future, normals)[given.step, given.series]
        return jnp.where(given.real, given.values - at_given, 0)

    restrictions = -jax.jacrev(gaps)(normals).reshape(len(given.step), -1)
    shift = minimum_norm_shocks(restrictions, gaps(normals)[:, None])
    return _series(future, normals + shift.reshape(normals.shape))
