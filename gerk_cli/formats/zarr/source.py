"""A dense array as a source."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gerk_cli.formats.dense import check_shape
from gerk_cli.formats.zarr.conventions import dimensions
from gerk_cli.formats.zarr.place import Place
from gerk_cli.storage.blocks import Block, BlockSource, matrix_axes

if TYPE_CHECKING:
    from gerk_cli.formats.hdf5.coding import Coding


class ZarrSource(BlockSource):
    def __init__(self, place: Place, array: Any, coding: "Coding | None") -> None:
        check_shape(array.shape, place.label)
        self._chunks, self._coding, self._kept = place.chunks(array), coding, matrix_axes(array.shape)
        self.label, self.files, self.notes = place.label, tuple(self._chunks.files), self._chunks.notes
        self.dtype = coding.decoded(np.zeros(0, self._chunks.dtype)).dtype if coding else self._chunks.dtype
        self.set_shape(array.shape)
        self.grain = (*(array.chunks[at] for at in self._kept), 1, 1)[: len(self.lengths)]
        if names := dimensions(array):
            self.dimensions = tuple(names[axis] for axis in self._kept)
        if coding and coding.note:
            self.notes += (f"{self.label} {coding.note}.",)

    def blocks(self, max_bytes: int, axis: int, span: range) -> Iterator[Block]:
        within = [range(length) for length in self._chunks.shape]
        if axis < len(self._kept):
            within[self._kept[axis]] = span
        padding = len(self.lengths) - len(self._kept)
        # Unpacking makes doubles, and a mask, of numbers that may take a byte.
        share = max_bytes * self._chunks.dtype.itemsize // 16 if self._coding else max_bytes
        for corner, values in self._chunks.boxes(share, within):
            sides = [values.shape[at] for at in self._kept] + [1] * padding
            block = Block(tuple(corner[at] for at in self._kept) + (0,) * padding, values.reshape(sides))
            yield block._replace(values=self._coding.apply(block, self)) if self._coding else block
