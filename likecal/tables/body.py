"""Which of the rows under a header are data: not notes, footnotes, rules, units or another table."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from likecal.errors import LikecalError
from likecal.problem.labels.keys import RAISED
from likecal.tables.columns import folded
from likecal.tables.grids import Grid, Row, as_written, caution
from likecal.tables.marks import MARK, mark_key, stands_for_number
from likecal.tables.numerals import is_number, readings

RULE = re.compile(r"[:+]?[-_=–—]{3}[-_=–—:+| ]*")
NOTE = re.compile(r"(?i)[*†‡©].*\w\w|(sources?|notes?|quelle)\b")  # if alone in its row, wherever that is
CREDIT = re.compile(r"(?i)©|(data )?(sources?|(foot)?notes?|quelle|stand|how to cite|last updated?)\s*:")
LEGEND = re.compile(
    r"(?i)((foot|end)?notes?|fußnoten?|key|(symbol )?legend|symbols|special values?|\w+ flags?|flags)$|.*\w:$"
)
NUMBERED = re.compile(rf"(?:\d\d?\s+[A-ZÀ-Ý]|[\[(]?(?:[Nn]ote )?(?:\d\d?|[a-z])[\]).:]\s+\w|[{RAISED}*†‡]+\s*\w)")
HIDDEN_ROWS = re.compile(r"(?i)rows with (zero|suppressed).* (are|were) hidden")  # as CDC WONDER says
YEAR = re.compile(r"(19|20)\d\d\.?")
SENTENCE = 6  # words; a label seldom has as many


def tables_in(grid: Grid, wanted: Sequence[str]) -> list[list[Row]]:
    """The data rows, each as long as the header, for each of the file's tables that have this header."""
    positions, tables = [grid.position(name) for name in wanted], []
    blocks = list(_blocks(grid, positions))
    for block in blocks:
        rows = without_remarks(grid, block)
        while block is not blocks[-1] and rows and len(rows[-1].filled) < min(2, grid.top.extent):
            rows.pop()  # the next table's title
        tables.append(list(_checked(grid, _without_units(grid, rows, positions), positions)))
    if not any(tables):
        raise LikecalError(f"{grid.header.source} has no rows below its header.")
    return [rows for rows in tables if rows]


def several_tables(grid: Grid, first: Row, last: Row, later: Row) -> NoReturn:
    raise LikecalError(
        f"{grid.header.source} has these columns in more than one table: another begins near row {later.number}. "
        f"Give the first and last row to read, as in rows = [{first.number}, {last.number}]."
    )


def _blocks(grid: Grid, positions: list[int]) -> Iterator[list[Row]]:
    """The rows, split at each later header. A plain copy of the header, as in files that were joined, is skipped."""
    top = [folded(as_written(cell)) for cell in grid.top.cells[: grid.top.extent]]
    named = {position: top[position] for position in positions if grid.top.at(position) != ""}
    block: list[Row] = []
    previous, ours = grid.top, True
    for row in grid.rows:
        parted = len(previous.filled) < min(2, len(top))
        previous, kind = row, _kind_of_header(row, top, named, parted)
        if kind == "moved" and any(other.filled for other in block):
            data = [other for other in block if any(map(is_number, other.cells))] or block
            several_tables(grid, data[0], data[-1], row)
        if not kind:
            block += [row] if ours else []
        elif parted or kind != "copy":
            yield block
            block, ours = [], kind in ("copy", "alike")
    yield block


def _kind_of_header(row: Row, top: list[str], named: dict[int, str], parted: bool) -> str:
    """Whether the row is a "copy" of the header, has the wanted columns "alike" or "moved", or has "other" ones."""
    in_place = [folded(as_written(row.at(position))) == name for position, name in named.items()]
    if not (parted or any(in_place)) or not row.filled:
        return ""
    cells = [folded(as_written(cell)) for cell in row.cells[: row.extent]]
    shared = [name for name, cell in zip(top, cells, strict=False) if name == cell != ""]
    words, years = (sum(map(bool, map(test, shared))) for test in (lambda name: not is_number(name), YEAR.fullmatch))
    if cells == top and (words or len(top) > 1):
        return "copy"
    if any(is_number(cell) and not YEAR.fullmatch(cell) and cell not in top for cell in cells):
        return ""
    if all(in_place) and (words or years > 1) and len(cells) <= len(top):
        return "alike"
    if parted and len(cells) > 1 and set(named.values()) <= set(cells) and (words or _all_words(row)):
        return "moved"
    new = [cell for cell in row.filled if folded(cell) not in top]
    names = sum(map(is_number, new)) > 1 or not all(map(stands_for_number, new))
    return "other" if parted and words and names else ""


