"""Memory whose pages are brought in and given back by hand, so that only those in use are resident."""

import contextlib
import ctypes
import errno
import mmap
import os
import resource
import sys
from typing import Any

import numpy as np

from gerk_cli.storage.plain_file import PlainFile
from gerk_cli.system import faults
from gerk_cli.system.limits import address_limit

HUGE_PAGE = 2 << 20
"""Touching one byte can make this much resident."""

_POPULATE_READ = 22
_HUGE_PAGES = getattr(mmap, "MADV_HUGEPAGE", mmap.MADV_NORMAL)
_SMALLEST_MAPPED = 1 << 20
_STRETCH_BYTES = 32 << 20


class Pages:
    """A flat array in a mapping of its own, which lasts as long as any view of it."""

    def __init__(self, mapping: mmap.mmap, dtype: np.dtype[Any], length: int, lead: int = 0) -> None:
        self.values = np.frombuffer(mapping, dtype, length, lead)
        self._first, self._end = self.values.ctypes.data - lead, self.values.ctypes.data + self.values.nbytes
        # On a file, this makes the kernel cache large pages, which are mapped three times as fast.
        self.advise(0, length, _HUGE_PAGES)

    def release(self, start: int, stop: int) -> None:
        """Gives back these numbers, and all that share a huge page with them."""
        self.advise(start, stop, mmap.MADV_DONTNEED, HUGE_PAGE)

    def cached_before(self, stop: int) -> bool:
        state, last = ctypes.c_ubyte(), self._address(stop) - 1
        faults.libc().mincore(last - last % mmap.PAGESIZE, 1, ctypes.byref(state))
        return bool(state.value & 1)

    def advise(self, start: int, stop: int, advice: int, unit: int = mmap.PAGESIZE) -> int:
        """Returns 0, or the number of the error."""
        low, high = self._address(start), self._address(stop)
        low, high = max(low - low % unit, self._first), min(high + -high % unit, self._end)
        return ctypes.get_errno() if faults.libc().madvise(low, high - low, advice) else 0

    def _address(self, position: int) -> int:
        return self._end - (len(self.values) - position) * self.values.itemsize


def blank_pages(dtype: np.dtype[Any], length: int) -> Pages:
    """Zeros that take no memory until they are written to."""
    try:
        return Pages(mmap.mmap(-1, length * dtype.itemsize, mmap.MAP_PRIVATE), dtype, length)
    except OSError:
        raise MemoryError from None


class FilePages(Pages):
    """The extent of a file, read-only."""

    def __init__(self, file: PlainFile) -> None:
        self._file, extent = file, file.extent
        lead = extent.offset % HUGE_PAGE
        size = file.offset(extent.length) - extent.offset + lead
        try:
            mapping = mmap.mmap(file.fd, size, prot=mmap.PROT_READ, offset=extent.offset - lead)
        except ValueError:
            file.require_unchanged(now=True)
            raise
        super().__init__(mapping, extent.dtype, extent.length, lead)
        self._guard = faults.Guarded(self._first, size)
        self._huge: dict[int, bool] = {}
        self.advise(0, extent.length, mmap.MADV_SEQUENTIAL)

    def populate(self, start: int, stop: int) -> None:
        """Maps the pages in one call. Before Linux 5.14 there is none, and they come as they are touched."""
        if self.advise(start, stop, _POPULATE_READ) in (errno.EFAULT, errno.EIO):
            self._guard.lost = True
        self.require_whole()

    def huge_at(self, position: int) -> bool:
        """Whether the cache holds the numbers around this one in huge pages. One page answers for a stretch."""
        stretch = position * self.values.itemsize // _STRETCH_BYTES
        if stretch not in self._huge:
            self._huge[stretch] = self._maps_at_once(position)
        return self._huge[stretch]

    def _maps_at_once(self, position: int) -> bool:
        """Whether mapping one half of a huge page spares the other half a fault."""
        if not hasattr(resource, "RUSAGE_THREAD"):
            return True
        here = self._address(position)
        other = position + ((here ^ HUGE_PAGE // 2) - here) // self.values.itemsize
        other = min(max(other, 0), len(self.values) - 1)
        self.advise(position, position + 1, _POPULATE_READ)
        before = _faults()
        self.advise(other, other + 1, _POPULATE_READ)
        huge = _faults() == before
        self.release(position, position + 1)
        return huge

    def favour(self, start: int, stop: int) -> None:
        """Withdraws the advice that these pages are read only once, under which they are evicted first."""
        self.advise(start, stop, mmap.MADV_NORMAL, HUGE_PAGE)

    def require_whole(self) -> None:
        self._file.require_unchanged(now=self._guard.lost)
        if self._guard.lost:
            raise self._file.failure(os.strerror(errno.EIO))


def _faults() -> int:
    usage = resource.getrusage(resource.RUSAGE_THREAD)
    return usage.ru_minflt + usage.ru_majflt


def map_file(file: PlainFile, dtype: np.dtype[Any]) -> FilePages | None:
    """The file's pages, if they are aligned numbers of this type and mapping them is safe and pays."""
    extent = file.extent
    suitable = extent.dtype == dtype and extent.offset % dtype.alignment == 0
    # Under `ulimit -v`, a mapping would use up the addresses that the vectors need.
    unlimited = not address_limit()
    if not (
        faults.permitted() and suitable and unlimited and extent.length * dtype.itemsize >= _SMALLEST_MAPPED
    ):
        return None
    try:
        return FilePages(file)
    except OSError:
        return None


def fetch(file: PlainFile, start: int, stop: int) -> None:
    """Brings numbers into the page cache as large pages, unless the last of them is there already.

    Reads by several threads look random to the kernel, which then fetches small pages at a third of the speed.
    This mapping is never touched, so it cannot fault; any failure is left for the read to report.
    """
    first = file.offset(start) - file.offset(start) % mmap.PAGESIZE
    size = file.offset(stop) - first
    if sys.platform != "linux" or size < _SMALLEST_MAPPED:
        return
    with contextlib.suppress(OSError, ValueError):
        mapping = mmap.mmap(file.fd, size, prot=mmap.PROT_READ, offset=first)
        pages = Pages(mapping, np.dtype(np.uint8), size)
        if not pages.cached_before(size):
            mapping.madvise(mmap.MADV_SEQUENTIAL)
            pages.advise(0, size, _POPULATE_READ)


def return_free_memory() -> None:
    """Makes the allocator hand back what large temporary arrays left behind."""
    if hasattr(faults.libc(), "malloc_trim"):
        faults.libc().malloc_trim(0)
