"""The joint distribution of a forecast: normal, a sample of paths, or a function of either."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np

from jcoint.errors import require_probability, require_room

_PATHS = 20_000  # simulated where a transformed forecast has no closed form
_HUGE = 1e150  # for a path that overflows, so that sums of paths stay numbers
_CRPS_SHARES = (np.arange(2000) + 0.5) / 2000


class Distribution:
    """Values (h, n) with a joint distribution."""

    mean: np.ndarray

    @property
    def std(self) -> np.ndarray:
        raise NotImplementedError

    def quantile(self, share: float | np.ndarray) -> np.ndarray:
        """With an array of shares, they make a leading axis."""
        raise NotImplementedError

    def combine(self, weights: np.ndarray) -> "Distribution":
        """The sums (k, n) of each series' values under the weights (k, h, n)."""
        raise NotImplementedError

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        require_probability("level", level, example=0.9)
        lower, upper = self.quantile(np.array([1 - level, 1 + level]) / 2)
        return lower, upper

    def crps(self, actual: np.ndarray) -> np.ndarray:
        """The continuous ranked probability score, as twice the mean quantile loss."""
        total = np.zeros_like(self.mean)
        for shares in np.array_split(_CRPS_SHARES, np.clip(total.size // 500, 1, 2000)):
            errors = actual - self.quantile(shares)
            total += np.sum(errors * (shares.reshape(-1, *[1] * total.ndim) - (errors < 0)), axis=0)
        return 2 * total / len(_CRPS_SHARES)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Normal(Distribution):
    """Normal errors, or Student's. The arrays may have a batch's axis before those named here.

    `responses` (h, n, shocks) carries each future row's shocks to the rows from it on, and
    `loadings` (h, n, sources) carries every other source of error. `nu` (1, 1) is for Student-t
    shocks, and `spread_over` (h, n) says over how many of them each error is in effect spread.
    Where such shocks have become loadings, `shock_rows` (sources,) holds their rows, or else −1.
    """

    mean: np.ndarray
    responses: np.ndarray
    loadings: np.ndarray
    nu: np.ndarray | None = None
    spread_over: np.ndarray | None = None
    shock_rows: np.ndarray | None = None

    @cached_property
    def std(self) -> np.ndarray:
        from_shocks = np.cumsum(np.sum(self.responses**2, axis=-1), axis=-2)
        return np.sqrt(from_shocks + np.sum(self.loadings**2, axis=-1))

    def with_tails(self, nu: float | None) -> "Normal":
        if nu is None:
            return self
        variances = np.sum(self.responses**2, axis=-1)
        spread = np.cumsum(variances, axis=-2) ** 2 / np.cumsum(variances**2, axis=-2)
        return replace(self, nu=np.full_like(self.mean[..., :1, :1], nu), spread_over=spread)

    def quantile(self, share: float | np.ndarray) -> np.ndarray:
        from scipy.special import ndtri, stdtrit

        shares = np.reshape(share, np.shape(share) + (1,) * self.mean.ndim)
        if self.nu is None or self.spread_over is None:
            return self.mean + ndtri(shares) * self.std
        # A sum of Student-t shocks is taken as Student's t with the same kurtosis.
        dof = self.nu + np.maximum(self.nu - 4, 0.5) * (self.spread_over - 1)
        return self.mean + stdtrit(dof, shares) * np.sqrt(1 - 2 / dof) * self.std

    def crps(self, actual: np.ndarray) -> np.ndarray:
        from scipy.special import erf

        if self.nu is not None:
            return super().crps(actual)
        errors, certain = actual - self.mean, self.std == 0
        z = errors / np.where(certain, 1, self.std) / np.sqrt(2)
        scores = np.sqrt(2) * (z * erf(z) + np.exp(-(z**2)) / np.sqrt(np.pi)) - np.pi**-0.5
        return np.where(certain, np.abs(errors), self.std * scores)

    def _by_shock(self, weights: np.ndarray) -> np.ndarray:
        """(k, n, row of the shock, shock): its effect on the weighted sums."""
        steps = len(self.mean)
        require_room(len(weights), self.responses.size)
        effects = [
            np.einsum("khn,hns->kns", weights[:, row:], self.responses[: steps - row])
            for row in range(steps)
        ]
        return np.stack(effects, axis=2)

    def combine(self, weights: np.ndarray) -> "Normal":
        by_shock, spread = self._by_shock(weights), None
        others = np.einsum("khn,hns->kns", weights, self.loadings)
        loadings = np.concatenate([by_shock.reshape(*others.shape[:2], -1), others], axis=2)
        if self.spread_over is not None:
            variances = np.sum(by_shock**2, axis=-1)
            fourth = np.sum(variances**2, axis=-1)
            known = np.max(np.where(weights != 0, self.spread_over, 1), axis=1)
            spread = np.divide(variances.sum(axis=-1) ** 2, fourth, out=known, where=fourth > 0)
        mean = np.einsum("khn,hn->kn", weights, self.mean)
        own = np.arange(len(self.mean)).repeat(self.responses.shape[-1])
        earlier = np.full(others.shape[-1], -1) if self.shock_rows is None else self.shock_rows
        return Normal(mean, loadings[..., :0], loadings, self.nu, spread, np.append(own, earlier))

    def flattened(self) -> "Normal":
        """The same distribution, with every shock among the loadings."""
        steps, n = self.mean.shape
        require_room(steps, self.responses.size)
        return self.combine(np.repeat(np.eye(steps)[..., None], n, axis=2))

    def given(self, step: np.ndarray, series: np.ndarray, values: np.ndarray) -> "Normal":
        """The distribution once these entries are known to have these values, for normal errors."""
        whole = self.flattened()
        basis, upper = np.linalg.qr(whole.loadings[step, series].T)
        along = whole.loadings @ basis
        mean = self.mean + along @ np.linalg.solve(upper.T, values - self.mean[step, series])
        loadings = whole.loadings - along @ basis.T
        mean[step, series], loadings[step, series] = values, 0
        return replace(whole, mean=mean, loadings=loadings)

    def paths(self, shocks: np.ndarray, others: np.ndarray) -> np.ndarray:
        """(draw, h, n), from shocks (h, draw, shock) and the other sources (draw, source)."""
        paths = self.mean + np.einsum("hns,ds->dhn", self.loadings, others)
        for row, shock in enumerate(shocks):
            paths[:, row:] += np.einsum("hns,ds->dhn", self.responses[: len(shocks) - row], shock)
        return paths

    def simulate(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        (steps, _, shocks), nu = self.responses.shape, None if self.nu is None else self.nu.item()
        others = rng.standard_normal((draws, self.loadings.shape[-1]))
        if nu is not None and self.shock_rows is not None:
            scales = shock_scales(rng, (draws, self.shock_rows.max() + 1), nu)
            others *= np.where(self.shock_rows < 0, 1, scales[:, self.shock_rows])
        return self.paths(standard_shocks(rng, (steps, draws, shocks), nu), others)


def standard_shocks(
    rng: np.random.Generator, shape: tuple[int, ...], nu: float | None
) -> np.ndarray:
    """Vectors along the last axis, of unit covariance: normal, or multivariate Student's t."""
    return rng.standard_normal(shape) * shock_scales(rng, (*shape[:-1], 1), nu)


def shock_scales(rng: np.random.Generator, shape: tuple[int, ...], nu: float | None) -> np.ndarray:
    """What turns normal shocks into Student's t of the same variance."""
    return np.ones(shape) if nu is None else np.sqrt((nu - 2) / rng.chisquare(nu, shape))


@dataclass(frozen=True, eq=False)
class Sampled(Distribution):
    """Joint paths (draw, h, n)."""

    draws: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:  # type: ignore[override]
        return self.draws.mean(axis=0)

    @cached_property
    def std(self) -> np.ndarray:
        return self.draws.std(axis=0, ddof=1)

    def quantile(self, share: float | np.ndarray) -> np.ndarray:
        return np.quantile(self.draws, share, axis=0)

    def combine(self, weights: np.ndarray) -> "Sampled":
        return Sampled(np.einsum("khn,dhn->dkn", weights, self.draws))


@dataclass(frozen=True, eq=False)
class Simulated(Sampled):
    """A fit's paths, where it has no closed form. Its mean and deviation are those of `steady`."""

    steady: Sampled

    @property
    def mean(self) -> np.ndarray:  # type: ignore[override]
        return self.steady.mean

    @property
    def std(self) -> np.ndarray:  # type: ignore[override]
        return self.steady.std

    def combine(self, weights: np.ndarray) -> "Simulated":
        return Simulated(super().combine(weights).draws, self.steady.combine(weights))


@dataclass(frozen=True, eq=False)
class Mapped(Distribution):
    """An increasing function of each normal value, such as its exponential.

    The exponential of Student's t has no mean, so the moments are those under normal shocks.
    """

    base: Normal
    function: Callable[[np.ndarray], np.ndarray]

    def _expect(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        nodes, weights = np.polynomial.hermite_e.hermegauss(60)
        values = self.function(self.base.mean + nodes[:, None, None] * self.base.std)
        return np.tensordot(weights / weights.sum(), function(values), 1)

    @cached_property
    def mean(self) -> np.ndarray:  # type: ignore[override]
        return self._expect(lambda values: values)

    @cached_property
    def std(self) -> np.ndarray:
        return np.sqrt(self._expect(lambda values: (values - self.mean) ** 2))

    def quantile(self, share: float | np.ndarray) -> np.ndarray:
        return self.function(self.base.quantile(share))

    def simulated(self) -> Simulated:
        def paths(base: Normal) -> np.ndarray:
            with np.errstate(over="ignore"):
                return np.minimum(
                    self.function(base.simulate(np.random.default_rng(0), _PATHS)), _HUGE
                )

        drawn = paths(self.base)
        normal = drawn if self.base.nu is None else paths(replace(self.base, nu=None))
        # Centring on the exact mean leaves simulation error in the spread alone. It must not move
        # the quantiles, since one wild path can carry the paths' own mean anywhere.
        steady = Sampled(normal - normal.mean(axis=0) + self.mean)
        return Simulated(drawn, steady)

    def combine(self, weights: np.ndarray) -> Sampled:
        return self.simulated().combine(weights)


def mapped(
    distribution: Distribution, function: Callable[[np.ndarray], np.ndarray]
) -> Distribution:
    """The distribution of an increasing function of each value (..., h, n)."""
    if isinstance(distribution, Mapped):
        return Mapped(distribution.base, lambda values: function(distribution.function(values)))
    if isinstance(distribution, Simulated):
        return Simulated(function(distribution.draws), Sampled(function(distribution.steady.draws)))
    if isinstance(distribution, Sampled):
        return Sampled(function(distribution.draws))
    assert isinstance(distribution, Normal)
    return Mapped(distribution, function)


def shifted(distribution: Distribution, offsets: np.ndarray) -> Distribution:
    if isinstance(distribution, Normal):
        return replace(distribution, mean=distribution.mean + offsets)
    return mapped(distribution, lambda values: values + offsets)


def rescaled(distribution: Distribution, factors: np.ndarray) -> Distribution:
    """Each value times a positive factor (h, n)."""
    if isinstance(distribution, Normal):
        return distribution.combine(np.eye(len(factors))[..., None] * factors)
    return mapped(distribution, lambda values: values * factors)
