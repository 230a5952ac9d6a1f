"""Every Python block of the README and the manual runs, and every link leads somewhere."""

import inspect
import re
from pathlib import Path

import pytest

import likecal as lc
from likecal.problem.target import Target

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text("utf-8")):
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
