"""Finds where a table's numbers are: below any titles and headers, and beside any index column."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from gerk_cli.errors import InputError
from gerk_cli.formats.lines.blocks import TextFile, quoted
from gerk_cli.formats.text.cells import is_missing, is_number, is_word
from gerk_cli.formats.text.dialect import Lines
from gerk_cli.formats.text.header import find_names, is_counting_header, only_first_is_quoted
from gerk_cli.formats.text.records import Record, records

# What pandas, R and readr call an index column that had no name.
NO_NAME = re.compile(r"|row\.?names|Unnamed: ?\d+|\.\.\.1")


@dataclass(frozen=True)
class Layout:
    skipped: list[Record]
    """The titles and headers."""
    rows: list[Record]
    """The first rows of data."""
    names: list[str]
    """One for each column; empty where there is none."""
    margin: int
    """How many empty columns come first."""
    first: int
    """The first column of data. Those from the margin up to it name the rows."""
    width: int
    """How many columns there are, not counting empty ones at the end."""


def find_layout(file: TextFile, lines: Lines, delimiter: str, counting_header: bool | None = None) -> Layout:
    """`counting_header` settles whether a first row of 0, 1, 2, … is the header that pandas writes."""
    found = _whole_records(file, lines, delimiter)
    numeric = _numeric_columns(file, found)
    start = _first_row(found, numeric)
    if start + 1 < len(found):
        start += (
            is_counting_header(found[start], found[start + 1 :])
            if counting_header is None
            else counting_header
        )
    skipped, rows = found[:start], found[start:]
    full = [row for row in rows if len(row.cells) == len(numeric)] or rows
    width = max(1, *(row.filled for row in full))
    names = find_names(file, lines, skipped, rows, width, delimiter)
    width = max(width, len(names))
    names += [""] * (width - len(names))
    margin = 0
    while len(rows) > 1 and margin < width - 1 and not names[margin] and not any(_column(rows, margin)):
        margin += 1
    return Layout(skipped, rows, names, margin, _first_column(rows, names, margin), width)


def _whole_records(file: TextFile, lines: Lines, delimiter: str) -> list[Record]:
    """The sample may end inside quotes. A fault below the first numbers is left for the full reading to find."""
    found: list[Record] = []
    try:
        for record in records(file, lines, delimiter):
            found.append(record)  # noqa: PERF402
    except InputError:
        if not any(is_number(cell) for record in found[-1:] for cell in record.cells):
            raise
    return found


def _numeric_columns(file: TextFile, found: Sequence[Record]) -> tuple[bool, ...]:
    """Which cells are numbers, in the kind of line that holds the most numbers."""
    kinds: Counter[tuple[bool, ...]] = Counter()
    for record in reversed(found):
        kind = tuple(map(is_number, record.cells))
        kinds[kind] += sum(kind)
    if not found:
        raise InputError(
            f"{file.label} holds only comments and empty lines.\nCheck the program that wrote it."
        )
    if not kinds.total():
        raise file.fault(
            found[-1].line,
            f"{quoted(found[-1].text)} is not a row of numbers, and nor is any line above it",
            "Give a table of numbers without units, parted by commas, semicolons, tabs or spaces.",
        )
    return kinds.most_common(1)[0][0]


def _first_row(found: Sequence[Record], numeric: tuple[bool, ...]) -> int:
    """The first line that was meant as data, even if it is damaged."""
    regular = next(at for at, record in enumerate(found) if tuple(map(is_number, record.cells)) == numeric)
    width = found[regular].filled
    header = max((at for at in range(regular) if _is_heading(found[at])), default=0)
    for start, record in enumerate(found):
        cells = [cell for cell in record.cells if cell]
        if start == regular or (all(map(is_missing, cells)) and start >= header):
            break
        described = any(map(is_word, cells[:1])) and (start < header or _is_setting(record, numeric, width))
        if any(map(is_number, cells)) and not described:
            break
    while start > 1 and _is_damaged(found[start - 1], numeric):
        start -= 1
    return start


def _is_heading(record: Record) -> bool:
    return not any(map(is_number, record.cells)) and not all(map(is_missing, record.cells))


def _is_damaged(record: Record, numeric: tuple[bool, ...]) -> bool:
    """Whether a line below a header is a row of data with a fault, and not one more header."""
    if len(numeric) == 1 and re.search(r"\d[.,]\d", record.text):
        return True
    return not any(map(is_word, itertools.compress(record.cells, numeric)))


def _is_setting(record: Record, numeric: tuple[bool, ...], width: int) -> bool:
    """Whether a line that starts with a word, such as "Run 3", is unlike the rows."""
    if numeric[0]:
        return record.filled != width
    return len(record.cells) != len(numeric) and record.filled < width


def _column(rows: Sequence[Record], column: int) -> list[str]:
    return [row.cells[column] if column < len(row.cells) else "" for row in rows]


def _first_column(rows: Sequence[Record], names: list[str], margin: int) -> int:
    first = margin
    if any(not NO_NAME.fullmatch(name) for name in names):
        while NO_NAME.fullmatch(names[first]):
            first += 1
    labels = _column(rows, first)
    distinct = len(set(labels)) == len(labels) and (len(rows) > 1 or bool(names[first]))
    are_names = distinct and (all(map(is_word, labels)) or (first == 0 and only_first_is_quoted(rows)))
    return first + (first < len(names) - 1 and are_names)
