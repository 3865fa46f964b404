"""What a table of any format stands for, by its headings: complex numbers, triplets, or numbers beside their ids."""

from collections.abc import Iterator

import numpy as np

from gerk_cli.formats.headings import complex_name, is_value, triplet_places
from gerk_cli.formats.keys import without_ids
from gerk_cli.formats.triplets import triplet_source
from gerk_cli.storage.source import Patch, Source
from gerk_cli.storage.views import View
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable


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
    else:
        yield without_ids(table, workspace)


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
