"""The manual as a site: `make docs`. Its sources are the repository's own pages, in their own places."""

import re
import shutil
from inspect import isfunction
from pathlib import Path
from typing import Any

from likecal import __version__

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#]+")

project, release, html_title = "likecal", __version__, "likecal"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.ipynb", "docs/*.rst", "case_studies/*/README.md"]
exclude_patterns = [".*", "build", "results"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebook holds its results, and a test runs it
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_use_param = False
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["wide.css"]
html_copy_source = html_show_copyright = False


def _contents(readme: str) -> str:
    """The sidebar has every page: those that the README names in its order, and then the others."""
    text = ""
    for caption, pattern in (
        ("Manual", "docs/*.[im][pd]*"),  # pages and notebooks
        ("Reference", "docs/*.rst"),
        ("Case studies", "case_studies/*/*.md"),
    ):
        pages = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob(pattern))
        pages.sort(key=lambda page: (page not in readme, readme.rfind(page)))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"
    return text


def _adapt(_: Any, name: str, source: list[str]) -> None:
    """A site has no page for a folder, so a link to one leads to the file that describes it."""

    def to_file(link: re.Match[str]) -> str:
        folder = (ROOT / name).parent / link[0]
        inside = (file for file in ("README.md", "calibration.toml", "__init__.py") if (folder / file).is_file())
        return next((f"{link[0].rstrip('/')}/{file}" for file in inside), link[0])

    source[0] = LINK.sub(to_file, source[0]) + (_contents(source[0]) if name == root_doc else "")


def _is_inner(app: Any, kind: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """The methods of a target serve likecal itself."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return skip or (isfunction(function) and function.__module__.startswith("likecal.problem."))


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.connect("source-read", _adapt)
    app.connect("autodoc-skip-member", _is_inner)
    app.connect("build-finished", _add_index)
