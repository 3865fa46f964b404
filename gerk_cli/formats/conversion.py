"""What `gerk convert` hands to a writer."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.outgoing import Outgoing
from gerk_cli.formats.rounding import EXACT_UP_TO
from gerk_cli.storage.finite import FiniteStore, require_finite
from gerk_cli.storage.opening import open_store, read_dense
from gerk_cli.storage.source import Source
from gerk_cli.storage.store import SparseTile, Store, Tile
from gerk_cli.system.workspace import Workspace


class Conversion:
    def __init__(self, source: Source, transpose: bool, suffix: str, workspace: Workspace) -> None:
        self._workspace, self.has_large = workspace, False
        """Whether a value so far was so large that an integer may have been rounded to it."""
        self.values: Array | Store
        if source.flat:
            self.values = self._vector(source)
        elif source.axes and transpose:
            raise InputError(f"{source.label} has {len(source.axes)} axes.\nLeave out --transpose.")
        else:
            store = _Checked(open_store(source, workspace, transpose), self)
            self.values = self._with_axes(store, source.axes, suffix) if source.axes else store

    def look_at(self, values: Array) -> None:
        if values.size and not self.has_large:
            self.has_large = bool(max(values.real.max(), -values.real.min()) >= EXACT_UP_TO)

    def _vector(self, source: Source) -> Array:
        """It is held whole, to be written with one dimension."""
        self._workspace.claim(source.label, max(source.shape) * (max(source.dtype.itemsize, 8) + 1))
        vector = read_dense(source, self._workspace)
        require_finite(vector, source.label)
        self.look_at(vector)
        return vector.reshape(-1)

    def _with_axes(self, store: Store, axes: tuple[int, ...], suffix: str) -> Array:
        """The rows of the store, one after another, are the array in C order."""
        nbytes = math.prod(axes) * store.dtype.itemsize
        if suffix == ".mat":
            self._workspace.claim(f"reversing the axes of {store.label}", 2 * nbytes)
        copy = self._workspace.scratch_file(nbytes)
        for _, rows in Outgoing(store, self._workspace).dense_tiles():
            copy.write(rows)
        return np.memmap(copy.path, store.dtype, "r", shape=axes)


class _Checked(FiniteStore):
    def __init__(self, store: Store, conversion: Conversion) -> None:
        super().__init__(store)
        self._conversion = conversion

    @contextlib.contextmanager
    def tile(self, start: int, stop: int) -> Iterator[Tile]:
        with super().tile(start, stop) as tile:
            self._conversion.look_at(tile.values if isinstance(tile, SparseTile) else tile)
            yield tile
