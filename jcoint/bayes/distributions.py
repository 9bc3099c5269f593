"""The three likelihoods as NumPyro distributions, for models of your own.

Parameters and data may have leading axes, which broadcast and become the batch shape. They need
float64, and warn without it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, constraints

from jcoint.bayes.float32 import warn_of_float32
from jcoint.core.autoregression.var import VARParams, var_loglik, var_path
from jcoint.core.autoregression.vecm import VECMParams, vecm_to_var
from jcoint.core.numerics.precision import full_precision
from jcoint.core.pci.forecast import replicated_spread
from jcoint.core.pci.model import PCIParams
from jcoint.core.pci.rows import Changes, row_densities
from jcoint.errors import InputError

_VAR_AXES = {"coefs": 3, "sigma": 2, "term_coefs": 2, "ma_coefs": 3}
_VECM_AXES = {"alpha": 2, "beta": 2, "gamma": 3, "sigma": 2, "term_coefs": 2, "ma_coefs": 3}
_PCI_AXES = {"beta": 1, "rho": 0, "sigma_m": 0, "sigma_r": 0}


class _Series(Distribution):
    """Subclasses give one member's density and draw. `parts` holds its arrays by name."""

    pytree_data_fields = ("parts",)
    axes: dict[str, int]

    def __init__(self, parts: dict[str, Any], event_shape: tuple[int, ...]) -> None:
        self.parts = {name: jnp.asarray(a) for name, a in parts.items() if a is not None}
        leading = (a.shape[: a.ndim - self.axes[name]] for name, a in self.parts.items())
        super().__init__(jnp.broadcast_shapes(*leading), event_shape)

    @full_precision
    def _each(self, function: Callable, last: Array, last_axes: int) -> Array:
        shape = jnp.broadcast_shapes(self.batch_shape, last.shape[: last.ndim - last_axes])

        def stretched(array: Array, axes: int) -> Array:
            return jnp.broadcast_to(array, shape + array.shape[array.ndim - axes :])

        for _ in shape:
            function = jax.vmap(function)
        parts = {name: stretched(array, self.axes[name]) for name, array in self.parts.items()}
        return function(parts, stretched(last, last_axes))

    def log_prob(self, value: Array) -> Array:
        warn_of_float32(value, self.parts.get("history"), self.parts.get("factors"))
        return self._each(self._log_prob, jnp.asarray(value), len(self.event_shape))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        warn_of_float32()
        shape = (*sample_shape, *self.batch_shape, *self._noise_shape)
        return self._each(self._draw, jax.random.normal(key, shape), 2)


class VARDistribution(_Series):
    """The `steps` rows (steps, n) that follow `history` in a VAR with normal errors.

    Args:
        params: A `jcoint.core.VARParams`.
        history: (time, n), with at least p rows, oldest first.
        steps: The number of rows.
        terms: (steps, q), their deterministic and exogenous columns.

    >>> with jax.enable_x64(True):
    ...     walk = VARParams(coefs=jnp.ones((1, 1, 1)), sigma=jnp.eye(1))
    ...     density = VARDistribution(walk, jnp.zeros((1, 1)), 1).log_prob(jnp.ones((1, 1)))
    >>> round(float(density), 4)
    -1.4189
    """

    support = constraints.real_matrix
    axes = _VAR_AXES | {"history": 2, "terms": 2}

    def __init__(
        self, params: VARParams, history: Array, steps: int, *, terms: Array | None = None
    ) -> None:
        parts = vars(params) | {"history": history, "terms": terms}
        super().__init__(parts, (steps, jnp.shape(history)[-1]))

    @property
    def _noise_shape(self) -> tuple[int, ...]:
        return self.event_shape

    def _levels(self, parts: dict[str, Array]) -> tuple[VARParams, Array | None]:
        return VARParams(**{n: parts[n] for n in _VAR_AXES if n in parts}), parts.get("terms")

    def _log_prob(self, parts: dict[str, Array], value: Array) -> Array:
        params, terms = self._levels(parts)
        lags = len(params.coefs)
        if len(parts["history"]) < lags:
            raise InputError(f"history needs at least {lags} rows, for the lags.")
        terms = None if terms is None else jnp.pad(terms, ((lags, 0), (0, 0)))
        return var_loglik(params, jnp.vstack([parts["history"][-lags:], value]), terms=terms)

    def _draw(self, parts: dict[str, Array], shocks: Array) -> Array:
        params, terms = self._levels(parts)
        return var_path(params, parts["history"], shocks, terms=terms)


class VECMDistribution(VARDistribution):
    """As `VARDistribution`, for a `jcoint.core.VECMParams`.

    `restricted` (steps, d) holds the columns that enter the relations only.

    >>> with jax.enable_x64(True):
    ...     alpha, beta = jnp.array([[-0.5], [0.0]]), jnp.array([[1.0], [-1.0]])
    ...     params = VECMParams(alpha=alpha, beta=beta, sigma=jnp.eye(2),
    ...                         gamma=jnp.zeros((0, 2, 2)))
    ...     VECMDistribution(params, jnp.zeros((1, 2)), 50).sample(jax.random.key(0), (3,)).shape
    (3, 50, 2)
    """

    axes = _VECM_AXES | {"history": 2, "terms": 2, "restricted": 2}

    def __init__(
        self,
        params: VECMParams,
        history: Array,
        steps: int,
        *,
        terms: Array | None = None,
        restricted: Array | None = None,
    ) -> None:
        parts = vars(params) | {"history": history, "terms": terms, "restricted": restricted}
        _Series.__init__(self, parts, (steps, jnp.shape(history)[-1]))

    def _levels(self, parts: dict[str, Array]) -> tuple[VARParams, Array | None]:
        params = VECMParams(**{name: parts[name] for name in _VECM_AXES if name in parts})
        columns = [parts[name] for name in ("terms", "restricted") if name in parts]
        return vecm_to_var(params), jnp.hstack(columns) if columns else None


class PCIDistribution(_Series):
    """A target (time,) given its factors, under the exact likelihood of partial cointegration.

    The spread's first level is wholly unknown, so `log_prob` is the density of the later values
    given the first, and `sample` starts the spread at 0.

    Args:
        params: A `jcoint.core.PCIParams`, with |ρ| < 1.
        factors: (time, k).

    >>> with jax.enable_x64(True):
    ...     params = PCIParams(beta=jnp.ones((10, 1)), rho=0.5, sigma_m=1.0, sigma_r=0.5)
    ...     pairs = PCIDistribution(params, jnp.zeros((100, 1)))
    ...     pairs.log_prob(pairs.sample(jax.random.key(0))).shape
    (10,)
    """

    support = constraints.real_vector
    axes = _PCI_AXES | {"factors": 2}

    def __init__(self, params: PCIParams, factors: Array) -> None:
        super().__init__(vars(params) | {"factors": factors}, jnp.shape(factors)[-2:-1])

    @property
    def _noise_shape(self) -> tuple[int, ...]:
        return (*self.event_shape, 2)

    def _log_prob(self, parts: dict[str, Array], value: Array) -> Array:
        changes = jnp.diff(jnp.column_stack([value, parts["factors"]]), axis=0)
        params = PCIParams(**{name: parts[name] for name in _PCI_AXES})
        return row_densities(params, Changes(changes, jnp.ones_like(value[1:])), nu=None).sum()

    def _draw(self, parts: dict[str, Array], shocks: Array) -> Array:
        params = PCIParams(**{name: parts[name] for name in _PCI_AXES})
        return parts["factors"] @ params.beta + replicated_spread(params, shocks)
