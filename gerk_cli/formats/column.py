"""A vector that was stored as a row, seen as a column."""

import dataclasses
from collections.abc import Iterator

from gerk_cli.blocks.source import DenseLayout, Patch, Source, SparseLayout, Triplets
from gerk_cli.formats.held import HeldSource


class RowAsColumn(HeldSource):
    def __init__(self, row: Source) -> None:
        self._row = row
        self.held.callback(row.close)
        self.label, self.shape, self.dtype = row.label, (row.shape[1], 1), row.dtype
        self.nonzeros, self.flat, self.files, self.notes = row.nonzeros, row.flat, row.files, row.notes

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        for piece in self._row.pieces(max_bytes):
            if isinstance(piece, Patch):
                yield Patch(piece.column, piece.row, piece.values.T)
            else:
                yield Triplets(piece.columns, piece.rows, piece.values)
        self.notes = self._row.notes

    def layout(self) -> DenseLayout | SparseLayout | None:
        layout = self._row.layout()
        return None if layout is None else dataclasses.replace(layout, by_rows=not layout.by_rows)
