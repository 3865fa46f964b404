"""Survives the loss of a mapped page, which would otherwise kill the process with SIGBUS.

That takes a signal handler, so files are mapped only in a process that has called `permit`.
"""

import ctypes
import functools
import itertools
import mmap
import signal
import sys
import weakref
from typing import Any

_MAP_FIXED = 0x10
_MOST_FAULTS = 4096
"""Every thread may fault once before the pages are replaced."""
_faults = itertools.count()
_permitted = False


class Guarded:
    """Mapped addresses. After a fault they are `lost` and read as zeros, so that a kernel can finish."""

    def __init__(self, address: int, length: int) -> None:
        self.address, self.length, self.lost = address, length, False
        _install()
        _guarded[id(self)] = self


_guarded: weakref.WeakValueDictionary[int, Guarded] = weakref.WeakValueDictionary()


def permit() -> None:
    """Lets this process handle SIGBUS from the moment that it first maps a file."""
    global _permitted
    _permitted = sys.platform == "linux"


def permitted() -> bool:
    return _permitted


@functools.cache
def libc() -> Any:
    """The C library, whose calls release the GIL."""
    library = ctypes.CDLL(None, use_errno=True)
    address, size, number = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    library.madvise.argtypes = [address, size, number]
    library.mincore.argtypes = [address, size, address]
    library.mmap.argtypes = [address, size, number, number, number, ctypes.c_int64]
    library.signal.argtypes = [number, address]
    return library


@functools.cache
def _install() -> Any:
    # Python's own handlers run later and in the main thread, but the faulting instruction is retried at once.
    handler = ctypes.CFUNCTYPE(None, ctypes.c_int)(_recover)
    libc().signal(signal.SIGBUS, handler)
    return handler


def _recover(number: int) -> None:
    regions = [region for reference in _guarded.valuerefs() if (region := reference())]
    if not regions or next(_faults) > _MOST_FAULTS:
        # The fault is not in a file of ours, so it takes its usual course.
        libc().signal(signal.SIGBUS, None)
    for region in regions:
        region.lost = True
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED
        libc().mmap(region.address, region.length, mmap.PROT_READ, flags, -1, 0)
