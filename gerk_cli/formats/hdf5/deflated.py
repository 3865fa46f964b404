"""Unpacks gzip chunks on several threads.

The library uses one, lets a chunk grow without limit, and reads past the end of a short one.
"""

import contextlib
import itertools
import math
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.hdf5.chunk_index import filters_of
from gerk_cli.formats.runs import damaged
from gerk_cli.system.threads import in_order

try:
    import deflate
except ImportError:
    deflate = None  # type: ignore[assignment, unused-ignore]

Box = tuple[slice, ...]

BOX_COPIES = 6
"""Two boxes, the packed chunks of two, and a chunk in two forms on each thread."""

_SHUFFLE, _DEFLATE, _CHECKSUM = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_FLETCHER32
_CHECKSUM_BYTES = 4


def is_deflated(dataset: h5py.Dataset) -> bool:
    """A checksum, last as in h5py or first as in NetCDF, adds nothing to zlib's own and is passed over."""
    filters = filters_of(dataset)
    filters = (
        filters[1:] if filters[:1] == [_CHECKSUM] else filters[: -1 if _CHECKSUM in filters[-1:] else None]
    )
    return filters in ([_DEFLATE], [_SHUFFLE, _DEFLATE])


class _Batch(NamedTuple):
    """Some chunks of a box as they are stored, by their corners. Only the library can read a box without values."""

    box: Box
    values: Array | None
    chunks: list[tuple[tuple[int, ...], bytes]]
    last: bool


class DeflatedChunks:
    def __init__(self, dataset: h5py.Dataset, stored: np.dtype[Any], label: str) -> None:
        self._dataset, self._stored, self._label = dataset, stored, label
        self._filters, self._sides = filters_of(dataset), dataset.chunks
        self._length = math.prod(self._sides)
        self._nbytes = self._length * stored.itemsize + _CHECKSUM_BYTES * (self._filters[0] == _CHECKSUM)

    def read(self, boxes: Iterable[Box], threads: int) -> Iterator[tuple[Box, Array | None]]:
        """The values in boxes whose corners are those of chunks; None where only the library can read them.

        The threads fill the next box while the caller uses this one. They never call the library.
        """
        batches = (batch for box in boxes for batch in self._batches(box, threads))
        for batch in in_order(self._unpack, batches, threads):
            if batch.last:
                yield batch.box, batch.values

    def _batches(self, box: Box, number: int) -> Iterator[_Batch]:
        values = np.empty([span.stop - span.start for span in box], self._stored)
        starts = [range(span.start, span.stop, side) for span, side in zip(box, self._sides, strict=True)]
        corners = list(itertools.product(*starts))
        step = -(-len(corners) // number)
        for first in range(0, len(corners), step):
            chunks = [(at, packed) for at in corners[first : first + step] if (packed := self._packed(at))]
            if len(chunks) < min(step, len(corners) - first):
                yield _Batch(box, None, [], last=True)
                return
            yield _Batch(box, values, chunks, last=first + step >= len(corners))

    def _packed(self, corner: tuple[int, ...]) -> bytes | None:
        try:
            skipped, content = self._dataset.id.read_direct_chunk(corner)
        except (RuntimeError, OSError):
            return None  # It was never written, or the library will say what is wrong with it.
        return None if skipped else content

    def _unpack(self, batch: _Batch) -> _Batch:
        while batch.chunks and batch.values is not None:
            corner, packed = batch.chunks.pop()
            chunk = self._unshuffled(self._inflated(packed, corner))
            room = batch.values[
                tuple(slice(at - span.start, None) for at, span in zip(corner, batch.box, strict=True))
            ]
            shared = tuple(map(slice, map(min, room.shape, self._sides)))
            room[shared] = chunk[shared]
        return batch

    def _inflated(self, packed: bytes, corner: tuple[int, ...]) -> bytes | bytearray:
        """libdeflate is 1.5 to 3 times as fast as zlib, but does not say what is wrong with a chunk."""
        if deflate:
            with contextlib.suppress(deflate.DeflateError):
                if len(whole := deflate.zlib_decompress(packed, self._nbytes)) == self._nbytes:
                    return whole
        decoder = zlib.decompressobj()
        try:
            content = decoder.decompress(packed, self._nbytes + 1)
        except zlib.error as error:
            raise damaged(self._label, f"its chunk at {corner} cannot be unpacked ({error})") from None
        if len(content) != self._nbytes or not decoder.eof:
            side = "more" if len(content) > self._nbytes else "less"
            raise damaged(self._label, f"its chunk at {corner} unpacks to {side} than {self._nbytes:,} bytes")
        return content

    def _unshuffled(self, content: bytes | bytearray) -> Array:
        """Shuffling puts the first bytes of all values first, then the second bytes, and so on."""
        width = self._stored.itemsize
        octets = np.frombuffer(content, np.uint8, len(content) - len(content) % width)
        if _SHUFFLE in self._filters:
            planes = octets.reshape(width, -1)
            octets = np.empty(planes.shape[::-1], np.uint8)
            for index, plane in enumerate(planes):
                octets[:, index] = plane
        return octets.reshape(-1).view(self._stored)[: self._length].reshape(self._sides)
