import numpy as np
import pandas as pd
import pytest

import jcoint as jc
from jcoint import structural as st
from tests.structural.economy import CORRECTING, NAMES, economy

N = None
UP = {"s": {"gdp": 1}}
TRIANGLE = [[N, 0, 0], [N, N, 0], [N, N, N]]
MONTHS = pd.period_range("1990-01", periods=120, freq="M")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def told(*events):
    return st.Signs(UP | {"t": {"rate": 1}}, narrative=events)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (lambda: "cholesky", "takes a scheme"),
        (lambda: st.Recursive(["gdp", "cpi", "rate"]), "no series 'cpi'"),
        (lambda: st.Recursive(["gdp", "gdp", "rate"]), "once"),
        (lambda: st.Zeros(), "needs impact="),
        (lambda: st.Zeros([["E", 0], ["E", "E"]]), "None or NaN where"),
        (lambda: st.Zeros(np.eye(3, dtype=bool)), "None or NaN where"),
        (lambda: st.Zeros([[N, 0], [N, N]]), r"shape \(3, 3\)"),
        (lambda: st.Zeros(pd.DataFrame(TRIANGLE, ["gdp", "cpi", "rate"])), "no series 'cpi'"),
        (lambda: st.Zeros([[N, 0, 0], [N, N, N], [N, N, N]]), "Too few .* Fix 1 more value"),
        (lambda: st.Zeros([[N, N, 0], [N, N, 0], [N, N, 0]]), "leave 'rate' no effect"),
        (lambda: st.Zeros([[0, 0, 0], [N, N, N], [N, N, N]]), "series without any shock"),
        slow(lambda: st.Zeros([[N, 0, 0], [0, N, N], [0, N, N]]), "'prices' and 'rate' apart"),
        slow(lambda: st.Zeros([[5, N, N], [N, N, 0], [N, 0, N]]), "value is too large"),
        (lambda: st.AB(a=np.full((3, 3), np.nan)), "Fix 3 more values"),
        (lambda: st.AB(a=np.diag([N, 1, 1]), b=np.diag([N, N, N])), "scale of the equation"),
        (lambda: st.Signs({"gdp": 1}), "each shock's name its signs"),
        (lambda: st.Signs({"s": {"gdp": 0}}), "put a zero in zeros="),
        (lambda: st.Signs({"s": {"cpi": 1}}), "no series 'cpi'"),
        (lambda: st.Signs({"s": {}}), "needs a sign"),
        (lambda: st.Signs(UP, steps=-1), "steps must be"),
        (lambda: st.Signs({shock: {"gdp": 1} for shock in "abcd"}), "only 3"),
        (lambda: st.Signs(UP | {"t": {"gdp": -1}}), "nothing tells them apart"),
        (lambda: st.Signs(UP, zeros={"s": ["gdp"]}), "signs contradict the zeros"),
        (lambda: st.Signs(UP, zeros={"t": ["gdp"]}), "no shock 't'"),
        (lambda: st.Signs(UP, zeros=[[N], [0.5], [N]]), "at zero only"),
        (
            lambda: st.Signs(UP | {"t": {"gdp": 1}}, 0, dict.fromkeys("st", NAMES[1:])),
            "over-identifying",
        ),
        (lambda: told(("s", "1995-01", 1)), "statements such as"),
        (lambda: told(st.Narrative("s", "1995-01")), "needs sign="),
        (lambda: told(st.Narrative("s", "1979-10", sign=1)), "1990-02 to 1999-12"),
        (lambda: told(st.Narrative("s", "1990-01", sign=1)), "not among the rows"),
        (lambda: told(st.Narrative("s", "1995Q1", sign=1)), "longer periods"),
        (lambda: told(st.Narrative("s", "06/10/1995", sign=1)), "such as '1999-12'"),
        (
            lambda: st.Instrument(pd.Series(range(40), MONTHS[::3].to_timestamp()), "gdp"),
            "one in 3",
        ),
        (lambda: told(st.Narrative("s", 1995, sign=1)), "not labelled like"),
        (lambda: told(st.Narrative("s", "soon", sign=1)), "not a date"),
        (lambda: told(st.Narrative("s", "1995-02", sign=1, until="1995-01")), "comes before"),
        (lambda: told(*(st.Narrative("s", "1995-01", sign=s) for s in (1, -1))), "both positive"),
        (lambda: told(*(st.Narrative(s, "1995-01", series="gdp") for s in "st")), "contradicts"),
        (lambda: st.Instrument(np.ones((120, 2)), "gdp"), "one series"),
        (lambda: st.Instrument(np.ones(120), "gdp"), "constant"),
        (lambda: st.Instrument(np.arange(119.0), "gdp"), "119 rows, and the data has 120"),
        (lambda: st.Instrument(np.arange(120.0), "cpi"), "no series 'cpi'"),
        (lambda: st.Instrument(pd.Series(range(120), MONTHS + 115), "gdp"), "5 complete rows"),
        (lambda: st.Instrument(pd.Series(range(40), MONTHS[::3].asfreq("Q")), "gdp"), "longer"),
        (lambda: st.Instrument(pd.Series(1.0, pd.date_range("1991", "1993")), "gdp"), "several"),
    ],
)
def test_a_bad_scheme_is_named(fit, scheme, message):
    with pytest.raises(jc.InputError, match=message):
        fit.identify(scheme())


