"""A table and its columns as sources."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from gerk_cli.errors import InputError
from gerk_cli.formats.contract import Candidate, named, unusable
from gerk_cli.formats.lines.blocks import TextFile, quoted
from gerk_cli.formats.selection import Selection
from gerk_cli.formats.text.dialect import Dialect, Lines, find_dialect, sample
from gerk_cli.formats.text.header import counts
from gerk_cli.formats.text.layout import find_layout
from gerk_cli.formats.text.notes import notes
from gerk_cli.formats.text.records import BLANKS, python_bytes
from gerk_cli.formats.text.table import Table
from gerk_cli.storage.source import Patch, Source
from gerk_cli.system.workspace import Workspace

LONGEST_LINE = 32 << 20

_MOST_NUMBERED_COLUMNS = 32
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", BLANKS: "spaces"}


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    """The whole table, and then each column that can be named."""
    reader = _Reader(TextFile(path, label, workspace, LONGEST_LINE))
    table = reader.table
    parted = _DELIMITERS.get(reader.dialect.delimiter, quoted(reader.dialect.delimiter))
    layout = "dense, one column" if table.layout.width == 1 else f"dense, parted by {parted}"
    shape = (table.rows, len(table.columns))[: 1 + (len(table.columns) > 1)]
    dtype = _type(table, table.columns)
    found = [Candidate(None, shape, dtype, layout, reader.open, open_as=reader.open_as, join=reader.join)]
    for name, column in _column_names(table).items():
        if table.holds_words(column):
            found.append(unusable(name, "text", label, "Name a column of numbers."))
            continue
        columns = range(column, column + 1)
        opener = partial(reader.open_columns, columns, name)
        found.append(Candidate(name, (table.rows,), _type(table, columns), "column", opener, part=True))
    return found


def _column_names(table: Table) -> dict[str, int]:
    """As in pandas, a repeated name x becomes x.1. The columns of a narrow table without names count from 1."""
    names = table.layout.names
    if not any(names):
        numbered = table.columns if 1 < len(table.columns) <= _MOST_NUMBERED_COLUMNS else ()
        return {str(column + 1): column for column in numbered}
    found: dict[str, int] = {}
    repeats: Counter[str] = Counter()
    for column in table.columns:
        if name := " ".join(names[column].split()):
            found.setdefault(f"{name}.{repeats[name]}" if repeats[name] else name, column)
            repeats[name] += 1
    return found


def _type(table: Table, columns: Sequence[int]) -> np.dtype[Any]:
    return np.dtype(complex if any(column in table.complex_columns for column in columns) else float)


class _Reader:
    """Opens a table, and settles what its text alone leaves open."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._lines: Lines = sample(file)
        file.workspace.claim(
            f"the long lines of {file.label}", sum(python_bytes(line) for _, line in self._lines)
        )
        self.dialect: Dialect = find_dialect(file, self._lines)
        self.table = self._read()

    def open(self) -> Source:
        source, top = _TableSource(self.table, self.table.columns), self.table.layout.rows[0]
        if self.dialect.doubt:
            source.notes += (
                f"{source.label} was read as two columns. For decimal commas, put `sep=;` on top.",
            )
        if self._may_count() and not self.table.layout.skipped and self.dialect.delimiter != BLANKS:
            if top.filled > 3 and not self._is_progression():
                raise self._file.fault(
                    top.line,
                    f"{quoted(top.text)} could be data, or the header that pandas writes",
                    "If it is a header, put # before it. If it is data, write its first number as 0.0.",
                )
            source.notes += (
                f"Line {top.line:,} of {source.label} ({quoted(top.text)}) was read as data, not as a header.",
            )
        return source

    def open_columns(self, columns: Sequence[int], name: str) -> Source:
        return _TableSource(self.table, columns, name)

    def join(self, name: str, headings: list[str]) -> Candidate:
        places = _column_names(self.table)
        columns = [places[heading] for heading in headings]
        opener = partial(self.open_columns, columns, name)
        shape = (self.table.rows, len(columns))
        return Candidate(name, shape, _type(self.table, columns), "columns", opener, part=True)

    def open_as(self, role: str, rows: int | None) -> Source:
        if role == "A":
            return self.open()
        if self.dialect.doubt:
            raise self.dialect.doubt
        table, names = self.table, _column_names(self.table)
        if rows is not None and (column := names.get(role, self._only_values())) is not None:
            source = _TableSource(table, range(column, column + 1))
            if len(table.columns) > 1:
                source.notes += (f"Only column {column + 1} of {source.label} was read, as {role}.",)
            return source
        if rows is not None and self._may_count():
            change = 1 if table.layout.skipped else -1
            table = self._read(counting_header=change < 0) if rows == table.rows + change else table
            return _TableSource(table, table.columns)
        return self.open()

    def _only_values(self) -> int | None:
        """The one column of several that is neither words nor the numbers of the rows."""
        table = self.table
        # With no header, only the count from 0 that pandas writes is unlike a right-hand side.
        counted = table.counts_rows((0, 1) if any(table.layout.names) else (0,))
        columns = [column for column in table.columns[counted:] if not table.holds_words(column)]
        return columns[0] if len(columns) == 1 < len(table.columns) else None

    def _read(self, counting_header: bool | None = None) -> Table:
        delimiter = self.dialect.delimiter
        return Table(self._file, delimiter, find_layout(self._file, self._lines, delimiter, counting_header))

    def _may_count(self) -> bool:
        """Whether the first line is 0, 1, 2, …, which can be data or a header."""
        layout = self.table.layout
        found = [*layout.skipped, *layout.rows]
        return len(found) > 1 and len(layout.skipped) < 2 and counts(found[0].cells, [0])

    def _is_progression(self) -> bool:
        """Whether the second row rises evenly too, as in a made-up matrix."""
        cells = self.table.layout.rows[1].cells
        return (
            all(len(cell) < 19 and cell.isdecimal() for cell in cells)
            and not np.diff([*map(int, cells)], 2).any()
        )


class _TableSource(Selection):
    def __init__(self, table: Table, columns: Sequence[int], name: str | None = None) -> None:
        table.check(columns, missing=True, infinite=True)
        self._table, self._chosen = table, columns
        self._columns = slice(columns.start, columns.stop) if isinstance(columns, range) else list(columns)
        status, names = os.stat(table.file.path), {at: name for name, at in _column_names(table).items()}
        self.table, self.table_label = (status.st_dev, status.st_ino), table.file.label
        self.headings = {at: names.get(at, "") for at in columns}
        self.label, self.dtype = named(table.file.label, name), _type(table, columns)
        self.shape, self.flat = (table.rows, len(columns)), len(columns) == 1
        self.notes = tuple(notes(table, columns))

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch]:
        self._table.check(self._chosen, self.allow_missing, self.allow_infinite)
        row = 0
        for _, values in self._table.blocks(max_bytes):
            part = values[:, self._columns]
            if len(part) and row + len(part) <= self.shape[0]:
                yield Patch(
                    row, 0, part.astype(self.dtype, copy=False) if self.dtype.kind == "c" else part.real
                )
            row += len(part)
        if row != self.shape[0]:
            raise InputError(f"{self.label} changed while it was being read.\nRun again once it is written.")
