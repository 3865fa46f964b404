"""An array or a store as the writers see it: rows, a tile at a time."""

import math
import re
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.blocks.store import SparseTile, Store, Tile
from gerk_cli.blocks.workspace import TILE_BYTES, Workspace


class Outgoing:
    def __init__(self, values: Array | Store, workspace: Workspace) -> None:
        self._values, self._watch = values, workspace.watch
        self.shape: tuple[int, ...] = tuple(int(length) for length in values.shape)
        self.dtype = values.dtype
        self.label = values.label if isinstance(values, Store) else "The array"
        self.pointers = values.pointers if isinstance(values, Store) else None
        self.sparse = self.pointers is not None
        self.entries = math.prod(self.shape) if self.pointers is None else int(self.pointers[-1])
        self.index_type = np.dtype(np.int32 if max(*self.shape, self.entries) < 1 << 31 else np.int64)

    def dense_tiles(self) -> Iterator[tuple[int, Array]]:
        """Each first row, with C-contiguous rows from there on."""
        for start, tile in self._tiles():
            assert not isinstance(tile, SparseTile)
            yield start, np.ascontiguousarray(tile)

    def sparse_tiles(self) -> Iterator[tuple[int, SparseTile]]:
        """Each count of entries so far, with the next rows."""
        for start, tile in self._tiles():
            assert isinstance(tile, SparseTile) and self.pointers is not None
            yield int(self.pointers[start]), tile

    def _tiles(self) -> Iterator[tuple[int, Tile]]:
        self._watch.begin("writing", self.entries * self.dtype.itemsize)
        start = 0
        while start < self.shape[0]:
            self._watch.check()
            stop = self._stop(start)
            if isinstance(self._values, Store):
                if stop < self.shape[0]:
                    self._values.expect(stop, self._stop(stop))
                with self._values.tile(start, stop) as tile:
                    yield start, tile
                    self._watch.advance((tile.values if isinstance(tile, SparseTile) else tile).nbytes)
            else:
                yield start, self._values[start:stop]
                self._watch.advance(self._values[start:stop].nbytes)
            start = stop

    def _stop(self, start: int) -> int:
        if self.pointers is None:
            stop = start + TILE_BYTES // max(1, math.prod(self.shape[1:]) * self.dtype.itemsize)
        else:
            limit = self.pointers[start] + TILE_BYTES // (self.dtype.itemsize + 8)
            stop = min(int(np.searchsorted(self.pointers, limit, "right")) - 1, start + TILE_BYTES // 16)
        return min(max(stop, start + 1), self.shape[0])


def plain_name(name: str) -> str:
    """A name that an HDF5 file or a zip archive does not take for a path."""
    return re.sub(r"[/\\\0\ud800-\udfff]", "_", name).strip(".")[:200] or "A"
