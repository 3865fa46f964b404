"""The store over rows that lie plain, in memory or in a file."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.flat_arrays import FileArray, FlatArray, MemoryArray
from gerk_cli.storage.mapping import HUGE_PAGE
from gerk_cli.storage.plain_output import Output, scratch_output
from gerk_cli.storage.source import Extent
from gerk_cli.storage.store import SparseTile, Store, Tile
from gerk_cli.system.workspace import TILE_BYTES, Workspace


class Rows(NamedTuple):
    """A process's share of a matrix, row after row."""

    share: range
    pointers: Array | None
    """As in `Store`."""
    arrays: tuple[Extent | Array, ...]
    """The values, after the indices if there are pointers."""
    lent: bool = False
    """Whether arrays in memory are the caller's, which are neither counted nor evicted."""
    output: Output | None = None
    """The file of the extents, if the store is to close it."""


class RowStore(Store):
    """Holds its first rows in whatever memory nobody has claimed, and streams the others."""

    origin: str | None = None
    """What tells it from other matrices in a later run."""

    def __init__(
        self, rows: Rows, label: str, shape: tuple[int, int], dtype: np.dtype[Any], workspace: Workspace
    ) -> None:
        self.label, self.dtype, self.pointers = label, dtype, rows.pointers
        self.shape, self.first_row, self.total_rows = (len(rows.share), shape[1]), rows.share.start, shape[0]
        self._workspace, self._lent, self._output = workspace, rows.lent, rows.output
        self._claim = contextlib.ExitStack()
        types = [*(_index_type(indices.dtype) for indices in rows.arrays[:-1]), dtype]
        self._entry_bytes = sum(kind.itemsize for kind in types)
        self._arrays = [self._flat(array, kind) for array, kind in zip(rows.arrays, types, strict=True)]
        workspace.admit(self)
        self._claim.enter_context(workspace.borrow(f"the rows of {label}", self._fixed_bytes()))

    @property
    def resident(self) -> bool:
        return all(flat.held == flat.length for flat in self._arrays)

    @contextlib.contextmanager
    def tile(self, start: int, stop: int) -> Iterator[Tile]:
        first, last = self._entries_before(start), self._entries_before(stop)
        with self._arrays[-1].part(first, last) as values:
            if self.pointers is None:
                yield values.reshape(stop - start, self.shape[1])
                return
            pointers = self.pointers[start : stop + 1]
            with self._arrays[0].part(first, last) as indices:
                yield SparseTile(pointers - first if first else pointers, indices, values)

    def indices(self, start: int, stop: int) -> contextlib.AbstractContextManager[Array]:
        """The indices of a sparse tile, without reading its values."""
        return self._arrays[0].part(self._entries_before(start), self._entries_before(stop))

    def expect(self, start: int, stop: int) -> None:
        for flat in self._arrays:
            flat.expect(self._entries_before(start), self._entries_before(stop))

    def settle(self, nbytes: int) -> int:
        if self._lent and isinstance(self._arrays[0], MemoryArray):
            return 0
        whole = self.entries * self._entry_bytes
        if whole > nbytes and isinstance(self._arrays[0], MemoryArray):
            if self._workspace.compiling:
                return whole
            self._spill()
        # The page on each side of what is held can be resident too.
        partial = max(0, nbytes - 2 * HUGE_PAGE * len(self._arrays)) // self._entry_bytes
        for flat in self._arrays:
            if isinstance(flat, FileArray):
                flat.hold(self.entries if whole <= nbytes else partial)
        return min(whole, nbytes)

    def close(self) -> None:
        for flat in self._arrays:
            flat.close()
        if self._output:
            self._output.close()
        self._workspace.dismiss(self)
        self._claim.close()

    def _entries_before(self, row: int) -> int:
        return row * self.shape[1] if self.pointers is None else int(self.pointers[row])

    def _flat(self, array: Extent | Array, dtype: np.dtype[Any]) -> FlatArray:
        if isinstance(array, Extent):
            return FileArray(array, dtype, self.label, self._workspace)
        return MemoryArray(array)

    def _fixed_bytes(self) -> int:
        """The pointers, and for each thread a row that outgrows a tile."""
        longest = self.shape[1] if self.pointers is None else int(np.diff(self.pointers).max(initial=0))
        excess = max(0, longest * self._entry_bytes - TILE_BYTES) * min(
            self._workspace.threads, self.shape[0]
        )
        return excess + (0 if self.pointers is None else self.pointers.nbytes)

    def _spill(self) -> None:
        """Moves a copy that was made in memory to scratch, now that the memory is wanted."""
        arrays = [flat.values for flat in self._arrays if isinstance(flat, MemoryArray)]
        self._output = scratch_output(self._workspace, sum(array.nbytes for array in arrays))
        extents = [self._output.reserve(array.dtype, len(array)) for array in arrays]
        for extent, array in zip(extents, arrays, strict=True):
            self._output.write(extent, 0, array)
        self._arrays = [self._flat(extent, extent.dtype) for extent in extents]


def _index_type(stored: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.int32 if np.can_cast(stored, np.int32) else np.int64)


def row_spans(pointers: Array, most_entries: int, most_rows: int = 1 << 18) -> Iterator[tuple[int, int]]:
    """Cuts sparse rows into stretches of at most so many entries, or of one row."""
    start, rows = 0, len(pointers) - 1
    while start < rows:
        stop = int(np.searchsorted(pointers, pointers[start] + most_entries, "right")) - 1
        stop = min(max(stop, start + 1), start + most_rows)
        yield start, stop
        start = stop
