"""The row blocks of A, or the column blocks as rows of Aᵀ, fetched in the order in which they were drawn."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.store import SparseTile, Store, Tile
from gerk_cli.system.observer import Observer

_DISK_BLOCK_BYTES = 1 << 20
"""A read of this size at a random place runs near the speed of a sequential one."""
_BLAS_BLOCK_BYTES = 4 << 20
_BLAS_LINES = 16
_READ_AHEAD = 4
_NO_POINTERS, _NO_INDICES = np.zeros(1, np.int64), np.zeros(1, np.int32)
_FIRST = np.zeros(1, np.int64)


def entry_bytes(store: Store) -> int:
    return store.dtype.itemsize + (0 if store.pointers is None else 8)


def disk_block_size(store: Store) -> int:
    """The number of lines in a block that is worth a seek."""
    lines = store.shape[0]
    return max(1, min(lines, _DISK_BLOCK_BYTES * lines // max(1, store.entries * entry_bytes(store))))


def automatic_block_bytes(line_bytes: int) -> int:
    """About the `held_bytes` of a side whose blocks have `disk_block_size` lines."""
    return 2 * max(_DISK_BLOCK_BYTES, line_bytes)


class Visit(NamedTuple):
    """Some consecutive draws, and a tile that holds their blocks."""

    draws: slice
    tile: Tile
    first_line: int
    picks: Array
    """The blocks, counted from the start of the tile."""


class Side:
    """A store cut into blocks of `size` lines. The last block may be shorter."""

    def __init__(self, store: Store, size: int, observer: Observer) -> None:
        self.store, self.observer = store, observer
        self.lines, self.length = store.shape
        self.size = max(1, min(size, self.lines))
        self.blocks = -(-self.lines // self.size)

    def bounds(self, block: int) -> tuple[int, int]:
        return block * self.size, min((block + 1) * self.size, self.lines)

    @cached_property
    def _block_entries(self) -> Array:
        edges = np.minimum(np.arange(self.blocks + 1) * self.size, self.lines)
        return np.diff(edges * self.length if self.store.pointers is None else self.store.pointers[edges])

    def entries(self, picks: Array) -> Array:
        """How many entries each of these blocks holds."""
        return self._block_entries.take(picks)

    @cached_property
    def largest_block(self) -> int:
        """The entries in the fullest block."""
        return int(self._block_entries.max(initial=0))

    @property
    def held_bytes(self) -> int:
        """The memory for a block that comes from disk: its pages, and a converted copy."""
        return 0 if self.store.resident else 2 * self.largest_block * entry_bytes(self.store)

    @property
    def is_dense_lines(self) -> bool:
        return self.size == 1 and self.store.pointers is None

    def suits_blas(self, dtype: np.dtype[Any]) -> bool:
        """Whether blocks are large, dense, and of the type of the vectors, so that BLAS needs no copy."""
        large = self.size >= _BLAS_LINES and self.size * self.length * dtype.itemsize >= _BLAS_BLOCK_BYTES
        return large and self.store.pointers is None and self.store.dtype == dtype

    def visits(self, picks: Array, singly: bool) -> Iterator[Visit]:
        """All draws at once where the matrix is in memory, unless they are wanted `singly`."""
        if self.store.resident and not singly:
            with self.store.tile(0, self.lines) as tile:
                yield Visit(slice(0, len(picks)), tile, 0, picks)
            return
        blocks = picks.tolist()
        for k, block in enumerate(blocks):
            self.observer.check()
            if k + _READ_AHEAD < len(blocks) and not self.store.resident:
                self.store.expect(*self.bounds(blocks[k + _READ_AHEAD]))
            start, stop = self.bounds(block)
            with self.store.tile(start, stop) as tile:
                yield Visit(slice(k, k + 1), tile, start, _FIRST)

    def arguments(self, visit: Visit, squares: Array) -> tuple[Any, ...]:
        """The first ten arguments of both kernels."""
        tile, draws = visit.tile, (self.size, visit.picks, squares[visit.draws], len(visit.picks))
        if isinstance(tile, SparseTile):
            return tile.values, tile.pointers, tile.indices, True, len(tile.pointers) - 1, self.length, *draws
        return tile, _NO_POINTERS, _NO_INDICES, False, len(tile), self.length, *draws


def weight_arguments(weights: Array | None, first: int = 0) -> tuple[Array, bool]:
    return (np.zeros(0), False) if weights is None else (weights[first:], True)
