"""A stretch of a file, maybe deflated or with a checksum: a zip member, or a variable of a MAT-file."""

import os
import zlib
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.blocks.source import Extent
from gerk_cli.blocks.workspace import Workspace
from gerk_cli.formats.runs import StreamRun, cut_short, damaged, plain_extent, require_bytes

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


class Stretch:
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
    """Reads a stretch forwards."""

    def __init__(self, stretch: Stretch) -> None:
        self._stretch, self._file = stretch, open(stretch.path, "rb", buffering=0)  # noqa: SIM115
        self.position = self._consumed = self._crc = 0
        self._decoder: Any = None if stretch.packing is None else zlib.decompressobj(stretch.packing)

    def __enter__(self) -> "Cursor":
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def read(self, size: int) -> bytes:
        """Exactly `size` bytes."""
        stretch, blocks, stop = self._stretch, [], self.position + size
        while self.position < stop:
            block = self._next(stop - self.position) if stop <= stretch.size else b""
            if not block:
                raise cut_short(stretch.label, "its content ends before the size that it states")
            if stretch.crc is not None and not stretch.verified:
                self._crc = zlib.crc32(block, self._crc)
            self.position += len(block)
            blocks.append(block)
        return b"".join(blocks)

    def seek(self, position: int) -> None:
        stretch = self._stretch
        if stretch.packing is None and stretch.verified:
            self.position = self._consumed = position
            return
        marks = [mark for mark in stretch.marks if self.position < mark.position <= position]
        if marks:
            self.position, self._consumed, self._crc, decoder = max(marks, key=lambda mark: mark.position)
            self._decoder = decoder.copy()
        far = position - self.position > _STEP_BYTES
        while self.position < position:
            stretch.workspace.watch.check()
            self.read(min(position - self.position, _STEP_BYTES))
        if far and self._decoder and len(stretch.marks) < _MOST_MARKS:
            stretch.marks.append(_Mark(self.position, self._consumed, self._crc, self._decoder.copy()))

    def finish(self) -> None:
        stretch = self._stretch
        if stretch.verified:
            return
        self.seek(stretch.size)
        if self._next(1):
            raise damaged(stretch.label, f"it unpacks to more than the {stretch.size:,} bytes that it states")
        if self._decoder and not self._decoder.eof:
            raise cut_short(stretch.label, "its compressed data has no end")
        if stretch.crc is not None and stretch.crc != self._crc:
            raise damaged(stretch.label, "its checksum does not match its content")
        stretch.verified = True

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
                place = f"by byte {self._stretch.offset + self._consumed + len(packed):,}"
                raise damaged(self._stretch.label, f"it cannot be unpacked ({error}, {place})") from None
            self._consumed += len(packed) - len(self._decoder.unconsumed_tail)
            if block or not packed:
                return block
        return b""

    def _stored(self, limit: int) -> bytes:
        size = max(0, min(limit, self._stretch.stored - self._consumed))
        return os.pread(self._file.fileno(), size, self._stretch.offset + self._consumed)


class _StretchRun(StreamRun):
    def __init__(self, stretch: Stretch, position: int, stored: np.dtype[Any], length: int) -> None:
        super().__init__(lambda: Cursor(stretch), position, stored, length)
        self._stretch = stretch
        self._extent = Extent(stretch.path, stretch.offset + position, stored, length)

    def plain(self, length: int) -> Extent | None:
        stretch = self._stretch
        if stretch.packing is not None:
            return None
        # A rank must not read the shares of the others, so it cannot compute the checksum of a large member.
        if stretch.workspace.team.size == 1 or stretch.size <= _CHECKED_BY_EVERY_RANK:
            stretch.workspace.meanwhile(stretch.verify)
        return plain_extent(self._extent, length)
