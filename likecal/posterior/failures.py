"""How many runs failed, and where."""

from collections.abc import Iterator

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.problem.definition import Definition


def failure_note(problem: Definition, history: History) -> Iterator[str]:
    failed = history.failed
    if failed.any():
        first = history.runs[int(failed.argmax())]
        message = (first.message.strip().splitlines() or ["no message"])[-1][:200]
        yield (
            f"{failed.sum():,} of {len(failed):,} runs failed, {_where(problem.inputs, history.inputs, failed)}. They "
            f"count as likelihood zero. The first had seed {first.seed}: {message}"
        )


def _where(names: tuple[str, ...], inputs: Array, failed: Array) -> str:
    """The one cut of one input that best parts the failures from the rest, by Youden's index."""
    if failed.all():
        return "everywhere"
    order = np.argsort(inputs, axis=0)
    below = failed[order].cumsum(0) / failed.sum() - (~failed)[order].cumsum(0) / (~failed).sum()
    ranked = np.take_along_axis(inputs, order, axis=0)
    below[:-1][ranked[:-1] == ranked[1:]] = 0  # no cut falls between equal values
    row, column = np.unravel_index(np.abs(below).argmax(), below.shape)
    if abs(below[row, column]) < min(0.4 + 1 / np.sqrt(failed.sum()), 0.95):
        return "with no one input to blame"
    cut = ranked[row : row + 2, column].mean()
    return f"mostly where {names[column]} {'<' if below[row, column] > 0 else '>'} {cut:.3g}"
