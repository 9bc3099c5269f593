"""Writes api.md from the docstrings of the public names. Run it with `make api`."""

import ast
import importlib
import inspect
import re
import textwrap
from pathlib import Path

from jcoint.models.engine import Engine, engine_of
from jcoint.models.model import Model

INTRODUCTION = """\
This page is made from the docstrings, which also have examples: `help(jcoint.VAR)`.

A *row* is one date's observations, and a *step* is one row into the future. A *deviation* is a
standard deviation, and a *relation* is a cointegrating relation. Parentheses give an array's axes,
for n series, p lags, rank r and h steps. "Also" lists further attributes, which are described under
an earlier class or need no description."""

MODULES = [
    "jcoint",
    *(
        f"jcoint.{m}"
        for m in ("bayes", "structural", "stats", "prepare", "baselines", "datasets", "core")
    ),
]
# Results that users meet but never build, and so need no public name.
RESULTS = [
    "models.auto.posterior.AutoPosterior",
    "models.autoregression.posterior.AutoregressionPosterior",
    "models.pci.posterior.PCIPosterior",
    "models.pci.tracker.Tracker",
    "structural.identified.Identified",
    "results.historical.HistoricalDecomposition",
    "results.hypothesis.FirstStage",
    "results.responses.ImpulseResponses",
    "results.responses.VarianceDecomposition",
    "stats.autoregression.johansen.JohansenTest",
    "workflows.backtest.Backtest",
    "workflows.hedge.Hedge",
]
# Every model inherits these methods, and each rests on one operation of the model's engine, or of
# the inference that the engine returns.
OPERATIONS = {
    "fit": "estimate",
    "fit_batch": "estimate",
    "sample": "job",
    "sample_batch": "job",
    "sample_prior": "draw_prior",
    "posterior_from": "completed",
    "numpyro_model": "numpyro_model",
}


def only_raises(function):
    """Whether its body ends in `raise`, with no way to return before that."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    returns = any(isinstance(node, ast.Return) for node in ast.walk(definition))
    return isinstance(definition.body[-1], ast.Raise) and not returns


def is_refused(owner, function):
    """Whether a method or property can only raise for this class, by itself or by its engine."""
    if only_raises(function):
        return True
    if function not in vars(Model).values():
        return False
    engine, operation = engine_of.dispatch(owner), OPERATIONS[function.__name__]
    if hasattr(Engine, operation):
        return only_raises(getattr(engine, operation))
    inference = inspect.get_annotations(engine.inference, eval_str=True)["return"]
    return only_raises(engine.inference) or only_raises(getattr(inference, operation))


def text_of(member):
    """The docstring as Markdown, without its examples."""
    text = inspect.cleandoc(member.__doc__ or "").split("\n>>>")[0].strip()
    text = re.sub(r"^(Args|Attributes):\n", "", text, flags=re.M)
    text = re.sub(
        r"^Returns:\n((?:    .*\n?)+)",
        lambda m: "Returns: " + " ".join(m[1].split()),
        text,
        flags=re.M,
    )
    return re.sub(r"^    ([\w, ]+): ", r"- `\1`: ", text, flags=re.M).replace("\n        ", "\n  ")


def call_of(name, member):
    if not callable(member) or (inspect.isclass(member) and issubclass(member, BaseException)):
        return name
    given = inspect.signature(member).parameters
    if any(parameter.startswith("_") for parameter in given):
        return name
    bare = [p.replace(annotation=p.empty) for p in given.values() if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def entry(name, member, shown):
    shown.add(member)
    lines = [f"### {name}", f"`{call_of(name, member)}`", text_of(member)]
    if lines[1] == f"`{name}`":
        del lines[1]
    inherited = []
    for attribute, value in inspect.getmembers_static(member) if inspect.isclass(member) else ():
        value = getattr(value, "fget", None) or getattr(value, "func", None) or value
        ours = inspect.isfunction(value) and value.__module__.startswith("jcoint")
        if attribute.startswith("_") or not ours or is_refused(member, value):
            continue
        if value in shown or not value.__doc__:
            inherited.append(f"`{attribute}`")
            continue
        shown.add(value)
        method = inspect.isfunction(inspect.getattr_static(member, attribute))
        lines.append(
            f"**`.{call_of(attribute, value) if method else attribute}`** {text_of(value)}"
        )
    return lines + ([f"Also: {', '.join(inherited)}."] if inherited else [])


def page():
    parts, shown = ["# API", INTRODUCTION], set()
    for module in map(importlib.import_module, MODULES):
        parts.append(f"## {module.__name__}")
        for name in module.__all__:
            member = getattr(module, name)
            if not inspect.ismodule(member) and member not in shown:
                parts += entry(name, member, shown)
    parts.append("## Other results")
    for path, _, name in (result.rpartition(".") for result in RESULTS):
        parts += entry(name, getattr(importlib.import_module(f"jcoint.{path}"), name), shown)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), "utf-8")
