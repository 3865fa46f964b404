"""Reads labels, as words or numbers: the group of each column of A, or the fold of each row."""

import itertools
import math
import os
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats import compression, detection, spool
from gerk_cli.formats.headings import NO_NAME
from gerk_cli.formats.lines.blocks import TextFile, quoted
from gerk_cli.formats.lines.numbers import real
from gerk_cli.formats.opening import split_spec
from gerk_cli.formats.text.cells import is_missing, is_number
from gerk_cli.formats.text.columns import column_cells
from gerk_cli.formats.text.dialect import dialect_of_words
from gerk_cli.formats.text.header import counts
from gerk_cli.formats.text.reader import LONGEST_LINE
from gerk_cli.formats.text.records import BLANKS, Dialect, Record, records
from gerk_cli.formats.text.row_names import unguarded
from gerk_cli.formats.text.sample import sample
from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.source import Source
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count, file_label, printable

_MOST_TITLES = 100
_BYTES_A_LABEL = 500
_LABELLED = {"groups": "column", "folds": "row"}


def text_labels(
    spec: str, workspace: Workspace, n: int, role: str, known: Sequence[str] = ()
) -> Source | None:
    """n labels as numbers from 0; None if the file is not text. A column with `known` names names its rows."""
    path, name = split_spec(spec)
    label = file_label(path)
    if os.path.isdir(path):
        return None
    readable = spool.regular_file(path, label, workspace)
    with compression.open_bytes(readable, label) as stream:
        if detection.identify(stream.read(detection.HEAD_BYTES), label) is not detection.TEXT:
            return None
    with workspace.borrow(f"the labels of the {role}", _BYTES_A_LABEL * n):
        source = _from_text(TextFile(readable, label, workspace, LONGEST_LINE), name, n, role, set(known))
    source.files = () if spool.is_copy(readable) else (path,)
    return source


def _numbered(labels: list[object]) -> Array:
    groups: dict[object, int] = {}
    return np.array([groups.setdefault(label, len(groups)) for label in labels], np.int64)


def _mismatch(label: str, found: str, n: int, role: str) -> InputError:
    noun = _LABELLED[role]
    return InputError(f"{label} has {found}, but A has {count(n, noun)}.\nGive one label for each {noun}.")


def _from_text(file: TextFile, name: str | None, n: int, role: str, known: set[str]) -> Source:
    dialect = dialect_of_words(sample(file))
    # With names, the file may list more than A has.
    found, names = _records(file, dialect, n, role, (2 if known else 1) * n + _MOST_TITLES), None
    if name is None and 0 < len(found) < min(n, 3) and found[-1].filled > 1 and _key(found, known, n) is None:
        top, cells = found[:-1], [(found[-1].line, cell) for cell in found[-1].cells[: found[-1].filled]]
        if top and not known.isdisjoint(top[-1].cells) and top[-1].filled == len(cells):
            names = top[-1].cells[: len(cells)]
    else:
        key = _key(found, known, n)
        start = _first_row(found, name, n) if key is None or name else _first_named(found, key, known)
        top, rows = found[:start], found[start:]
        cells = _column(file, top, rows, name, dialect.delimiter, role, key)
        names = None if key is None else [unguarded(cell) for cell in column_cells(rows, key)]
    if len(cells) != n and names is None:
        raise _mismatch(file.label, count(len(cells), "label") + " below its header" * bool(top), n, role)
    notes = [f"Line {row.line:,} of {file.label} ({quoted(row.text)}) was taken as a header." for row in top]
    keys = _keys(file, cells, role)
    source = array_source(_numbered(keys), file.label)
    source.notes, source.row_names = (*notes, *_lookalikes(file, keys, role)), names
    source.names_guessed = names is not None and counts(names)
    return source


def _records(file: TextFile, dialect: Dialect, n: int, role: str, most: int) -> list[Record]:
    found: list[Record] = []
    seen = 0
    for block in file.blocks(1 << 16, dialect.first_line):
        found += records(file, block.lines(), dialect)
        if len(found) > most:
            raise _mismatch(file.label, f"over {most:,} lines", n, role)
        seen += len(block.data)
        file.check_filler(seen, len(found), block.first)
    return found


def _key(found: list[Record], known: set[str], n: int) -> int | None:
    """The column that has most of the names, if one beside the labels has half of them."""
    width = found[-1].filled if found and known else 0
    columns = [at for at in range(width) if at == 0 or not is_number(found[-1].cells[at])]
    shared = {at: len(known.intersection(map(unguarded, column_cells(found, at)))) for at in columns}
    best = max(shared, key=shared.__getitem__, default=0)
    return best if width > 1 and 2 * shared[best] > n else None


def _first_named(found: list[Record], key: int, known: set[str]) -> int:
    return next(at for at, cell in enumerate(column_cells(found, key)) if unguarded(cell) in known)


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
    file: TextFile,
    top: list[Record],
    rows: list[Record],
    name: str | None,
    delimiter: str,
    role: str,
    key: int | None,
) -> list[tuple[int, str]]:
    width = max((row.filled for row in rows), default=1)
    names = top[-1].cells if top else []
    indexed = len(names) == width - 1 and (key == 0 or all(row.text.lstrip().startswith('"') for row in rows))
    names = [""] * indexed + names
    if name is not None:
        if name not in names:
            listed = ", ".join(quoted(cell) for cell in names[:20] if cell)
            raise InputError(
                f"{file.label} has no column named {printable(name)}.\nIts first line has {listed}."
            )
        column = names.index(name)
    elif key is not None and width == 2:
        column = 1 - key
    elif width <= 1 or (width == 2 and names and NO_NAME.fullmatch(names[0])):
        column = width - 1
    elif delimiter == BLANKS and not any(is_number(row.cells[0]) for row in rows):
        return [(row.line, " ".join(row.cells)) for row in rows]
    else:
        raise InputError(
            f"{file.label} has {width:,} columns, but the labels of the {role} are one.\n"
            f"Name the column by its heading, as in {file.label}:{role[:-1]}."
        )
    return [(row.line, row.cells[column] if column < len(row.cells) else "") for row in rows]


def _keys(file: TextFile, cells: list[tuple[int, str]], role: str) -> list[object]:
    """Numbers are compared by value, and long ones as text. Among words, NA may be a name."""
    numeric = all(is_number(cell) or is_missing(cell) for _, cell in cells)
    keys: list[object] = []
    for line, cell in cells:
        value, cell = real(cell), unicodedata.normalize("NFC", " ".join(cell.split()))
        if not cell or (numeric and (is_missing(cell) or not math.isfinite(value or 0))):
            raise file.fault(line, "a label is missing", f"Give each {_LABELLED[role]} of A a {role[:-1]}.")
        keys.append(value if numeric and value is not None and abs(value) < 1 << 53 else cell)
    return keys


def _lookalikes(file: TextFile, keys: list[object], role: str) -> list[str]:
    """A note on the first two labels that differ only in case or punctuation, as a slip of the hand would."""
    spellings: dict[str, str] = {}
    for key in (key for key in dict.fromkeys(keys) if isinstance(key, str)):
        letters = re.sub(r"\W", "", unicodedata.normalize("NFKC", key).casefold())
        if letters and (other := spellings.setdefault(letters, key)) != key:
            return [f"{quoted(other)} and {quoted(key)} in {file.label} were taken as different {role}."]
    return []
