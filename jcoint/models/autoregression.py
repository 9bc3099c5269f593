"""What a VAR and a VECM share: lags, deterministic terms, and forecasts in levels."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pandas as pd

from jcoint.bayes.regression_sampler import sample_regression
from jcoint.core import autoregression as kernels
from jcoint.core.estimate import Estimate
from jcoint.data.checks import Need, rows_for_lags, why_degenerate
from jcoint.data.panel import Block
from jcoint.data.table import Table
from jcoint.data.terms import Terms
from jcoint.errors import InputError, require_choice, require_count
from jcoint.models.fit import Fit
from jcoint.models.model import HORIZON_BUCKET, Model
from jcoint.plots.fits import fitted_chart
from jcoint.results.summary import Summary, number
from jcoint.results.uncertainty import Normal
from jcoint.runtime.kernels import bucket, pad, run_batch, take
from jcoint.stats.lag_order import choose_lags

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class AutoregressionFit(Fit):
    @property
    def sigma(self) -> pd.DataFrame:
        """(n, n), the maximum likelihood covariance of the shocks."""
        return self._value("sigma")

    @property
    def term_coefs(self) -> pd.DataFrame:
        """(equation, term), the coefficients of the constant, the trend and the seasons."""
        return self._value("term_coefs")

    def summary(self) -> Summary:
        """The estimates with their standard errors and asymptotic p-values."""
        from scipy.special import ndtr

        values = self.model._values(self._estimate)
        table = self._labels.table({"estimate": values, "stderr": self._stderr})
        table["z"] = table["estimate"] / table["stderr"].where(table["stderr"] > 0)
        table["pvalue"] = 2 * ndtr(-table["z"].abs())
        facts = {
            "data": self._period,
            "rows used": self.nobs,
            "log-likelihood": f"{self.loglik:.2f}",
        }
        deviations = zip(self._table.columns, np.sqrt(np.diag(values["sigma"])), strict=True)
        note = "Shocks' deviations: " + ", ".join(f"{name} {number(d)}" for name, d in deviations)
        return Summary(str(self.model), facts, table, [note], max_rows=300)

    def plot(self) -> "Figure":
        """Each series with its one-step predictions."""
        return fitted_chart(self._table.to_frame(), self.residuals)


FitType = TypeVar("FitType", bound=AutoregressionFit)


class Autoregression(Model[FitType]):
    lags: int | str
    deterministic: str
    seasons: int | None
    method: str

    def __post_init__(self) -> None:
        self._check_count("lags", 1)
        require_choice("method", self.method, ("auto", "closed_form", "gradient"))
        object.__setattr__(self, "seasons", self._terms.seasons)

    def _check_count(self, name: str, minimum: int) -> None:
        value = getattr(self, name)
        if not (isinstance(value, str) and value == "auto"):
            object.__setattr__(self, name, require_count(name, value, minimum, otherwise="'auto'"))

    @property
    @abstractmethod
    def _terms(self) -> Terms: ...

    @property
    @abstractmethod
    def _rank(self) -> int | None:
        """None for a VAR."""

    @property
    def _lags(self) -> int:
        return int(self.lags)

    def _with(self, **changes: Any) -> Self:
        return replace(self, **changes)  # type: ignore[type-var]

    def _resolved(self, table: Table) -> Self:
        lags = choose_lags(table, self._terms) if self.lags == "auto" else self.lags
        return self._with(lags=lags, method=self.method.replace("auto", "closed_form"))

    def _explicit(self, verb: str) -> Self:
        for name in ("lags", "rank"):
            if getattr(self, name, None) == "auto":
                raise InputError(
                    f"{verb} needs a number for {name}, not 'auto'. Give one, or take "
                    "model.fit(data).model, in which both are chosen."
                )
        return self._with(method=self.method.replace("auto", "closed_form"))

    def _need(self, series: int) -> Need:
        return rows_for_lags(series, self._lags, self._terms)

    def _is_degenerate(self, block: Block) -> bool:
        return bool(self._with(method="closed_form")._estimate(block).degenerate[0])

    def _why_degenerate(self, table: Table) -> str:
        return why_degenerate(table, self._lags, self._terms)

    def _coords(self, table: Table) -> dict[str, list]:
        columns, terms = list(table.columns), self._terms
        return {
            "equation": columns,
            "variable": columns,
            "term": terms.names(table.calendar)[: terms.n_unrestricted],
        }

    def _stderr(self, estimate: Estimate, block: Block) -> dict[str, np.ndarray]:
        return estimate.details["stderr"]

    def _residuals(self, params: Any, block: Block) -> np.ndarray:
        return run_batch(kernels.residuals, params, block.sample(self._terms))

    def _draw(
        self, table: Table, rng: np.random.Generator, chains: int, draws: int
    ) -> dict[str, np.ndarray]:
        sample = take(Block.of(table).sample(self._terms), 0)
        return sample_regression(sample, self._lags, self._rank, rng, chains, draws)

    def _numpyro_model(self, table: Table) -> Callable[[], None]:
        from jcoint.bayes.numpyro_models import regression_model

        return regression_model(
            take(Block.of(table).sample(self._terms), 0), self._lags, self._rank
        )

    def _origin(self, block: Block, steps: int) -> tuple[np.ndarray, np.ndarray]:
        terms = pad(block.future_terms(self._terms, steps), bucket(steps, HORIZON_BUCKET), axis=1)
        return block.last_rows(self._lags), terms

    def _forecast(self, params: Any, block: Block, steps: int, factors: Any = None) -> Normal:
        mean, responses = run_batch(kernels.forecast, params, *self._origin(block, steps))
        return Normal(mean[:, :steps], responses[:, :steps], responses[:, :steps, :, :0])

    def _paths(
        self, params: Any, table: Table, steps: int, rng: np.random.Generator, factors: Any = None
    ) -> np.ndarray:
        recent, terms = take(self._origin(Block.of(table), steps), 0)
        # Steps come first, so that a longer horizon only extends the paths of a shorter one.
        shocks = rng.standard_normal((len(terms), *params.sigma.shape[:2])).swapaxes(0, 1)
        return run_batch(kernels.path, params, shocks, shared=(recent, terms))[:, :steps]
