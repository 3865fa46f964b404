"""Blocks of lines as rows of a sparse matrix, each with its label."""

import array
import math
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.libsvm.dialect import Dialect
from gerk_cli.formats.libsvm.kernel import LARGEST_INDEX, parse_pairs
from gerk_cli.formats.lines.blocks import Block, TextFile, quoted
from gerk_cli.formats.lines.decimal_kernel import tables
from gerk_cli.formats.lines.numbers import real

_PYTHON_BYTES_A_CHARACTER = 50
"""A line as strings of one cell each, several times over."""


class Rows(NamedTuple):
    labels: Array
    ends: Array
    """The count of entries up to the end of each row."""
    indices: Array
    """As the file has them."""
    values: Array


def compiled_rows(block: Block, dialect: Dialect) -> Rows | None:
    """None if the block holds a line that Python must look at."""
    if dialect.words:
        return None
    data = block.data
    if dialect[:2] != (" ", "."):
        marks = (dialect.delimiter + ",." * (dialect.point == ",")).encode()
        data = data.translate(bytes.maketrans(marks, b" .,"[: len(marks)]))
    text, room = np.frombuffer(data, np.uint8), data.count(b":")
    out = np.empty(block.height), np.empty(block.height, np.int64), np.empty(room, np.int32), np.empty(room)
    if (rows := parse_pairs(text, len(text), *tables(), *out)) < 0:
        return None
    entries = out[1][rows - 1] if rows else 0
    return Rows(out[0][:rows], out[1][:rows], out[2][:entries], out[3][:entries])


def python_rows(block: Block, dialect: Dialect, file: TextFile) -> Rows:
    labels, ends, indices, values = array.array("d"), array.array("q"), array.array("i"), array.array("d")
    longest = max(map(len, block.data.split(b"\n")))
    with file.workspace.borrow("long lines of text", _PYTHON_BYTES_A_CHARACTER * longest):
        for number, line in block.lines():
            tokens, words = dialect.tokens(line)
            if tokens or words:
                labels.append(_label(tokens, words, dialect, number, file))
                entries = _entries(tokens[1:], number, file)
                indices.extend(entries)
                values.extend(entries.values())
                ends.append(len(values))
    return Rows(*map(np.array, (labels, ends, indices, values)))


def _label(tokens: list[str], words: list[str], dialect: Dialect, number: int, file: TextFile) -> float:
    if len(words) > dialect.words:
        problem = f"{quoted(words[-1])} is neither a label nor a pair of index:value"
        raise file.fault(number, problem, "Correct it, or put # before a remark.")
    if not tokens or (label := real(tokens[0])) is None:
        problem = f"the row starts with {quoted((tokens or words)[0])}, not with a number as its label"
        raise file.fault(number, problem, "Start each row with one number, which is its entry of b.")
    return label


def _entries(pairs: list[str], number: int, file: TextFile) -> dict[int, float]:
    entries: dict[int, float] = {}
    for pair in pairs:
        digits, _, text = pair.partition(":")
        if not digits.isdecimal() or (value := real(text)) is None:
            raise file.fault(number, f"{quoted(pair)} is not a pair of index:value", "Correct it.")
        if not math.isfinite(value):
            raise file.fault(number, f"{quoted(pair)} has no finite value", "Correct it, or remove the row.")
        if float(digits) > LARGEST_INDEX:
            raise file.fault(
                number, f"{quoted(pair)} has an index over {LARGEST_INDEX:,}", "Renumber the columns."
            )
        if (index := int(float(digits))) in entries:
            raise file.fault(number, f"the index {index} comes twice", "Give each column one value in a row.")
        entries[index] = value
    return entries
