"""The numbers of one data set: in place where they lie plain, and else in boxes that suit its chunks."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.dense import shape_text
from gerk_cli.formats.hdf5 import external, storage
from gerk_cli.formats.hdf5.chunk_index import filters_of
from gerk_cli.formats.hdf5.deflated import BOX_COPIES, Box, DeflatedChunks, is_deflated
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import translated
from gerk_cli.formats.hdf5.types import as_numbers, kind_in_words, number_type, plain_type
from gerk_cli.formats.runs import FileRun, Run, StreamRun, damaged, recut
from gerk_cli.storage.source import Extent
from gerk_cli.wording import printable

_MOST_CHUNKS = 512
"""The library keeps some kilobytes for each chunk that a read touches."""

_CHUNK_COPIES = 5
"""Packed, unpacked in a buffer that grows by doubling, unshuffled, and in the box."""


class Values:
    """With `gaps`, parts that were never written may stand for the fill value."""

    def __init__(self, dataset: h5py.Dataset, item: Item, label: str, gaps: bool) -> None:
        dtype = number_type(dataset.dtype.base)
        if dtype is None or dataset.shape is None:
            raise damaged(label, f"it should hold numbers, but is {kind_in_words(dataset.dtype)}")
        self.dtype: np.dtype[Any] = dtype
        self.shape: tuple[int, ...] = full_shape(dataset)
        self._dataset, self._label, self._workspace = dataset, label, item.workspace
        chunk_bytes = storage.check(dataset, item, label, gaps)
        if chunk_bytes > 1 << 18:
            item.resources.enter_context(
                item.workspace.borrow(f"a chunk of {label}", _CHUNK_COPIES * chunk_bytes)
            )
        stored = plain_type(dataset)
        self.plain = self._plain_run(stored, item)
        self._grain = (*(dataset.chunks or (1,) * dataset.ndim), *dataset.dtype.shape)
        self.least_box = self._grain if dataset.chunks else (1, *self.shape[1:])
        """What can be read without the rest."""
        self._chunked, self._whole_chunks = bool(dataset.chunks), bool(chunk_bytes or dataset.dtype.shape)
        self._deflated = DeflatedChunks(dataset, stored, label) if stored and is_deflated(dataset) else None

    def _plain_run(self, stored: np.dtype[Any] | None, item: Item) -> Run | None:
        dataset, label = self._dataset, self._label
        if stored is None or not dataset.size:
            if dataset.external:
                external.segments(dataset, label, by_library=True)
            return None
        if dataset.external:
            parts = external.segments(dataset, label)
            if len(parts) == 1:
                return FileRun(Extent(parts[0].path, parts[0].offset, stored, dataset.size), label)
            return StreamRun(
                lambda: contextlib.nullcontext(external.Joined(parts, label)), 0, stored, dataset.size
            )
        path = item.path_of(dataset)
        if path and dataset.id.get_create_plist().get_layout() == h5py.h5d.CONTIGUOUS:
            return FileRun(Extent(path, dataset.id.get_offset(), stored, dataset.size), label)
        return None

    def boxes(self, entries: int, within: Box, whole_last: bool = False) -> Iterator[tuple[Box, Array]]:
        """Boxes that cover `within`, in the memory of three times `entries` values. No chunk is unpacked twice."""
        sides = self._sides(3 * entries // BOX_COPIES if self._deflated else entries, whole_last)
        boxes = self._cover(within, sides)
        with translated(self._label):
            if self._deflated:
                threads = min(self._workspace.threads, math.prod(sides) // math.prod(self._grain))
                found = self._deflated.read(boxes, max(1, threads))
            else:
                found = ((box, None) for box in boxes)
            for box, values in found:
                values = np.asarray(self._dataset[box[: self._dataset.ndim]]) if values is None else values
                yield box, as_numbers(values)

    @contextlib.contextmanager
    def widened(self, entries: int) -> Iterator[int]:
        """More `entries` for gzip chunks, if half the vacant memory holds them.

        A box that spans whole rows is repacked without sorting, and one with a chunk for each thread uses all.
        """
        if not self._deflated:
            yield entries
            return
        chunk, size = math.prod(self._grain), self.dtype.itemsize
        across = math.prod(-(-n // side) for n, side in zip(self.shape[1:], self._grain[1:], strict=True))
        threads = min(self._workspace.threads, across * -(-self.shape[0] // self._grain[0]))
        counts = (max(across, threads), threads)
        wishes = [n * chunk * BOX_COPIES // 3 - entries for n in counts if n <= _MOST_CHUNKS]
        more = max(0, next((n for n in wishes if 3 * n * size <= self._workspace.vacant // 2), 0))
        with self._workspace.borrow(f"the chunks of {self._label}", 3 * more * size):
            yield entries + more

    def _cover(self, within: Box, sides: list[int]) -> Iterator[Box]:
        starts = [
            range(span.start - span.start % grain, span.stop, side)
            for span, side, grain in zip(within, sides, self._grain, strict=True)
        ]
        for corner in _corners(starts):
            self._workspace.observer.check()
            yield tuple(
                slice(at, min(at + n, s.stop)) for at, n, s in zip(corner, sides, within, strict=True)
            )

    def _sides(self, entries: int, whole_last: bool) -> list[int]:
        """Grows a chunk along the last axis first, so that boxes follow the order of the file."""
        sides = [min(grain, length) for grain, length in zip(self._grain, self.shape, strict=True)]
        if whole_last:
            sides[-1] = self.shape[-1]
        if self._chunked:
            entries = min(entries, _MOST_CHUNKS * math.prod(sides))
        if math.prod(sides) > entries and not self._whole_chunks:
            sides = [1] * (len(sides) - whole_last) + sides[len(sides) - whole_last :]
        for axis in reversed(range(len(sides))):
            sides[axis] = min(self.shape[axis], sides[axis] * max(1, entries // math.prod(sides)))
        return sides


def _corners(starts: list[range]) -> Iterator[tuple[int, ...]]:
    """As `itertools.product`, which would first copy every range."""
    if not starts:
        return iter([()])
    return itertools.chain.from_iterable(((at, *rest) for rest in _corners(starts[1:])) for at in starts[0])


def full_shape(dataset: h5py.Dataset) -> tuple[int, ...]:
    """With the axes of an array type."""
    return (*dataset.shape, *dataset.dtype.shape)


def layout_in_words(dataset: h5py.Dataset) -> str:
    """What follows the kind of matrix in a listing."""
    if dataset.is_virtual:
        return ", virtual"
    if dataset.external:
        return ", in external files"
    if not dataset.chunks:
        return ""
    packing = f", {printable(dataset.compression or 'filtered')}" if filters_of(dataset) else ""
    return f", chunks of {shape_text(dataset.chunks)}{packing.replace('unknown', 'plugin filter')}"


def vector(dataset: h5py.Dataset, item: Item) -> Run:
    """One of the arrays of a sparse matrix."""
    label = f"{item.label} (its array {printable(str(dataset.name or 'of values').rpartition('/')[2])})"
    values = Values(dataset, item, label, gaps=False)
    if sum(length > 1 for length in values.shape) > 1:
        raise InputError(
            f"{label} is {shape_text(values.shape)}, not a vector.\nSave the matrix as CSR or CSC."
        )
    return values.plain or _VectorRun(values)


class _VectorRun(Run):
    seeks = True

    def __init__(self, values: Values) -> None:
        self._values, self.dtype, self.length = values, values.dtype, math.prod(values.shape)

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        if start >= stop:
            return iter(())
        within = tuple(slice(start, stop) if length > 1 else slice(0, 1) for length in self._values.shape)
        boxes = self._values.boxes(step, within)
        blocks = (values.reshape(-1)[max(0, start - sum(s.start for s in box)) :] for box, values in boxes)
        return recut(blocks, step)
