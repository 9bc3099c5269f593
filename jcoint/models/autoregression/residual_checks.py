"""The tests that a fitted VAR or VECM runs on itself."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from jcoint.core.autoregression.design import Params, Sample
from jcoint.errors import InputError, listing, require_choice, require_count
from jcoint.models.autoregression.specification import VAR, VECM
from jcoint.models.fit import Fit
from jcoint.results.diagnosis import Diagnosis
from jcoint.results.hypothesis import LEVEL, HypothesisTest, doubted
from jcoint.stats import residual_tests
from jcoint.stats.autoregression import causality

if TYPE_CHECKING:
    from jcoint.models.autoregression.engine import AutoregressionEngine  # noqa: F401

Names = Hashable | list[Hashable]

_NEAR_UNIT_ROOT = 15  # over the rows: a unit root's estimate seldom falls shorter
_ADVICE = {
    "whiteness": "The residuals are autocorrelated, so the model misses some pattern. "
    "Try more lags, or seasons.",
    "normality": "The residuals are not normal, so intervals may misjudge the extremes. "
    "Look for outliers, or try errors='student_t'.",
    "arch": "Large residuals come in clusters, so intervals are too narrow in turbulent times. "
    "Try logarithms, and johansen(bootstrap=999) for the rank.",
}


@dataclass(frozen=True, eq=False, repr=False)
class ResidualChecks(Fit["AutoregressionEngine[Params]", Params]):
    model: VAR | VECM

    @cached_property
    def _sample(self) -> Sample:
        return self._engine.sample_of(self._filled)

    @cached_property
    def _testable(self) -> slice:
        """The residuals that no gap has touched, as smoothed ones would look too regular."""
        if self._table.gaps is None:
            return slice(None)
        complete, skipped = self._table.gaps.longest_complete(), len(self._table) - self.nobs
        rows = slice(max(complete.start + self._engine.span - skipped, 0), complete.stop - skipped)
        if 2 * (rows.stop - rows.start) < self.nobs:
            raise InputError("These tests need at least half of the rows in one run without gaps.")
        return rows

    @cached_property
    def _errors(self) -> np.ndarray:
        return self.residuals.to_numpy()[self._testable]

    def _positions(self, names: Names) -> list[int]:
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

        `method` is `portmanteau`, for many lags; `adjusted`, the same for short samples; or
        `breusch_godfrey`, for few lags.
        """
        lags = require_count("lags", lags, 1)
        require_choice("method", method, ("portmanteau", "adjusted", "breusch_godfrey"))
        if method == "breusch_godfrey":
            if self._engine.ma_lags:
                raise InputError("With ma_lags, use the portmanteau test.")
            regressors = self._engine.regressors(self.params, self._filled, self.nobs)
            return residual_tests.breusch_godfrey(self._errors, regressors[self._testable], lags)
        n, (order, rank, _) = len(self._table.columns), self._engine.form
        fitted = n**2 * (order + self._engine.ma_lags) - (0 if rank is None else n * (n - rank))
        return residual_tests.portmanteau(self._errors, lags, fitted, adjusted=method == "adjusted")

    def test_normality(self) -> HypothesisTest:
        """The multivariate Jarque–Bera test of the residuals."""
        return residual_tests.jarque_bera(self._errors)

    def test_arch(self, lags: int) -> HypothesisTest:
        """The multivariate test that the residuals' size does not depend on their last `lags`."""
        return residual_tests.arch_lm(self._errors, require_count("lags", lags, 1))

    def test_causality(
        self, cause: Names, effect: Names | None = None, kind: str = "granger"
    ) -> HypothesisTest:
        """Test that some series do not help to predict others, by default all the others.

        `kind="instantaneous"` tests that their shocks are uncorrelated instead. Granger's test is
        by least squares; for a VECM it fits one lag more than it tests, to allow for unit roots.
        """
        require_choice("kind", kind, ("granger", "instantaneous"))
        columns, causes = self._table.columns, self._positions(cause)
        others = [i for i in range(len(columns)) if i not in causes]
        effects = others if effect is None else self._positions(effect)
        if not effects or set(causes) & set(effects):
            raise InputError("cause and effect must be different series.")
        names = listing(columns[causes]), listing(columns[effects])
        if kind == "instantaneous":
            return causality.instantaneous(self._errors, (causes, effects), names)
        if self._engine.filters(self._table):
            raise InputError("The Granger test is not available for a fit with gaps or ma_lags.")
        (lags, rank, differences), sample, rows = self._engine.form, self._sample, len(self._table)
        y = np.diff(sample.y[:rows], differences, axis=0)
        terms = np.hstack([sample.terms, sample.restricted])[differences:rows]
        granger = partial(causality.granger, y, terms, lags, groups=(causes, effects), names=names)
        test = granger(extra_lags=int(rank is not None))
        if rank is None and self._engine.roots(self.params)[0] > 1 - _NEAR_UNIT_ROOT / self.nobs:
            with suppress(InputError):  # the rows may not allow another lag
                return doubted(test, granger(extra_lags=1).pvalue, "unit roots")
        return test

    def _doubts(self) -> list[str]:
        """What is doubtful besides the residuals."""
        largest = self._engine.roots(self.params)[0]
        if largest < 1 - 5 / self.nobs:  # a unit root's estimate usually falls short by this much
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
        many = (
            self._engine.form.lags + self._engine.ma_lags + min(12, max(len(self._errors) // 8, 1))
        )
        checks: dict[str, tuple[str, Callable[[], HypothesisTest]]] = {
            "portmanteau": ("whiteness", partial(self.test_whiteness, many, "adjusted")),
            "breusch_godfrey": ("whiteness", partial(self.test_whiteness, 4, "breusch_godfrey")),
            "normality": ("normality", self.test_normality),
            "arch": ("arch", partial(self.test_arch, 2)),
        }
        if self.model.errors != "normal":
            del checks["normality"]
        tests, notes = {}, []
        for name, (_, check) in checks.items():
            try:
                tests[name] = check()
            except InputError as error:
                notes.append(f"Not run: {name}. {error}")
        rejected = [name for name, test in tests.items() if test.pvalue < LEVEL]
        failed = {checks[name][0] for name in rejected if not tests[name].caveat}
        notes += [
            f"{tests[name].name} rejects. {tests[name].caveat}"
            for name in rejected
            if tests[name].caveat
        ]
        doubts = [advice for topic, advice in _ADVICE.items() if topic in failed] + self._doubts()
        errors = self.residuals[self._testable] if len(self._errors) > 4 else self.residuals
        memory = residual_tests.correlations(errors.to_numpy(), min(24, max(len(errors) // 4, 1)))
        own = np.diagonal(memory[1:], axis1=1, axis2=2)
        return Diagnosis(tests, tuple(doubts), tuple(notes), errors, own)
