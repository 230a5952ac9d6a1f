"""The parts of labels that name the cells of a table, such as an age and a year."""

import re
from collections.abc import Iterator

from likecal.problem.labels.periods import Texts

PARTS = re.compile(r", (?![^\[(]*[\])])")
MOST_PARTS = 4  # of a label, beyond which it is matched whole


def parts_of(labels: Texts) -> Iterator[list[Texts]]:
    """Each way to split the labels into columns: at the commas of "0-4, 2010", or at a space of "North 2018"."""
    pieces = [PARTS.split(label) for label in labels]
    if len({len(piece) for piece in pieces}) == 1 and 1 < len(pieces[0]) <= MOST_PARTS:
        yield list(zip(*pieces, strict=True))
    spaces = [match.start() for match in re.finditer(r"(?<!,) ", labels[0][:200])] if labels else []
    widths = [width for width in range(2, len(labels) // 2 + 1) if len(labels) % width == 0] if spaces else []
    for space in spaces:
        yield from filter(None, (_as_grid(labels, space, width) for width in widths))


def _as_grid(labels: Texts, space: int, width: int) -> list[Texts] | None:
    """The rows' and columns' names, if these are a wide table's cells, read along rows of this width."""
    columns = [label[space + 1 :] for label in labels[:width]]
    rows = [label[: -len(columns[0]) - 1] for label in labels[::width]]
    if any(label != f"{rows[at // width]} {columns[at % width]}" for at, label in enumerate(labels)):
        return None
    return [tuple(row for row in rows for _ in columns), tuple(columns * len(rows))]
