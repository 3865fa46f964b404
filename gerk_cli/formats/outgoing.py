"""An array or a store as the writers see it: rows, a tile at a time."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.recast import Mapped, release, shared_mapping
from gerk_cli.storage.opening import transposed
from gerk_cli.storage.store import SparseTile, Store, Tile
from gerk_cli.storage.views import tile_spans
from gerk_cli.system.workspace import TILE_BYTES, Workspace


class Outgoing:
    def __init__(self, values: Array | Store, workspace: Workspace) -> None:
        self._values, self._workspace, self._observer = values, workspace, workspace.observer
        self.shape: tuple[int, ...] = tuple(int(length) for length in values.shape)
        self.width, self.dtype = math.prod(self.shape[1:]), values.dtype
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
        self._observer.begin("writing", self.entries * self.dtype.itemsize)
        for start, tile in (
            self._stored(self._values) if isinstance(self._values, Store) else self._held(self._values)
        ):
            self._observer.check()
            yield start, tile
            self._observer.advance((tile.values if isinstance(tile, SparseTile) else tile).nbytes)

    def _stored(self, store: Store) -> Iterator[tuple[int, Tile]]:
        for span, following in itertools.pairwise([*tile_spans(store, TILE_BYTES), None]):
            assert span
            if following:
                store.expect(*following)
            with store.tile(*span) as tile:
                yield span[0], tile

    def _held(self, array: Array) -> Iterator[tuple[int, Tile]]:
        step = max(1, TILE_BYTES // max(1, array[:1].nbytes))
        if len(array) > step and _mapped_by_columns(array):
            # Each tile of rows would touch pages all over the file.
            with contextlib.closing(transposed(Mapped(array.T), self._workspace)) as rows:
                yield from self._stored(rows)
            return
        for start in range(0, len(array), step):
            yield start, array[start : start + step]
            release(array)


def _mapped_by_columns(array: Array) -> bool:
    by_columns = array.ndim == 2 and array.flags.f_contiguous and not array.flags.c_contiguous
    return by_columns and array.dtype.char in "fdFD" and shared_mapping(array) is not None


def plain_name(name: str) -> str:
    """A name that an HDF5 file or a zip archive does not take for a path."""
    return re.sub(r"[/\\\0\ud800-\udfff]", "_", name).strip(".")[:200] or "A"
