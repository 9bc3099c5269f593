import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jcoint as jc
from jcoint.cli import main
from tests.support import python


@pytest.fixture
def jcoint(tmp_path, monkeypatch, capsys, crude):
    monkeypatch.chdir(tmp_path)
    crude.to_csv("crude.csv")

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["jcoint", "forecast", *arguments.split()])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return run


def test_the_main_job_from_a_new_process(tmp_path, tyel):
    tyel[:120].to_csv(tmp_path / "tyel.csv")
    arguments = "-m jcoint forecast tyel.csv --steps 12 --out out.csv --plot fan.png"
    result = python(*arguments.split(), cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert "seasons=12" in result.stdout
    assert "trace test" in result.stdout
    assert (tmp_path / "fan.png").read_bytes().startswith(b"\x89PNG")
    table = pd.read_csv(tmp_path / "out.csv")
    assert table.columns.tolist() == ["time", "series", "mean", "std", "lower", "upper"]
    payroll, actual = table.query("series == 'payroll'"), tyel["payroll"][120:]
    assert payroll["time"].tolist() == actual.index.astype(str).tolist()
    assert_allclose(payroll["mean"], actual, rtol=0.15)
    assert (
        (payroll["lower"] < actual.to_numpy()) & (actual.to_numpy() < payroll["upper"])
    ).sum() >= 10


@pytest.mark.parametrize("family", ["var", "vecm", "pci"])
def test_it_gives_the_forecast_of_the_model_that_it_names(jcoint, crude, family):
    status, out, _ = jcoint(f"crude.csv --steps 3 --model {family} --level 0.8 --out out.csv")
    assert status == 0
    assert out.startswith(f"Model: {family.upper()}(")
    model = eval(out.splitlines()[0].removeprefix("Model: "), vars(jc))
    expected = model.sample(crude).forecast(3).to_frame(0.8)
    assert_allclose(pd.read_csv("out.csv").iloc[:, 2:], expected.iloc[:, 2:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv --steps 3", "Cannot read absent.csv"),
        ("crude.csv --steps 0", "--steps must be"),
        ("crude.csv --steps 3 --level 95", "--level must lie between"),
        ("crude.csv --steps 3 --model arima", "'arima' is not one of"),
        ("crude.csv --steps 3 --out crude.csv", "would overwrite the input file"),
        ("crude.csv --steps 3 --out no/out.csv", "no folder"),
        ("crude.csv --steps 3 --plot fan.doc", "--plot must end in"),
        ("crude.csv", "--steps"),
    ],
)
def test_bad_arguments_exit_with_status_2(jcoint, arguments, message):
    status, out, err = jcoint(arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_bad_data_gives_one_line_and_keeps_the_earlier_result(jcoint, crude, tmp_path):
    crude.assign(WTI=1).to_csv("flat.csv")
    (tmp_path / "out.csv").write_text("earlier")
    result = jcoint("flat.csv --steps 3 --out out.csv")
    assert result == (2, "", "Error: Column 'WTI' is constant (always 1). Drop it.\n")
    assert (tmp_path / "out.csv").read_text() == "earlier"
