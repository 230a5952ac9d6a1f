"""Make the manual's pictures again: `python docs/figures/make.py [PAGE.md ...]`.

A page shows `figures/NAME.png`, and its own examples save `NAME.png`. So each picture is what a reader would get.
"""

import re
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
from PIL import Image

FIGURES = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PICTURE = re.compile(r"\]\(figures/([^)]+\.png)\)")
DOTS_AN_INCH = 120  # which fills the site's column
COLOURS = 128  # enough for bands and smooth text, at a third of the size


def make_pictures(page: Path) -> None:
    text = page.read_text("utf-8")
    code = "\n".join(BLOCK.findall(text))
    names = [name for name in PICTURE.findall(text) if name in code]
    if not names:
        return
    with TemporaryDirectory() as folder, chdir(folder):
        exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
        for name in names:
            with Image.open(name) as picture:
                picture.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
                    FIGURES / name, optimize=True
                )
            print(f"Wrote {FIGURES / name}")


if __name__ == "__main__":
    matplotlib.use("agg")
    matplotlib.rcParams["savefig.dpi"] = DOTS_AN_INCH
    for path in map(Path, sys.argv[1:] or sorted(FIGURES.parent.glob("*.md"))):
        make_pictures(path)
