"""The examples in the README, the manual and the notebooks run."""

import re
import runpy

import pytest

import jcoint as jc
from tests.support import ROOT

PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in p.read_text("utf-8")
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
@pytest.mark.slow
def test_a_page_runs(page):
    run(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_its_plots(path, monkeypatch):
    import nbclient
    import nbformat

    def plots(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.delenv("MPLBACKEND", raising=False)
    stored, fresh = nbformat.read(path, 4), nbformat.read(path, 4)
    assert plots(nbclient.execute(fresh, timeout=600)) == plots(stored) > 0


def test_the_api_page_is_that_of_the_docstrings():
    assert (ROOT / "docs/api.md").read_text("utf-8") == runpy.run_path(str(ROOT / "docs/api.py"))[
        "page"
    ]()


def listed(member):
    """The methods and properties in a class's entry on the API page."""
    entry = runpy.run_path(str(ROOT / "docs/api.py"))["entry"]
    text = "\n".join(entry(member.__name__, member, set()))
    others = "".join(re.findall(r"^Also: .*", text, re.M))
    return {*re.findall(r"^\*\*`\.(\w+)", text, re.M), *re.findall(r"`(\w+)`", others)}


@pytest.mark.parametrize(
    ("model", "working"),
    [(jc.Auto(), {"sample", "sample_batch"}), (jc.PeriodicVAR(1, 4), {"fit", "fit_batch"})],
    ids=["Auto", "PeriodicVAR"],
)
def test_the_api_page_leaves_out_the_methods_that_a_model_refuses(model, working):
    assert listed(type(model)) == working
    rates = jc.datasets.load("german_rates")
    for method in listed(jc.VAR) - working:
        data = [rates] if method.endswith("_batch") else rates
        draws = [{}] if method == "posterior_from" else []
        with pytest.raises(jc.InputError, match=r"has (no fit|no Bayesian|only its own sampler)"):
            getattr(model, method)(data, *draws)


@pytest.mark.parametrize("model", [jc.VAR, jc.VECM, jc.PCI])
def test_the_api_page_has_every_method_of_the_other_models(model):
    assert listed(model) == {
        name for name in dir(model) if name[0] != "_" and callable(getattr(model, name))
    }


def test_the_api_page_leaves_out_what_only_raises_but_not_what_may_raise():
    class Result:
        def refused(self):
            """Never."""
            raise NotImplementedError

        @property
        def absent(self):
            raise AttributeError("absent")

        def checked(self, steps):
            if steps > 0:
                return steps
            raise ValueError("steps")

    for function in (Result.refused, Result.absent.fget, Result.checked):
        function.__module__ = "jcoint"  # the page passes over other packages' methods
    assert listed(Result) == {"checked"}


@pytest.mark.slow
def test_the_demo_draws_its_plots(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples/demo.py"), run_name="__main__")
    assert "failed: 0" in capsys.readouterr().out
    assert {path.name for path in tmp_path.glob("build/demo/*")} == {"tyel.png", "crude.png"}
