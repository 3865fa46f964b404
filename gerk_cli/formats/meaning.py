"""What a table of any format stands for, by its headings: complex numbers, triplets, or numbers beside their ids."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gerk_cli.formats.headings import complex_name, is_identifier, is_value, triplet_places
from gerk_cli.formats.triplets import triplet_source
from gerk_cli.storage.lazy_names import LazyNames
from gerk_cli.storage.reading import read_dense
from gerk_cli.storage.source import Patch, Source
from gerk_cli.storage.subsets import columns_of
from gerk_cli.storage.views import View
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

_EXACT = 2**53


def meanings(table: Source, rows: int | None, workspace: Workspace) -> Iterator[Source]:
    """The likeliest comes first. `rows` is the count that another input asks for."""
    if table.column_names is None or table.nonzeros is not None or table.axes or table.shape[1] < 2:
        yield table
        return
    table = _with_complex_columns(table)
    headings = list(table.column_names or ())
    if places := triplet_places(headings):
        # A field trial has a row and a column too, so the third heading or the length of b must agree.
        usual = is_value(headings[places[2]])
        if not usual or rows == table.shape[0]:
            sparse = triplet_source(table, places, None, workspace) if usual else None
            yield from [sparse, table] if sparse and sparse.shape[0] == rows else [table]
            if rows in (None, table.shape[0]):
                return
        if sparse := triplet_source(table, places, rows, workspace):
            yield sparse
        yield table
    elif (table.row_names is None or table.names_guessed) and any(map(is_identifier, headings[:1])):
        yield keyed(table, workspace) or table
    else:
        yield table


def keyed(table: Source, workspace: Workspace) -> Source | None:
    """With its first column as the names of the rows, if these are whole numbers that all differ."""
    height, width = table.shape
    if width < 2 or table.column_names is None:
        return None
    column = columns_of(table, [0])
    column.allow_missing = column.allow_infinite = True
    ids = read_dense(column, workspace).ravel()
    whole = np.all((abs(ids) < _EXACT) & (ids == np.round(ids.real)))
    if not whole or len(np.unique(ids)) < height:
        return None
    workspace.claim(f"the ids of {table.label}", 8 * height)
    source, numbers = columns_of(table, range(1, width)), ids.real.astype(np.int64)
    source.row_names = LazyNames(height, partial(map, str, numbers))
    source.row_heading, source.names_guessed = table.column_names[0], False
    source.notes += (
        f'Column "{printable(source.row_heading)}" of {table.label} was taken as the names of the rows.',
    )
    return source


def _with_complex_columns(table: Source) -> Source:
    headings = list(table.column_names or ())
    pairs = {at: complex_name(*headings[at : at + 2]) for at in range(len(headings) - 1)}
    named = {at: name for at, name in pairs.items() if name is not None}
    return _Complex(table, named) if named and table.dtype.kind != "c" else table


class _Complex(View):
    """`pairs` has a name for each column of real parts, which the imaginary parts follow."""

    def __init__(self, table: Source, pairs: dict[int, str]) -> None:
        super().__init__(table)
        headings = list(table.column_names or ())
        self._real = [at for at in range(table.shape[1]) if at - 1 not in pairs]
        self._paired = [place for place, at in enumerate(self._real) if at in pairs]
        self._imaginary = [at + 1 for at in pairs]
        self.shape, self.flat = (table.shape[0], len(self._real)), len(self._real) == 1
        self.dtype, self.row_grain = np.dtype(complex), table.row_grain
        names = [pairs.get(at, headings[at]) for at in self._real]
        self.column_names = names if any(names) else None
        self.name_rows_like(table)
        real, imaginary = (printable(headings[min(pairs) + part]) for part in (0, 1))
        self.notes += (
            f'Columns such as "{real}" and "{imaginary}" of {self.label} were read as complex numbers.',
        )

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch]:
        for row, _, parts in self.whole_rows(max_bytes // 4, rows):
            values = parts[:, self._real].astype(complex)
            values.imag[:, self._paired] = parts[:, self._imaginary]
            yield Patch(row, 0, values)
