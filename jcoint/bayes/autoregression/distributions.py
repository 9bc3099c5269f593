"""The likelihoods of a VAR and a VECM as NumPyro distributions."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from jcoint.bayes.distributions import Series
from jcoint.core.autoregression.var import VARParams, var_loglik, var_path
from jcoint.core.autoregression.vecm import VECMParams, vecm_to_var
from jcoint.errors import InputError

_VAR_AXES = {"coefs": 3, "sigma": 2, "term_coefs": 2, "ma_coefs": 3}
_VECM_AXES = {"alpha": 2, "beta": 2, "gamma": 3, "sigma": 2, "term_coefs": 2, "ma_coefs": 3}
_SQUARE = ("coefs", "gamma", "sigma", "ma_coefs")


def _constraints(axes: dict[str, int]) -> dict[str, constraints.Constraint]:
    real = {name: constraints.independent(constraints.real, count) for name, count in axes.items()}
    return real | {"sigma": constraints.positive_definite}


class VARDistribution(Series):
    """The `steps` rows (steps, n) that follow `history` in a VAR with normal errors.

    Args:
        params: A `jcoint.core.VARParams`.
        history: (time, n), with at least p rows, oldest first.
        steps: The number of rows.
        terms: (steps, q), their deterministic and exogenous columns.
        validate_args: As in NumPyro: whether a Σ that is no covariance is refused at once.

    >>> import jax
    >>> with jax.enable_x64(True):
    ...     walk = VARParams(coefs=jnp.ones((1, 1, 1)), sigma=jnp.eye(1))
    ...     density = VARDistribution(walk, jnp.zeros((1, 1)), 1).log_prob(jnp.ones((1, 1)))
    >>> round(float(density), 4)
    -1.4189
    """

    support = constraints.real_matrix
    axes = _VAR_AXES | {"history": 2, "terms": 2}
    arg_constraints = _constraints(axes)

    def __init__(
        self,
        params: VARParams,
        history: Array,
        steps: int,
        *,
        terms: Array | None = None,
        validate_args: bool | None = None,
    ) -> None:
        parts = vars(params) | {"history": history, "terms": terms}
        super().__init__(parts, (steps, jnp.shape(history)[-1]), validate_args)

    @property
    def _noise_shape(self) -> tuple[int, ...]:
        return self.event_shape

    def _require_matching(self) -> None:
        n = self.event_shape[1]
        for name, array in self.get_args().items():
            if name in _SQUARE and array.shape[-2:] != (n, n):
                raise InputError(f"history has {n} series, but {name} has the shape {array.shape}.")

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

    >>> import jax
    >>> with jax.enable_x64(True):
    ...     alpha, beta = jnp.array([[-0.5], [0.0]]), jnp.array([[1.0], [-1.0]])
    ...     params = VECMParams(alpha=alpha, beta=beta, sigma=jnp.eye(2),
    ...                         gamma=jnp.zeros((0, 2, 2)))
    ...     VECMDistribution(params, jnp.zeros((1, 2)), 50).sample(jax.random.key(0), (3,)).shape
    (3, 50, 2)
    """

    axes = _VECM_AXES | {"history": 2, "terms": 2, "restricted": 2}
    arg_constraints = _constraints(axes)

    def __init__(
        self,
        params: VECMParams,
        history: Array,
        steps: int,
        *,
        terms: Array | None = None,
        restricted: Array | None = None,
        validate_args: bool | None = None,
    ) -> None:
        parts = vars(params) | {"history": history, "terms": terms, "restricted": restricted}
        Series.__init__(self, parts, (steps, jnp.shape(history)[-1]), validate_args)

    def _levels(self, parts: dict[str, Array]) -> tuple[VARParams, Array | None]:
        params = VECMParams(**{name: parts[name] for name in _VECM_AXES if name in parts})
        columns = [parts[name] for name in ("terms", "restricted") if name in parts]
        return vecm_to_var(params), jnp.hstack(columns) if columns else None
