"""A sparse matrix that a table lists as row, column and value."""

from collections.abc import Iterator

import numpy as np

from gerk_cli.errors import InputError
from gerk_cli.storage.reading import FREE_BYTES
from gerk_cli.storage.source import Source, Triplets
from gerk_cli.storage.views import View
from gerk_cli.system.workspace import Workspace

_LARGEST_INDEX = 1 << 40


def triplet_source(
    table: Source, places: tuple[int, int, int], rows: int | None, workspace: Workspace
) -> Source | None:
    """None unless the indices are whole numbers from 0 up. `rows` may add empty rows at the end."""
    source = _Triplets(table, places)
    return source if source.measure(rows, workspace) else None


class _Triplets(View):
    def __init__(self, table: Source, places: tuple[int, int, int]) -> None:
        super().__init__(table)
        self._places, self._base = places, 1
        self.nonzeros, self.flat = table.shape[0], False

    def measure(self, rows: int | None, workspace: Workspace) -> bool:
        most = np.zeros(2)
        for _, _, values in self.whole_rows(FREE_BYTES):
            workspace.observer.check()
            indices = values[:, self._places[:2]]
            if not np.all((indices == np.round(indices.real)) & (indices.real >= 0)):
                return False
            self._base = min(self._base, int(indices.real.min() > 0))
            most = np.maximum(most, indices.real.max(axis=0))
        if most.max() > _LARGEST_INDEX:
            raise InputError(
                f"{self.label} has the index {most.max():g}, over the limit of 2^40.\nCorrect it."
            )
        height, width = (int(index) + 1 - self._base for index in most)
        self.shape = max(height, rows or 0), width
        more = f" Its last entry is in row {height:,}; b's length gave the rest." * (self.shape[0] > height)
        self.notes += (
            f"{self.label} was read as the entries of a sparse matrix of {self.shape[0]:,} × {width:,}, with rows "
            f"and columns counted from {self._base}.{more}",
        )
        return True

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Triplets]:
        for _, _, values in self.whole_rows(max_bytes // 2):
            i, j = (values[:, at].real.astype(np.int64) - self._base for at in self._places[:2])
            if min(i.min(), j.min()) < 0 or i.max() >= self.shape[0] or j.max() >= self.shape[1]:
                raise InputError(
                    f"{self.label} changed while it was being read.\nRun again once it is written."
                )
            yield Triplets(i, j, values[:, self._places[2]].copy())
