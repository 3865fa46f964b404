"""Dense arrays whose entries follow one another by rows or by columns."""

import math
from collections.abc import Iterator

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.closing import ClosingSource
from gerk_cli.formats.runs import Run, damaged
from gerk_cli.storage.blocks import Block, BlockSource, cut_into_blocks, matrix_axes
from gerk_cli.storage.source import DenseLayout, Patch

LONGEST_SIDE = 1 << 40


def matrix_shape(shape: tuple[int, ...], label: str) -> tuple[int, int]:
    """The rows and columns of an array that cannot have more axes, where a vector is one column."""
    lengths = [shape[axis] for axis in matrix_axes(shape)]
    if len(lengths) > 2:
        raise InputError(
            f"{label} has {len(shape)} dimensions ({shape_text(shape)}), but a matrix or vector is needed.\n"
            "Reshape it, or save the slice that you mean."
        )
    check_shape(shape, label)
    rows, columns, *_ = *lengths, 1, 1
    return rows, columns


def check_shape(shape: tuple[int, ...], label: str) -> None:
    if 0 in shape:
        raise InputError(f"{label} is empty ({shape_text(shape)}).\nCheck the program that wrote it.")
    if not all(0 < length <= LONGEST_SIDE for length in shape) or math.prod(shape) > LONGEST_SIDE**2:
        raise damaged(label, f"it claims an impossible size ({shape_text(shape)})")


def shape_text(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{length:,}" for length in shape) or "scalar"


class DenseSource(ClosingSource, BlockSource):
    """An array in C order (`by_rows`) or in F order."""

    def __init__(self, values: Run, shape: tuple[int, ...], by_rows: bool, label: str) -> None:
        check_shape(shape, label)
        self.label, self.dtype, self._values = label, values.dtype, values
        self.set_shape(shape)
        self._by_rows = by_rows or 1 in self.lengths
        self._order = sorted(range(len(self.lengths)), reverse=not self._by_rows)
        if values.seeks:
            self.set_grain([1 if at == self._order[0] else length for at, length in enumerate(self.lengths)])

    def blocks(self, max_bytes: int, axis: int, span: range) -> Iterator[Block]:
        stored = [self.lengths[at] for at in self._order]
        strides = [math.prod(stored[at + 1 :]) for at in range(len(stored))]
        span = span if axis == self._order[0] else range(stored[0])
        start, step = span.start * strides[0], max(1, max_bytes // (2 * self.dtype.itemsize))
        step -= step % next(stride for stride in strides if stride <= step)
        for part in self._values.parts(step, start, span.stop * strides[0]):
            for block in cut_into_blocks(part, start, stored):
                yield block.transposed(self._order)
            start += len(part)

    def plain(self) -> DenseLayout | None:
        extent = self._values.plain(self._values.length)
        return None if extent is None else DenseLayout(extent, self._by_rows)


def rectangles(values: Array, position: int, width: int) -> Iterator[Patch]:
    """Cuts a segment of a row-major matrix into the end of a row, whole rows, and the start of a row."""
    for (row, column), rectangle in cut_into_blocks(values, position, (LONGEST_SIDE, width)):
        yield Patch(row, column, rectangle)
