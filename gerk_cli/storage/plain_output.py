"""A file of our own into which flat arrays are written at any place, and read back."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import MachineError
from gerk_cli.storage.source import Extent
from gerk_cli.system.observer import Observer
from gerk_cli.system.scratch import write_at, write_failure
from gerk_cli.system.workspace import TILE_BYTES, Workspace
from gerk_cli.wording import printable

_ALIGNMENT = 4096


class Output:
    def __init__(self, file: Any, path: str, folder: str, observer: Observer) -> None:
        self.file, self.path, self._folder, self._observer = file, path, folder, observer
        self._end = 0

    def reserve(self, dtype: np.dtype[Any], length: int) -> Extent:
        extent = Extent(self.path, self._end + -self._end % _ALIGNMENT, dtype, length)
        self._end = extent.offset + length * dtype.itemsize
        try:
            os.ftruncate(self.file.fileno(), self._end)
        except OSError as error:
            raise write_failure(self._folder, error) from None
        return extent

    def write(self, extent: Extent, start: int, values: Array) -> None:
        """Puts a flat array at position `start` of the extent, in the extent's type."""
        step = TILE_BYTES // extent.dtype.itemsize
        for first in range(0, len(values), step):
            self._observer.check()
            with np.errstate(all="ignore"):
                part = np.ascontiguousarray(values[first : first + step], extent.dtype)
            offset = extent.offset + (start + first) * extent.dtype.itemsize
            write_at(self.file.fileno(), part.view(np.uint8), offset, self._folder)

    def read(self, extent: Extent, start: int, out: Array) -> Array:
        """Fills and returns `out`, a flat array of the extent's type."""
        space, offset = out.view(np.uint8).data, extent.offset + start * extent.dtype.itemsize
        while space:
            self._observer.check()
            try:
                got, cause = os.preadv(self.file.fileno(), [space[:TILE_BYTES]], offset), "it is cut short"
            except OSError as error:
                got, cause = 0, str(error.strerror)
            if not got:
                raise MachineError(
                    f"Cannot read a scratch file in {printable(self._folder)}: {cause}.\n"
                    "Give --scratch a folder on another disk."
                )
            space, offset = space[got:], offset + got
        return out

    def close(self) -> None:
        self.file.close()


OutputMaker = Callable[[int], Output]
"""Opens a file after checking that so many bytes are free."""


def scratch_output(workspace: Workspace, nbytes: int) -> Output:
    scratch = workspace.scratch_file(nbytes)
    return Output(scratch.file, scratch.path, scratch.folder, workspace.observer)
