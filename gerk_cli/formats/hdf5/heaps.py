"""Checks the heaps in which HDF5 keeps strings. On a damaged one the library loops for ever, deaf to signals."""

import io
import os
import struct
from typing import Any

from gerk_cli.errors import InputError
from gerk_cli.formats.runs import damaged

_SIGNATURE = b"GCOL\1"
_HEADER = struct.Struct("<H6xQ")


class DamagedHeap(InputError):
    """Raised through the library, from inside one of its reads."""


class HeapCheckingFile(io.FileIO):
    """A file for the library to read through. It reads each heap from its start."""

    def __init__(self, path: str, label: str) -> None:
        super().__init__(path)
        self._label = label

    def __repr__(self) -> str:
        """h5py takes this for the file's name."""
        return self._label

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        if os.pread(self.fileno(), len(_SIGNATURE), start) == _SIGNATURE and not self._is_sound(start):
            raise DamagedHeap(
                str(damaged(self._label, f"its heap of strings at byte {start:,} cannot be read"))
            )
        return super().readinto(buffer)

    def _is_sound(self, start: int) -> bool:
        """Whether its objects fill it. Number 0 is the free space, whose size includes its header."""
        at, stop = start + _HEADER.size, start + self._header(start)[1]
        if stop > os.fstat(self.fileno()).st_size:
            return False
        while at + _HEADER.size <= stop:
            number, size = self._header(at)
            step = _HEADER.size + size + -size % 8 if number else size
            if step < _HEADER.size:
                return False
            at += step
        return at <= stop

    def _header(self, at: int) -> tuple[int, ...]:
        return _HEADER.unpack(os.pread(self.fileno(), _HEADER.size, at).ljust(_HEADER.size, b"\0"))
