"""Reads a wide matrix, such as many right-hand sides, some columns at a time."""

import contextlib
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.opening import open_store
from gerk_cli.storage.plain_file import PlainFile
from gerk_cli.storage.source import DenseLayout, Extent, Patch, Source, Triplets
from gerk_cli.storage.store import SparseTile, Store
from gerk_cli.storage.views import View
from gerk_cli.system.workspace import TILE_BYTES, Workspace

_SHORTEST_READ = 256
"""In entries. A file by rows that would be read in shorter stretches is repacked by columns."""
_LINES = 128
"""The rows that are transposed together, within the processor's cache."""


class ByColumns(contextlib.ExitStack):
    """A rectangle of a source. Plain numbers are read where they lie, and any others from a repacked copy."""

    def __init__(self, source: Source, rows: range, columns: range, width: int, workspace: Workspace) -> None:
        """`width` is the number of columns that will be read at a time."""
        super().__init__()
        self._source, self._rows, self._first, self._observer = (
            source,
            rows,
            columns.start,
            workspace.observer,
        )
        self._store: Store | None = None
        layout = source.layout()
        if not isinstance(layout, DenseLayout) or _scattered(layout, width):
            with workspace.alone():
                self._store = open_store(_Transposed(source, rows, columns), workspace)
            return
        self._by_rows = layout.by_rows
        self._values: Array | PlainFile
        if isinstance(layout.values, Extent):
            self._values = self.enter_context(contextlib.closing(PlainFile(layout.values, source.label)))
        else:
            self._values = layout.values

    def read(self, columns: range, dtype: np.dtype) -> Array:
        """A new array with a row for each of the columns."""
        block = np.empty((len(columns), len(self._rows)), dtype)
        with np.errstate(all="ignore"):
            if self._store is not None:
                self._copy_stored(self._store, columns.start - self._first, block)
            elif self._by_rows:
                self._copy_lines(self._rows, columns, self._source.shape[1], block.T)
            else:
                self._copy_lines(columns, self._rows, self._source.shape[0], block)
        return block

    def _copy_lines(self, lines: range, stretch: range, length: int, out: Array) -> None:
        """The same stretch of some of the lines, each of that `length`, in which the numbers are stored."""
        values = self._values
        step = max(1, min(_LINES, TILE_BYTES // max(1, out[:1].nbytes)))
        buffer = np.empty((step, len(stretch)), self._source.dtype)
        for at in range(0, len(lines), step):
            self._observer.check()
            some = lines[at : at + step]
            if not isinstance(values, PlainFile):
                part = values.reshape(-1, length)[some.start : some.stop, stretch.start : stretch.stop]
            elif len(stretch) == length:
                part = buffer[: len(some)]
                values.read(some.start * length, part.reshape(-1))
            else:
                part = buffer[: len(some)]
                for line, space in zip(some, part, strict=True):
                    values.read(line * length + stretch.start, space)
            out[at : at + step] = part

    def _copy_stored(self, store: Store, first: int, out: Array) -> None:
        step = max(1, TILE_BYTES // max(1, out[:1].nbytes))
        for at in range(0, len(out), step):
            self._observer.check()
            part = out[at : at + step]
            with store.tile(first + at, first + at + len(part)) as tile:
                if isinstance(tile, SparseTile):
                    part[:] = 0
                    part[np.repeat(np.arange(len(part)), np.diff(tile.pointers)), tile.indices] = tile.values
                else:
                    part[:] = tile


def _scattered(layout: DenseLayout, width: int) -> bool:
    return layout.by_rows and isinstance(layout.values, Extent) and width < _SHORTEST_READ


class _Transposed(View):
    """The transpose of a rectangle."""

    def __init__(self, source: Source, rows: range, columns: range) -> None:
        super().__init__(source)
        self.shape, self._rows, self._columns = (len(columns), len(rows)), rows, columns

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        whole = len(self._rows) == self._source.shape[0]
        for piece in self.inner_pieces(max_bytes, None if whole else self._rows):
            yield self._of_patch(piece) if isinstance(piece, Patch) else self._of_triplets(piece)

    def _of_patch(self, patch: Patch) -> Patch:
        top, left = max(patch.row, self._rows.start), max(patch.column, self._columns.start)
        down = slice(top - patch.row, max(0, self._rows.stop - patch.row))
        across = slice(left - patch.column, max(0, self._columns.stop - patch.column))
        return Patch(left - self._columns.start, top - self._rows.start, patch.values[down, across].T)

    def _of_triplets(self, triplets: Triplets) -> Triplets:
        rows = triplets.rows.astype(np.int64) - self._rows.start
        columns = triplets.columns.astype(np.int64) - self._columns.start
        inside = (rows >= 0) & (rows < len(self._rows)) & (columns >= 0) & (columns < len(self._columns))
        return Triplets(columns[inside], rows[inside], triplets.values[inside])
