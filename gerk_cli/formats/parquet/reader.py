"""A table's columns of numbers as a matrix, read a few columns of one row group at a time."""

import dataclasses
import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.contract import Candidate, named, unusable
from gerk_cli.formats.dense import check_shape
from gerk_cli.formats.foreign import library_errors
from gerk_cli.formats.parquet.columns import Column, is_text, numbers
from gerk_cli.formats.parquet.table import KIND, Table
from gerk_cli.formats.rounding import large_integers
from gerk_cli.formats.runs import damaged
from gerk_cli.formats.selection import Selection
from gerk_cli.storage.division import Divisible
from gerk_cli.storage.source import MissingValue, Patch, Source
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count, printable

_COPIES = 4
"""A column's pages as stored and as unpacked, which may span its row group; its batch; and its part of a patch."""
_READER_BYTES = 1 << 15
"""What the library takes for each column that it reads, however short."""
_FEWEST_COLUMNS = 4
"""So triplets and complex pairs always come as whole rows."""
_MOST_SHOWN = 5


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    """The table, and then each column."""
    table = Table(path, label, workspace)
    data = [name for name in table.columns if name not in table.index_names]
    found = [_candidate(table, None, data)] if data else []
    for name, kind in table.types.items():
        if name in table.columns:
            found.append(_candidate(table, name, [name]))
        else:
            what = "a column of " + ("text" if is_text(kind) else printable(str(kind)))
            found.append(
                dataclasses.replace(unusable(name, what, label, "Name a column of numbers."), part=True)
            )
    return found


def _candidate(table: Table, name: str | None, names: list[str]) -> Candidate:
    for other in (column for column in names if column not in table.columns):
        raise InputError(f"{named(table.label, other)} is not a column of numbers.\nLeave it out.")
    columns = [table.columns[column] for column in names]
    flat = len(columns) == 1 and columns[0].length is None
    shape = (table.rows,) if flat else (table.rows, sum(column.width for column in columns))
    dtype = np.result_type(*{column.dtype for column in columns})
    opener = partial(_Columns, table, name, columns, shape, dtype)
    layout = "dense, by columns" if name is None else "a column"
    return Candidate(
        name, shape, dtype, layout, opener, part=name is not None, join=partial(_candidate, table)
    )


class _Columns(Selection, Divisible):
    def __init__(
        self,
        table: Table,
        name: str | None,
        columns: list[Column],
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
    ) -> None:
        self._table, self._columns, self._rounded = table, columns, set[str]()
        self.label, self.dtype, self.flat = named(table.label, name), dtype, len(shape) == 1
        check_shape(shape, self.label)
        self.row_grain = self._tallest = max(table.heights)
        self.shape = (shape[0], (*shape, 1)[1])
        status, places = os.stat(table.path), {heading: at for at, heading in enumerate(table.types)}
        self.table, self.table_label = (status.st_dev, status.st_ino), table.label
        self.headings = {places[column.name]: column.name for column in columns}
        table.name_rows(self)
        self.column_names = [heading for column in columns for heading in column.headings]
        if name is None:
            self.notes = tuple(_notes(table))

    def select(self, columns: Sequence[int]) -> Source | None:
        if len(self._columns) < self.shape[1]:
            return None
        source = _candidate(self._table, None, [self._columns[at].name for at in columns]).open()
        source.label, source.files, source.notes = self.label, self.files, self.notes
        source.name_rows_like(self)
        return source

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        return self.divided(comm)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch]:
        """The ranks divide the row groups or the columns, whichever are more."""
        groups, columns = range(len(self._table.heights)), range(len(self._columns))
        if len(groups) > len(columns):
            groups = self.part(len(groups))
        else:
            columns = self.part(len(columns))
        tops = list(itertools.accumulate(self._table.heights, initial=0))
        for group in groups:
            top, bottom = tops[group : group + 2]
            if top < bottom and (rows is None or (rows.start < bottom and top < rows.stop)):
                yield from self._row_group(group, range(top, bottom), columns, max_bytes)

    def _row_group(self, group: int, rows: range, own: range, max_bytes: int) -> Iterator[Patch]:
        entry_bytes = _COPIES * max(8, self.dtype.itemsize)
        left = sum(column.width for column in self._columns[: own.start])
        widest = max(column.width for column in self._columns)
        step = max(_FEWEST_COLUMNS, max_bytes // (self._tallest * widest * entry_bytes + _READER_BYTES))
        for first in own[::step]:
            columns, top = self._columns[first : min(first + step, own.stop)], rows.start
            width = sum(column.width for column in columns)
            height = max(1, min(len(rows), max_bytes // (width * entry_bytes)))
            for batch in self._table.batches([column.name for column in columns], height, [group]):
                if top + len(batch) > rows.stop:
                    break
                with library_errors(self.label, KIND):
                    parts = [self._values(batch.column(column.name), column, top) for column in columns]
                dtype = np.result_type(self.dtype, *{part.dtype for part in parts})
                yield Patch(top, left, np.concatenate(parts, dtype=dtype).T)
                top += len(batch)
            if top != rows.stop:
                raise damaged(self.label, f"row group {group + 1:,} does not have the rows that it states")
            left += width

    def _values(self, array: Any, column: Column, top: int) -> Array:
        """A row for each column of the matrix."""
        if column.length is not None:
            lengths, absent = numbers(array.value_lengths())
            if (wrong := (lengths != column.length) | (False if absent is None else absent)).any():
                raise InputError(
                    f"{self._place(top + int(wrong.argmax()), column)}: the list does not have "
                    f"{count(column.length, 'value')}, as the first has.\nGive every row a list of the same length."
                )
            array = array.flatten()
        values, gaps = numbers(array)
        if values.dtype.kind in "iu" and self.dtype.kind in "fc" and column.name not in self._rounded:
            self._note_rounding(values if gaps is None else values[~gaps], column)
        if gaps is not None and not self.allow_missing:
            place = self._place(top + int(gaps.argmax()) // column.width, column)
            raise MissingValue(f"{place}: the value is missing (null).\nFill it in, or remove that row.")
        return (values if gaps is None else np.where(gaps, np.nan, values)).reshape(-1, column.width).T

    def _note_rounding(self, integers: Array, column: Column) -> None:
        if lost := [n for n in large_integers(integers) if float(n) != n]:
            self._rounded.add(column.name)
            label = named(self._table.label, column.name)
            self.notes += (f"Rounded integers of {label} to float64: {lost[0]} became {float(lost[0]):.0f}.",)

    def _place(self, row: int, column: Column) -> str:
        return f'{self._table.label}, row {row + 1:,}, column "{printable(column.name)}"'


def _notes(table: Table) -> Iterator[str]:
    def listed(names: list[str]) -> str:
        return ", ".join(f'"{printable(name)}"' for name in names[:_MOST_SHOWN]) + ", …" * (
            len(names) > _MOST_SHOWN
        )

    if table.name_columns and not table.index_names:
        yield f"Column {listed(table.name_columns)} of {table.label} names the rows."
    if others := [
        name for name in table.types if name not in table.columns and name not in table.name_columns
    ]:
        yield f"Left out {count(len(others), 'column')} of {table.label} without numbers: {listed(others)}."
