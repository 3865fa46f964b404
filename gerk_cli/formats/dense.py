"""Dense matrices whose entries follow one another by rows or by columns."""

from collections.abc import Iterator

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.closing import ClosingSource
from gerk_cli.formats.runs import Run, damaged
from gerk_cli.storage.source import DenseLayout, Patch

LONGEST_SIDE = 1 << 40


def matrix_axes(shape: tuple[int, ...]) -> list[int]:
    """The axes that remain when those of length 1 are dropped from an array of more than two dimensions."""
    axes = list(range(len(shape)))
    for axis in reversed(range(len(shape))):
        if len(axes) > 2 and shape[axis] == 1:
            axes.remove(axis)
    return axes


def matrix_shape(shape: tuple[int, ...], label: str) -> tuple[int, int]:
    """The rows and columns of an array, where a vector is one column."""
    lengths = [shape[axis] for axis in matrix_axes(shape)]
    if len(lengths) > 2:
        raise InputError(
            f"{label} has {len(shape)} dimensions ({shape_text(shape)}), but a matrix or vector is needed.\n"
            "Reshape it, or save the slice that you mean."
        )
    if 0 in lengths:
        raise InputError(f"{label} is empty ({shape_text(shape)}).\nCheck the program that wrote it.")
    if not all(0 < length <= LONGEST_SIDE for length in lengths):
        raise damaged(label, f"it claims an impossible size ({shape_text(shape)})")
    rows, columns, *_ = *lengths, 1, 1
    return rows, columns


def shape_text(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{length:,}" for length in shape) or "scalar"


class DenseSource(ClosingSource):
    def __init__(self, values: Run, shape: tuple[int, ...], by_rows: bool, label: str) -> None:
        self.label, self.dtype = label, values.dtype
        self.shape, self.flat = matrix_shape(shape, label), len(shape) < 2
        self._values = values
        self._by_rows = self.shape[1] == 1 or (by_rows or self.shape[0] == 1)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch]:
        width = self.shape[1] if self._by_rows else self.shape[0]
        start, stop = 0, self._values.length
        if rows is not None and self._by_rows:
            start, stop = rows.start * width, rows.stop * width
        step = max(1, max_bytes // (2 * self.dtype.itemsize))
        for part in self._values.parts(step - step % width or step, start, stop):
            for patch in rectangles(part, start, width):
                yield patch if self._by_rows else Patch(patch.column, patch.row, patch.values.T)
            start += len(part)

    def layout(self) -> DenseLayout | None:
        extent = self._values.plain(self._values.length)
        return None if extent is None else DenseLayout(extent, self._by_rows)


def rectangles(values: Array, position: int, width: int) -> Iterator[Patch]:
    """Cuts a segment of a row-major matrix into the end of a row, whole rows, and the start of a row."""
    while len(values):
        row, column = divmod(position, width)
        if column or len(values) < width:
            rectangle = values[: width - column].reshape(1, -1)
        else:
            rectangle = values[: len(values) - len(values) % width].reshape(-1, width)
        yield Patch(row, column, rectangle)
        values, position = values[rectangle.size :], position + rectangle.size
