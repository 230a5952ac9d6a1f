"""The results files, as tables."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

TEXT = dict.fromkeys(("task", "method", "source", "commit"), str)  # a commit may look like a number
PEERS = ("pyvbmc", "pyabc", "sbi")


@dataclass(frozen=True, kw_only=True)
class Results:
    folder: Path

    @property
    def parts(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.csv"))

    def has(self, parts: Iterable[str]) -> bool:
        return set(parts) <= set(self.parts)

    def rows(self, *parts: str) -> pd.DataFrame:
        """Of those parts that have been measured."""
        tables = [pd.read_csv(self.folder / f"{part}.csv", dtype=TEXT) for part in parts if self.has([part])]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=[*TEXT, "budget", "seed"])

    def not_made_by(self, source: str) -> list[str]:
        return [part for part in self.parts if part not in PEERS and (self.rows(part)["source"] != source).any()]


def only(rows: pd.DataFrame, **values: object) -> pd.DataFrame:
    for column, value in values.items():
        rows = rows[rows[column] == value]
    return rows
