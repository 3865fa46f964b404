"""A segment of a file, maybe deflated or with a checksum: a zip member, or a variable of a MAT-file."""

import os
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.runs import FileRun, StreamRun, cut_short, damaged, plain_extent, require_bytes
from gerk_cli.storage.source import Extent
from gerk_cli.system.workspace import Workspace

RAW_DEFLATE, ZLIB = -zlib.MAX_WBITS, zlib.MAX_WBITS
GREATEST_RATIO = 1032
"""No deflated stream expands by more."""

_STEP_BYTES = 1 << 20
_INPUT_BYTES = 1 << 16
_MOST_MARKS = 8
_CHECKED_BY_EVERY_RANK = 64 << 20


class _Mark(NamedTuple):
    """A place from which reading can go on."""

    position: int
    consumed: int
    crc: int
    decoder: Any


class Segment:
    """`stored` bytes at `offset`. `packing` is zlib's `wbits`, or None for plain bytes."""

    def __init__(
        self,
        path: str,
        offset: int,
        stored: int,
        label: str,
        workspace: Workspace,
        packing: int | None = None,
        crc: int | None = None,
    ) -> None:
        require_bytes(path, offset + stored, label)
        self.path, self.offset, self.stored, self.label = path, offset, stored, label
        self.workspace, self.packing, self.crc = workspace, packing, crc
        self.size = stored if packing is None else stored * GREATEST_RATIO
        self.verified = packing is None and crc is None
        self.marks: list[_Mark] = []

    def state_size(self, size: int) -> None:
        """Holds the content to the size that a header gives."""
        if size > self.size or (self.packing is None and size != self.size):
            raise damaged(self.label, f"it claims {size:,} bytes, which its {self.stored:,} cannot hold")
        self.size = size

    def verify(self) -> None:
        """Reads to the end once, to check the size and the checksum."""
        if not self.verified:
            with Cursor(self) as cursor:
                cursor.finish()

    def run(self, position: int, stored: np.dtype[Any], length: int) -> StreamRun:
        return _StretchRun(self, position, stored, length)


class Cursor:
    """Reads a segment forwards."""

    def __init__(self, segment: Segment) -> None:
        self._segment, self._file = segment, open(segment.path, "rb", buffering=0)  # noqa: SIM115
        self.position = self._consumed = self._crc = 0
        self._decoder: Any = None if segment.packing is None else zlib.decompressobj(segment.packing)

    def __enter__(self) -> "Cursor":
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def read(self, size: int) -> bytes:
        """Exactly `size` bytes."""
        segment, blocks, stop = self._segment, [], self.position + size
        while self.position < stop:
            block = self._next(stop - self.position) if stop <= segment.size else b""
            if not block:
                raise cut_short(segment.label, "its content ends before the size that it states")
            if segment.crc is not None and not segment.verified:
                self._crc = zlib.crc32(block, self._crc)
            self.position += len(block)
            blocks.append(block)
        return b"".join(blocks)

    def seek(self, position: int) -> None:
        segment = self._segment
        if segment.packing is None and segment.verified:
            self.position = self._consumed = position
            return
        marks = [mark for mark in segment.marks if self.position < mark.position <= position]
        if marks:
            self.position, self._consumed, self._crc, decoder = max(marks, key=lambda mark: mark.position)
            self._decoder = decoder.copy()
        far = position - self.position > _STEP_BYTES
        while self.position < position:
            segment.workspace.observer.check()
            self.read(min(position - self.position, _STEP_BYTES))
        if far and self._decoder and len(segment.marks) < _MOST_MARKS:
            segment.marks.append(_Mark(self.position, self._consumed, self._crc, self._decoder.copy()))

    def finish(self) -> None:
        segment = self._segment
        if segment.verified:
            return
        self.seek(segment.size)
        if self._next(1):
            raise damaged(segment.label, f"it unpacks to more than the {segment.size:,} bytes that it states")
        if self._decoder and not self._decoder.eof:
            raise cut_short(segment.label, "its compressed data has no end")
        if segment.crc is not None and segment.crc != self._crc:
            raise damaged(segment.label, "its checksum does not match its content")
        segment.verified = True

    def _next(self, limit: int) -> bytes:
        if self._decoder is None:
            block = self._stored(limit)
            self._consumed += len(block)
            return block
        while not self._decoder.eof:
            packed = self._stored(_INPUT_BYTES)
            try:
                block = self._decoder.decompress(packed, limit)
            except zlib.error as error:
                place = f"by byte {self._segment.offset + self._consumed + len(packed):,}"
                raise damaged(self._segment.label, f"it cannot be unpacked ({error}, {place})") from None
            self._consumed += len(packed) - len(self._decoder.unconsumed_tail)
            if block or not packed:
                return block
        return b""

    def _stored(self, limit: int) -> bytes:
        size = max(0, min(limit, self._segment.stored - self._consumed))
        return os.pread(self._file.fileno(), size, self._segment.offset + self._consumed)


class _StretchRun(StreamRun):
    def __init__(self, segment: Segment, position: int, stored: np.dtype[Any], length: int) -> None:
        super().__init__(lambda: Cursor(segment), position, stored, length)
        self._segment = segment
        self._extent = Extent(segment.path, segment.offset + position, stored, length)
        # A rank must not read the shares of the others, so it cannot compute the checksum of a large member.
        large = segment.workspace.comm.size > 1 and segment.size > _CHECKED_BY_EVERY_RANK
        self.seeks = large and segment.packing is None

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        if self.seeks:
            return FileRun(self._extent, self._segment.label).parts(step, start, stop)
        return super().parts(step, start, stop)

    def plain(self, length: int) -> Extent | None:
        segment = self._segment
        if segment.packing is not None:
            return None
        if not self.seeks:
            segment.workspace.meanwhile(segment.verify)
        return plain_extent(self._extent, length)