def test_options_that_do_not_apply_are_refused(fit, posterior):
    with pytest.raises(jc.InputError, match="rotations of Signs"):
        fit.identify(st.Recursive(), draws=100)
    with pytest.raises(jc.InputError, match="bands of its own"):
        posterior.identify(st.Recursive()).irf(bootstrap=99)


@pytest.mark.slow
def test_over_identification_needs_the_normal_likelihood(world, posterior):
    scheme = st.Zeros([[N, 0, 0], [0, N, 0], [N, N, N]])
    with pytest.raises(jc.InputError, match="No rotation of them can meet over-identifying"):
        posterior.identify(scheme)
    with pytest.raises(jc.InputError, match="Student-t errors"):
        jc.VAR(1, errors="student_t").fit(world.data).identify(scheme)


def test_a_unit_root_has_no_long_run():
    scheme = st.Zeros(long_run=TRIANGLE)
    with pytest.raises(jc.InputError, match=r"does not exist: with a root of 1\.03"):
        jc.VAR(1).fit(economy(first_lag=np.diag([1.035, 0.5, 0.5])).data).identify(scheme)
    walks = jc.VAR(1).fit(economy(first_lag=np.eye(3)).data)
    with pytest.warns(jc.DataWarning, match="may be a unit root"):
        walks.identify(scheme)
    with pytest.warns(jc.DataWarning, match="may be a unit root"):
        _ = walks.identify(st.Recursive()).long_run
    growing = jc.VECM(1, 1).fit(economy(first_lag=np.diag([1.035, 1, 1])).data)
    with pytest.warns(jc.DataWarning, match="the VECM explodes"):
        _ = growing.identify(st.Recursive()).long_run


@pytest.mark.parametrize(
    ("long_run", "message"),
    [
        ([[N, N, 0], [N, N, 0], [N, N, 0]], "Fix 1 more value. .* so 1 of the given ones"),
        ([[N, 0, 0], [N, 0, 0], [N, 0, 0]], "only 1 transitory shock"),
        ([[N, 0, 0], [N, N, 0], [N, N, 1]], "contradicts"),
    ],
)
def test_a_vecms_long_run_has_reduced_rank(long_run, message):
    fit = jc.VECM(1, 1).fit(economy(first_lag=CORRECTING).data)
    with pytest.raises(jc.InputError, match=message):
        fit.identify(st.Zeros(long_run=long_run))


@pytest.mark.slow
def test_the_restriction_that_fails_most_is_named():
    swinging = np.diag([0.7, -0.7, 0.7])
    fit = jc.VAR(1).fit(economy(3000, first_lag=swinging).data)
    with pytest.raises(jc.InputError, match=r"^0 of .* 's' lowers 'prices', above all at step 1"):
        fit.identify(st.Signs({"s": {"gdp": 1, "prices": -1, "rate": 1}}, steps=2))
    still = st.Signs(UP, 0, {"s": "rate"}, st.Narrative("s", "1995-01", series="rate"))
    with pytest.raises(jc.InputError, match="part of 's' in 'rate' at 1995-01 is the largest"):
        fit.identify(still)


@pytest.mark.parametrize(
    ("index", "columns", "message"),
    [
        (["rate", "gdp", "prices"], ["policy", "supply", "demand"], "pairs 'policy' with 'gdp'"),
        (None, ["rate", "gdp", "prices"], "taken for 'gdp', 'prices' and 'rate'"),
    ],
)
def test_an_order_that_only_one_axis_follows_is_pointed_out(fit, index, columns, message):
    pattern = pd.DataFrame(np.where(np.tri(3), np.nan, 0), index, columns)
    with pytest.warns(jc.DataWarning, match=message):
        fit.identify(st.Zeros(pattern))


def test_full_rank_leaves_no_long_run_to_restrict(world):
    with pytest.raises(jc.InputError, match="every shock is transitory"):
        jc.VECM(2, 3).fit(world.data).identify(st.Zeros(long_run=np.where(np.tri(3), np.nan, 0)))


def test_an_instruments_arguments_may_be_swapped_by_mistake(world):
    with pytest.raises(jc.InputError, match="name comes second"):
        st.Instrument("rate", world.shocks["policy"])