def _all_words(row: Row) -> bool:
    return not any(map(stands_for_number, row.filled))


def _is_remark(grid: Grid, row: Row) -> bool:
    """A rule, a comment, or a note that stands alone in its row."""
    filled = row.filled
    if not filled or not isinstance(first := filled[0], str):
        return False
    if grid.top.extent == 1 and mark_key(first) in grid.marks:
        return False
    if RULE.fullmatch(first):
        return grid.top.extent > 1 and all(RULE.fullmatch(str(cell)) for cell in filled)
    if re.match(r"#(?![A-Z/0]+[!?A]$|#+$)", first):  # and not one of Excel's errors, such as #N/A
        return len(filled) == 1 or _is_comment(grid, row, first)
    return len(filled) == 1 and bool(NOTE.match(first))


def _is_comment(grid: Grid, row: Row, first: str) -> bool:
    """# may begin a comment, a row that was commented out, or a label such as "# of cases"."""
    spaced = not first[1:2].strip()
    shaped = len(row.cells) >= grid.top.extent >= row.extent and any(map(is_number, row.filled[1:]))
    if re.match(r"(?i)# (of|with) ", first) and shaped:
        return False
    if (grid.delimiter and not spaced) or (shaped and first[2:3].islower() and spaced):
        raise LikecalError(
            f"{grid.place(row)}: {first!r:.40} may be data or a note. Drop the # if it is data; if not, remove the row."
        )
    if shaped and spaced:
        caution(f"{grid.place(row)}: {first!r:.40} was left out as a note. If it is data, drop the #.")
    return spaced


def without_remarks(grid: Grid, rows: list[Row]) -> list[Row]:
    """The rows without remarks, and without the footer: all from the first footnote that has no data below it."""
    remarks = {row.number for row in rows if _is_remark(grid, row)}
    end = len(rows)
    while end and (rows[end - 1].number in remarks or not _is_data(grid, rows, end - 1)):
        end -= 1
    for row in (row for row in rows[end:] if HIDDEN_ROWS.search(_text(row)[:1000])):
        caution(f"{grid.place(row)} says that rows were left out, which biases a fit. Export those too.")
    return [row for row in rows[: _footer_start(grid, rows, end, remarks)] if row.number not in remarks]


def _footer_start(grid: Grid, rows: list[Row], end: int, remarks: set[int]) -> int:
    """The rows from `end` on have no data, but those before a footnote may be labels whose values are missing."""
    labels = {str(row.filled[0]) for row in rows[max(end - 100, 0) : end] if row.filled and row.number not in remarks}
    wordy, numbered = any(_is_footnote(label, 4) for label in labels), any(map(is_number, labels))
    gap = len(rows)
    for index, row in enumerate(rows[end:], end):
        if not row.filled:
            gap = min(gap, index) if end else gap
            continue
        first, apart = str(row.filled[0]), index > gap
        whole = grid.delimiter == " " or (apart and is_number(first) and not numbered)
        labelled = not apart and len(row.cells) >= grid.top.extent > 1 and not whole  # so its length proves nothing
        noted = _is_footnote(_text(row) if whole else first, len(first) + 1 if labelled else SENTENCE) and (
            apart or not wordy
        )
        if noted or CREDIT.match(first) or (row.number in remarks and end):
            return min(index, gap)
    return len(rows)


def _text(row: Row) -> str:
    return " ".join(map(str, row.filled))


