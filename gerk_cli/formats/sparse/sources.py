"""The sparse layouts: compressed rows or columns, coordinates, blocks and diagonals."""

from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.closing import ClosingSource
from gerk_cli.formats.dense import DenseSource, matrix_shape
from gerk_cli.formats.runs import Run, damaged
from gerk_cli.formats.sparse.checks import checked_indices, checked_pointers, require_indices
from gerk_cli.storage.division import Divisible
from gerk_cli.storage.source import SparseLayout, Triplets
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.workspace import Workspace

_ENTRY_BYTES = 64
"""What an entry takes while it is read, checked and handed on."""


class CompressedSource(ClosingSource, Divisible):
    """CSR if `by_rows`, else CSC. Indices and pointers count from `base`.

    With `spare_room`, the arrays may be longer than the pointers call for, as MATLAB's are.
    """

    def __init__(
        self,
        runs: tuple[Run, Run, Run],
        shape: tuple[int, ...],
        by_rows: bool,
        label: str,
        workspace: Workspace,
        base: int = 0,
        spare_room: bool = False,
    ) -> None:
        pointers, self._indices, self._values = runs
        self.label, self.dtype, self.shape = label, self._values.dtype, matrix_shape(shape, label)
        self.flat, self._by_rows, self._base = len(shape) == 1, by_rows, base
        self._seeks = self._indices.seeks and self._values.seeks
        self.row_grain = 1 if by_rows and self._seeks else None
        line, lines = ("row", self.shape[0]) if by_rows else ("column", self.shape[1])
        require_indices(pointers, "pointers", label)
        require_indices(self._indices, "indices", label)
        if pointers.length != lines + 1:
            raise damaged(
                label, f"it has {pointers.length:,} pointers, but {lines:,} {line}s need {lines + 1:,}"
            )
        self.resources.enter_context(workspace.borrow(f"the pointers of {label}", 8 * pointers.length))
        self._pointers = checked_pointers(pointers, self._indices.length, base, line, label)
        self.nonzeros = entries = int(self._pointers[-1])
        if self._values.length < entries or not (spare_room or self._indices.length == entries):
            raise damaged(
                label,
                f"its pointers call for {entries:,} entries, "
                f"but it has {self._indices.length:,} indices and {self._values.length:,} values",
            )

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Triplets]:
        step = max(1, max_bytes // _ENTRY_BYTES)
        own = self.part(int(self._pointers[-1]))
        start, stop = own.start, own.stop
        if rows is not None and self._by_rows:
            start, stop = int(self._pointers[rows.start]), int(self._pointers[rows.stop])
        places, values = self.places(step, start, stop), self._values.parts(step, start, stop)
        for place, part in zip(places, values, strict=True):
            yield Triplets(*place, part)

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        return self.divided(comm) if self._seeks else None

    def places(self, step: int, start: int, stop: int) -> Iterator[tuple[Array, Array]]:
        """The rows and columns of entries start to stop."""
        noun, size = ("column", self.shape[1]) if self._by_rows else ("row", self.shape[0])
        for part in self._indices.parts(step, start, stop):
            indices = checked_indices(part, size, self._base, noun, start, self.label)
            lines = self._lines(start, start + len(part))
            yield (lines, indices) if self._by_rows else (indices, lines)
            start += len(part)

    def _lines(self, start: int, stop: int) -> Array:
        first, last = np.searchsorted(self._pointers, (start, stop - 1), "right") - 1
        bounds = self._pointers[first : last + 2]
        if last - first > stop - start:
            return first - 1 + np.searchsorted(bounds, np.arange(start, stop), "right")
        return np.repeat(np.arange(first, last + 1), np.diff(bounds.clip(start, stop)))

    def row_pointers(self) -> Array | None:
        return self._pointers if self._by_rows else None

    def layout(self) -> SparseLayout | None:
        if self._base or self._indices.dtype.kind == "f":
            return None
        entries = int(self._pointers[-1])
        indices = self._indices.plain(entries)
        values = None if indices is None else self._values.plain(entries)
        if indices is None or values is None:
            return None
        return SparseLayout(self._pointers, indices, values, self._by_rows)


class CoordinateSource(ClosingSource, Divisible):
    """A row, a column and a value for each entry. A vector has no run of columns."""

    def __init__(
        self, places: list[Run], values: Run, shape: tuple[int, ...], label: str, base: int = 0
    ) -> None:
        self.label, self.dtype, self.nonzeros = label, values.dtype, values.length
        self.shape, self.flat = matrix_shape(shape, label), len(shape) == 1
        self._runs, self._base = (values, *places), base
        for place in places:
            require_indices(place, "indices", label)
            if place.length != values.length:
                raise damaged(label, f"it has {place.length:,} indices for {values.length:,} values")

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        return self.divided(comm) if all(run.seeks for run in self._runs) else None

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Triplets]:
        own = self.part(self._runs[0].length)
        step, done = max(1, max_bytes // _ENTRY_BYTES), own.start
        for values, *parts in zip(*(run.parts(step, own.start, own.stop) for run in self._runs), strict=True):
            places = [
                checked_indices(part, size, self._base, noun, done, self.label)
                for part, size, noun in zip(parts, self.shape, ("row", "column"), strict=False)
            ]
            yield Triplets(places[0], np.zeros_like(places[0]) if self.flat else places[1], values)
            done += len(values)


class BlockSource(ClosingSource):
    """BSR: `grid` is the CSR pattern of dense blocks, whose entries follow one another in `values`."""

    def __init__(self, grid: CompressedSource, block: tuple[int, int], values: Run) -> None:
        self.label, self.dtype, self.nonzeros = grid.label, values.dtype, values.length
        self.shape = (grid.shape[0] * block[0], grid.shape[1] * block[1])
        self._grid, self._block, self._values = grid, block, values
        self.resources.callback(grid.close)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Triplets]:
        (height, width), step = self._block, max(1, max_bytes // (2 * _ENTRY_BYTES))
        size, done, known = height * width, 0, 0
        places = self._grid.places(step, 0, self._values.length // size)
        window = np.zeros((2, 0), np.int64)
        for values in self._values.parts(step, 0, self._values.length):
            blocks, within = np.divmod(np.arange(done, done + len(values)), size)
            if blocks[-1] >= known:
                more = np.array(next(places))
                window = np.hstack([window[:, window.shape[1] - (known - blocks[0]) :], more])
                known += more.shape[1]
            grid_rows, grid_columns = window[:, blocks - known]
            yield Triplets(
                grid_rows * height + within // width, grid_columns * width + within % width, values
            )
            done += len(values)
        next(places, None)  # The end of a run is where its checksum is tested.


class DiagonalSource(ClosingSource):
    """DIA: entry (k, j) of `table` lies in column j, on the diagonal `offsets[k]`."""

    def __init__(self, table: DenseSource, offsets: Array, shape: tuple[int, ...]) -> None:
        self.label, self.dtype, self.shape = table.label, table.dtype, matrix_shape(shape, table.label)
        self.nonzeros = table.shape[0] * table.shape[1]
        self._table, self._offsets = table, offsets

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Triplets]:
        for diagonal, column, values in self._table.pieces(max_bytes * self.dtype.itemsize // _ENTRY_BYTES):
            columns = np.broadcast_to(column + np.arange(values.shape[1]), values.shape)
            lines = columns - self._offsets[diagonal : diagonal + len(values), None]
            inside = (lines >= 0) & (lines < self.shape[0]) & (columns < self.shape[1]) & (values != 0)
            if inside.any():
                yield Triplets(lines[inside], columns[inside], values[inside])
