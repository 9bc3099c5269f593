"""Partial cointegration."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from jcoint.bayes.priors import PCIPrior, require_prior
from jcoint.core.estimate import Estimate
from jcoint.core.pci.estimate import Spec, estimate_pci, is_degenerate, pci_stderr
from jcoint.core.pci.forecast import table_path, target_forecast
from jcoint.core.pci.model import PCIParams, surprises, true_params
from jcoint.core.pci.search import allowed_rho
from jcoint.data.checks import Need, check_series, why_degenerate
from jcoint.data.future import future_values
from jcoint.data.panels.block import Block
from jcoint.data.panels.panel import Panel
from jcoint.data.prices import describe_jumps, find_jumps
from jcoint.data.table import Table
from jcoint.data.terms import Terms
from jcoint.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    counted,
    require_choice,
    require_errors,
    require_nonnegative,
    warn,
)
from jcoint.models.fit import Future
from jcoint.models.model import HORIZON_BUCKET, Model, select_fields
from jcoint.models.pci.fit import PCIFit
from jcoint.models.pci.posterior import PCIPosterior
from jcoint.results.labels import Labels
from jcoint.results.uncertainty import Normal, standard_shocks
from jcoint.runtime.execution import current
from jcoint.runtime.kernels import bucket, pad, run_batch

_SCALARS = ("rho", "sigma_m", "sigma_r", "pvmr", "half_life", "intercept")
_DIMS = {"beta": ("factor",)} | dict.fromkeys(_SCALARS, ())
_CAPTIONS = {"beta": ("beta[{factor}]",)} | {name: (name,) for name in _SCALARS}
# Which of ρ, σ_M and σ_R each kind of spread estimates.
_ESTIMATED = {
    "par": (True, True, True),
    "ar1": (True, True, False),
    "random_walk": (False, False, True),
}


def _require_factor_moves(block: Block) -> None:
    gaps = np.isnan(block.seen).sum(axis=1).max() if block.gaps else 0
    if block.lengths.min() - gaps <= block.values.shape[2]:
        raise InputError(
            "history= has too few values to learn how much the factors move. "
            "Add rows, or give factors=."
        )


@dataclass(frozen=True, repr=False)
class PCI(Model[PCIFit]):
    """Partial cointegration: target = βᵀ factors + M + R, with M an AR(1) and R a random walk.

    Args:
        target: The target's column, by default the first. The other columns are the factors.
        spread: `par` for both parts, or `ar1` or `random_walk` for one.
        penalty: λ in a penalty λ σ_R² on the log-likelihood, which favours mean reversion. It
            depends on the target's units.
        rho_range: The limits of M's coefficient ρ. Some global optima lie near −1; `(0, 1)`
            rules those out.
        method: `joint` is the published likelihood, and gives the numbers of R's partialCI.
            `two_step` first takes β from a regression of the levels. `exact` is the Kalman
            filter's likelihood, which `sample` always uses. "auto" is `joint`, or `exact` if the
            data has gaps.
        prior: For `sample`: a `jcoint.bayes.PCIPrior`.
        errors: `normal`, or `student_t` with `nu` degrees of freedom, which discounts outliers.
            Both σ are then scales, as in R, and the first of two steps is a Huber regression.

    >>> import jcoint as jc
    >>> fit = jc.PCI("DAX").fit(jc.datasets.load("eu_stocks")[["SMI", "DAX"]])
    >>> fit.beta.round(2).to_dict()
    {'SMI': 0.61}
    """

    target: Hashable = None
    _: KW_ONLY
    spread: str = "par"
    penalty: float = 0.0
    rho_range: tuple[float, float] = (-1, 1)
    method: str = "auto"
    prior: PCIPrior | None = None
    errors: str = "normal"
    nu: float = 5

    _posterior = PCIPosterior
    _forecasts_jointly = False

    def __post_init__(self) -> None:
        require_choice("spread", self.spread, _ESTIMATED)
        require_choice("method", self.method, ("auto", "joint", "two_step", "exact"))
        require_nonnegative("penalty", self.penalty)
        require_errors(self.errors, self.nu)
        require_prior(self.prior, "PCI model", PCIPrior)
        if self.method == "exact" and self._nu:
            raise InputError("method='exact' is the Kalman filter's, which needs normal errors.")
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

    @property
    def _nu(self) -> float | None:
        return float(self.nu) if self.errors == "student_t" else None

    @property
    def _spec(self) -> Spec:
        return Spec(self.spread, self.rho_range, self.method, self._nu)

    @property
    def _test_spec(self) -> Spec:
        """The tests compare all three spreads, with no penalty, by the published likelihood."""
        method = "two_step" if self.method == "two_step" else "joint"
        return self._spec._replace(spread="par", method=method)

    @property
    def _penalty(self) -> float | None:
        return float(self.penalty) or None

    @property
    def _gaps(self) -> Mapping:
        return {}

    @property
    def _prior(self) -> PCIPrior:
        return self.prior or PCIPrior()

    def _check_complete_rows(self, table: Table) -> None:
        complete, need = len(table.to_frame().dropna()), self._need(len(table.columns))
        if complete < need.rows:
            raise InputError(
                f"Too few rows have a value in every column: {complete}, and at least {need.rows} "
                f"are needed for {need.reason}."
            )

    def _resolved(self, table: Table) -> Self:
        if table.gaps is None:
            return self._explicit("fit")
        if self.method not in ("auto", "exact") or self._nu:
            raise InputError(
                f"{table.describe_gap()} Gaps need method='exact' and normal errors. "
                "Use those, or fill the gaps."
            )
        self._check_complete_rows(table)
        return replace(self, method="exact")

    def _explicit(self, verb: str) -> Self:
        return replace(self, method=self.method.replace("auto", "joint"))

    def _for_sampling(self, table: Table) -> Self:
        if self.penalty:
            raise InputError(
                "The Bayesian model has no penalty. To favour mean reversion, give "
                "prior=jcoint.bayes.PCIPrior(gain=(3, 1))."
            )
        if table.gaps:
            self._check_complete_rows(table)
        self._check_regular(table)
        return replace(self, method="auto" if self._nu else "exact")

    def _need(self, series: int) -> Need:
        check_series(series)
        return Need(series + 4, f"a PCI model with {counted(series - 1, 'factor')}")

    def _is_degenerate(self, block: Block) -> bool:
        return bool(run_batch(is_degenerate, block.values, block.mask)[0])

    def _why_degenerate(self, table: Table) -> str:
        return why_degenerate(table, 1, Terms())

    def _estimate(self, block: Block) -> Estimate:
        options: dict[str, Any] = {"spec": self._spec, "gaps": block.gaps is not None}
        return run_batch(estimate_pci, block.seen, block.mask, shared=(self._penalty,), **options)

    def _review_batch(self, panel: Panel) -> None:
        with replace(current(), devices=()).in_force():  # they may be an executor's
            jumpy = panel.map(lambda b: find_jumps(b.values, b.lengths).any(axis=(1, 2)))
        if jumpy.any():
            first = int(jumpy.argmax())
            warn(
                f"The prices jump in {counted(int(jumpy.sum()), 'member')}. In member "
                f"{panel.names[first]}: {describe_jumps(panel.table(first))[0]}",
                DataWarning,
            )

    def _review(self, table: Table) -> None:
        for message in describe_jumps(table):
            warn(message, DataWarning)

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
        self._review(table)
        for message in self._boundaries(estimate.params):
            warn(message, ConvergenceWarning)
        return PCIFit(self, table, estimate)

    def _labels(self, table: Table) -> Labels:
        return Labels(_DIMS, {"factor": list(table.columns[1:])}, _CAPTIONS)

    def _values(self, estimate: Estimate) -> dict[str, np.ndarray]:
        return vars(estimate.params) | estimate.details

    def _stderr(self, estimate: Estimate, block: Block) -> dict[str, np.ndarray]:
        free = self._interior(estimate.params)
        inputs = estimate.params, free, block.seen, block.mask
        errors = run_batch(pci_stderr, *inputs, shared=(self._penalty,), spec=self._spec)
        rho, sigma_m, sigma_r = (_ESTIMATED[self.spread] & ~free).T
        missing = {
            "rho": rho,
            "half_life": rho,
            "sigma_m": sigma_m,
            "sigma_r": sigma_r,
            "pvmr": rho | sigma_m | sigma_r,
        }
        return errors | {name: np.where(at, np.nan, errors[name]) for name, at in missing.items()}

    def _residuals(self, params: Any, block: Block) -> np.ndarray:
        return run_batch(surprises, params, block.seen, block.mask, method=self.method)[..., None]

    def _params(self, draws: dict[str, np.ndarray]) -> PCIParams:
        return select_fields(PCIParams, draws)

    def _predictive(self, estimate: Estimate) -> PCIParams:
        return run_batch(true_params, estimate.params, method=self.method, nu=self._nu)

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
        return table, None

    def _forecast(self, params: Any, block: Block, steps: int, given: Any = None) -> Normal:
        if given is None:
            _require_factor_moves(block)
        factors = np.zeros((0, block.values.shape[2] - 1)) if given is None else given
        shared = (pad(factors, bucket(steps, HORIZON_BUCKET)),)
        parts = run_batch(
            target_forecast, params, block.seen, block.mask, shared=shared, known=given is not None
        )
        return Normal(*(part[:, :steps, None] for part in parts)).with_tails(self._nu)

    def _paths(
        self, params: Any, table: Table, steps: int, rng: np.random.Generator, given: Any = None
    ) -> np.ndarray:
        draws, columns, block = len(params.rho), len(table.columns), Block.of(table)
        if given is None:
            _require_factor_moves(block)
        start = rng.standard_normal((draws, columns + 1))
        # A posterior is unsure of the factors' variance too, which makes their steps Student's t.
        dof = max(len(table) - 1, 1)
        widening = np.sqrt(dof / rng.chisquare(dof, draws)) if draws > 1 else np.ones(1)
        shocks = standard_shocks(rng, (bucket(steps, HORIZON_BUCKET), draws, columns + 1), self._nu)
        shocks[..., 2:] *= widening[:, None]
        inputs, shared = (params, start, shocks.swapaxes(0, 1)), (block.seen[0], block.mask[0])
        paths = run_batch(table_path, *inputs, shared=shared)[:, :steps].copy()
        if given is not None:
            paths[..., 1:] = given
        paths[..., :1] += paths[..., 1:] @ params.beta[..., None]
        return paths
