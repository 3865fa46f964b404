"""Sources that show another source or a store in a different way."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from gerk_cli.storage.row_store import row_spans
from gerk_cli.storage.source import DenseLayout, Patch, Source, SparseLayout, Triplets
from gerk_cli.storage.store import SparseTile, Store
from gerk_cli.system.workspace import TILE_BYTES


class View(Source):
    """Starts out with the facts of another source, and reads through it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.label, self.shape, self.dtype = source.label, source.shape, source.dtype
        self.nonzeros, self.flat, self.files = source.nonzeros, source.flat, source.files
        self.allow_missing, self.allow_infinite = source.allow_missing, source.allow_infinite
        self.notes = source.notes

    def inner_pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        """Those of the source, which allows what this view does. What it notes on the way is passed on."""
        source = self._source
        source.allow_missing, source.allow_infinite = self.allow_missing, self.allow_infinite
        yield from source.pieces(max_bytes, rows)
        self.notes = tuple(dict.fromkeys(self.notes + source.notes))

    def close(self) -> None:
        self._source.close()


class Flipped(View):
    """The transpose, not conjugated."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.shape = source.shape[1], source.shape[0]
        self.row_names, self.column_names = source.column_names, source.row_names

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        for piece in self.inner_pieces(max_bytes):
            if isinstance(piece, Patch):
                yield Patch(piece.column, piece.row, piece.values.T)
            else:
                yield Triplets(piece.columns, piece.rows, piece.values)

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
