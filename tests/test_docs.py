"""The examples in the README, the manual and the notebooks run."""

import json
import re
import runpy

import pytest

from tests.support import ROOT

PAGES = [
    p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in p.read_text()
]


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(blocks):
    assert blocks
    namespace = {}
    for block in blocks:
        exec(block, namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page):
    run(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.mark.parametrize("notebook", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda n: n.name)
def test_a_notebook_runs(notebook):
    cells = json.loads(notebook.read_text())["cells"]
    run(["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"])


def test_the_demo_draws_its_plots(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples/demo.py"), run_name="__main__")
    assert "failed: 0" in capsys.readouterr().out
    assert {path.name for path in tmp_path.glob("build/demo/*")} == {"tyel.png", "crude.png"}
