import numpy as np
import pandas as pd
import pytest

import jcoint as jc
from tests.support import walks

VERBS = {
    "var": jc.VAR(2).fit,
    "vecm_auto": jc.VECM().fit,
    "vecm_sample": jc.VECM(2, 1).sample,
    "pci": jc.PCI().fit,
    "pci_sample": jc.PCI().sample,
    "johansen": lambda data: jc.johansen(data, 2),
}


def sales():
    months = pd.period_range("2015-01", periods=60, freq="M")
    return pd.DataFrame(100 + walks(60, 3), months, ["north", "south", "west"])


def with_cell(value):
    data = sales().astype({"south": object if isinstance(value, str) else float})
    data.iloc[14, 1] = value
    return data


FAULTS = {
    "text": (with_cell("twelve"), "'south' has the text 'twelve' at 2016-03"),
    "infinite": (with_cell(-np.inf), "'south' is infinite at 2016-03"),
    "huge": (with_cell(1e200), "'south' is 1e.200 at 2016-03"),
    "constant": (sales().assign(west=4.2), "'west' is constant"),
    "sum": (
        sales().assign(west=lambda d: d.north + d.south),
        "'west' is a linear combination of 'north' and 'south'",
    ),
    "shifted copy": (
        sales().assign(west=lambda d: 3 * d.south + 7),
        "'west' is a linear combination of 'south',",
    ),
    "sum in float32": (
        sales().assign(west=lambda d: d.north + d.south).astype("float32"),
        "'west' is a linear combination of 'north' and 'south'",
    ),
    "repeated date": (sales().iloc[[*range(60), 14]], "2016-03 is repeated"),
    "repeated name": (sales().set_axis(["a", "b", "a"], axis=1), "named 'a'"),
    "dates in a column": (sales().to_timestamp().reset_index(), r"set_index\('index'\)"),
    "few rows": (sales()[:5], r"has 5, and at least \d+ are needed"),
    "empty": (sales()[:0], "empty"),
    "a path": ("sales.csv", "read_table"),
}


@pytest.mark.parametrize("verb", VERBS.values(), ids=VERBS)
@pytest.mark.parametrize(("data", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named(verb, data, message, capfd):
    with pytest.raises(jc.InputError, match=message):
        verb(data)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda d: 0.1 * np.arange(60), "changes in 'west' are constant"),
        (
            lambda d: d.north + np.arange(60),
            "changes in 'west' are a linear combination of 'north'",
        ),
        (
            lambda d: d.north.shift(1, fill_value=100),
            "'west' follows exactly from the earlier rows",
        ),
        (lambda d: np.arange(60) == 59, "'west' is constant in all but"),
    ],
)
def test_a_column_with_no_noise_of_its_own_is_named(column, message):
    with pytest.raises(jc.InputError, match=message):
        jc.VAR(2).fit(sales().assign(west=column))


@pytest.mark.parametrize("verb", ["johansen"])
def test_a_gap_is_named_where_it_cannot_be_handled(verb):
    with pytest.raises(jc.InputError, match="'south' has no value at 2016-03"):
        VERBS[verb](with_cell(np.nan))
    with pytest.raises(jc.InputError, match="no row for 2016-03"):
        VERBS[verb](sales().drop(pd.Period("2016-03")))


@pytest.mark.parametrize("model", [jc.VAR(2), jc.VECM(2, 1)])
def test_the_number_of_rows_asked_for_is_enough(model):
    with pytest.raises(jc.InputError, match="has 11, and at least 12 are needed"):
        model.fit(sales()[:11])
    assert np.isfinite(model.fit(sales()[:12]).forecast(2).std).all(axis=None)


def test_newest_first_is_sorted():
    expected = jc.VAR(2).fit(sales()).forecast(3).mean
    pd.testing.assert_frame_equal(jc.VAR(2).fit(sales()[::-1]).forecast(3).mean, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.VAR(1.5), "lags must be a whole number"),
        (lambda: jc.VAR(True), "lags must be a whole number"),
        (lambda: jc.VAR(deterministic="restricted_trend"), "deterministic must be 'none'"),
        (lambda: jc.VAR(seasons=1), "seasons must be"),
        (lambda: jc.VAR(method="ols"), "method must be"),
        (lambda: jc.VECM(rank=-1), "rank must be"),
        (lambda: jc.VECM(1, 4).fit(sales()), "cannot exceed the 3 series"),
        (lambda: jc.VAR(errors="student_t", nu=2), "nu must be above 2"),
        (lambda: jc.VECM(ma_lags=1, method="two_step"), "cannot handle ma_lags"),
        (lambda: jc.VAR(aggregation={"north": "max"}), "must be 'last', 'mean' or 'sum'"),
        (lambda: jc.VAR(1, aggregation={"east": "sum"}).fit(sales()), "names 'east'"),
        (lambda: jc.VECM(1, 1, ma_lags=1).sample(sales()), "has no ma_lags"),
        (lambda: jc.VAR(1).fit(sales(), restricted_exog=np.ones(60)), "takes no restricted_exog"),
        (lambda: jc.VAR(1).fit(sales(), exog=np.ones(60)), "'exog1' is collinear"),
        (lambda: jc.VAR(1).fit(sales(), exog=np.ones(59)), "has 59 rows"),
        (lambda: jc.VAR(2).fit(sales()).test_causality("east"), "'east' must name"),
        (lambda: jc.VAR(2).fit(sales()).test_whiteness(2), "at least 3 lags"),
        (lambda: jc.VAR(2).fit(sales()).irf().interval(), "bootstrap=999"),
        (lambda: jc.VAR(2).fit(sales()).forecast(3).total([1, 2]), "weights must be"),
        (lambda: jc.VECM(2, 1).fit(sales()).test_restriction([[1], [2]]), "a row for each of"),
        (lambda: jc.PeriodicVAR(1, 12).fit(sales()), "in each of 12 seasons"),
        (lambda: jc.PCI(rho_range=(1, 0)), "rho_range must be"),
        (lambda: jc.PCI("east").fit(sales()), "no column 'east'"),
        (lambda: jc.VAR(2).fit(sales()).forecast(0), "steps must be"),
        (lambda: jc.VAR(2).fit(sales()).forecast(1).interval(95), "level must lie between"),
        (lambda: jc.VAR(2).fit(sales()).forecast(1, factors=[1]), "is for PCI"),
        (lambda: jc.VAR(2).sample(sales(), chains=0), "chains must be"),
        (lambda: jc.VECM(2).numpyro_model(sales()), "needs a number for rank"),
        (lambda: jc.datasets.load("sweden"), "'denmark'"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.VAR(10**6), "limit is 1,000"),
        (lambda: jc.VAR(1).fit(np.ones((5, 600))), "Too many series"),
        (lambda: jc.VAR(1).sample(sales(), draws=10**9), "limit is 1,000,000"),
        (lambda: jc.VAR(1).sample(sales(), 10**6, 200), "Too many values"),
        (lambda: jc.VAR(1).fit(sales()).forecast(10**9), "limit is 100,000"),
        (lambda: jc.VAR(1).fit(sales()).irf(9999, bootstrap=10**6), "Too many values"),
    ],
)
def test_a_limit_is_named_before_any_memory_is_taken(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()
