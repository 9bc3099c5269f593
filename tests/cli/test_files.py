"""The command's options for reading a file."""

from pathlib import Path

import pytest

from tests.support import as_json


def estimates(jcoint, arguments):
    assert as_json(jcoint(f"{arguments} --model var --lags 1 --out fit.csv --json", "fit"))
    return Path("fit.csv").read_text("utf-8")


def test_a_column_that_is_left_out_cannot_stop_the_run(jcoint, crude):
    crude.assign(extra="3 crates").to_csv("extra.csv")
    status, *printed = jcoint("extra.csv", "fit")
    assert status == 2
    assert "leave the column out with --columns. " in " ".join(printed)
    assert estimates(jcoint, "extra.csv --columns Brent,WTI") == estimates(jcoint, "crude.csv")


@pytest.mark.parametrize(("code", "given"), [(-1, "-1,-2"), (-99.99, "-99,99")])
def test_a_named_code_is_a_missing_value(jcoint, crude, code, given):
    coded = crude.copy()
    coded.iloc[-1] = code
    coded.to_csv("coded.csv", sep=";", decimal=",")
    crude[:-1].to_csv("short.csv")
    assert estimates(jcoint, f"coded.csv --missing={given}") == estimates(jcoint, "short.csv")


def test_a_later_table_can_be_chosen(jcoint, crude):
    Path("two.csv").write_text(f"{(2 * crude[:30]).to_csv()}\nAgain\n{crude.to_csv()}", newline="")
    assert estimates(jcoint, "two.csv --table 2") == estimates(jcoint, "crude.csv")
