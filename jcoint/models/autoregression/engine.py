"""What a VAR and a VECM share: lags, deterministic terms, gaps, and forecasts in levels."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from jcoint.bayes.autoregression.prior_rows import scale_lags
from jcoint.bayes.priors import Flat, RegressionPrior, require_prior
from jcoint.core.autoregression import forecast as kernels
from jcoint.core.autoregression.design import Form
from jcoint.core.autoregression.estimate import closed_form_stderr, estimate_autoregression
from jcoint.core.autoregression.sampling_error import Restriction
from jcoint.core.estimate import Estimate
from jcoint.data.checks import Need, check_length, rows_for_lags, why_degenerate
from jcoint.data.gaps import AGGREGATIONS
from jcoint.data.panels.block import Block
from jcoint.data.table import Table
from jcoint.data.terms import Terms
from jcoint.errors import (
    DataWarning,
    InputError,
    counted,
    require_choice,
    require_count,
    require_errors,
    warn,
)
from jcoint.models.autoregression.fit import AutoregressionFit
from jcoint.models.autoregression.posterior import AutoregressionPosterior
from jcoint.models.model import HORIZON_BUCKET, Model
from jcoint.results.uncertainty import Normal, standard_shocks
from jcoint.runtime.kernels import bucket, pad, run_batch, take
from jcoint.stats.autoregression.lag_order import choose_lags

FitType = TypeVar("FitType", bound=AutoregressionFit)


def choosing_rows(table: Table) -> Table:
    """The rows on which "auto" is decided. The criteria and the trace test accept no gaps."""
    if table.gaps is None:
        return table
    complete = table.rows(table.gaps.longest_complete())
    if 2 * len(complete) >= len(table):
        return complete
    warn(
        "With so many gaps, the model was chosen on interpolated data, which favours long lags. "
        "Consider giving lags and rank yourself.",
        DataWarning,
    )
    return table.rows(slice(None))


class Autoregression(Model[FitType]):
    lags: int | str
    deterministic: str
    seasons: int | None
    method: str
    errors: str
    nu: float
    prior: RegressionPrior | None
    volatility: str
    aggregation: Mapping[Hashable, str] | None

    _methods: ClassVar[tuple[str, ...]] = ("auto", "closed_form", "gradient")
    _posterior = AutoregressionPosterior
    _priors: ClassVar[tuple[type, ...]]  # the default first

    def __post_init__(self) -> None:
        self._check_count("lags", 1)
        require_choice("method", self.method, self._methods)
        require_errors(self.errors, self.nu)
        require_choice("volatility", self.volatility, ("constant", "stochastic"))
        require_prior(self.prior, type(self).__name__, *self._priors)
        object.__setattr__(self, "seasons", self._terms.seasons)
        if self.aggregation is not None:
            if not isinstance(self.aggregation, Mapping):
                raise InputError("aggregation must map columns to a rule, such as {'gdp': 'mean'}.")
            for name, rule in self.aggregation.items():
                require_choice(f"The aggregation of {name!r}", rule, AGGREGATIONS)
            object.__setattr__(self, "aggregation", dict(self.aggregation) or None)
        self._method(gaps=self.aggregation is not None)

    def _check_count(self, name: str, minimum: int) -> None:
        value = getattr(self, name)
        if not (isinstance(value, str) and value == "auto"):
            object.__setattr__(self, name, require_count(name, value, minimum, otherwise="'auto'"))

    @property
    @abstractmethod
    def _terms(self) -> Terms: ...

    @property
    @abstractmethod
    def _form(self) -> Form: ...

    @property
    def _lags(self) -> int:
        return self._form.span

    @property
    def _prior(self) -> RegressionPrior:
        return self.prior or self._priors[0]()

    @property
    def _ma_lags(self) -> int:
        return 0

    @property
    def _nu(self) -> float | None:
        return float(self.nu) if self.errors == "student_t" else None

    @property
    def _gaps(self) -> Mapping:
        return self.aggregation or {}

    def _filters(self, table: Table | Block) -> bool:
        return table.gaps is not None or self._ma_lags > 0

    def _with(self, **changes: Any) -> Self:
        return replace(self, **changes)  # type: ignore[type-var]

    def _beyond_closed_form(self, *, gaps: bool) -> str | None:
        features = {"gaps": gaps, "ma_lags": self._ma_lags, "Student-t errors": self._nu}
        return next((name for name, present in features.items() if present), None)

    def _method(self, *, gaps: bool) -> str:
        feature = self._beyond_closed_form(gaps=gaps)
        if feature and self.method not in ("auto", "gradient"):
            raise InputError(f"method={self.method!r} cannot handle {feature}. Use method='auto'.")
        return self.method.replace("auto", "gradient" if feature else "closed_form")

    def _lag_table(self, table: Table) -> Table:
        return table

    def _with_lags(self, table: Table) -> Self:
        if self.lags != "auto":
            return self
        return self._with(lags=choose_lags(self._lag_table(choosing_rows(table)), self._terms))

    def _with_method(self, *, gaps: bool) -> Self:
        if self.volatility == "stochastic":
            raise InputError("Stochastic volatility has no maximum likelihood fit. Use sample.")
        if gaps and self._nu:
            raise InputError(
                "The Kalman filter for gaps needs normal errors. Use those, or use sample."
            )
        return self._with(method=self._method(gaps=gaps))

    def _resolved(self, table: Table) -> Self:
        return self._with_method(gaps=table.gaps is not None)._with_lags(table)

    def _require_explicit(self, verb: str) -> None:
        for name in ("lags", "rank"):
            if getattr(self, name, None) == "auto":
                raise InputError(
                    f"{verb} needs a number for {name}, not 'auto'. Give one, or take "
                    "model.fit(data).model, in which both are chosen."
                )

    def _explicit(self, verb: str) -> Self:
        self._require_explicit(verb)
        if self.aggregation:
            raise InputError(f"{verb} accepts no gaps, and so no aggregation. Use fit.")
        return self._with_method(gaps=False)

    def _for_sampling(self, table: Table) -> Self:
        if self._ma_lags:
            raise InputError(
                "The Bayesian model has no ma_lags. Use more lags instead, or use fit."
            )
        model, n = self._with_lags(table)._with(method="auto"), len(table.columns)
        model._need(n)  # checks the rank
        # A prior that shrinks needs only the rows for the smaller regression that sets its scale.
        lags = int(model.lags)
        if not isinstance(self._prior, Flat):
            terms = self._terms.count + (len(table.exog.names) if table.exog else 0)
            lags = scale_lags(len(table) - model._form.differences, n, terms, lags)
            check_length(table, Need(2 * model._lags + 1, counted(model._lags, "lag")))
        model._with(lags=lags)._check_regular(table)
        return model

    def _is_degenerate(self, block: Block) -> bool:
        form = self._form._replace(rank=None if self._form.rank is None else 0)
        return bool(run_batch(kernels.degenerate, block.sample(self._terms), form=form)[0])

    def _need(self, series: int) -> Need:
        rows, reason = rows_for_lags(series, self._form.lags, self._terms)
        return Need(rows + self._form.differences + series * self._ma_lags, reason)

    def _estimate(self, block: Block, restriction: Restriction | None = None) -> Estimate:
        sample = block.sample(self._terms)
        seen = block.observations(self._lags) if block.gaps else None
        options: dict[str, Any] = {"method": self.method, "nu": self._nu, "ma_lags": self._ma_lags}
        return run_batch(
            estimate_autoregression, sample, seen, shared=(restriction,), form=self._form, **options
        )

    def _why_degenerate(self, table: Table) -> str:
        return why_degenerate(table, self._lags, self._terms)

    def _coords(self, table: Table) -> dict[str, list]:
        columns, terms = list(table.columns), self._terms
        names = terms.names(table.calendar)[: terms.n_unrestricted]
        exog = table.exog.names[: table.exog.n_unrestricted] if table.exog else []
        return {"equation": columns, "variable": columns, "term": [*names, *exog]}

    def _stderr(self, estimate: Estimate, block: Block) -> dict[str, np.ndarray]:
        return self._all_stderr(estimate, block)["stderr"]

    def _all_stderr(
        self, estimate: Estimate, block: Block, restriction: Restriction | None = None
    ) -> dict[str, dict[str, np.ndarray]]:
        if "stderr" in estimate.details:  # where there is no closed form, the fit has left them
            return estimate.details
        inputs = estimate, block.sample(self._terms)
        return run_batch(
            closed_form_stderr, *inputs, shared=(restriction,), form=self._form, nu=self._nu
        )

    def _residuals(self, params: Any, block: Block) -> np.ndarray:
        return run_batch(kernels.residuals, params, block.sample(self._terms), form=self._form)

    def _future_terms(self, block: Block, steps: int, given: Any) -> np.ndarray:
        return pad(
            block.future_terms(self._terms, steps, given), bucket(steps, HORIZON_BUCKET), axis=1
        )

    def _forecast(self, params: Any, block: Block, steps: int, given: Any = None) -> Normal:
        terms, form = self._future_terms(block, steps, given), self._form
        if self._filters(block):
            past = block.sample(self._terms), block.observations(self._lags)
            parts = run_batch(kernels.forecast_by_filter, params, *past, terms, form=form)
        else:
            parts = run_batch(
                kernels.forecast, params, block.last_rows(self._lags), terms, form=form
            )
        return Normal(*(part[:, :steps] for part in parts)).with_tails(self._nu)

    def _paths(
        self, params: Any, table: Table, steps: int, rng: np.random.Generator, given: Any = None
    ) -> np.ndarray:
        block = Block.of(table)
        if self._filters(table):
            return take(self._forecast(params, block, steps, given), 0).simulate(rng, 1)
        origin = take((block.last_rows(self._lags), self._future_terms(block, steps, given)), 0)
        # Steps come first, so that a longer horizon only extends the paths of a shorter one.
        shocks = standard_shocks(rng, (len(origin[1]), *params.sigma.shape[:2]), self._nu)
        paths = run_batch(
            kernels.path, params, shocks.swapaxes(0, 1), shared=origin, form=self._form
        )
        return paths[:, :steps]
