"""The results files: a CSV table for each part, with a row for each task, method, budget and seed."""

import csv
from pathlib import Path

from benchmarks.files import locked, replacing
from benchmarks.trial import Figures, Trial

RESULTS = Path(__file__).parent / "results"
Row = dict[str, str]


def read(path: Path) -> list[Row]:
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def is_saved(path: Path, trial: Trial, source: str) -> bool:
    """Whether the trial has a row that was made by that version of the code."""
    return any(_is_of(row, trial) and row["source"] == source for row in read(path))


def save(path: Path, trial: Trial, figures: Figures) -> None:
    """Add the trial's row, in place of any that it had."""
    row = trial.key | {name: as_text(value) for name, value in figures.items()}
    with locked(path.parent, path.name):
        rows = [row, *(other for other in read(path) if not _is_of(other, trial))]
        rows.sort(key=lambda each: (each["task"], each["method"], int(each["budget"]), int(each["seed"])))
        columns = dict.fromkeys(name for each in rows for name in each)
        with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(columns), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


def as_text(value: float | bool | str) -> str:
    """Yes and no are 1 and 0, so that a column of them can be added up."""
    return value if isinstance(value, str) else f"{float(value):.6g}"


def _is_of(row: Row, trial: Trial) -> bool:
    return trial.key.items() <= row.items()