def _is_data(grid: Grid, rows: list[Row], index: int) -> bool:
    row = rows[index]
    first, *rest = row.filled or [""]
    if CREDIT.match(str(first)) and not CREDIT.match(str(rows[0].at(0))):
        return False
    if grid.delimiter == " " and row.extent != grid.top.extent:
        return False
    if MARK.fullmatch(str(first)) and not re.search(r"\d", _text(row)):
        return grid.top.extent == 1  # or else it is a line of a legend
    if any(mark_key(cell) in grid.marks for cell in (rest if grid.top.extent > 1 else row.filled)):
        return True
    if not any(map(stands_for_number, rest)):
        return is_number(first) and (row.extent == grid.top.extent > 2 or not _is_sentence(_text(row)))
    dated = len(rest) == 1 and YEAR.fullmatch(str(rest[0])) and not _is_footnote(str(rows[0].at(0)), 4)
    apart = index > 1 and not rows[index - 1].filled and bool(rows[index - 2].filled)
    if (
        dated
        and grid.delimiter == ","
        and len(str(first).split()) > 3
        and _is_footnote(str(first), 4 if apart else SENTENCE)
    ):
        raise LikecalError(
            f"{grid.place(row)}: {first!r:.40} may be data, or a note with a comma in it. If it is a note, start it "
            "with '# '. If it is data, shorten its label."
        )
    return True


def _is_sentence(text: str, least: int = SENTENCE) -> bool:
    return len(text.split()) >= (2 if re.search(r"\w{5}\.$", text) else 3 if text.endswith(".") else least)


def _is_footnote(text: str, least: int = SENTENCE) -> bool:
    """Of a row that has no data. One with a short label and a missing value is no footnote."""
    return bool(CREDIT.match(text) or LEGEND.match(text) or _is_sentence(text, least)) or (
        bool(NUMBERED.match(text)) and not re.match(r"(?i)\d+ (to|and|or|years?|months?|weeks?|days?)\b", text)
    )


def _without_units(grid: Grid, rows: list[Row], positions: list[int]) -> list[Row]:
    """A row with no label, just under the header, may give the units, or be the header's second row."""
    first = next((index for index, row in enumerate(rows) if row.filled), None)
    if first is None or (row := rows[first]).at(0) != "" or row.number != grid.top.number + 1:
        return rows
    numbers = [as_written(cell) for cell in row.filled if stands_for_number(cell)]
    for position in positions:
        spans = grid.top.at(position + 1) == "" and row.at(position + 1) != "" and row.at(position) != ""
        if spans and all(map(YEAR.fullmatch, numbers)):
            name, part = grid.header.names[position], as_written(row.at(position))
            raise LikecalError(f"{grid.place(row)}: {name!r} spans several columns. Name one, as in '{name} {part}'.")
    below = rows[first + 1 : first + 2]
    units = any(cell != "" and stands_for_number(other.at(at)) for at, cell in enumerate(row.cells) for other in below)
    missing = positions[0] == 0  # the blank is then a value of the main column, and not a label
    return rows[first + 1 :] if units and not numbers and not missing else rows


def _checked(grid: Grid, rows: list[Row], positions: list[int]) -> Iterator[Row]:
    names, gap, begun = grid.header.names, None, False
    named = max(position for position, name in enumerate(names) if name) + 1
    needed = named if grid.delimiter == " " else max(positions) + 1
    for row in rows:
        if not row.filled:
            gap = gap or (row if begun else None)
            continue
        if gap and named == 1:
            raise LikecalError(f"{grid.place(gap)} is blank. Write NA if its value is missing, or remove the row.")
        extra: list[Any] = [cell for cell in row.cells[named:] if cell != ""]
        spilt = extra and (len(row.cells) > len(names) or any(map(readings, extra)))
        if grid.delimiter and (spilt or len(row.cells) < needed):
            fix = "Put quotes round cells that hold the delimiter" if extra else "Write NA for a missing value"
            if not begun and len(row.cells) == named + 1:
                fix = f"Name every column, a first one of row names too. {fix}"
            raise LikecalError(
                f"{grid.place(row)} has {len(row.cells)} cell(s), but the header has {named}: {row.filled[0]!r:.40}, "
                f"... {fix}, start a note with '# ', or give the table's first and last `rows`."
            )
        begun = True
        yield padded(row, len(names))


def padded(row: Row, size: int) -> Row:
    return row if len(row.cells) == size else row._replace(cells=(row.cells + [""] * size)[:size])
