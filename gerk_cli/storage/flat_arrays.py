"""One flat array of a store, such as its values. Its start can be cached in memory."""

import contextlib
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.mapping import HUGE_PAGE, FilePages, blank_pages, fetch, map_file
from gerk_cli.storage.plain_file import PlainFile
from gerk_cli.storage.source import Extent
from gerk_cli.system.limits import address_limit
from gerk_cli.system.workspace import TALL_TILE_BYTES, Workspace

_CHUNK_BYTES = 1 << 20
_SMALLEST_MAPPED_PART = 256 << 10
"""Copying a smaller part costs less than mapping and releasing it."""
_LARGEST_KEPT = TALL_TILE_BYTES * 9 // 8
"""Buffers for parts up to this size are used again."""
_IDLE_ADDRESSES = 32 << 20
"""So much may stay mapped, so that small claims do not empty the cache."""
_MAPPING_LIFE_BYTES = 16 << 30
"""Released pages leave their page tables behind, so a mapping is replaced after it has served this much."""


class MemoryArray:
    def __init__(self, values: Array) -> None:
        self.values, self.dtype = values, values.dtype
        self.length = self.held = len(values)

    def part(self, start: int, stop: int) -> AbstractContextManager[Array]:
        return contextlib.nullcontext(self.values[start:stop])

    def expect(self, start: int, stop: int) -> None:
        """It is all here."""

    def close(self) -> None:
        self.values = np.empty(0, self.dtype)


class FileArray:
    """An extent, as numbers of type `dtype`. What is held is mapped or read when first wanted."""

    def __init__(self, extent: Extent, dtype: np.dtype[Any], label: str, workspace: Workspace) -> None:
        self.dtype, self.length, self.held = dtype, extent.length, 0
        self._file, self._workspace = PlainFile(extent, label), workspace
        self._passing, self._passed = map_file(self._file, dtype), 0
        self._mapped = map_file(self._file, dtype)
        self._copies: Any = None
        self._chunk = _CHUNK_BYTES // dtype.itemsize
        self._loaded = bytearray(-(-self.length // self._chunk))
        self._buffers: list[Array] = []
        self._lock, self._most_held = threading.Lock(), 0
        self._in_use: list[int] = []
        """Where each held part ends that a thread is using."""

    def hold(self, count: int) -> None:
        """Keeps at most the first `count` numbers in memory."""
        with self._lock:
            self.held = self.length if count >= self.length else count - count % self._chunk
            self._most_held = max(self._most_held, self.held)
            self._evict()

    def part(self, start: int, stop: int) -> AbstractContextManager[Array]:
        if start == stop:
            return contextlib.nullcontext(np.empty(0, self.dtype))
        self._file.require_unchanged()
        return self._held_part(start, stop) if self._holds(stop) else self._passing_part(start, stop)

    def expect(self, start: int, stop: int) -> None:
        if stop > self.held or self._loaded.find(0, start // self._chunk, -(-stop // self._chunk)) >= 0:
            self._file.expect(start, stop, self._workspace.threads)

    def close(self) -> None:
        self._passing = self._mapped = self._copies = None
        self._buffers, self.held = [], 0
        self._file.close()

    def _holds(self, stop: int) -> bool:
        copies = self._copies
        return stop <= min(self.held, len(copies.values) if copies else stop)

    def _passing_part(self, start: int, stop: int) -> AbstractContextManager[Array]:
        """Mapping small pages one by one takes twice as long as copying them."""
        pages, large = self._passing, (stop - start) * self.dtype.itemsize >= _SMALLEST_MAPPED_PART
        if pages and large and pages.huge_at((start + stop) // 2):
            return self._mapped_part(pages, start, stop)
        return self._copied_part(start, stop)

    @contextlib.contextmanager
    def _held_part(self, start: int, stop: int) -> Iterator[Array]:
        with self._lock:
            # Another thread may have called `hold` meanwhile.
            if held := self._holds(stop):
                if not (self._mapped or self._copies):
                    self._copies = blank_pages(self.dtype, self.held)
                self._in_use.append(stop)
        if not held:
            with self._passing_part(start, stop) as values:
                yield values
            return
        try:
            yield self._load(start, stop)
        finally:
            with self._lock:
                self._in_use.remove(stop)
                self._evict()
            if self._mapped:
                self._mapped.require_whole()

    def _load(self, start: int, stop: int) -> Array:
        pages, last = self._mapped or self._copies, -(-stop // self._chunk)
        while (chunk := self._loaded.find(0, start // self._chunk, last)) >= 0:
            self._workspace.observer.check()
            first, end = chunk * self._chunk, min((chunk + 1) * self._chunk, self.length)
            if self._mapped:
                self._mapped.populate(first, end)
            else:
                # Two threads may both read a chunk that their tiles share, and write the same bytes.
                self._read(first, pages.values[first:end])
            self._loaded[chunk] = 1
            if self._mapped and end == self.held:
                self._mapped.favour(0, end)
        return pages.values[start:stop]

    def _read(self, start: int, out: Array) -> None:
        if not (self._passing and self._passing.cached_before(start + len(out))):
            fetch(self._file, start, start + len(out))
        self._file.read(start, out)

    def _evict(self) -> None:
        """Gives back what is no longer to be held, but for what lies before the end of a part in use."""
        pages = self._mapped or self._copies
        # Pages are released, and chunks are loaded, up to a huge page from where they are asked for.
        kept = max([self.held, *(stop + 2 * HUGE_PAGE // self.dtype.itemsize for stop in self._in_use)])
        if self._copies and not self._in_use and self._misfits(len(self._copies.values)):
            self._copies, intact = None, 0
        elif pages and min(self._most_held, len(pages.values)) > kept:
            pages.release(kept, len(pages.values))
            intact = max(0, kept // self._chunk - HUGE_PAGE // _CHUNK_BYTES)
        else:
            return
        self._loaded[intact:] = bytes(len(self._loaded) - intact)
        self._most_held = kept

    def _misfits(self, length: int) -> bool:
        """Whether copies of that length must be made anew. Released pages still count under `ulimit -v`."""
        surplus = (length - self.held) * self.dtype.itemsize
        return surplus < 0 or (surplus > _IDLE_ADDRESSES and address_limit() > 0)

    @contextlib.contextmanager
    def _mapped_part(self, pages: FilePages, start: int, stop: int) -> Iterator[Array]:
        self._passed += (stop - start) * self.dtype.itemsize
        if self._passed > _MAPPING_LIFE_BYTES:
            self._passed, self._passing = 0, map_file(self._file, self.dtype)
        try:
            pages.populate(start, stop)
            yield pages.values[start:stop]
        finally:
            pages.release(start, stop)
            pages.require_whole()

    @contextlib.contextmanager
    def _copied_part(self, start: int, stop: int) -> Iterator[Array]:
        with self._lock:
            buffer = self._buffers.pop() if self._buffers else None
        if buffer is None or len(buffer) < stop - start:
            buffer = np.empty((stop - start) * 9 // 8, self.dtype)
        self._read(start, buffer[: stop - start])
        yield buffer[: stop - start]
        if buffer[: stop - start].nbytes <= _LARGEST_KEPT:
            self._buffers.append(buffer)


FlatArray = MemoryArray | FileArray
