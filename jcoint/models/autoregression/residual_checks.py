"""The residuals of a fitted VAR or VECM, and the tests that it runs on them."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from jcoint.core.autoregression.design import ParamsT, Sample
from jcoint.core.autoregression.var import VARParams
from jcoint.data.panels.block import Block
from jcoint.data.table import Table
from jcoint.errors import InputError, listing, require_choice, require_count
from jcoint.models.autoregression.estimator import AutoregressionEstimator
from jcoint.models.autoregression.options import AutoregressionOptions
from jcoint.models.fit import Fit
from jcoint.results.diagnosis import Diagnosis
from jcoint.results.hypothesis import HypothesisTest, with_caveat
from jcoint.runtime.execution import DEFAULT_EXECUTION
from jcoint.runtime.kernels import take
from jcoint.stats import residual_tests
from jcoint.stats.autoregression import causality
from jcoint.stats.autoregression.dynamics import root_moduli
from jcoint.stats.diagnosing import diagnosis_of

Names = Hashable | list[Hashable]

# The estimate of a unit root is seldom below 1 − c / T for T rows, where c is this number.
_NEAR_UNIT_ROOT = 15
_ADVICE = {
    "whiteness": "The residuals are autocorrelated, so the model misses some pattern. "
    "Try more lags, or seasons.",
    "normality": "The residuals are not normal, so intervals may misjudge the extremes. "
    "Look for outliers, or try errors='student_t'.",
    "arch": "Large residuals come in clusters, so intervals are too narrow in turbulent times. "
    "Try logarithms, and johansen(bootstrap=999) for the rank.",
}


@dataclass(frozen=True, eq=False, repr=False)
class ResidualChecks(Fit[AutoregressionEstimator[ParamsT], ParamsT]):
    model: AutoregressionOptions

    @cached_property
    def _smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of each value. Only those in gaps are uncertain."""
        table = self._table
        if table.gaps is None:
            return table.values, np.zeros_like(table.values)
        batch = self._family.smoothed(self._batch_of_one, Block.of(table), DEFAULT_EXECUTION)
        mean, std = take(batch, np.s_[0, : len(table)])
        observed = table.gaps.guess_variance == 0
        return np.where(observed, table.values, mean), np.where(observed, 0, std)

    @property
    def _filled(self) -> Table:
        """The data with the smoothed values in any gaps."""
        return replace(self._table, values=self._smoothed[0])

    def _padded_residuals(self) -> np.ndarray:
        params = take(self.params, None)
        return self._family.residuals_as_filled(params, Block.of(self._filled), DEFAULT_EXECUTION)

    @cached_property
    def _sample(self) -> Sample:
        return self._family.sample_of(self._filled)

    @property
    def _largest_root(self) -> float:
        """For a VAR, the largest modulus of the companion matrix's eigenvalues."""
        return root_moduli(cast(VARParams, self.params).coefs)[0]

    @cached_property
    def _testable(self) -> slice:
        """The residuals of the longest run without gaps. Smoothed ones would vary too little."""
        if self._table.gaps is None:
            return slice(None)
        complete = self._table.gaps.longest_complete()
        skipped = len(self._table) - self.nobs
        first = max(complete.start + self._family.presample - skipped, 0)
        rows = slice(first, complete.stop - skipped)
        if 2 * (rows.stop - rows.start) < self.nobs:
            raise InputError("These tests need at least half of the rows in one run without gaps.")
        return rows

    @cached_property
    def _errors(self) -> np.ndarray:
        """The residuals that the tests take."""
        return self.residuals.to_numpy()[self._testable]

    def _positions(self, names: Names) -> list[int]:
        """Find the columns that a user names, by one name or by a list."""
        columns = self._table.columns
        several = isinstance(names, list | tuple) and not (
            isinstance(names, tuple) and names in columns
        )
        wanted = list(names) if several else [names]  # type: ignore[arg-type]
        if not wanted or any(name not in columns for name in wanted):
            raise InputError(f"{names!r} must name one or more of the series {listing(columns)}.")
        return sorted({columns.get_loc(name) for name in wanted})

    def residual_correlations(self, lags: int) -> np.ndarray:
        """(lags + 1, n, n): entry (k, i, j) correlates residual i with j, k rows earlier.

        For white noise, most lie within ±2 / √nobs.
        """
        return residual_tests.correlations(self._errors, require_count("lags", lags, 0))

    def test_whiteness(self, lags: int, method: str = "portmanteau") -> HypothesisTest:
        """Test that the residuals have no autocorrelation up to `lags`.

        `method` is `portmanteau`, for many lags; `adjusted`, the same with a small-sample
        correction; or `breusch_godfrey`, the LM test, for few lags.
        """
        lags = require_count("lags", lags, 1)
        require_choice("method", method, ("portmanteau", "adjusted", "breusch_godfrey"))
        if method == "breusch_godfrey":
            if self._family.ma_lags:
                raise InputError("With ma_lags, use the portmanteau test.")
            regressors = self._family.regressors(self.params, self._filled, self.nobs)
            return residual_tests.breusch_godfrey(self._errors, regressors[self._testable], lags)
        n = len(self._table.columns)
        form = self._family.form
        coefficients = n**2 * (form.lags + self._family.ma_lags)
        if form.rank is not None:
            coefficients -= n * (n - form.rank)
        return residual_tests.portmanteau(
            self._errors, lags, coefficients, adjusted=method == "adjusted"
        )

    def test_normality(self) -> HypothesisTest:
        """Run the multivariate Jarque–Bera test of the residuals."""
        return residual_tests.jarque_bera(self._errors)

    def test_arch(self, lags: int) -> HypothesisTest:
        """Run the multivariate ARCH-LM test of conditional heteroskedasticity, up to `lags`."""
        return residual_tests.arch_lm(self._errors, require_count("lags", lags, 1))

    def test_causality(
        self, cause: Names, effect: Names | None = None, kind: str = "granger"
    ) -> HypothesisTest:
        """Test that some series do not help to predict others, by default all the others.

        `kind="instantaneous"` tests that their shocks are uncorrelated instead. Granger's test is
        by least squares. For a VECM it fits one lag more than it tests, to allow for unit roots
        (Toda and Yamamoto 1995).
        """
        require_choice("kind", kind, ("granger", "instantaneous"))
        columns = self._table.columns
        causes = self._positions(cause)
        others = [i for i in range(len(columns)) if i not in causes]
        effects = others if effect is None else self._positions(effect)
        if not effects or set(causes) & set(effects):
            raise InputError("cause and effect must be different series.")
        names = listing(columns[causes]), listing(columns[effects])
        if kind == "instantaneous":
            return causality.instantaneous(self._errors, (causes, effects), names)
        if self._family.needs_filter(self._table):
            raise InputError("The Granger test is not available for a fit with gaps or ma_lags.")
        lags, rank, differences = self._family.form
        sample = self._sample
        rows = len(self._table)
        y = np.diff(sample.y[:rows], differences, axis=0)
        terms = np.hstack([sample.terms, sample.restricted])[differences:rows]
        granger = partial(causality.granger, y, terms, lags, groups=(causes, effects), names=names)
        test = granger(extra_lags=int(rank is not None))
        if rank is None and self._largest_root > 1 - _NEAR_UNIT_ROOT / self.nobs:
            with suppress(InputError):  # the rows may not allow another lag
                return with_caveat(test, granger(extra_lags=1).pvalue, "unit roots")
        return test

    def _stationarity_warnings(self) -> list[str]:
        """Say where something that the model takes to be stationary does not look it."""
        largest = self._largest_root
        # The estimate of a unit root is biased downwards, by about 5 / T for T rows.
        if largest < 1 - 5 / self.nobs:
            return []
        return [
            f"The largest root is {largest:.3f}, so a series may not be stationary. Try a VECM."
        ]

    def diagnose(self) -> Diagnosis:
        """Run the residual tests and the model's own checks, and say what is doubtful.

        >>> import jcoint as jc
        >>> diagnosis = jc.VAR(4, seasons=4).fit(jc.datasets.load("german_rates")).diagnose()
        >>> diagnosis.doubts[0][:32]
        'Large residuals come in clusters'
        """
        fitted_lags = self._family.form.lags + self._family.ma_lags
        many = fitted_lags + min(12, max(len(self._errors) // 8, 1))
        checks: dict[str, tuple[str, Callable[[], HypothesisTest]]] = {
            "portmanteau": ("whiteness", partial(self.test_whiteness, many, "adjusted")),
            "breusch_godfrey": ("whiteness", partial(self.test_whiteness, 4, "breusch_godfrey")),
            "normality": ("normality", self.test_normality),
            "arch": ("arch", partial(self.test_arch, 2)),
        }
        if self.model.errors != "normal":
            del checks["normality"]
        errors = self.residuals[self._testable] if len(self._errors) > 4 else self.residuals
        return diagnosis_of(checks, _ADVICE, errors, self._stationarity_warnings())
