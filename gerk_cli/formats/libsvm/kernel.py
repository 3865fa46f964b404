"""The compiled parser of a block of regular lines. It declines any block that holds something else."""

import numpy as np

from gerk_cli.compiled import Pointer, kernel
from gerk_cli.formats.lines.decimal_kernel import read_digits, read_real

TAB, LINE_FEED, SPACE, HASH, COLON, POINT = b"\t\n #:."
Q, I, D = b"qid"  # noqa: E741
FIRST_CAPITAL, LAST_CAPITAL = b"AZ"
DECLINED = -1
LARGEST_INDEX = (1 << 31) - 1
"""LIBSVM itself keeps an index in a C int."""

_MOST_INDEX_DIGITS = 10


def _next_cell(text: Pointer, end: int) -> int:
    """The start of the cell after one that ends at `end`, or the end of the line."""
    at = end
    while text[at] == SPACE or text[at] == TAB:
        at += 1
    # A capital after the mark may start a spreadsheet's error.
    if text[at] == HASH and not FIRST_CAPITAL <= text[at + 1] <= LAST_CAPITAL:
        while text[at] != LINE_FEED:
            at += 1
    return at


def _after_query(text: Pointer, at: int) -> int:
    if text[at] == Q and text[at + 1] == I and text[at + 2] == D and text[at + 3] == COLON:
        return _next_cell(text, read_digits(text, at + 4, np.uint64(0))[0])
    return at


@kernel
def parse_pairs(
    text: Pointer,
    size: int,
    fives: Pointer,
    scales: Pointer,
    labels: Pointer,
    ends: Pointer,
    indices: Pointer,
    values: Pointer,
) -> int:
    """Returns the count of rows. There is room for a row a line and an entry a colon, and the text ends a line.

    A number takes all the digits that follow it, so a cell that touches it does not start like an index.
    """
    at = rows = entries = 0
    while at < size:
        at = _next_cell(text, at)
        if text[at] != LINE_FEED:
            at, label = read_real(text, at, size, POINT, fives, scales)
            if at < 0:
                return DECLINED
            at, previous = _after_query(text, _next_cell(text, at)), -1
            while text[at] != LINE_FEED:
                end, digits = read_digits(text, at, np.uint64(0))
                index = int(np.int64(digits))
                if not 0 < end - at <= _MOST_INDEX_DIGITS or text[end] != COLON:
                    return DECLINED
                end, value = read_real(text, end + 1, size, POINT, fives, scales)
                if end < 0 or not previous < index <= LARGEST_INDEX:
                    return DECLINED
                indices[entries], values[entries] = index, value
                at, previous, entries = _next_cell(text, end), index, entries + 1
            labels[rows], ends[rows] = label, entries
            rows += 1
        at += 1
    return rows
