"""Maximum likelihood for partial cointegration (Clegg and Krauss 2018), and its hidden states.

The spread, target − βᵀ factors, is the sum of an AR(1) M with coefficient ρ and a random walk R.
The *published likelihood* is that of the paper and of R's partialCI, and the *exact* one is the
Kalman filter's. `model.py` explains the methods that use them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from jcoint.core.estimate import Estimate
from jcoint.core.pci.estimate import PCIKernelOptions, estimate_pci, pci_stderr
from jcoint.core.pci.forecast import table_path, target_forecast
from jcoint.core.pci.model import PCIParams, innovations_of, to_exact_params
from jcoint.core.pci.search import allowed_rho
from jcoint.data.checks import RowRequirement, check_series, warn_if_in_other_units
from jcoint.data.future import future_values
from jcoint.data.panels.block import Block
from jcoint.data.panels.panel import Panel
from jcoint.data.rules import DataRules
from jcoint.data.table import Table
from jcoint.errors import InputError, counted
from jcoint.models.contracts import Trackable
from jcoint.models.origin import ForecastOrigin, ForecastRequest
from jcoint.models.pci.options import ESTIMATED, PCIOptions
from jcoint.models.pci.states import COLUMNS, block_states
from jcoint.models.pci.tracker import TrackedState, Tracker, state_after, tracker_of
from jcoint.results.labels import Labels
from jcoint.results.uncertainty import Normal, standard_shocks
from jcoint.runtime.execution import DEFAULT_EXECUTION, Execution
from jcoint.runtime.kernels import pad, padded_horizon, run_batch

_SCALARS = ("rho", "sigma_m", "sigma_r", "pvmr", "half_life", "intercept")
_DIMS = {"beta": ("factor",)} | dict.fromkeys(_SCALARS, ())
_CAPTIONS = {"beta": ("beta[{factor}]",)} | {name: (name,) for name in _SCALARS}


def _require_factor_changes(block: Block) -> None:
    """Raise unless the rows can give the covariance of the factors' changes."""
    gaps = np.isnan(block.observed).sum(axis=1).max() if block.gaps else 0
    if block.lengths.min() - gaps <= block.values.shape[2]:
        raise InputError(
            "history= has too few values to learn how much the factors move. "
            "Add rows, or give factors=."
        )


