"""How figures are written."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A short row is filled with empty cells."""
    padded = [[*row, *[""] * (len(header) - len(row))] for row in rows]
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *padded)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def whole(value: float) -> str:
    return f"{value:,.0f}"


def error(value: float) -> str:
    if np.isnan(value):
        return "no answer"
    return f"{value:.2f}" if value < 1 else f"{value:.1f}"


def errors(values: pd.Series) -> str:
    """The median, and the worst in brackets where there are several."""
    if len(values) == 1:
        return error(values.iloc[0])
    return f"{error(values.median())} ({error(values.max(skipna=False))})"


def span(values: pd.Series, form: str = ",.0f") -> str:
    return " to ".join(dict.fromkeys(f"{value:{form}}" for value in (values.min(), values.max())))


def share(flags: pd.Series) -> str:
    return f"{flags.sum():.0f} of {len(flags)}"


def signed(value: float) -> str:
    return f"{value:+.2f}".replace("-", "−")


def names(tasks: Iterable[str]) -> str:
    return ", ".join(f"`{task}`" for task in tasks) or "none"
