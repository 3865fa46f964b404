"""A source whose axes are dealt out to rows and columns in another way."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.blocks import Block, BlockSource, Fold, cut_into_blocks
from gerk_cli.storage.source import DenseLayout, Patch, Source, Triplets
from gerk_cli.storage.views import View
from gerk_cli.system.communicator import Communicator


def lengths_of(source: Source) -> tuple[int, ...]:
    return source.axes or source.shape


class Regrouped(View):
    def __init__(self, source: Source, fold: Fold) -> None:
        super().__init__(source)
        self._fold, self._lengths = fold, lengths_of(source)
        self.shape, self.flat = fold.shape(self._lengths), not fold.columns
        self.axes = self.dimensions = None
        names: dict[tuple[int, ...], Sequence[str] | None] = {(0,): source.row_names}
        names |= {} if source.axes else {(1,): source.column_names}
        self.row_names, self.column_names = (names.get(side) for side in fold)
        if fold.columns and list(fold.rows + fold.columns) != sorted(fold.rows + fold.columns):
            # Repacked copies are told apart by their label and shape.
            rows, columns = (",".join(str(axis + 1) for axis in side) for side in fold)
            self.label = f"{source.label} (axes {rows} by {columns})"

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        source = self._source
        if isinstance(source, BlockSource):
            source.allow_missing, source.allow_infinite = self.allow_missing, self.allow_infinite
            yield from source.folded(self._fold, max_bytes, rows)
            return
        axis, span = self._fold.span(rows, self._lengths)
        for piece in self.inner_pieces(max_bytes // 2, span if axis == 0 and rows is not None else None):
            if isinstance(piece, Triplets):
                yield self._moved(piece)
                continue
            for corner, values in cut_into_blocks(piece.values, piece.column, self._lengths[1:]):
                yield from self._fold.patches(Block((piece.row, *corner), values), self._lengths)

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        return self._source.division(comm)

    def layout(self) -> DenseLayout | None:
        source = self._source
        if isinstance(source, BlockSource):
            return self._fold.layout(source.plain())
        layout = source.layout()
        if isinstance(layout, DenseLayout) and (layout.by_rows or not source.axes):
            return self._fold.layout(layout)
        return None

    def _moved(self, piece: Triplets) -> Triplets:
        places = (piece.rows, *np.unravel_index(piece.columns, self._lengths[1:]))

        def counted(axes: tuple[int, ...]) -> Array:
            index = np.zeros(len(piece.values), np.int64)
            for axis in axes:
                index = index * self._lengths[axis] + places[axis]
            return index

        return Triplets(counted(self._fold.rows), counted(self._fold.columns), piece.values)