class PCIEstimator(Trackable[PCIParams]):
    """The estimator of a PCI model. In its tables the target comes first, and then the factors.

    Attributes:
        nu: The degrees of freedom of Student-t errors, or None for normal ones.
        spec: The options for which kernels are compiled.
        penalty: The weight of σ_R² in the objective, or None.
    """

    model: PCIOptions

    def __init__(self, model: PCIOptions) -> None:
        super().__init__(model)
        self.nu = float(model.nu) if model.errors == "student_t" else None
        self.spec = PCIKernelOptions(model.spread, model.rho_range, model.method, self.nu)
        self.penalty = float(model.penalty) or None

    @cached_property
    def data_rules(self) -> DataRules:
        return DataRules(gaps={}, first_column=self.model.target, forecast_series=1, prices=True)

    @property
    def test_spec(self) -> PCIKernelOptions:
        """The kernel's options for the tests, which always use the published likelihood.

        The tests fit the full model and both of its special cases, whatever the model's `spread`
        is.
        """
        method = "two_step" if self.spec.method == "two_step" else "joint"
        return self.spec._replace(spread="par", method=method)

    def labels(self, table: Table) -> Labels:
        return Labels(_DIMS, {"factor": list(table.columns[1:])}, _CAPTIONS)

    # Estimates.

    def minimum_rows(self, series: int) -> RowRequirement:
        check_series(series)
        return RowRequirement(series + 4, f"a PCI model with {counted(series - 1, 'factor')}")

    def require_complete_rows(self, table: Table) -> None:
        complete = len(table.to_frame().dropna())
        need = self.minimum_rows(len(table.columns))
        if complete < need.rows:
            raise InputError(
                f"Too few rows have a value in every column: {complete}, and at least {need.rows} "
                f"are needed for {need.reason}."
            )

    def resolved(self, table: Table | None) -> Self:
        if table is None or table.gaps is None:
            return self.with_options(method=self.spec.method.replace("auto", "joint"))
        if self.spec.method not in ("auto", "exact") or self.nu:
            raise InputError(
                f"{table.describe_gap()} Gaps need method='exact' and normal errors. "
                "Use those, or fill the gaps."
            )
        self.require_complete_rows(table)
        return self.with_options(method="exact")

    def estimate(self, block: Block, execution: Execution) -> Estimate[PCIParams]:
        return run_batch(
            estimate_pci,
            block.observed,
            block.mask,
            shared=(self.penalty,),
            loop="plain" if block.gaps else None,
            execution=execution,
            spec=self.spec,
            gaps=bool(block.gaps),
        )

    def named_estimates(self, estimate: Estimate) -> dict[str, np.ndarray]:
        return vars(estimate.params) | estimate.details

    def exact_params(self, estimate: Estimate, execution: Execution) -> PCIParams:
        """Give the parameters with both σ as the shocks' true standard deviations."""
        method = self.spec.method
        return run_batch(
            to_exact_params, estimate.params, execution=execution, method=method, nu=self.nu
        )

    def _interior(self, params: PCIParams) -> np.ndarray:
        """Mark which of ρ, σ_M and σ_R lie inside their ranges, and so have standard errors."""
        low, high = allowed_rho(self.spec.rho_range, exact=self.spec.method == "exact")
        inside = (params.rho > low + 1e-9) & (params.rho < high - 1e-9) & (params.sigma_m > 0)
        return np.stack([inside, params.sigma_m > 0, params.sigma_r > 0], axis=-1)

    def on_boundary(self, params: PCIParams) -> np.ndarray:
        """Mark, as (3, ...), which of ρ, σ_M and σ_R were estimated at an end of their ranges."""
        return (ESTIMATED[self.spec.spread] & ~self._interior(params)).T

    def stderr(
        self, estimate: Estimate, block: Block, execution: Execution
    ) -> dict[str, np.ndarray]:
        errors = run_batch(
            pci_stderr,
            estimate.params,
            self._interior(estimate.params),
            block.observed,
            block.mask,
            shared=(self.penalty,),
            execution=execution,
            spec=self.spec,
        )
        rho, sigma_m, sigma_r = self.on_boundary(estimate.params)
        undefined = {
            "rho": rho,
            "half_life": rho,
            "sigma_m": sigma_m,
            "sigma_r": sigma_r,
            "pvmr": rho | sigma_m | sigma_r,
        }
        return errors | {name: np.where(at, np.nan, errors[name]) for name, at in undefined.items()}

    def residuals(self, estimate: Estimate, block: Block, execution: Execution) -> np.ndarray:
        innovations = run_batch(
            innovations_of,
            estimate.params,
            block.observed,
            block.mask,
            execution=execution,
            method=self.spec.method,
        )
        return innovations[..., None]

    # Hidden states.

    def state_names(self, table: Table) -> Sequence[str]:
        return COLUMNS

    def states(
        self, params: PCIParams, block: Block, execution: Execution, *, smooth: bool
    ) -> np.ndarray:
        return block_states(params, block, self.spec.method, None, execution, smooth=smooth)

    def filter_states(self, params: PCIParams, block: Block, execution: Execution) -> TrackedState:
        return state_after(params, block, self.spec.method, execution)

    def tracker(self, panel: Panel, status: np.ndarray, filter_states: TrackedState) -> Tracker:
        return tracker_of(self.model, panel, status, filter_states, single=False)

    # Forecasts.

    def forecast_origin(self, fitted: Table, request: ForecastRequest) -> ForecastOrigin:
        """Take the factors' future values, if any are given, as the origin's regressors."""
        future = dict(request.future)
        factors = future.pop("factors", None)
        if request.given is not None:
            raise InputError(
                f"A {type(self.model).__name__} model takes the factors' future values as "
                "factors=, not given=."
            )
        origin = super().forecast_origin(fitted, request._replace(future=future))
        if factors is None:
            return origin
        names = fitted.columns[1:]
        if names.empty:
            raise InputError("This model has no factors, so leave out factors=.")
        table = origin.table
        values, calendar = future_values(factors, names, table.calendar, origin.steps, "factors")
        warn_if_in_other_units(values, fitted.values[:, 1:], names, "factors=")
        return origin._replace(table=replace(table, calendar=calendar), future_regressors=values)

    def forecast(
        self,
        estimate: Estimate,
        block: Block,
        steps: int,
        future_regressors: np.ndarray | None,
        execution: Execution,
    ) -> Normal:
        factors = future_regressors
        if factors is None:
            _require_factor_changes(block)
            factors = np.zeros((0, block.values.shape[2] - 1))
        parts = run_batch(
            target_forecast,
            self.exact_params(estimate, execution),
            block.observed,
            block.mask,
            shared=(pad(factors, padded_horizon(steps)),),
            execution=execution,
            factors_given=future_regressors is not None,
        )
        return Normal(*(part[:, :steps, None] for part in parts)).with_tails(self.nu)

    def simulate(
        self, estimate: Estimate, origin: ForecastOrigin, rng: np.random.Generator
    ) -> np.ndarray:
        params = self.exact_params(estimate, DEFAULT_EXECUTION)
        return self.simulate_each(params, origin, rng, DEFAULT_EXECUTION)

    def simulate_each(
        self,
        params: PCIParams,
        origin: ForecastOrigin,
        rng: np.random.Generator,
        execution: Execution,
    ) -> np.ndarray:
        """Draw one future (draw, step, series) of every column, for each draw of the parameters.

        Factors whose future is not given are random walks.
        """
        table = origin.rows
        block = Block.of(table)
        factors = origin.future_regressors
        if factors is None:
            _require_factor_changes(block)
        draws = len(params.rho)
        states = len(table.columns) + 1  # M, R and the factors
        start = rng.standard_normal((draws, states))
        # A posterior also allows for the uncertainty of the factors' variance. Each draw's is
        # scaled by an inverse chi-squared variable, which makes normal steps Student's t.
        dof = max(len(table) - 1, 1)
        widening = np.sqrt(dof / rng.chisquare(dof, draws)) if draws > 1 else np.ones(1)
        shocks = standard_shocks(rng, (padded_horizon(origin.steps), draws, states), self.nu)
        shocks[..., 2:] *= widening[:, None]
        data = block.observed[0], block.mask[0]
        paths = run_batch(
            table_path, params, start, shocks.swapaxes(0, 1), shared=data, execution=execution
        )
        paths = paths[:, : origin.steps].copy()
        if factors is not None:
            paths[..., 1:] = factors
        paths[..., :1] += paths[..., 1:] @ params.beta[..., None]  # The spread becomes the target.
        return paths
