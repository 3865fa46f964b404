"""Writes gerk's own HDF5 layout: a contiguous row-major data set, or a CSR group as anndata has it."""

import os
from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.names import Names
from gerk_cli.formats.outgoing import Outgoing, plain_name
from gerk_cli.storage.store import Store
from gerk_cli.system.workspace import Workspace

VERSION_KEY = "gerk_format_version"
VERSION = 1

_PAGE_BYTES = 4096


def write(path: str, values: Array | Store, name: str, workspace: Workspace, names: Names) -> None:
    """HDF5 lays the file out, and plain writes fill it: the library does not recover from a full disk."""
    matrix = Outgoing(values, workspace)
    with open(path, "w+b") as file:
        offsets = _lay_out(
            file, matrix, names.changed(name, plain_name, "it would be taken for a path"), names
        )
        if matrix.pointers is None:
            file.seek(offsets["values"])
            for _, rows in matrix.dense_tiles():
                file.write(rows.data)
            return
        file.seek(offsets["indptr"])
        file.write(np.ascontiguousarray(matrix.pointers, np.int64).data)
        for done, tile in matrix.sparse_tiles():
            for key, part in (("data", tile.values), ("indices", tile.indices.astype(matrix.index_type))):
                file.seek(offsets[key] + done * part.itemsize)
                file.write(part.data)


class _Image:
    """A file for HDF5 to write to, which only notes the writes."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.position = self.size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def tell(self) -> int:
        return self.position

    def write(self, data: Any) -> int:
        block = bytes(data)
        self.writes.append((self.position, block))
        self.position += len(block)
        self.size = max(self.size, self.position)
        return len(block)

    def read(self, size: int) -> bytes:
        block = bytearray(size)
        for offset, data in self.writes:
            start, stop = max(offset, self.position), min(offset + len(data), self.position + size)
            if start < stop:
                block[start - self.position : stop - self.position] = data[start - offset : stop - offset]
        self.position += size
        return bytes(block)

    def truncate(self, size: int) -> int:
        self.size = size
        return size

    def flush(self) -> None:
        """Nothing is held back."""


def _lay_out(file: Any, matrix: Outgoing, name: str, names: Names) -> dict[str, int]:
    """Writes everything but the entries, and says where each array of them starts."""
    image = _Image()
    with h5py.File(image, "w", alignment_threshold=_PAGE_BYTES, alignment_interval=_PAGE_BYTES) as root:
        root.attrs[VERSION_KEY] = VERSION
        if matrix.sparse:
            group = root.create_group(name)
            group.attrs.update(
                {"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": matrix.shape}
            )
            offsets = {
                "indptr": _reserve(group, "indptr", (matrix.shape[0] + 1,), np.dtype(np.int64)),
                "indices": _reserve(group, "indices", (matrix.entries,), matrix.index_type),
                "data": _reserve(group, "data", (matrix.entries,), matrix.dtype),
            }
        else:
            offsets = {"values": _reserve(root, name, matrix.shape, matrix.dtype)}
        for key, texts in names.lists(name):
            root.create_dataset(key, data=texts, dtype=h5py.string_dtype(), track_times=False)
    for offset, data in image.writes:
        file.seek(offset)
        file.write(data)
    file.truncate(image.size)
    return offsets


def _reserve(group: Any, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    plan.set_obj_track_times(False)
    kind = h5py.h5t.py_create(dtype, logical=True)
    dataset = h5py.h5d.create(
        group.id, name.encode(errors="replace"), kind, h5py.h5s.create_simple(shape), plan
    )
    return int(dataset.get_offset() or 0)
