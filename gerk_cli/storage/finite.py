"""Refuses NaN and Inf in a matrix."""

import contextlib
from collections.abc import Iterator

import numpy as np

from gerk_cli.errors import InputError
from gerk_cli.storage.store import SparseTile, Store, Tile


class FiniteStore(Store):
    """Checks each tile of another store as it is asked for, which costs no pass of its own."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.label, self.shape, self.dtype, self.pointers = (
            store.label,
            store.shape,
            store.dtype,
            store.pointers,
        )
        self.first_row, self.total_rows = store.first_row, store.total_rows

    @property
    def resident(self) -> bool:
        return self._store.resident

    @contextlib.contextmanager
    def tile(self, start: int, stop: int) -> Iterator[Tile]:
        with self._store.tile(start, stop) as tile:
            require_finite(tile, self.label, self.first_row + start)
            yield tile

    def expect(self, start: int, stop: int) -> None:
        self._store.expect(start, stop)


def require_finite(tile: Tile, label: str, first_row: int = 0) -> None:
    values = tile.values if isinstance(tile, SparseTile) else tile
    finite = np.isfinite(values)
    if finite.all():
        return
    at = int(finite.argmin())
    if isinstance(tile, SparseTile):
        row, column = int(np.searchsorted(tile.pointers, at, "right")) - 1, int(tile.indices[at])
    else:
        row, column = divmod(at, tile.shape[1])
    raise InputError(
        f"{label} has {'NaN' if np.isnan(values.flat[at]) else 'Inf'} in row {first_row + row + 1:,}, "
        f"column {column + 1:,} (counted from 1).\nEvery entry must be finite. Correct it, or remove that row."
    )
