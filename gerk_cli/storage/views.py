"""Sources that show another source or a store in a different way."""

import dataclasses
from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np

from gerk_cli.storage.row_store import row_spans
from gerk_cli.storage.source import DenseLayout, Patch, Source, SparseLayout, Triplets
from gerk_cli.storage.store import SparseTile, Store
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.workspace import TILE_BYTES


class View(Source):
    """Starts out with the facts of another source, and reads through it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.label, self.shape, self.dtype = source.label, source.shape, source.dtype
        self.nonzeros, self.flat, self.files = source.nonzeros, source.flat, source.files
        self.allow_missing, self.allow_infinite = source.allow_missing, source.allow_infinite
        self.notes = source.notes

    def inner_pieces(
        self, max_bytes: int, rows: range | None = None, lenient: bool = False
    ) -> Iterator[Patch | Triplets]:
        """Those of the source, which allows what this view does, or all if `lenient`. Its notes are passed on."""
        source = self._source
        source.allow_missing = self.allow_missing or lenient
        source.allow_infinite = self.allow_infinite or lenient
        yield from source.pieces(max_bytes, rows)
        self.notes = tuple(dict.fromkeys(self.notes + source.notes))

    def whole_rows(self, max_bytes: int, rows: range | None = None, lenient: bool = False) -> Iterator[Patch]:
        """A dense source in patches of its full width. One that comes by columns is read a band at a time."""
        height, width = self._source.shape
        for number, patch in enumerate(self.inner_pieces(max_bytes, rows, lenient)):
            assert isinstance(patch, Patch)
            if patch.values.shape[1] < width:
                assert number == 0, "a reader's patches are all of the full width, or the first is not"
                break
            yield patch
        else:
            return
        rows = range(height) if rows is None else rows
        step = max(1, max_bytes // (2 * width * self._source.dtype.itemsize))
        for start in rows[::step]:
            yield self._band(range(start, min(start + step, rows.stop)), max_bytes // 2, lenient)

    def _band(self, rows: range, max_bytes: int, lenient: bool) -> Patch:
        band = np.empty((len(rows), self._source.shape[1]), self._source.dtype)
        for row, column, values in self.inner_pieces(max_bytes, rows, lenient):
            first, last = max(int(row), rows.start), min(int(row) + len(values), rows.stop)
            if first < last:
                band = band.astype(np.result_type(band, values), copy=False)
                place = np.s_[first - rows.start : last - rows.start, column : column + values.shape[1]]
                band[place] = values[first - row : last - row]
        return Patch(rows.start, 0, band)

    def close(self) -> None:
        self._source.close()


class Flipped(View):
    """The transpose, not conjugated."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.shape = source.shape[1], source.shape[0]
        self.row_names, self.column_names = source.column_names, source.row_names
        self.names_guessed = True

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        for piece in self.inner_pieces(max_bytes):
            if isinstance(piece, Patch):
                yield Patch(piece.column, piece.row, piece.values.T)
            else:
                yield Triplets(piece.columns, piece.rows, piece.values)

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        return self._source.division(comm)

    def layout(self) -> DenseLayout | SparseLayout | None:
        layout = self._source.layout()
        return None if layout is None else dataclasses.replace(layout, by_rows=not layout.by_rows)


class StoreSource(Source):
    """The share that a store holds."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.label, self.shape, self.dtype = store.label, store.shape, store.dtype
        self.nonzeros = None if store.pointers is None else store.entries

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        for start, stop in tile_spans(self._store, max_bytes):
            with self._store.tile(start, stop) as tile:
                if isinstance(tile, SparseTile):
                    yield Triplets(np.repeat(np.arange(start, stop), np.diff(tile.pointers)), *tile[1:])
                else:
                    yield Patch(start, 0, tile)


def tile_spans(store: Store, max_bytes: int = TILE_BYTES) -> Iterator[tuple[int, int]]:
    rows, width = store.shape
    if store.pointers is not None:
        return row_spans(store.pointers, max_bytes // (store.dtype.itemsize + 16))
    step = max(1, max_bytes // max(1, width * store.dtype.itemsize))
    return ((start, min(start + step, rows)) for start in range(0, rows, step))
