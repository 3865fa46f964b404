"""A dense array that is read in blocks, and the patches that these make in a matrix folded from its axes."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.division import Divisible
from gerk_cli.storage.source import DenseLayout, Patch, Source
from gerk_cli.system.communicator import Communicator


class Block(NamedTuple):
    """A box of an array, in any memory order, whose first entry is at `corner`."""

    corner: tuple[int, ...]
    values: Array

    def transposed(self, axes: Sequence[int]) -> "Block":
        return Block(tuple(self.corner[axis] for axis in axes), self.values.transpose(axes))


class Fold(NamedTuple):
    """The axes of an array that count the rows of a matrix, and those that count its columns, slowest first."""

    rows: tuple[int, ...]
    columns: tuple[int, ...]

    def shape(self, lengths: Sequence[int]) -> tuple[int, int]:
        rows, columns = (math.prod(lengths[axis] for axis in side) for side in self)
        return rows, columns

    def patches(self, block: Block, lengths: Sequence[int]) -> Iterator[Patch]:
        values = block.values.transpose(self.rows + self.columns)
        down, across = (list(_stretches(block, side, lengths)) for side in self)
        for (row, height, row_index), (column, width, column_index) in itertools.product(down, across):
            yield Patch(row, column, values[(*row_index, *column_index, ...)].reshape(height, width))

    def layout(self, stored: DenseLayout | None) -> DenseLayout | None:
        """That of the matrix, from that of an array in C order (`by_rows`) or in F order."""
        if stored is None:
            return None
        order = tuple(sorted(self.rows + self.columns, reverse=not stored.by_rows))
        if order == self.rows + self.columns:
            return DenseLayout(stored.values, by_rows=True)
        return DenseLayout(stored.values, by_rows=False) if order == self.columns + self.rows else None

    def span(self, rows: range | None, lengths: Sequence[int]) -> tuple[int, range]:
        """An axis, and the part of it that holds these rows."""
        if rows is None or not self.rows:
            return 0, range(lengths[0])
        inner = math.prod(lengths[axis] for axis in self.rows[1:])
        return self.rows[0], range(rows.start // inner, -(-rows.stop // inner))


def _stretches(
    block: Block, axes: Sequence[int], lengths: Sequence[int]
) -> Iterator[tuple[int, int, tuple[int | slice, ...]]]:
    """The unbroken runs of a block along some axes, counted as one: the start, length and index of each."""
    sides = [block.values.shape[axis] for axis in axes]
    strides = [math.prod(lengths[axis] for axis in axes[at + 1 :]) for at in range(len(axes))]
    first = sum(block.corner[axis] * stride for axis, stride in zip(axes, strides, strict=True))
    cut = max((at for at, axis in enumerate(axes) if sides[at] < lengths[axis]), default=0)
    length, whole = math.prod(sides[cut:]), (slice(None),) * (len(axes) - cut)
    for index in itertools.product(*map(range, sides[:cut])):
        yield first + sum(map(math.prod, zip(index, strides, strict=False))), length, (*index, *whole)


def cut_into_blocks(values: Array, position: int, lengths: Sequence[int]) -> Iterator[Block]:
    """The last axis of `values` is a stretch of an array in C order, from `position` on. Other axes are kept."""
    strides = [math.prod(lengths[at + 1 :]) for at in range(len(lengths))]
    while left := values.shape[-1]:
        corner = tuple(position // stride % length for stride, length in zip(strides, lengths, strict=True))
        at = next(at for at, stride in enumerate(strides) if stride <= left and not position % stride)
        sides = (*(1,) * at, min(left // strides[at], lengths[at] - corner[at]), *lengths[at + 1 :])
        size = math.prod(sides)
        yield Block(corner, values[..., :size].reshape(*values.shape[:-1], *sides))
        values, position = values[..., size:], position + size


def matrix_axes(shape: Sequence[int]) -> list[int]:
    """The axes that remain when those of length 1 are dropped from an array of more than two dimensions."""
    axes = list(range(len(shape)))
    for axis in reversed(range(len(shape))):
        if len(axes) > 2 and shape[axis] == 1:
            axes.remove(axis)
    return axes


class BlockSource(Source, Divisible):
    """An array of any number of axes, which can be folded in any way at the cost of one reading."""

    lengths: tuple[int, ...]
    """Those of its axes: `axes`, or else `shape`."""
    grain: tuple[int, ...] | None = None
    """The sides of the least box that can be read alone; None if it can only be read from its start."""

    def set_shape(self, stored: Sequence[int]) -> None:
        kept = [int(stored[axis]) for axis in matrix_axes(stored)]
        self.lengths = (*kept, 1, 1)[: max(2, len(kept))]
        self.shape, self.flat = self._fold.shape(self.lengths), len(stored) < 2
        self.axes = self.lengths if len(kept) > 2 else None

    def set_grain(self, sides: Sequence[int]) -> None:
        self.grain = (*sides, 1, 1)[: len(self.lengths)]
        self.row_grain = self.grain[0]

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        return self.divided(comm) if self.grain else None

    @abstractmethod
    def blocks(self, max_bytes: int, axis: int, span: range) -> Iterator[Block]:
        """Covers the array once, but may leave out what lies outside `span` along `axis`."""

    def plain(self) -> DenseLayout | None:
        """Where the array lies in C order (`by_rows`) or in F order, if it needs no decoding."""
        return None

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch]:
        return self.folded(self._fold, max_bytes, rows)

    def folded(self, fold: Fold, max_bytes: int, rows: range | None) -> Iterator[Patch]:
        # A patch is a copy unless its axes follow one another as the block's do.
        share = max_bytes // 2 if self.axes else max_bytes
        for block in self.blocks(share, *self._span(fold, rows)):
            yield from fold.patches(block, self.lengths)

    def _span(self, fold: Fold, rows: range | None) -> tuple[int, range]:
        """A division runs along the axis that has the most grains."""
        if not (self._dividers and self.grain):
            return fold.span(rows, self.lengths)
        axis = int(np.argmax(np.divide(self.lengths, self.grain)))
        return axis, self.part(self.lengths[axis], self.grain[axis])

    def layout(self) -> DenseLayout | None:
        return self._fold.layout(self.plain())

    @property
    def _fold(self) -> Fold:
        return Fold((0,), tuple(range(1, len(self.lengths))))


class HeldArray(BlockSource):
    """An array in memory."""

    def __init__(self, values: Array, label: str) -> None:
        self.label, self.dtype = label, values.dtype.newbyteorder("=")
        self.set_shape(values.shape)
        self._values = values.reshape(self.lengths)

    def blocks(self, max_bytes: int, axis: int, span: range) -> Iterator[Block]:
        slowest_first = np.argsort([-abs(stride) for stride in self._values.strides], kind="stable")
        sides, room = list(self.lengths), max(1, max_bytes // self.dtype.itemsize)
        for at in reversed(slowest_first):
            sides[at] = max(1, min(sides[at], room))
            room //= sides[at]
        spans = [span if at == axis else range(length) for at, length in enumerate(self.lengths)]
        for corner in itertools.product(*(part[::side] for part, side in zip(spans, sides, strict=True))):
            box = tuple(slice(at, at + side) for at, side in zip(corner, sides, strict=True))
            yield Block(corner, self._values[box].astype(self.dtype, copy=False))

    def plain(self) -> DenseLayout | None:
        if self._values.flags.c_contiguous:
            return DenseLayout(self._values.reshape(-1), by_rows=True)
        if self._values.flags.f_contiguous:
            return DenseLayout(self._values.T.reshape(-1), by_rows=False)
        return None
