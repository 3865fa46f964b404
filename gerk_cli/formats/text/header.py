"""Recognises a header, and takes the names of the columns from it."""

import dataclasses
import enum
import re
from collections.abc import Sequence

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.headings import is_identifier
from gerk_cli.formats.lines.blocks import TextFile
from gerk_cli.formats.text.cells import is_missing, is_number, is_text, is_word, number
from gerk_cli.formats.text.records import BLANKS, Dialect, Record, is_comment, records
from gerk_cli.formats.text.sample import Lines

_MARKED = re.compile(r"\d[.,eE]")
_WHOLE_WITH_MARK = re.compile(r"\d[.,]0$")
_R_NAME = re.compile(r"[^\W\d][\w.]*")
_FEWEST_ROWS = 3
"""Fewer rows say nothing about the range or the look of a column."""


class Odds(enum.IntEnum):
    """That a line with numbers in it is a header. The length of b decides between all but the first and last."""

    NONE = 0
    POSSIBLE = 1
    LIKELY = 2
    SURE = 3


def counts(cells: Sequence[str], starts: Sequence[int] = (0, 1)) -> bool:
    """Whether they are consecutive whole numbers from one of `starts`."""
    return any(all(cell == str(start + at) for at, cell in enumerate(cells)) for start in starts)


def header_odds(record: Record, below: Sequence[Record]) -> Odds:
    """For the first line that has numbers, which may be wavelengths, years or the count that pandas writes."""
    if not below:
        return Odds.NONE
    if _is_counting_header(record, below) or _leaves_out_row_names(record, below):
        return Odds.SURE
    cells = record.cells[: record.filled]
    words = [at for at, cell in enumerate(cells) if not is_number(cell)]
    odds = _unlike_rows(record, below)
    if any(is_number(cell) for at in words for cell in below[0].cells[at : at + 1]):
        # With a word above a number it is not a row, so it is a header or a fault.
        named = all(is_word(cells[at]) or at == 0 == len(cells[at]) for at in words)
        several = len(cells) - len(words) > 1
        return Odds.SURE if named and several and (odds or is_identifier(cells[0])) else Odds.NONE
    if counts(cells, [0]):
        return Odds.LIKELY if len(cells) > 2 and not _rises_evenly(_values(below[0].cells)) else Odds.POSSIBLE
    if words == [0] and len(below) >= _FEWEST_ROWS and _is_odd_name(cells[0], below):
        odds = max(odds, Odds.POSSIBLE)
    return Odds.SURE if odds and words and is_identifier(cells[0]) else odds


def name_pattern(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _is_odd_name(name: str, below: Sequence[Record]) -> bool:
    """Whether it stands above names of one pattern, as `sample` does above s1, s2 and s3."""
    patterns = {name_pattern(row.cells[0]) for row in below}
    return len(patterns) == 1 and "0" in patterns.pop() and name == name_pattern(name) and "0" not in name


def _unlike_rows(record: Record, below: Sequence[Record]) -> Odds:
    """Headings differ from each other, and from the rows in their look, their size or their even steps."""
    places = [at for at, cell in enumerate(record.cells) if is_number(cell)]
    rows = [[row.cells[at] for at in places] for row in below if len(row.cells) == len(record.cells)]
    cells = [record.cells[at] for at in places]
    if len(rows) < _FEWEST_ROWS or not cells or len(set(cells)) < len(cells):
        return Odds.NONE
    top = _values(cells)
    marked = sum(bool(_MARKED.search(cell)) for row in rows for cell in row)
    bare = all(cell.isdecimal() for cell in cells) and 2 * marked > len(rows) * len(cells)
    with np.errstate(all="ignore"):
        values = np.array([_values(row) for row in rows])
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        far = bool(np.all((top > 2 * high - low) | (top < 2 * low - high)))
        ordered = len(top) > 2 and abs(np.sign(np.diff(top)).sum()) == len(top) - 1
    even = len(top) > 3 and _rises_evenly(top) and not _rises_evenly(values[0])
    if ordered and (far or (bare and even)):
        return Odds.LIKELY
    return Odds.POSSIBLE if even or (bare and (far or len(top) > 1)) else Odds.NONE


def _values(cells: Sequence[str]) -> Array:
    found = (number(cell, "," if "," in cell else ".") for cell in cells)
    return np.array([np.nan if value is None else value.real for value in found])


def _rises_evenly(values: Array) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return bool(np.allclose(steps, steps[:1], atol=0))


def _leaves_out_row_names(record: Record, below: Sequence[Record]) -> bool:
    """R's header is one cell short. So may a line be that states the size of the table, or a damaged row."""
    if not all(len(row.cells) == len(record.cells) + 1 for row in below) or len(below) < 2:
        return False
    size = [str(len(below)), str(len(record.cells) + 1)]
    distinct = len(set(record.cells)) == len(record.cells) and all(map(is_number, record.cells))
    return distinct and record.cells != size and _has_row_names(record, below)


def _is_counting_header(record: Record, below: Sequence[Record]) -> bool:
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
    dialect: Dialect,
) -> list[str]:
    """The names from the header or, as numpy.savetxt writes them, from a comment. Empty if none fit."""
    if skipped:
        return _header_names(skipped, rows, width, dialect.delimiter)
    comments = [(at, line.lstrip("#% ")) for at, line in lines if at < rows[0].line and is_comment(line)]
    plain = dataclasses.replace(dialect, is_row=None)
    for record in records(file, [(at, line) for at, line in comments[-1:] if '"' not in line], plain):
        # A column headed # numbers the rows.
        cells = record.cells[not record.cells[0] :]
        if len(cells) == width and all(map(is_word, cells)):
            return cells
        if len(record.cells) == width and all(map(is_word, cells)) and counts([row.cells[0] for row in rows]):
            return record.cells
    return []


