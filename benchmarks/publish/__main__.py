"""Write the figures of the README and the manual, and the plot, from the results files."""

import argparse
from pathlib import Path

from benchmarks.provenance import source_of
from benchmarks.publish import plot
from benchmarks.publish.pages import ROOT, filled, pages
from benchmarks.publish.results import Results


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.publish", description=__doc__)
    parser.add_argument("--root", type=Path, default=ROOT, help="another copy of the pages and benchmarks/results")
    root = parser.parse_args().root
    results = Results(folder=root / "benchmarks" / "results")
    for page in pages(root):
        before = page.read_text("utf-8")
        after = filled(before, results)
        if after != before:
            page.write_text(after, "utf-8")
            print(f"Wrote {page}")
    if results.has(plot.NEEDS) and not plot.is_current(results):
        print(f"Wrote {plot.draw(results)}")
    if older := results.not_made_by(source_of("likecal")):
        print(f"Some rows are from other code than today's, in: {', '.join(older)}")


if __name__ == "__main__":
    main()
