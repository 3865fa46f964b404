"""Numbers that lie plain in a file: reading them, asking the disk for them early, and noticing damage."""

import contextlib
import os
import threading
import time
from pathlib import Path

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import MachineError
from gerk_cli.storage.source import Extent

_CONVERSION_BYTES = 256 << 10
_ADVICE_BYTES = 128 << 10
"""Linux cuts a request for read-ahead down to the device's window, which can be this small."""
_AMPLE_WINDOW_KB = 2048
_LOOK_SECONDS = 0.01


class PlainFile:
    """Positions count the numbers of the extent."""

    def __init__(self, extent: Extent, label: str) -> None:
        self.extent, self.label = extent, label
        try:
            self._file = open(extent.path, "rb", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self.failure(error.strerror) from None
        self.fd = self._file.fileno()
        status = os.fstat(self.fd)
        self._stamp, self._looked = (status.st_size, status.st_mtime_ns), 0.0
        self._reads_ahead, self._last = _window_kb(status.st_dev) >= _AMPLE_WINDOW_KB, threading.local()
        if status.st_size < self.offset(extent.length):
            raise self._changed()

    def offset(self, position: int) -> int:
        return self.extent.offset + position * self.extent.dtype.itemsize

    def read(self, start: int, out: Array) -> None:
        """Fills the flat array `out`, whose type may differ from the stored one."""
        if out.dtype == self.extent.dtype:
            self._read_bytes(self.offset(start), out.view(np.uint8).data)
            # Indices were checked once, so no kernel may see others in their place.
            self.require_unchanged(now=out.dtype.kind in "iu")
            return
        stored = np.empty(
            min(_CONVERSION_BYTES // self.extent.dtype.itemsize, len(out) + 1), self.extent.dtype
        )
        for first in range(0, len(out), len(stored)):
            part = stored[: len(out) - first]
            self.read(start + first, part)
            with np.errstate(all="ignore"):
                out[first : first + len(part)] = part

    def expect(self, start: int, stop: int, threads: int) -> None:
        """Starts the reading, except in a sweep that the kernel follows by itself, twice as fast."""
        # The threads of a sweep drift apart, but each skips only the tiles of the others.
        near = 0 <= start - getattr(self._last, "stop", start) <= 2 * threads * (stop - start)
        self._last.stop = stop
        if (near and self._reads_ahead) or not hasattr(os, "posix_fadvise"):
            return
        end = self.offset(stop)
        if self._cached(end - 1):
            return
        with contextlib.suppress(OSError):
            for offset in range(self.offset(start), end, _ADVICE_BYTES):
                os.posix_fadvise(self.fd, offset, min(_ADVICE_BYTES, end - offset), os.POSIX_FADV_WILLNEED)

    def require_unchanged(self, now: bool = False) -> None:
        """Looks only so often, unless asked to `now`, because a network file system must ask its server."""
        if not now and time.monotonic() < self._looked + _LOOK_SECONDS:
            return
        try:
            status = os.fstat(self.fd)
        except OSError as error:
            raise self.failure(error.strerror) from None
        if (status.st_size, status.st_mtime_ns) != self._stamp:
            raise self._changed()
        self._looked = time.monotonic()

    def failure(self, cause: str | None) -> MachineError:
        return MachineError(
            f"Cannot read {self.label}: {cause}.\nCheck the disk or the mount, and run again."
        )

    def close(self) -> None:
        self._file.close()

    def _cached(self, offset: int) -> bool:
        """Whether this byte is in the page cache. False where the system cannot tell."""
        try:
            return hasattr(os, "RWF_NOWAIT") and os.preadv(self.fd, [bytearray(1)], offset, os.RWF_NOWAIT) > 0
        except OSError:
            return False

    def _read_bytes(self, offset: int, space: memoryview) -> None:
        while space:
            try:
                got = os.preadv(self.fd, [space], offset)
            except OSError as error:
                raise self.failure(f"{error.strerror} at byte {offset:,}") from None
            if not got:
                raise self._changed()
            space, offset = space[got:], offset + got

    def _changed(self) -> MachineError:
        return MachineError(
            f"{self.label} was changed or cut short while it was being read.\n"
            "Run again once nothing writes to its file."
        )


def _window_kb(device: int) -> int:
    """How far the kernel reads ahead on a device, or 0 if it does not say."""
    number = f"{os.major(device)}:{os.minor(device)}"
    for folder in (f"class/bdi/{number}", f"dev/block/{number}/../queue"):
        with contextlib.suppress(OSError, ValueError):
            return int(Path("/sys", folder, "read_ahead_kb").read_text())
    return 0
