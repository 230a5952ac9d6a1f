"""How each target was read, for `likecal check`: its first and last cells, and what each is held against."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from likecal.arrays import Outputs
from likecal.problem.definition import SOURCES, Definition
from likecal.problem.target import Target

SHOWN = (
    "observed",
    "events",
    "at_risk",
    "trials",
    "exposure",
    "sd",
    "low",
    "high",
)  # the arguments that a table gives for a cell


def traced(problem: Definition) -> Definition:
    """The problem, with targets that tell where in an output they find those cells."""
    return replace(problem, targets={name: target.traced(_ends(target)) for name, target in problem.targets.items()})


def readings(problem: Definition, outputs: Outputs) -> Iterator[str]:
    """From a run of the `traced` problem, or from the data alone if there is none."""
    for name, target in problem.targets.items():
        if not (cells := _ends(target)):
            continue
        meaning = f", labelled by {target.cells.meaning}" if target.cells.meaning else ""
        yield f"Target {name!r} has {len(target.labels):,} cell(s){meaning}:"
        sources = [f", held against the output: {text}" for text in outputs.get(SOURCES + name, ())]
        for cell, source in zip(cells, sources or [""] * len(cells), strict=True):
            yield f"  {target.labels[cell]!r} ({_data(target, cell)}){source}"


def _ends(target: Target) -> list[int]:
    present = np.flatnonzero(target.present).tolist()
    return sorted({*present[:1], *present[-1:]})


def _data(target: Target, cell: int) -> str:
    given = {name: value for name, value in target.arguments().items() if name in SHOWN and value is not None}
    values = {name: value[cell] if np.ndim(value) else value for name, value in given.items()}
    texts = {name: value if isinstance(value, str) else f"{value:.12g}" for name, value in values.items()}
    return ", ".join(f"{name} {text}" for name, text in texts.items())
