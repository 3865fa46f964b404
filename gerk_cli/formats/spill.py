"""An array of unknown length that grows in memory, and moves to scratch once it is large."""

from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.runs import ArrayRun, FileRun, Run
from gerk_cli.storage.source import Extent
from gerk_cli.system.scratch import ScratchFile
from gerk_cli.system.workspace import Workspace

_HELD_BYTES = 1 << 20
"""Little enough to need no claim."""


class Spill:
    def __init__(self, dtype: np.dtype[Any], label: str, workspace: Workspace) -> None:
        self._dtype, self._label, self._workspace = dtype, label, workspace
        self._held, self.length = bytearray(), 0
        self._file: ScratchFile | None = None

    def append(self, values: Array) -> None:
        data = np.ascontiguousarray(values, self._dtype).view(np.uint8).data
        self.length += len(values)
        if self._file is None and len(self._held) + len(data) > _HELD_BYTES:
            self._file = self._workspace.scratch_file()
            self._file.write(self._held)
            self._held.clear()
        if self._file is None:
            self._held += data
        else:
            self._file.write(data)

    def run(self) -> Run:
        if self._file is None:
            return ArrayRun(np.frombuffer(self._held, self._dtype).copy())
        return FileRun(Extent(self._file.path, 0, self._dtype, self.length), self._label)
