"""Chooses the writer for a suffix."""

import importlib

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.store import Store
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

_WRITERS = {
    ".npy": "npy.write",
    ".npz": "npz.writer.write",
    ".h5": "hdf5.writer.write",
    ".mtx": "matrix_market.write",
    ".mat": "matlab.writer.write",
    ".csv": "text.write_csv",
    ".txt": "text.write",
}

WRITABLE = tuple(_WRITERS)


def write(path: str, suffix: str, values: Array | Store, name: str, workspace: Workspace) -> None:
    """Writes to `path` in the format of `suffix`, under `name` where the format has names."""
    if suffix.lower() not in _WRITERS:
        raise InputError(
            f"No format has the suffix '{printable(suffix)}'.\nUse one of {', '.join(WRITABLE)}."
        )
    module, _, function = _WRITERS[suffix.lower()].rpartition(".")
    getattr(importlib.import_module(f"gerk_cli.formats.{module}"), function)(path, values, name, workspace)
