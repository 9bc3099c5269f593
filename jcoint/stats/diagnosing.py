"""Runs a fit's residual tests, and turns their verdicts into advice."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from jcoint.errors import InputError
from jcoint.results.diagnosis import Diagnosis
from jcoint.results.hypothesis import LEVEL, HypothesisTest
from jcoint.stats.residual_tests import correlations


def diagnosis_of(
    checks: Mapping[str, tuple[str, Callable[[], HypothesisTest]]],
    advice: Mapping[str, str],
    errors: pd.DataFrame,
    further_doubts: Sequence[str],
) -> Diagnosis:
    """Run the checks, each of which is a topic and a test, and give the advice of failed topics.

    A test that cannot be run becomes a note. `errors` are the residuals to plot.
    """
    tests = {}
    notes = []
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
    doubts = (*(text for topic, text in advice.items() if topic in failed), *further_doubts)
    lags_shown = min(24, max(len(errors) // 4, 1))
    autocorrelations = np.diagonal(correlations(errors.to_numpy(), lags_shown)[1:], 0, 1, 2)
    return Diagnosis(tests, doubts, tuple(notes), errors, autocorrelations)
