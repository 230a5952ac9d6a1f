"""A page marks a section with `<!-- results: NAME -->` and `<!-- end -->`. It is left alone until it has results."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks.publish import checks, forecasts, headline, plot, posteriors, regions
from benchmarks.publish.groups import GROUPS
from benchmarks.publish.results import Results

ROOT = Path(__file__).parents[2]
MARKED = re.compile(r"(<!-- results: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


@dataclass(frozen=True, kw_only=True)
class Section:
    needs: tuple[str, ...]  # the parts without which it is not written
    write: Callable[[Results], str]
    dated: bool = True  # whether it ends with the commits at which those were measured


SECTIONS = {
    "plot": Section(needs=plot.NEEDS, write=plot.picture, dated=False),
    "headline": Section(needs=tuple(GROUPS), write=headline.groups, dated=False),
    "headline-peers": Section(needs=(*plot.NEEDS, "one_number", "pyvbmc"), write=headline.peers, dated=False),
    "headline-matching": Section(needs=("matching",), write=headline.matching, dated=False),
    "setup": Section(needs=("smooth",), write=checks.setup, dated=False),
    **{part: Section(needs=(part,), write=partial(posteriors.tasks, part)) for part in GROUPS},
    "few-runs": Section(needs=("smooth",), write=posteriors.few_runs, dated=False),
    "one-number": Section(needs=("one_number",), write=posteriors.one_number),
    "cost": Section(needs=("smooth",), write=posteriors.cost, dated=False),
    "fresh": Section(needs=("fresh",), write=checks.fresh),
    "verdict": Section(needs=(*GROUPS, "one_number"), write=checks.verdict, dated=False),
    "coverage": Section(needs=("coverage",), write=checks.coverage),
    "forecasts": Section(needs=("forecasts",), write=forecasts.coverage),
    "updates": Section(needs=("updates",), write=forecasts.updates),
    "notices": Section(needs=("notices",), write=checks.notices),
    "discrepancy": Section(needs=("discrepancy",), write=checks.discrepancy),
    "estimated-errors": Section(needs=("estimated_errors",), write=checks.estimated_errors),
    "sparse-counts": Section(needs=("sparse_counts",), write=checks.sparse_counts),
    "throughput": Section(needs=("throughput",), write=checks.throughput),
    "matching": Section(needs=("matching",), write=regions.matching),
    "matching-stress": Section(needs=("matching_stress",), write=regions.stress),
    "high-dimensional": Section(needs=("high_dimensional",), write=regions.high_dimensional),
}


def pages(root: Path) -> list[Path]:
    return [root / "README.md", *sorted((root / "docs").glob("*.md"))]


def filled(page: str, results: Results) -> str:
    def fill(marked: re.Match[str]) -> str:
        start, name, end = marked.groups()
        section = SECTIONS[name]
        return f"{start}\n{_text(section, results)}\n\n{end}" if results.has(section.needs) else marked[0]

    return MARKED.sub(fill, page)


def _text(section: Section, results: Results) -> str:
    text = section.write(results)
    if not section.dated:
        return text
    commits = sorted(set(results.rows(*section.needs)["commit"]))
    gap = "\n\n" if text.endswith("|") else " "
    noun = "commits" if len(commits) > 1 else "commit"
    return f"{text}{gap}Measured at {noun} {', '.join(commits)}."
