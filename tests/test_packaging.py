"""What pyproject.toml declares."""

import ast
import re
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
OWN = {"likecal", "benchmarks", "models"}
PARTS_OF = {"arviz_stats": "arviz"}  # ArviZ 1 is several packages, and that one is imported only beside it


def imported(folder):
    names = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    tops = {name.split(".")[0] for name in names} - OWN - sys.stdlib_module_names
    return {PARTS_OF.get(name, name).lower() for name in tops}


def declared(extras):
    requirements = PROJECT["dependencies"] + [
        each for name in extras for each in PROJECT["optional-dependencies"][name]
    ]
    return {re.match(r"[\w-]+", each)[0].lower().replace("-", "_") for each in requirements}


@pytest.mark.parametrize(
    ("folder", "extras"),
    [("likecal", ["dask"]), ("models", ["examples"]), ("benchmarks", ["dask", "examples", "peers"])],
)
def test_every_direct_import_is_declared(folder, extras):
    assert "numpy" in imported(folder)
    assert not imported(folder) - declared(extras)


def test_the_peers_are_needed_by_neither_the_product_nor_its_tests():
    assert not {"sbi", "torch", "pyabc", "pyvbmc"} & declared(["test", "dask", "examples"])
