"""Finding a table's header. The wanted columns are known beforehand, so it is the row that names them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile

from likecal.errors import LikecalError
from likecal.problem.labels.keys import without_notes
from likecal.tables.columns import Header, folded
from likecal.tables.grids import Grid, Row, as_written, limited
from likecal.tables.numerals import is_number

HEADER_WITHIN = 100  # rows
MOST_HEADINGS = 3  # rows above a header that may be part of its columns' names
LETTERED = re.compile(r"column([a-z])")  # the name of a column that has none


@dataclass(frozen=True)
class Wanted:
    names: Sequence[str]
    rows: tuple[int, int] | None = None  # the first and last to read
    required: bool = True
    limited: bool = True  # or else the caller has limits of its own

    @property
    def keys(self) -> dict[str, str]:
        return {folded(name): name for name in self.names}

    def within_limits(self, rows: Iterable[Row], source: str) -> Iterable[Row]:
        return limited(rows, source) if self.limited else rows


@dataclass(frozen=True)
class Candidate:
    """A row that may be the header."""

    row: Row
    above: list[Row]
    names: list[str]
    rank: tuple[int, bool, int]  # wanted columns found; whether it stands clear of data; those found in the row itself


def find_header(rows: Iterable[Row], wanted: Wanted, source: str) -> Candidate:
    first, last = wanted.rows or (0, HEADER_WITHIN**4)
    top = list(
        takewhile(lambda row: row.number <= last, islice(wanted.within_limits(rows, source), first + HEADER_WITHIN))
    )
    keys = {key: name for key, name in wanted.keys.items() if key}
    places = [index for index, row in enumerate(top) if row.filled]
    if not keys:
        places = [index for index in places if not str(top[index].filled[0]).startswith("# ")][:1]
    for loosely in False, True:
        found = [_candidate(top, index, keys, loosely) for index in places]
        best = max((one.rank for one in found), default=(0, False, 0))
        if best[0] >= (len(keys) if wanted.required else 1):
            break
    peers = [one for one in found if one.rank == best]
    heads = {one.row.number for one in peers}
    data = (
        row.number for row in top if row.number >= first and row.number not in heads and any(map(is_number, row.cells))
    )
    start = next(data, first) if wanted.rows else 0
    if earlier := [one for one in peers if one.row.number <= start]:
        return earlier[-1]
    for one, following in pairwise(peers):
        if _heads_numbers(one, [row for row in top if one.row.number < row.number < following.row.number], keys):
            return one
    return max(peers, key=lambda one: one.row.extent, default=Candidate(Row(0, []), [], [], best))


def _candidate(top: list[Row], index: int, keys: dict[str, str], loosely: bool) -> Candidate:
    row, above = top[index], top[max(index - MOST_HEADINGS, 0) : index]
    names = [as_written(cell) for cell in row.cells]
    own = {key: position for position, name in enumerate(names) if (key := folded(name)) in keys}
    absent = keys.keys() - own.keys()
    for position, others in enumerate(_other_names(row, above) if loosely and absent else ()):
        if position not in own.values():
            names[position] = next((keys[folded(name)] for name in others if folded(name) in absent), names[position])
    found = len(keys.keys() & set(map(folded, names)))
    by_chance = bool(own and above) and all(map(is_number, own)) and _follows_data(row, above[-1], list(own.values()))
    return Candidate(row, above, names, (0 if by_chance and found == 1 else found, not by_chance, len(own)))


def _follows_data(row: Row, previous: Row, positions: list[int]) -> bool:
    """A column may be called 2, but a 2 in the midst of other numbers is data."""
    alike = previous.extent >= row.extent or sum(map(is_number, previous.cells)) > 1
    return alike and any(is_number(previous.at(min(position, previous.extent - 1))) for position in positions)


def _heads_numbers(one: Candidate, below: list[Row], keys: dict[str, str]) -> bool:
    """A title may name a column too, but it has no numbers under it."""
    positions = [position for position, name in enumerate(one.names) if folded(name) in keys]
    return sum(any(is_number(row.at(position)) for position in positions) for row in below) > (one.row.extent == 1)


def _other_names(row: Row, above: list[Row]) -> Iterator[list[str]]:
    """For each column, its name without footnotes, and then with the headings that span it: "Males 2019"."""
    spans = [""] * len(above)
    for position, cell in enumerate(row.cells):
        spans = [as_written(upper.at(position)) or span for upper, span in zip(above, spans, strict=True)]
        if cell == "":
            written = [as_written(upper.at(position)) for upper in above[-1:]]
        else:
            written = [" ".join([*spans[start:], as_written(cell)]).strip() for start in range(len(spans), -1, -1)]
        plain = [without_notes(name).strip("#*†‡ ") for name in written]
        yield [*written, *plain, *(unicodedata.normalize("NFKC", name) for name in written)]


def as_grid(header: Candidate, rows: Iterable[Row], wanted: Wanted, source: str, delimiter: str) -> Grid:
    if not header.row.filled:
        raise LikecalError(f"{source} is empty.")
    names = list(header.names)
    for key, name in wanted.keys.items():
        if (letter := LETTERED.fullmatch(key)) and header.row.at(position := ord(letter[1]) - ord("a")) == "":
            names += [""] * (position + 1 - len(names))
            names[position] = name
    columns = Header(names, source)
    for name in wanted.names if wanted.required else ():
        _require(columns, name, header)
    first, last = wanted.rows or (0, float("inf"))
    first = max(first, header.row.number + 1)
    below = [row for row in wanted.within_limits(rows, source) if first <= row.number <= last]
    return Grid(columns, header.row, below, delimiter)


def _require(columns: Header, name: str, header: Candidate) -> None:
    try:
        columns.require(name)
    except LikecalError as error:
        same = [position for position, other in enumerate(columns.names) if folded(other) == folded(name)]
        hint = ""
        if same and header.above and header.above[-1].extent > 1:
            example = list(_other_names(header.row, header.above))[same[-1]][1]
            hint = f" Or name it with the heading above it, as in {example!r:.60}."
        elif not same and header.row.at(0) == "":
            hint = ' A column with no name goes by its letter, as in "column A".'
        raise type(error)(f"{error}{hint}") from None
