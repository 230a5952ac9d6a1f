"""The keys of a plan's notes are stored format, so the manual lists them."""

import re
from pathlib import Path
from typing import get_type_hints, is_typeddict

from likecal.notes import Notes


def typed_keys(kind, path):
    for key, inner in get_type_hints(kind).items():
        yield f"{path}.{key}"
        if is_typeddict(inner):
            yield from typed_keys(inner, f"{path}.{key}")


def test_the_manual_lists_exactly_the_keys_of_the_type():
    page = (Path(__file__).parents[2] / "docs" / "store.md").read_text("utf-8")
    rows = [
        [re.findall(r"`([\w.]+)`", cell) for cell in row]
        for row in re.findall(r"^\| (`notes.*) \| (.*) \|$", page, re.M)
    ]
    assert {f"{path}.{key}" for paths, keys in rows for path in paths for key in keys} == set(
        typed_keys(Notes, "notes")
    )