def _header_names(skipped: Sequence[Record], rows: Sequence[Record], width: int, delimiter: str) -> list[str]:
    last = skipped[-1]
    if width == 1 and delimiter == BLANKS:
        return last.cells if len(last.cells) == 1 else [last.text.strip()]
    if len(last.cells) == width - 1 and _has_row_names(last, rows):
        return ["", *last.cells]
    if not last.cells[0] and last.filled == width and counts([row.cells[0] for row in rows], [0]):
        return last.cells[:width]
    fitting: list[Record] = []
    for record in reversed(skipped):
        if not width <= len(record.cells) or record.filled > len(rows[0].cells):
            break
        if fitting and (width == 1 or record.line + 1 != fitting[-1].line):
            break
        fitting.append(record)
    # Names stand above their units, but below the gappy titles of groups of columns.
    best = max(reversed(fitting), key=lambda record: _headings(record, record is last), default=None)
    return best.cells[: best.filled] if best else []


def _headings(record: Record, last: bool) -> int:
    """Above the last line of a header, a cell that starts with a digit is rather part of a title."""
    return sum(bool(cell) and (last or not cell[0].isdigit()) for cell in record.cells[1:])


def are_words(cells: Sequence[str]) -> bool:
    """Whether a column is text. Among names that all differ, a few may look like numbers."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if any(map(is_number, filled)) and len(set(filled)) < len(filled):
        return False
    return 2 * sum(map(is_text, filled)) > len(filled)


def only_first_is_quoted(rows: Sequence[Record]) -> bool:
    """R quotes the names of the rows, also where they are numbers. A number with a mark may need its quotes."""
    return all(re.fullmatch(r'\s*"[^".,]*"[^"]+', row.text) for row in rows)


def _has_row_names(header: Record, rows: Sequence[Record]) -> bool:
    """R's write.table puts no cell at all above the names of the rows."""
    labels = [row.cells[0] for row in rows]
    if only_first_is_quoted(rows):
        return True
    if counts(labels) and (len(header.cells) > 1 or header.cells[0] in ("x", "V1", "0")):
        return True
    return are_words(labels) or (is_from_r(header, rows) and _is_no_title(header, rows))


def is_from_r(header: Record, rows: Sequence[Record]) -> bool:
    """Whether it may be R's header above the numbers that rows keep when they are filtered or sorted."""
    labels = [row.cells[0] for row in rows]
    numbered = len(set(labels)) == len(labels) > 2 and all(map(str.isdecimal, labels))
    return (
        numbered and len(header.cells) == len(rows[0].cells) - 1 and all(map(_R_NAME.fullmatch, header.cells))
    )


def _is_no_title(header: Record, rows: Sequence[Record]) -> bool:
    """A title is often a word or two. R parts cells by one mark, and calls columns without names V1, V2."""
    if header.cells[0] == "V1" or (len(header.cells) > 1 and " " not in header.text):
        return True
    tight = all(row.text == " ".join(row.cells) for row in rows)
    return len(header.cells) > 2 and tight and any(_MARKED.search(row.text) for row in rows)
