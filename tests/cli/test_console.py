"""The command on a console that lacks Greek letters, or the letters of a series' name."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from jcoint.cli import app, main

SLOW = pytest.mark.slow


@pytest.fixture(params=["cp1252", "cp437"])
def run(request, tmp_path, monkeypatch, crude):
    monkeypatch.chdir(tmp_path)
    crude.set_axis(["Łódź", "北海"], axis=1).to_csv("oil.csv", encoding="utf-8")

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["jcoint", *arguments.split()])
        console = io.TextIOWrapper(io.BytesIO(), request.param, write_through=True)
        with redirect_stdout(console), redirect_stderr(console), pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, console.buffer.getvalue().decode(request.param)

    return run


def test_each_help_prints(run):
    for command in ["", *(command.name for command in app.registered_commands)]:
        status, text = run(f"{command} --help")
        assert (status, text[:6]) == (0, "Usage:")


@pytest.mark.parametrize(
    ("arguments", "status", "expected"),
    [
        ("datasets", 0, "Lütkepohl"),
        ("fit oil.csv --columns ρ", 2, "no column 'rho'"),
        pytest.param("forecast oil.csv --steps 2 --model var", 0, r"\u5317\u6d77", marks=SLOW),
        pytest.param("test oil.csv --lags 2", 0, r"\u5317\u6d77", marks=SLOW),
        pytest.param("backtest oil.csv --horizon 2 --model var", 0, "Model: VAR", marks=SLOW),
        pytest.param("screen oil.csv", 0, r"\u5317\u6d77", marks=SLOW),
        pytest.param("hedge oil.csv --target 北海", 0, r"\u5317\u6d77", marks=SLOW),
    ],
)
def test_each_command_prints(run, arguments, status, expected):
    found, text = run(arguments)
    assert found == status
    assert expected in text


def test_files_keep_the_letters_that_the_console_lacks(run):
    status, text = run("fit oil.csv --lags 2 --rank 1 --seasons 0 --out estimates.csv")
    assert status == 0
    assert r"d.\u5317\u6d77 (t-1)" in text
    assert "Δ北海 (t−1)" in Path("estimates.csv").read_text("utf-8")
