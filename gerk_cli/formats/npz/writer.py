"""Writes an npz file that `numpy.load` reads, or for a sparse matrix `scipy.sparse.load_npz`."""

import struct
import zipfile
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.names import Names
from gerk_cli.formats.npy import write_header
from gerk_cli.formats.npz.archive import LOCAL_HEADER
from gerk_cli.formats.outgoing import Outgoing, plain_name
from gerk_cli.storage.store import Store
from gerk_cli.system.workspace import Workspace

_ALIGNMENT = 64
_PADDING_FIELD = 0xD935
_ZIP64_FIELD_BYTES = 20


def write(path: str, values: Array | Store, name: str, workspace: Workspace, names: Names) -> None:
    matrix = Outgoing(values, workspace)
    name = names.changed(name, plain_name, "it would be taken for a path") if not matrix.sparse else ""
    with open(path, "wb") as file, zipfile.ZipFile(file, "w") as archive:

        def add(key: str, shape: tuple[int, ...], dtype: np.dtype[Any], parts: Iterable[Array]) -> None:
            with archive.open(_entry(file, key), "w", force_zip64=True) as member:
                write_header(member, shape, dtype)
                for part in parts:
                    member.write(np.ascontiguousarray(part, dtype).reshape(-1).view(np.uint8).data)

        for key, texts in names.lists(name):
            dtype = np.dtype(f"U{max(1, *map(len, texts))}")
            add(key, (len(texts),), dtype, (np.array(text) for text in texts))
        if matrix.pointers is None:
            add(name, matrix.shape, matrix.dtype, (rows for _, rows in matrix.dense_tiles()))
            return
        for key, mark in (("format", b"csr"), ("shape", matrix.shape), ("_is_array", True)):
            array = np.array(mark)
            add(key, array.shape, array.dtype, [array])
        pointers = np.array_split(matrix.pointers, 1 + len(matrix.pointers) // (1 << 18))
        add("indptr", matrix.pointers.shape, matrix.index_type, pointers)
        add(
            "indices",
            (matrix.entries,),
            matrix.index_type,
            (tile.indices for _, tile in matrix.sparse_tiles()),
        )
        add("data", (matrix.entries,), matrix.dtype, (tile.values for _, tile in matrix.sparse_tiles()))


def _entry(file: IO[bytes], key: str) -> zipfile.ZipInfo:
    """A member that is padded as Android's zipalign does it, so that its numbers can be mapped in place."""
    entry = zipfile.ZipInfo(f"{key}.npy")
    entry.external_attr = 0o644 << 16
    start = file.tell() + LOCAL_HEADER.size + len(entry.filename.encode()) + 6 + _ZIP64_FIELD_BYTES
    padding = -start % _ALIGNMENT
    entry.extra = struct.pack("<3H", _PADDING_FIELD, 2 + padding, _ALIGNMENT) + bytes(padding)
    return entry
