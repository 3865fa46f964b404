"""The compiled parser of a block of regular lines. It declines any block that holds something else."""

import numpy as np

from gerk_cli.compiled import Pointer, kernel
from gerk_cli.formats.lines.decimal_kernel import read_digits, read_real

NUMBER, INDEX, TEXT, EMPTY = range(4)
"""What a column holds. An index is a run of digits, and the last two kinds are stored as NaN."""

TAB, LINE_FEED, SPACE, QUOTE, HASH, PERCENT = b'\t\n "#%'
DECLINED = -1

_MOST_INDEX_DIGITS = 15


def _skip_blanks(text: Pointer, at: int, delimiter: int) -> int:
    while text[at] == SPACE or (text[at] == TAB and delimiter != TAB):
        at += 1
    return at


def _skip_text(text: Pointer, at: int, delimiter: int) -> int:
    """The end of a cell that is not needed, or of what a pair of quotes holds if `delimiter` is the quote."""
    while text[at] != delimiter and text[at] != LINE_FEED and (text[at] != TAB or delimiter != SPACE):
        at += 1
    return at


def _read_cell(
    text: Pointer, at: int, size: int, kind: int, delimiter: int, point: int, fives: Pointer, scales: Pointer
) -> tuple[int, float]:
    if kind == INDEX:
        end, index = read_digits(text, at, np.uint64(0))
        return end if 0 < end - at <= _MOST_INDEX_DIGITS else DECLINED, float(np.int64(index))
    if kind == NUMBER:
        return read_real(text, at, size, point, fives, scales)
    return _skip_text(text, at, delimiter) if kind == TEXT else at, np.nan


@kernel
def parse_rows(
    text: Pointer,
    size: int,
    kinds: Pointer,
    width: int,
    delimiter: int,
    point: int,
    table: bool,
    fives: Pointer,
    scales: Pointer,
    out: Pointer,
    capacity: int,
) -> int:
    """Fills `out` by rows, and returns their count. The text ends in a line feed.

    A space as the delimiter stands for any run of blanks. A table may have quotes, and other text % comments.
    """
    at = rows = 0
    while at < size:
        at = _skip_blanks(text, at, delimiter)
        if text[at] == PERCENT or text[at] == HASH:
            if table or text[at] == HASH:
                return DECLINED
            at = _skip_text(text, at, LINE_FEED)
        if text[at] == LINE_FEED:
            at += 1
            continue
        if rows == capacity:
            return DECLINED
        for column in range(width):
            quote = 1 if table and text[at] == QUOTE else 0
            closer = QUOTE if quote else delimiter
            mark = DECLINED if point == closer else point
            end, value = _read_cell(text, at + quote, size, kinds[column], closer, mark, fives, scales)
            if end < 0 or (quote and text[end] != QUOTE):
                return DECLINED
            out[rows * width + column] = value
            at = _skip_blanks(text, end + quote, delimiter)
            if column == width - 1:
                break
            if delimiter != SPACE and text[at] == delimiter:
                at = _skip_blanks(text, at + 1, delimiter)
            elif delimiter != SPACE or at == end + quote or text[at] == LINE_FEED:
                return DECLINED
        if text[at] != LINE_FEED:
            return DECLINED
        at += 1
        rows += 1
    return rows
