"""Partial cointegration."""

from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from jcoint.bayes.pci_sampler import sample_pci
from jcoint.core.estimate import Estimate
from jcoint.core.pci import PCIParams, surprises, true_params
from jcoint.core.pci_estimate import estimate_pci, is_degenerate, pci_stderr
from jcoint.core.pci_forecast import table_path, target_forecast
from jcoint.core.pci_search import allowed_rho
from jcoint.data.checks import Need, why_degenerate
from jcoint.data.future import future_values
from jcoint.data.panel import Block
from jcoint.data.table import Table
from jcoint.data.terms import Terms
from jcoint.errors import ConvergenceWarning, InputError, counted, require_choice, warn
from jcoint.models.fit import Future
from jcoint.models.model import HORIZON_BUCKET, Model, select_fields
from jcoint.models.pci_fit import PCIFit
from jcoint.results.labels import Labels
from jcoint.results.uncertainty import Normal
from jcoint.runtime.kernels import bucket, run_batch

_SCALARS = ("rho", "sigma_m", "sigma_r", "pvmr", "intercept")
_DIMS = {"beta": ("factor",)} | dict.fromkeys(_SCALARS, ())
_CAPTIONS = {"beta": ("beta[{factor}]",)} | {name: (name,) for name in _SCALARS}
# Which of ρ, σ_M and σ_R each kind of spread estimates.
_ESTIMATED = {
    "par": (True, True, True),
    "ar1": (True, True, False),
    "random_walk": (False, False, True),
}


