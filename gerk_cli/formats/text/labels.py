"""Reads the group of each column of A, as words or numbers."""

import contextlib
import itertools
import math
import re
import unicodedata

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats import compression, detection, spool
from gerk_cli.formats.dense import shape_text
from gerk_cli.formats.lines.blocks import TextFile, quoted
from gerk_cli.formats.lines.numbers import real
from gerk_cli.formats.opening import open_source, split_spec
from gerk_cli.formats.text.cells import is_missing, is_number
from gerk_cli.formats.text.dialect import Dialect, find_dialect, sample
from gerk_cli.formats.text.layout import NO_NAME
from gerk_cli.formats.text.records import BLANKS, Record, records
from gerk_cli.formats.text.source import LONGEST_LINE
from gerk_cli.storage.opening import read_dense
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count, file_label, printable

_MOST_TITLES = 100
_BYTES_A_LABEL = 500


def read_labels(spec: str, workspace: Workspace, n: int) -> tuple[Array, tuple[str, ...]]:
    """The group of each of n columns, numbered from 0, and notes on the reading. The file may have any format."""
    path, name = split_spec(spec)
    label = file_label(path)
    readable = spool.regular_file(path, label, workspace)
    with compression.open_bytes(readable, label) as stream:
        kind = detection.identify(stream.read(detection.HEAD_BYTES), label)
    if kind is detection.TEXT:
        with workspace.borrow("the labels of the groups", _BYTES_A_LABEL * n):
            return _from_text(TextFile(readable, label, workspace, LONGEST_LINE), name, n)
    with contextlib.closing(open_source(spec, "groups", workspace, n)) as source:
        if source.shape != (n, 1):
            raise _mismatch(source.label, f"{shape_text(source.shape)} labels", n)
        return _numbered(read_dense(source, workspace).ravel().tolist()), source.notes


def _numbered(labels: list[object]) -> Array:
    groups: dict[object, int] = {}
    return np.array([groups.setdefault(label, len(groups)) for label in labels], np.int64)


def _mismatch(label: str, found: str, n: int) -> InputError:
    return InputError(
        f"{label} has {found}, but A has {count(n, 'column')}.\nGive one label for each column."
    )


def _from_text(file: TextFile, name: str | None, n: int) -> tuple[Array, tuple[str, ...]]:
    dialect = find_dialect(file, sample(file))
    found = _records(file, dialect, n)
    if name is None and 0 < len(found) < min(n, 3) and found[-1].filled > 1:
        top, cells = found[:-1], [(found[-1].line, cell) for cell in found[-1].cells[: found[-1].filled]]
    else:
        start = _first_row(found, name, n)
        top, cells = found[:start], _column(file, found[:start], found[start:], name, dialect.delimiter)
    if len(cells) != n:
        raise _mismatch(file.label, count(len(cells), "label") + " below its header" * bool(top), n)
    notes = [f"Line {row.line:,} of {file.label} ({quoted(row.text)}) was taken as a header." for row in top]
    keys = _keys(file, cells)
    return _numbered(keys), (*notes, *_lookalikes(file, keys))


def _records(file: TextFile, dialect: Dialect, n: int) -> list[Record]:
    found: list[Record] = []
    seen = 0
    for block in file.blocks(1 << 16, dialect.first_line):
        found += records(file, block.lines(), dialect.delimiter)
        if len(found) > n + _MOST_TITLES:
            raise _mismatch(file.label, f"over {n + _MOST_TITLES:,} lines", n)
        seen += len(block.data)
        file.check_filler(seen, len(found), block.first)
    return found


def _first_row(found: list[Record], name: str | None, n: int) -> int:
    """Above numbers, words are titles. Above words, only the count of lines can show a header."""
    if name is not None:
        return next((at + 1 for at, record in enumerate(found[:_MOST_TITLES]) if name in record.cells), 1)
    numeric = [is_number(record.cells[record.filled - 1]) for record in found]
    titles = len(list(itertools.takewhile(False.__eq__, numeric)))
    if 0 < titles < len(found) and all(numeric[titles:]) and (titles == 1 or len(found) != n):
        return titles
    if len(found) != n + 1:
        return 0
    top = found[0].cells
    # pandas calls a column without a name 0.
    return int(not top[0] or top == ["0"] or (not numeric[0] and all(top != row.cells for row in found[1:])))


def _column(
    file: TextFile, top: list[Record], rows: list[Record], name: str | None, delimiter: str
) -> list[tuple[int, str]]:
    width = max((row.filled for row in rows), default=1)
    names = top[-1].cells if top else []
    indexed = len(names) == width - 1 and all(row.text.lstrip().startswith('"') for row in rows)
    names = [""] * indexed + names
    if name is not None:
        if name not in names:
            listed = ", ".join(quoted(cell) for cell in names[:20] if cell)
            raise InputError(
                f"{file.label} has no column named {printable(name)}.\nIts first line has {listed}."
            )
        column = names.index(name)
    elif width <= 1 or (width == 2 and names and NO_NAME.fullmatch(names[0])):
        column = width - 1
    elif delimiter == BLANKS and not any(is_number(row.cells[0]) for row in rows):
        return [(row.line, " ".join(row.cells)) for row in rows]
    else:
        raise InputError(
            f"{file.label} has {width:,} columns, but the labels of the groups are one.\n"
            f"Give it a header, and name the column, as in {file.label}:group."
        )
    return [(row.line, row.cells[column] if column < len(row.cells) else "") for row in rows]


def _keys(file: TextFile, cells: list[tuple[int, str]]) -> list[object]:
    """Numbers are compared by value, and long ones as text. Among words, NA may be a name."""
    numeric = all(is_number(cell) or is_missing(cell) for _, cell in cells)
    keys: list[object] = []
    for line, cell in cells:
        value, cell = real(cell), unicodedata.normalize("NFC", " ".join(cell.split()))
        if not cell or (numeric and (is_missing(cell) or not math.isfinite(value or 0))):
            raise file.fault(line, "a label is missing", "Give each column of A a group.")
        keys.append(value if numeric and value is not None and abs(value) < 1 << 53 else cell)
    return keys


def _lookalikes(file: TextFile, keys: list[object]) -> list[str]:
    """A note on the first two labels that differ only in case or punctuation, as a slip of the hand would."""
    spellings: dict[str, str] = {}
    for key in (key for key in dict.fromkeys(keys) if isinstance(key, str)):
        letters = re.sub(r"\W", "", unicodedata.normalize("NFKC", key).casefold())
        if letters and (other := spellings.setdefault(letters, key)) != key:
            return [f"{quoted(other)} and {quoted(key)} in {file.label} were taken as different groups."]
    return []
