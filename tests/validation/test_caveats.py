"""The textbook tests on data that breaks their assumptions. `make validate` runs it in full."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jcoint as jc
from tests.placebos import placebo, stormy_walks
from tests.support import walks

pytestmark = pytest.mark.slow

SOURCES = {
    "normal": lambda seed: walks(250, 3, seed=seed),
    "40 rows": lambda seed: walks(40, 3, seed=seed),
    "storms": lambda seed: stormy_walks(250, 3, seed),
    "placebos": lambda seed: placebo(3, seed),
}


def true_nulls(y, seed):
    changes = np.diff(y, axis=0)
    related = np.column_stack([y[1:, 1] + lfilter([1], [1, -0.7], changes[:, 0]), y[1:, 1:]])
    signs = np.random.default_rng(seed).choice([-1, 1], (len(changes), 2))
    var, vecm = jc.VAR(2).fit(changes), jc.VECM(2, 1).fit(related)
    return {
        "Granger": var.test_causality("y1"),
        "Granger, levels": jc.VAR(2).fit(y).test_causality("y1"),
        "instantaneous": jc.VAR(1)
        .fit(signs * changes[:, :2])
        .test_causality("y1", kind="instantaneous"),
        "portmanteau": var.test_whiteness(10),
        "Breusch–Godfrey": var.test_whiteness(4, "breusch_godfrey"),
        "Ljung–Box": jc.stats.ljung_box(changes[:, 0], 10),
        "weak exogeneity": vecm.test_weak_exogeneity("y3"),
        "restriction": vecm.test_restriction([[1], [-1], [0]]),
        "ADF": jc.stats.adf(y[:, 0]),
        "Engle–Granger": jc.stats.engle_granger(y),
    }


@pytest.mark.parametrize("source", SOURCES)
def test_a_false_rejection_seldom_comes_without_a_caveat(source, full):
    if not full and source != "storms":
        pytest.skip("runs in make validate")
    runs = [true_nulls(SOURCES[source](seed), seed) for seed in range(1000 if full else 200)]
    tests = pd.DataFrame(runs)
    rejected = tests.map(lambda test: test.pvalue < 0.05)
    unwarned = (rejected & tests.map(lambda test: not test.caveat)).mean()
    print(
        source,
        (100 * pd.DataFrame({"rejected": rejected.mean(), "with no caveat": unwarned})).round(1),
    )
    assert unwarned.max() <= 0.11
