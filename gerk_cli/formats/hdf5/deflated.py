"""Unpacks gzip chunks. The library lets a chunk grow without limit, and reads past the end of a short one."""

import itertools
import math
import zlib
from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.hdf5.chunk_index import filters_of
from gerk_cli.formats.runs import damaged

Box = tuple[slice, ...]

_SHUFFLE, _DEFLATE, _CHECKSUM = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_FLETCHER32


def is_deflated(dataset: h5py.Dataset) -> bool:
    """A checksum after deflate adds nothing to zlib's own, and is passed over."""
    filters = filters_of(dataset)
    return filters[filters[:1] == [_SHUFFLE] :] in ([_DEFLATE], [_DEFLATE, _CHECKSUM])


class DeflatedChunks:
    def __init__(self, dataset: h5py.Dataset, stored: np.dtype[Any], label: str) -> None:
        self._dataset, self._stored, self._label = dataset, stored, label
        self._filters, self._sides = filters_of(dataset), dataset.chunks
        self._chunk_bytes = math.prod(self._sides) * stored.itemsize

    def read(self, box: Box) -> Array | None:
        """The values in a box whose corner is that of a chunk; None if only the library can read them."""
        values = np.empty([span.stop - span.start for span in box], self._stored)
        starts = [range(span.start, span.stop, side) for span, side in zip(box, self._sides, strict=True)]
        for corner in itertools.product(*starts):
            chunk = self._chunk(corner)
            if chunk is None:
                return None
            room = values[tuple(slice(at - span.start, None) for at, span in zip(corner, box, strict=True))]
            shared = tuple(map(slice, map(min, room.shape, self._sides)))
            room[shared] = chunk[shared]
        return values

    def _chunk(self, corner: tuple[int, ...]) -> Array | None:
        try:
            skipped, content = self._dataset.id.read_direct_chunk(corner)
        except (RuntimeError, OSError):
            return None  # It was never written, or the library will say what is wrong with it.
        if skipped:
            return None
        decoder = zlib.decompressobj()
        try:
            content = decoder.decompress(content, self._chunk_bytes + 1)
        except zlib.error as error:
            raise damaged(self._label, f"its chunk at {corner} cannot be unpacked ({error})") from None
        if len(content) != self._chunk_bytes or not decoder.eof:
            side = "more" if len(content) > self._chunk_bytes else "less"
            raise damaged(
                self._label, f"its chunk at {corner} unpacks to {side} than {self._chunk_bytes:,} bytes"
            )
        octets = np.frombuffer(content, np.uint8)
        if _SHUFFLE in self._filters:
            planes = octets.reshape(self._stored.itemsize, -1)
            octets = np.empty(planes.shape[::-1], np.uint8)
            for index, plane in enumerate(planes):
                octets[:, index] = plane
        return octets.reshape(-1).view(self._stored).reshape(self._sides)