@dataclass(frozen=True, repr=False)
class PCI(Model[PCIFit]):
    """Partial cointegration: target = βᵀ factors + M + R, with M an AR(1) and R a random walk.

    Args:
        target: The target's column, by default the first. The other columns are the factors.
        spread: `par` for both parts, or `ar1` or `random_walk` for one.
        rho_range: The limits of M's coefficient ρ. Some global optima lie near −1; `(0, 1)`
            rules those out.
        method: `joint`, which "auto" means, is the published likelihood and gives the numbers of
            R's partialCI. `exact` is the Kalman filter's, which `sample` always uses.

    >>> import jcoint as jc
    >>> fit = jc.PCI("DAX").fit(jc.datasets.load("eu_stocks")[["SMI", "DAX"]])
    >>> fit.beta.round(2).to_dict()
    {'SMI': 0.61}
    """

    target: Hashable = None
    _: KW_ONLY
    spread: str = "par"
    rho_range: tuple[float, float] = (-1, 1)
    method: str = "auto"

    def __post_init__(self) -> None:
        require_choice("spread", self.spread, _ESTIMATED)
        require_choice("method", self.method, ("auto", "joint", "exact"))
        if not isinstance(self.target, Hashable):
            raise InputError(
                f"target must be one column's name, not a {type(self.target).__name__}."
            )
        try:
            low, high = map(float, self.rho_range)
        except (TypeError, ValueError):
            low = high = np.nan
        if not (low >= -1 and high <= 1 and high - low >= 1e-5):
            raise InputError(
                f"rho_range must be (low, high) with -1 <= low < high <= 1, not {self.rho_range!r}."
            )
        object.__setattr__(self, "rho_range", (low, high))

    @property
    def _first_column(self) -> Hashable:
        return self.target

    @property
    def _lags(self) -> int:
        return 1

    def _resolved(self, table: Table) -> Self:
        return self._explicit("fit")

    def _explicit(self, verb: str) -> Self:
        return replace(self, method=self.method.replace("auto", "joint"))

    def _for_sampling(self) -> Self:
        return replace(self, method="exact")

    def _need(self, series: int) -> Need:
        return Need(series + 4, f"a PCI model with {counted(series - 1, 'factor')}")

    def _is_degenerate(self, block: Block) -> bool:
        return bool(run_batch(is_degenerate, block.values, block.mask)[0])

    def _why_degenerate(self, table: Table) -> str:
        return why_degenerate(table, 1, Terms())

    def _estimate(self, block: Block) -> Estimate:
        options: dict[str, Any] = {
            "spread": self.spread,
            "rho_range": self.rho_range,
            "method": self.method,
        }
        return run_batch(estimate_pci, block.values, block.mask, **options)

    def _interior(self, params: Any) -> np.ndarray:
        """(..., 3): whether ρ, σ_M and σ_R lie inside their ranges, and so have standard errors."""
        low, high = allowed_rho(self.rho_range, exact=self.method == "exact")
        inside = (params.rho > low + 1e-9) & (params.rho < high - 1e-9) & (params.sigma_m > 0)
        return np.stack([inside, params.sigma_m > 0, params.sigma_r > 0], axis=-1)

    def _boundaries(self, params: Any) -> list[str]:
        rho, sigma_m, sigma_r = _ESTIMATED[self.spread] & ~self._interior(params)
        found = {
            "sigma_m is 0, so the spread is a random walk": sigma_m,
            "sigma_r is 0, so the spread is an AR(1)": sigma_r,
            f"rho is {float(params.rho):g}, an end of rho_range": rho and not sigma_m,
        }
        return [
            f"The optimum lies on a boundary: {what}. A value there has no standard error."
            for what, holds in found.items()
            if holds
        ]

    def _as_fit(self, table: Table, estimate: Estimate) -> PCIFit:
        for message in self._boundaries(estimate.params):
            warn(message, ConvergenceWarning)
        return PCIFit(self, table, estimate)

    def _labels(self, table: Table) -> Labels:
        return Labels(_DIMS, {"factor": list(table.columns[1:])}, _CAPTIONS)

    def _values(self, estimate: Estimate) -> dict[str, np.ndarray]:
        return vars(estimate.params) | estimate.details

    def _stderr(self, estimate: Estimate, block: Block) -> dict[str, np.ndarray]:
        free = self._interior(estimate.params)
        errors = run_batch(
            pci_stderr, estimate.params, free, block.values, block.mask, method=self.method
        )
        rho, sigma_m, sigma_r = (_ESTIMATED[self.spread] & ~free).T
        missing = {
            "rho": rho,
            "sigma_m": sigma_m,
            "sigma_r": sigma_r,
            "pvmr": rho | sigma_m | sigma_r,
        }
        return errors | {name: np.where(at, np.nan, errors[name]) for name, at in missing.items()}

    def _residuals(self, params: Any, block: Block) -> np.ndarray:
        return run_batch(surprises, params, block.values, block.mask, method=self.method)[..., None]

    def _draw(
        self, table: Table, rng: np.random.Generator, chains: int, draws: int
    ) -> dict[str, np.ndarray]:
        block = Block.of(table)
        return sample_pci(
            block.values[0], block.mask[0], self.spread, self.rho_range, rng, chains, draws
        )

    def _numpyro_model(self, table: Table) -> Callable[[], None]:
        from jcoint.bayes.numpyro_models import pci_model

        return pci_model(table.values, self.spread, self.rho_range)

    def _params(self, draws: dict[str, np.ndarray]) -> PCIParams:
        return select_fields(PCIParams, draws)

    def _predictive(self, estimate: Estimate) -> PCIParams:
        return run_batch(true_params, estimate.params, method=self.method)

    def _forecast_columns(self, table: Table) -> Any:
        return table.columns[:1]

    def _given(self, table: Table, steps: int, future: Future) -> tuple[Table, np.ndarray | None]:
        factors = future.factors
        super()._given(table, steps, future._replace(factors=None))  # refuses exog=
        if len(table.columns) == 1 and factors is not None:
            raise InputError("This model has no factors, so leave out factors=.")
        if factors is not None:
            values, calendar = future_values(
                factors, table.columns[1:], table.calendar, steps, "factors"
            )
            return replace(table, calendar=calendar), values
        if len(table) <= len(table.columns):
            raise InputError(
                f"history= has {len(table)} rows, too few to learn how much the factors move. "
                "Add rows, or give factors=."
            )
        return table, None

    def _forecast(self, params: Any, block: Block, steps: int, given: Any = None) -> Normal:
        padded = bucket(steps, HORIZON_BUCKET)
        parts = run_batch(target_forecast, params, block.values, block.mask, steps=padded)
        mean, responses, start = (part[:, :steps, None] for part in parts)
        if given is not None:
            mean = mean + (given - block.last_rows(1)[..., 1:]) @ params.beta[..., None]
            responses = responses[..., :2]
        return Normal(mean, responses, start[..., None])

    def _paths(
        self, params: Any, table: Table, steps: int, rng: np.random.Generator, given: Any = None
    ) -> np.ndarray:
        draws, block = len(params.rho), Block.of(table)
        start = rng.standard_normal(draws)
        # A posterior is unsure of the factors' variance too, which makes their steps Student's t.
        dof = max(len(table) - 1, 1)
        widening = np.sqrt(dof / rng.chisquare(dof, draws)) if draws > 1 else np.ones(1)
        shocks = rng.standard_normal((bucket(steps, HORIZON_BUCKET), draws, len(table.columns) + 1))
        shocks[..., 2:] *= widening[:, None] * (given is None)
        shared = block.values[0], block.mask[0]
        paths = run_batch(table_path, params, start, shocks.swapaxes(0, 1), shared=shared)[
            :, :steps
        ]
        if given is None:
            return paths
        return paths[..., :1] + (given - table.values[-1, 1:]) @ params.beta[..., None]
