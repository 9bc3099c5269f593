"""The likelihood of a state-space model as a NumPyro distribution."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from jcoint.bayes.distributions import TimeSeriesDistribution
from jcoint.core.kalman.likelihood import kalman_loglik
from jcoint.core.kalman.simulation import Normals, simulate
from jcoint.core.kalman.state_space import (
    AXES,
    StateSpace,
    SystemMatrices,
    checked_fields,
    float_dtype,
)
from jcoint.errors import require_count


class _WithGaps(constraints.Constraint):
    """A matrix of real numbers and NaN."""

    event_dim = 2

    def __call__(self, value: Array) -> Array:
        return ~jnp.isinf(value).any(axis=(-2, -1))

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.zeros_like(prototype)

    def tree_flatten(self) -> tuple:
        return (), ((), {})


class StateSpaceDistribution(TimeSeriesDistribution):
    """The series (rows, n) of a state-space model, with the states integrated out.

    NaN in a value is a gap. With diffuse states, `log_prob` is the diffuse likelihood, and `sample`
    starts them as if they were not diffuse. A leading axis of a matrix is always time, so for many
    systems use `jax.vmap`; a value may have leading axes of its own.

    Args:
        system: A `jcoint.core.StateSpace`. A start that it leaves out is known to be zero.
        rows: The number of rows.
        validate_args: As in NumPyro. Only an infinite value is refused.

    >>> import jax
    >>> with jax.enable_x64(True):
    ...     one = jnp.eye(1)
    ...     ar1 = StateSpace(transition=0.5 * one, transition_cov=one, observation=one)
    ...     series = StateSpaceDistribution(ar1.stationary(), 100)
    ...     series.log_prob(series.sample(jax.random.key(0), (10,))).shape
    (10,)
    """

    support = _WithGaps()
    # A loading may be NaN where its value is missing, so the fields are not constrained.
    arg_constraints = dict.fromkeys(AXES, constraints.dependent)

    def __init__(self, system: StateSpace, rows: int, *, validate_args: bool | None = None) -> None:
        rows = require_count("rows", rows, 1)
        fields = checked_fields(system, float_dtype(system), rows)
        shape = rows, fields["observation"].shape[-2]
        for name in AXES:
            setattr(self, name, fields.get(name))
        super().__init__({}, shape, validate_args)

    @property
    def axes(self) -> dict[str, int]:  # type: ignore[override]
        return {name: jnp.ndim(v) for name in AXES if (v := getattr(self, name)) is not None}

    @property
    def _noise_shape(self) -> tuple[int, ...]:
        rows, n = self.event_shape
        return rows, self.transition.shape[-1] + n

    def _require_matching(self) -> None:
        """The shapes were checked when the fields were read."""

    def _log_prob(self, arguments: dict[str, Array], value: Array) -> Array:
        return kalman_loglik(StateSpace(**arguments), value)

    def _draw(self, arguments: dict[str, Array], normals: Array) -> Array:
        m = self.transition.shape[-1]
        _, series = simulate(SystemMatrices.of(arguments), Normals.split(normals, m))
        return series
