"""Finds where a table's numbers are: below any titles and headers, and beside any names."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from gerk_cli.errors import InputError
from gerk_cli.formats.lines.blocks import TextFile, quoted
from gerk_cli.formats.text.cells import is_missing, is_number, is_unit, is_word
from gerk_cli.formats.text.columns import Columns, column_cells, find_columns
from gerk_cli.formats.text.header import Odds, are_words, find_names, header_odds, name_pattern
from gerk_cli.formats.text.records import Dialect, Record, is_comment, readable_records
from gerk_cli.formats.text.sample import Lines

_DECIMAL = re.compile(r"[-+]?\d*\.\d+?(?:[eEdD][-+]\d\d|(?![\deEdD]))")


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    skipped: list[Record]
    """The titles and headers."""
    rows: list[Record]
    """The first rows of data."""
    names: list[str]
    """One for each column; empty where there is none."""
    columns: Columns
    width: int
    """How many columns there are, not counting empty ones at the end."""
    odds: Odds
    """That the first line with numbers is a header."""
    has_numeric_header: bool
    """Whether that line was taken as one."""


def find_layout(
    file: TextFile, lines: Lines, dialect: Dialect, header: bool | None = None, marked: bool = True
) -> Layout:
    """`header` settles whether the first line with numbers is one. Without `marked`, no row starts with # or %."""
    layout = _layout(file, lines, dialect, header)
    if not marked or not layout.columns.first or not are_words(column_cells(layout.rows, 0)):
        return layout
    dialect = dataclasses.replace(dialect, is_row=_MarkedRows(layout))
    if any(is_comment(line) for _, line in lines):
        return _layout(file, lines, dialect, header)
    return dataclasses.replace(layout, dialect=dialect)


def _layout(file: TextFile, lines: Lines, dialect: Dialect, header: bool | None) -> Layout:
    found = readable_records(file, lines, dialect)
    numeric = _numeric_columns(file, found)
    start = _first_row(found, numeric)
    odds = header_odds(found[start], found[start + 1 :])
    taken = bool(odds) and (odds == Odds.SURE if header is None else header)
    start += taken
    start += _names_the_index(found[:start], found[start:])
    skipped, rows = found[:start], found[start:]
    full = [row for row in rows if len(row.cells) == len(numeric)] or rows
    width = max(1, *(row.filled for row in full))
    names = find_names(file, lines, skipped, rows, width, dialect)
    width = max(width, len(names))
    names += [""] * (width - len(names))
    return Layout(dialect, skipped, rows, names, find_columns(rows, names, dialect), width, odds, taken)


class _MarkedRows:
    """Tells a row named "% fat" from a comment, and from a row that was put out of use with a #."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._top = layout.skipped[-1].line if layout.skipped else 0
        self._patterns = {name_pattern(row.cells[0]) for row in layout.rows}

    def __call__(self, record: Record) -> bool:
        layout, name = self._layout, record.cells[0].lstrip("#% ")
        if record.line <= self._top or len(record.cells) != len(layout.rows[0].cells) or not name:
            return False
        if name_pattern(name) in self._patterns or not all(
            is_number(record.cells[at]) for at in layout.columns.data
        ):
            return False
        return (
            bool(layout.skipped) or record.line > layout.rows[0].line or not header_odds(record, layout.rows)
        )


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
            "Give a table of numbers without units, parted by commas, semicolons, tabs or spaces. "
            "Quote any names that start with # or %.",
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
        if _is_misparted(record, numeric):
            break
        described = any(map(is_word, cells[:1])) and (start < header or _is_setting(record, numeric, width))
        # The size of the table, as in a GCT file.
        sized = start + 1 == header and len(cells) == 2 < width and all(map(str.isdecimal, cells))
        if any(map(is_number, cells)) and not (described or sized):
            break
    while start > 1 and _is_damaged(found[start - 1], found[start - 2], numeric):
        start -= 1
    return start + (0 < start < regular and _is_ruler(found[start]))


def _names_the_index(above: Sequence[Record], rows: Sequence[Record]) -> bool:
    """Under headings of several levels, pandas gives the name of the index a line of its own."""
    levels = len(above) > 1 and all(record.filled == len(rows[0].cells) for record in above)
    return levels and len(rows) > 1 and rows[0].filled == 1 < len(rows[0].cells) and not above[-1].cells[0]


def _is_ruler(record: Record) -> bool:
    """Dashes under a header stand for no unit. A row of data would have a name, or a value."""
    return len(record.cells) > 1 and all(not cell.strip("-–—") for cell in record.cells)


def _is_heading(record: Record) -> bool:
    return not any(map(is_number, record.cells)) and not all(map(is_missing, record.cells))


def _is_misparted(record: Record, numeric: tuple[bool, ...]) -> bool:
    """Whether it has the numbers of a row and little else, although they touch or another mark parts them."""
    if len(record.cells) == len(numeric) or sum(numeric) < 2:
        return False
    if all(map(is_number, parts := re.split(r"[\s,;|]+", record.text.strip())[not numeric[0] :])):
        return len(parts) == sum(numeric) and (numeric[0] or len(record.cells) == 1 and "." in record.text)
    rest, decimals = _DECIMAL.subn("", record.text)
    return decimals > 1 and not re.search(r"[^\W\d]", rest)


def _is_damaged(record: Record, above: Record, numeric: tuple[bool, ...]) -> bool:
    """Whether a line below a header is a row of data with a fault, and not one more header."""
    if len(numeric) == 1 and re.search(r"\d[.,]\d", record.text):
        return True
    cells = list(itertools.compress(record.cells, numeric))
    headed = len(above.cells) == len(record.cells) > 1 and above.filled >= record.filled
    if headed and len(cells) == 1 and record.cells[0] and re.search(r"\s[-+−]?[\d.,]*\d$", cells[0]):
        return True
    return not any(is_word(cell) or is_unit(cell) for cell in cells)


def _is_setting(record: Record, numeric: tuple[bool, ...], width: int) -> bool:
    """Whether a line that starts with a word, such as "Run 3", is unlike the rows."""
    if numeric[0]:
        return record.filled != width
    return len(record.cells) != len(numeric) and record.filled < width
