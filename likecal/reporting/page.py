"""The parts of a report, as plain text that the template escapes, and the tables that both kinds of report share."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from likecal.history import History, Run
from likecal.problem.definition import Definition
from likecal.reporting.facts import versions
from likecal.reporting.figures.scales import number
from likecal.simulators.file_objects import FileFunction

MOST_ROWS, MOST_FAILURES, MOST_LETTERS = 200, 10, 3000


@dataclass(frozen=True)
class Answer:
    question: str
    lead: str
    text: str = ""
    points: Sequence[str] = ()


@dataclass(frozen=True)
class PageTable:
    title: str
    note: str
    header: Sequence[str]
    numeric: Sequence[bool]
    rows: Sequence[Sequence[str]]
    doubt: str = ""  # why its numbers cannot be trusted, though the result's own can


@dataclass(frozen=True, kw_only=True)
class Outlined:
    """A figure with a verdict of its own."""

    tone: Literal["good", "bad"]
    answer: Answer
    figure: Any


@dataclass(frozen=True)
class Page:
    title: str
    tone: Literal["good", "mixed", "bad"]
    answers: Sequence[Answer]
    headline_figures: Mapping[str, str]
    tables: Sequence[PageTable]
    plots: Sequence[Callable[[Any], Any]]  # the first shows the fit to the data, and comes before the tables
    settings: Mapping[str, Any]
    forecast: Outlined | None = None
    methods: Answer | None = None


@dataclass(frozen=True)
class Failure:
    id: int
    seed: int
    inputs: str
    message: str


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def table(title: str, frame: pd.DataFrame, note: str = "") -> PageTable:
    more = f"The first {MOST_ROWS} of {len(frame):,} rows are shown." if len(frame) > MOST_ROWS else ""
    rows = [[_text(value) for value in row] for row in frame[:MOST_ROWS].itertuples(index=False, name=None)]
    numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes]
    return PageTable(title, f"{note} {more}".strip(), [str(name) for name in frame.columns], numeric, rows)


def _text(value: Any) -> str:
    if isinstance(value, Integral):
        return f"{int(value):,}"
    return number(float(value), 4) if isinstance(value, Real) else str(value)


def failure_causes(history: History) -> PageTable:
    counts = Counter(_last_line(run) for run in history.runs if run.outputs is None)
    causes = pd.DataFrame(counts.most_common(MOST_FAILURES), columns=["last line of the message", "runs"])
    more = f"The commonest {MOST_FAILURES} of {len(counts):,} messages." if len(counts) > MOST_FAILURES else ""
    return table("", causes, f"{history.failed.sum():,} of {counted(len(history), 'run')} failed. {more}")


def _last_line(run: Run) -> str:
    return (run.message.strip().splitlines() or ["no message"])[-1][:200]


def first_failures(problem: Definition, history: History) -> list[Failure]:
    """With the inputs in full, so that a run can be repeated."""
    failures = []
    for row in np.flatnonzero(history.failed)[:MOST_FAILURES]:
        run, inputs = history.runs[row], problem.prior.mapping(history.inputs[row])
        listed = ", ".join(f"{name} = {value!r}" for name, value in inputs.items())
        failures.append(Failure(run.id, run.seed, listed, run.message[-MOST_LETTERS:]))
    return failures


def setup_tables(problem: Definition, settings: Mapping[str, Any]) -> list[PageTable]:
    """What is needed to repeat the work. A store does not hold the simulator, so a loaded result cannot name it."""
    simulator = problem.simulator
    if simulator is not None:
        name = repr(simulator) if isinstance(simulator, list | tuple | FileFunction) else type(simulator).__name__
        settings = {"simulator": getattr(simulator, "__name__", name), **settings}
    given = {name: "automatic" if value is None else str(value) for name, value in settings.items()}
    targets = {name: repr(target) for name, target in problem.targets.items()}
    return [
        table("Targets", pd.DataFrame(targets.items(), columns=["target", "likelihood"])),
        table("Settings", pd.DataFrame(given.items(), columns=["setting", "value"])),
        table("Versions", pd.DataFrame(versions().items(), columns=["software", "version"]), "That wrote this report."),
    ]
