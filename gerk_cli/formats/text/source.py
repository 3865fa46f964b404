"""A table's columns as a source."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from gerk_cli.errors import InputError
from gerk_cli.formats.contract import named
from gerk_cli.formats.selection import Selection
from gerk_cli.formats.text.columns import Key
from gerk_cli.formats.text.notes import notes
from gerk_cli.formats.text.row_names import read_names, unguarded
from gerk_cli.formats.text.table import Table
from gerk_cli.storage.division import Divisible
from gerk_cli.storage.lazy_names import LazyNames
from gerk_cli.storage.source import Patch, Source
from gerk_cli.system.communicator import Communicator

_MOST_NUMBERED_COLUMNS = 32


def column_places(table: Table) -> dict[str, int]:
    """As in pandas, a repeated name x becomes x.1. The columns of a narrow table without names count from 1."""
    names = table.layout.names
    if not any(names):
        numbered = table.columns if 1 < len(table.columns) <= _MOST_NUMBERED_COLUMNS else ()
        return {str(column + 1): column for column in numbered}
    found: dict[str, int] = {}
    repeats: Counter[str] = Counter()
    for column in table.columns:
        if name := unguarded(" ".join(names[column].split())):
            found.setdefault(f"{name}.{repeats[name]}" if repeats[name] else name, column)
            repeats[name] += 1
    return found


def column_type(table: Table, columns: Sequence[int]) -> np.dtype[Any]:
    return np.dtype(float if table.complex_columns.isdisjoint(columns) else complex)


class TableSource(Selection, Divisible):
    """`name` is what followed the colon, and `key` the place of the rows' names among the table's keys."""

    def __init__(self, table: Table, columns: Sequence[int], name: str | None = None, key: int = 0) -> None:
        table.check(columns, missing=True, infinite=True)
        self._table, self._chosen, self._name, self._key = table, columns, name, key
        status, names = os.stat(table.file.path), {at: name for name, at in column_places(table).items()}
        self.table, self.table_label = (status.st_dev, status.st_ino), table.file.label
        if table.layout.dialect.point:
            # The text of a sheet is a new scratch file each time.
            self.table = (0, hash(table.file.label))
        self.headings = {at: names.get(at, "") for at in columns}
        self.label, self.dtype = named(table.file.label, name), column_type(table, columns)
        self.shape, self.flat, self.row_grain = (table.rows, len(columns)), len(columns) == 1, table.row_grain
        keys = [
            other for other in table.layout.columns.keys[key:] if other.columns.start not in self.headings
        ]
        self.notes = tuple(notes(table, keys[0] if keys else None, whole=name is None))
        if any(table.layout.names[at] for at in columns):
            self.column_names = [self.headings[at] for at in columns]
        if keys:
            self._name_rows(keys[0])

    def _name_rows(self, key: Key) -> None:
        table = self._table
        self.row_names = LazyNames(table.rows, partial(read_names, table.file, table.layout, key.columns))
        self.row_heading = "/".join(filter(None, (table.layout.names[at] for at in key.columns)))
        self.names_guessed = key.guessed

    def select(self, columns: Sequence[int]) -> Source:
        source = TableSource(self._table, [self._chosen[at] for at in columns], self._name, self._key)
        source.files, source.notes = self.files, self.notes
        source.name_rows_like(self)
        return source

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        return self.divided(comm) if self.row_grain else None

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch]:
        chosen, rows = self._chosen, self.part(self.shape[0]) if rows is None else rows
        self._table.check(chosen, self.allow_missing, self.allow_infinite)
        columns = slice(chosen.start, chosen.stop) if isinstance(chosen, range) else list(chosen)
        for span, blocks in self._table.spans(max_bytes, rows):
            row = span.start
            for _, values in blocks:
                part = values[max(0, rows.start - row) : max(0, rows.stop - row), columns]
                if len(part):
                    part = part.astype(self.dtype, copy=False) if self.dtype.kind == "c" else part.real
                    yield Patch(max(row, rows.start), 0, part)
                row += len(values)
            if row != span.stop:
                raise InputError(
                    f"{self.label} changed while it was being read.\nRun again once it is written."
                )
