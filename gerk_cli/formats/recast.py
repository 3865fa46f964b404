"""Stores that show an array, or another store, in the form that a writer needs."""

import contextlib
import mmap
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.store import SparseTile, Store, Tile
from gerk_cli.storage.views import tile_spans
from gerk_cli.system.workspace import TILE_BYTES, Workspace


class _Recast(Store):
    def __init__(self, values: Array | Store, pointers: Array | None = None) -> None:
        self.label = values.label if isinstance(values, Store) else "The array"
        self.shape, self.dtype, self.pointers = (values.shape[0], values.shape[1]), values.dtype, pointers
        self.first_row, self.total_rows = 0, values.shape[0]

    @property
    def resident(self) -> bool:
        return False


class Densified(_Recast):
    """A sparse store with its zeros filled in."""

    def __init__(self, store: Store, workspace: Workspace) -> None:
        super().__init__(store)
        self._store = store
        # A writer still holds one row while the next is made.
        workspace.claim("a dense row", 2 * max(0, store.shape[1] * store.dtype.itemsize - TILE_BYTES))

    @contextlib.contextmanager
    def tile(self, start: int, stop: int) -> Iterator[Tile]:
        rows = np.zeros((stop - start, self.shape[1]), self.dtype)
        with self._store.tile(start, stop) as (pointers, indices, values):
            rows[np.repeat(np.arange(len(rows)), np.diff(pointers)), indices] = values
        yield rows


class WithoutZeros(_Recast):
    """A sparse store without the zeros among its entries. Counting the others takes a pass."""

    def __init__(self, store: Store) -> None:
        pointers = np.zeros(store.shape[0] + 1, np.int64)
        super().__init__(store, pointers)
        self._store = store
        for start, stop in tile_spans(store):
            with self.tile(start, stop) as tile:
                pointers[start : stop + 1] = pointers[start] + tile[0]

    @contextlib.contextmanager
    def tile(self, start: int, stop: int) -> Iterator[Tile]:
        with self._store.tile(start, stop) as (pointers, indices, values):
            kept = np.flatnonzero(values)
            yield SparseTile(np.searchsorted(kept, pointers), indices[kept], values[kept])


class Mapped(_Recast):
    """The rows of a mapped array, which leave memory again once they have been used."""

    def __init__(self, array: Array) -> None:
        super().__init__(array)
        self._array = array

    @contextlib.contextmanager
    def tile(self, start: int, stop: int) -> Iterator[Tile]:
        yield self._array[start:stop]
        release(self._array)


def shared_mapping(array: Array) -> mmap.mmap | None:
    """The mapping behind a `numpy.memmap` or a view of one, if its file has all that the mapping has."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    shared = isinstance(array, np.memmap) and array.mode != "c"
    return array.base if shared and isinstance(array.base, mmap.mmap) else None


def release(array: Array) -> None:
    """Mapped pages count as resident memory until they are given back."""
    if (mapping := shared_mapping(array)) is not None:
        mapping.madvise(mmap.MADV_DONTNEED)
