"""A data set as a dense array."""

import math
from collections.abc import Iterator
from functools import partial

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.closing import ClosingSource
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.dense import DenseSource, check_shape
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.types import kind_in_words, number_type
from gerk_cli.formats.hdf5.values import Values, full_shape, layout_in_words
from gerk_cli.storage.blocks import Block, BlockSource, matrix_axes


def candidate(dataset: h5py.Dataset, item: Item, by_rows: bool, paired: bool = False) -> Candidate:
    """Without `by_rows`, the axes are listed in reverse. If `paired`, the last is real and imaginary."""
    dtype = number_type(dataset.dtype.base)
    if dtype is None or dataset.shape is None:
        return item.unusable("an empty array" if dtype else kind_in_words(dataset.dtype))
    stored = full_shape(dataset)
    paired = paired and stored[-1:] == (2,) and dtype.kind != "c"
    if paired:
        stored, dtype = stored[:-1], np.result_type(dtype, np.complex64)
    shape = stored if by_rows else stored[::-1]
    layout = ("dense, by rows" if by_rows else "dense, by columns") + layout_in_words(dataset)
    return Candidate(item.name, shape, dtype, layout, partial(_open, dataset, item, shape, by_rows, paired))


def _open(
    dataset: h5py.Dataset, item: Item, shape: tuple[int, ...], by_rows: bool, paired: bool
) -> BlockSource:
    check_shape(shape, item.label)
    values = Values(dataset, item, item.label, gaps=True)
    if values.plain and not paired:
        return DenseSource(values.plain, shape, by_rows, item.label)
    return _BoxSource(values, shape, by_rows, paired, item.label)


class _BoxSource(ClosingSource, BlockSource):
    def __init__(
        self, values: Values, shape: tuple[int, ...], by_rows: bool, paired: bool, label: str
    ) -> None:
        self.label, self._values, self._paired = label, values, paired
        self.set_shape(shape)
        self.dtype = np.result_type(values.dtype, np.complex64) if paired else values.dtype
        self._stored = [axis if by_rows else len(shape) - 1 - axis for axis in matrix_axes(shape)]
        self._by_rows = by_rows
        self.set_grain([values.least_box[at] for at in self._stored])

    def blocks(self, max_bytes: int, axis: int, span: range) -> Iterator[Block]:
        within = [slice(0, length) for length in self._values.shape]
        if not span:
            return
        if axis < len(self._stored):
            within[self._stored[axis]] = slice(span.start, span.stop)
        with self._values.widened(max(1, max_bytes // (3 * self.dtype.itemsize))) as entries:
            for box, values in self._values.boxes(entries, tuple(within), self._paired):
                yield self._block(box, values)

    def _block(self, box: tuple[slice, ...], values: Array) -> Block:
        lacking = len(self.lengths) - len(self._stored)
        corner = (*(box[at].start for at in self._stored), *(0,) * lacking)
        sides = (*(values.shape[at] for at in self._stored), *(1,) * lacking)
        values = self._joined(values) if self._paired else values
        return Block(corner, (values if self._by_rows else values.T).reshape(sides))

    def _joined(self, pairs: Array) -> Array:
        real = np.ascontiguousarray(pairs, np.zeros(0, self.dtype).real.dtype)
        return real.view(self.dtype)[..., 0]


def entries(dataset: h5py.Dataset) -> int:
    return 0 if dataset.shape is None else math.prod(dataset.shape)
