"""Tells a table's columns of numbers from those of names and other text."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from gerk_cli.formats.headings import NO_NAME, is_counter, is_identifier, is_remarks, triplet_places
from gerk_cli.formats.text.cells import is_missing, is_number
from gerk_cli.formats.text.header import are_words, counts, only_first_is_quoted
from gerk_cli.formats.text.records import BLANKS, Dialect, Record


class Key(NamedTuple):
    """Columns that may name the rows."""

    columns: range
    guessed: bool = False


class Columns(NamedTuple):
    margin: int
    """How many empty columns come first."""
    first: int
    """The first column that can be read. Those from the margin up to it name the rows."""
    data: Sequence[int]
    """Those of the whole table as a matrix."""
    text: list[int]
    """Those from `first` on that hold words."""
    keys: list[Key]
    """The likeliest comes first."""


def column_cells(rows: Sequence[Record], column: int) -> list[str]:
    return [row.cells[column] if column < len(row.cells) else "" for row in rows]


def find_columns(rows: Sequence[Record], names: list[str], dialect: Dialect) -> Columns:
    width, margin = len(names), 0
    while len(rows) > 1 and margin < width - 1 and not names[margin] and not any(column_cells(rows, margin)):
        margin += 1
    index = margin
    if any(not NO_NAME.fullmatch(name) for name in names):
        while NO_NAME.fullmatch(names[index]):
            index += 1
    first = index + (index < width - 1 and _names_rows(rows, names[index], index))
    text = [at for at in range(first, width) if _holds_text(rows, names[at], at, dialect)]
    numbers = sorted(set(range(first, width)).difference(text))
    ids = [at for at in numbers if _identifies(rows, names[at], at)]
    if triplet_places([names[at] for at in numbers]) or len(ids) == len(numbers):
        ids = []
    data = sorted(set(numbers).difference(ids)) or range(first, width)
    keys = _keys(rows, names, range(margin, index), sorted([*range(index, first), *text, *ids]), data[0])
    whole = range(data[0], data[-1] + 1)
    return Columns(margin, first, whole if len(whole) == len(data) else data, text, keys)


def _distinct(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells)


def _names_rows(rows: Sequence[Record], name: str, at: int) -> bool:
    labels = column_cells(rows, at)
    if not _distinct(labels) or not (len(rows) > 1 or name):
        return False
    called = is_identifier(name) and not all(is_number(label) or is_missing(label) for label in labels)
    return (
        called
        or are_words(labels)
        or (at == 0 and (only_first_is_quoted(rows) or bool(name and _are_codes(labels))))
    )


def _are_codes(cells: Sequence[str]) -> bool:
    """Whether they are digits that zeros pad to one length, as in 007."""
    padded = any(len(cell) > 2 and cell[0] == "0" for cell in cells)
    return padded and all(cell.isdecimal() and len(cell) == len(cells[0]) for cell in cells)


def _holds_text(rows: Sequence[Record], name: str, at: int, dialect: Dialect) -> bool:
    """Between blanks and under no heading, a word that repeats is rather a unit, or a part of a name."""
    if all(map(is_number, column_cells(rows[:2], at))):
        return False
    cells = column_cells(rows, at)
    if is_remarks(name) and all(map(is_missing, cells)):
        return True
    if not name and (len(rows) == 1 or (dialect.delimiter == BLANKS and not _distinct(cells))):
        return False
    return are_words(cells) and (dialect.delimiter != BLANKS or any(map(str.isalnum, "".join(cells))))


def _identifies(rows: Sequence[Record], name: str, at: int) -> bool:
    """Whether a column of whole numbers is headed as their ids, or as their count and is one."""
    if not (is_identifier(name) or is_counter(name)):
        return False
    cells = column_cells(rows, at)
    indicator = len(cells) > 2 and set(cells) <= {"0", "1"}
    if indicator or not all(cell.isdecimal() for cell in cells):
        return False
    return is_identifier(name) or (len(cells) > 2 and counts(cells))


def _keys(rows: Sequence[Record], names: list[str], index: range, others: list[int], data: int) -> list[Key]:
    """An index comes first unless it only counts, then what is headed as an id, and then text from the left."""
    distinct = [at for at in others if _distinct(column_cells(rows, at))]
    ranked = sorted(distinct, key=lambda at: not is_identifier(names[at]))
    keys = [Key(range(at, at + 1), guessed=at > data and not is_identifier(names[at])) for at in ranked]
    counted = len(index) == 1 and counts(column_cells(rows, index.start))
    if index and not counted:
        return [Key(index), *keys]
    if others and others[0] < data and others[0] not in distinct:
        at = others[0]
        levels = range(at, next(stop for stop in itertools.count(at) if stop not in others))
        repeated = [Key(range(at, at + 1), guessed=not is_identifier(names[at]))]
        if len(levels) > 1 and not any(level in distinct for level in levels):
            repeated.insert(0, Key(levels, guessed=True))
        keys = keys + repeated if any(not key.guessed for key in keys) else repeated + keys
    return keys + [Key(index, guessed=True)] * counted
