"""Every Python block of the README and the manual runs, as does every docstring's example, and every link works."""

import doctest
import inspect
import json
import re
import shutil
import textwrap
from pathlib import Path

import pytest

import likecal as lc
from likecal.cli.main import main
from likecal.problem.target import Target

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.study] if page.name == "forecasts.md" else [])
    for page in PAGES
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    """A page that asserts nothing of its results needs no well-trained networks."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    blocks = BLOCK.findall(page.read_text("utf-8"))
    if not any("assert " in block for block in blocks):
        request.getfixturevalue("hasty")
    for block in blocks:
        exec(compile(block, page.name, "exec"), namespace)
    posterior = namespace.get("posterior")
    assert page.name != "README.md" or posterior.reliable


def test_links_lead_to_files():
    for page in [*PAGES, *ROOT.glob("case_studies/*/README.md")]:
        for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    classes = [
        value
        for value in (getattr(lc, name) for name in lc.__all__)
        if inspect.isclass(value) and value is not lc.LikecalError and not issubclass(value, Target)
    ]
    members = [name for cls in classes for name in dir(cls) if not name.startswith("_")]
    missing = [name for name in (*lc.__all__, *members) if not re.search(rf"\b{name}\b", reference)]
    assert not missing


@pytest.mark.study
def test_the_tutorial_runs_and_reaches_its_decision(tmp_path, monkeypatch, request):
    """Its last cell fits the networks again, for a sensitivity that only has to run."""
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs" / "clinic_visits.csv", tmp_path)
    cells, namespace = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text("utf-8"))["cells"], {}
    *steps, sensitivity = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    for step in steps:
        exec(step, namespace)
    request.getfixturevalue("hasty")
    exec(sensitivity, namespace)
    summary, overrun = namespace["posterior"].summary(), (namespace["busiest"] > 150).mean()
    assert (abs(summary["mean"] - [1.7, 4, 0.3]) < 3 * summary["sd"]).all()
    assert overrun["20%"] > 0.1 > overrun["30%"]
    assert sum("image/png" in output.get("data", {}) for cell in cells for output in cell.get("outputs", [])) == 3


def public_callables():
    named = {name: getattr(lc, name) for name in lc.__all__ if name != "plots"}
    yield from named.items()
    yield from ((name, getattr(lc.plots, name)) for name in lc.plots.__all__)
    yield "from_interval", lc.Normal.from_interval
    yield "LogNormal.from_interval", lc.LogNormal.from_interval
    for cls in (each for each in named.values() if inspect.isclass(each) and not issubclass(each, Target)):
        yield from ((name, each) for name, each in vars(cls).items() if inspect.isfunction(each) and name[0] != "_")


def test_every_public_name_has_its_parameters_and_an_example_that_runs(tmp_path, monkeypatch, hasty):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "my_study"]) == 0
    preamble = (ROOT / "docs" / "reference.rst").read_text("utf-8").split("synthetic::")[1].split("\n.. ")[0]
    exec(textwrap.dedent(preamble), given := {})
    for name, each in public_callables():
        text, namespace = inspect.getdoc(each), dict(given)
        own = each if inspect.isroutine(each) else vars(each).get("__init__", lambda: None)
        described = text.partition("Parameters\n")[2].partition("Examples\n")[0]
        for parameter in set(inspect.signature(own).parameters) - {"self"}:
            assert re.search(rf"^\S.*\b{parameter}\b|^{parameter}\b", described, re.MULTILINE), (name, parameter)
        examples = doctest.DocTestParser().get_examples(text)
        assert examples, name
        exec("".join(example.source for example in examples), namespace)
