import sys

import pytest

from jcoint.cli import main


@pytest.fixture
def jcoint(tmp_path, monkeypatch, capsys, crude):
    monkeypatch.chdir(tmp_path)
    crude.to_csv("crude.csv")

    def run(arguments, command="forecast"):
        monkeypatch.setattr(sys, "argv", ["jcoint", command, *arguments.split()])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return run
