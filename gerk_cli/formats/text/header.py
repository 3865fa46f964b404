"""Recognises a header, and takes the names of the columns from it."""

import re
from collections.abc import Sequence

from gerk_cli.formats.lines.blocks import TextFile
from gerk_cli.formats.text.cells import is_number, is_word
from gerk_cli.formats.text.dialect import Lines
from gerk_cli.formats.text.records import BLANKS, Record, is_comment, records

_MARKED = re.compile(r"\d[.,eE]")
_WHOLE_WITH_MARK = re.compile(r"\d[.,]0$")


def counts(cells: Sequence[str], starts: Sequence[int] = (0, 1)) -> bool:
    """Whether they are consecutive whole numbers from one of `starts`."""
    return any(all(cell == str(start + at) for at, cell in enumerate(cells)) for start in starts)


def is_counting_header(record: Record, below: Sequence[Record]) -> bool:
    """Whether a line with numbers in it is clearly a header, such as pandas writes for columns without names."""
    cells = record.cells[: record.filled]
    numbers = [cell for cell in cells if is_number(cell)]
    labels = [row.cells[0] for row in below]
    if not numbers:
        return False
    if not cells[0]:
        return any(labels) and (counts(numbers, [0]) or counts(labels) or all(map(is_word, labels)))
    if len(numbers) < len(cells):
        return _names_columns(cells, numbers, below)
    if not counts(cells, [0]):
        return False
    # A program that writes 3.0 in a column would not write a bare 0 at its top.
    columns = list(zip(*(row.cells[: len(cells)] for row in below), strict=False))
    marked = [column for column in columns if all(map(_MARKED.search, column))]
    shown = any(_WHOLE_WITH_MARK.search(cell) for column in marked for cell in column)
    return shown or len(marked) == len(cells) > 1 or all(len(row.cells) == len(cells) + 1 for row in below)


def _names_columns(cells: list[str], numbers: list[str], below: Sequence[Record]) -> bool:
    """Whether words and numbers together, as in `id,0,1,2` or `country,2020,2021`, name the columns."""
    if len(numbers) < 2 or not re.fullmatch(r"[0-9]{1,4}", numbers[0]):
        return False
    words = [at for at, cell in enumerate(cells) if is_word(cell)]
    if len(words) + len(numbers) < len(cells) or not counts(numbers, [int(numbers[0])]):
        return False
    if any(is_number(cell) for at in words for cell in below[0].cells[at : at + 1]):
        return numbers[0] == "0" or len(numbers[0]) == 4
    # Years, unless the row below is much like them.
    values = [cell for cell in below[0].cells if is_number(cell)]
    return len(numbers[0]) == 4 and not all(len(cell) == 4 and cell.isdecimal() for cell in values)


def find_names(
    file: TextFile,
    lines: Lines,
    skipped: Sequence[Record],
    rows: Sequence[Record],
    width: int,
    delimiter: str,
) -> list[str]:
    """The names from the header or, as numpy.savetxt writes them, from a comment. Empty if none fit."""
    if skipped:
        return _header_names(skipped, rows, width, delimiter)
    comments = [(at, line.lstrip("#% \t")) for at, line in lines if at < rows[0].line and is_comment(line)]
    for record in records(file, [(at, line) for at, line in comments[-1:] if '"' not in line], delimiter):
        if len(record.cells) == width and all(map(is_word, record.cells)):
            return record.cells
    return []


def _header_names(skipped: Sequence[Record], rows: Sequence[Record], width: int, delimiter: str) -> list[str]:
    last = skipped[-1]
    if width == 1 and delimiter == BLANKS:
        return last.cells if len(last.cells) == 1 else [last.text.strip()]
    if len(last.cells) == width - 1 and _has_row_names(last, rows):
        return ["", *last.cells]
    fitting: list[Record] = []
    for record in reversed(skipped):
        if not width <= len(record.cells) or record.filled > len(rows[0].cells):
            break
        if fitting and (width == 1 or record.line + 1 != fitting[-1].line):
            break
        fitting.append(record)
    # Names stand above their units, but below the gappy titles of groups of columns.
    best = max(reversed(fitting), key=lambda record: sum(map(bool, record.cells[1:])), default=None)
    return best.cells[: best.filled] if best else []


def only_first_is_quoted(rows: Sequence[Record]) -> bool:
    """R quotes the names of the rows, also where they are numbers. A number with a mark may need its quotes."""
    return all(re.fullmatch(r'\s*"[^".,]*"[^"]+', row.text) for row in rows)


def _has_row_names(header: Record, rows: Sequence[Record]) -> bool:
    """R's write.table puts no cell at all above the names of the rows."""
    labels = [row.cells[0] for row in rows]
    if only_first_is_quoted(rows):
        return True
    return all(map(is_word, labels)) or (
        counts(labels) and (len(header.cells) > 1 or header.cells[0] in ("x", "V1", "0"))
    )
