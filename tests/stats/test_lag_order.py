import pytest

from jcoint.data.table import as_table
from jcoint.data.terms import VAR_CASES, Terms
from jcoint.stats.lag_order import hannan_quinn
from tests.support import data_of, reference_cases


@pytest.mark.parametrize("case", reference_cases("var"))
def test_hannan_quinn_chooses_as_r_does(case):
    terms = Terms.of(case["model"]["deterministic"], case["model"]["seasons"], VAR_CASES)
    criterion = hannan_quinn(as_table(data_of(case)), terms, case["selected_lags"]["max_lags"])
    assert criterion.argmin() + 1 == case["selected_lags"]["hq"]
