"""Writes one uncompressed variable in the format of MATLAB 5 to 7."""

import contextlib
import re
import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.matlab import elements as mat
from gerk_cli.formats.names import Names
from gerk_cli.formats.outgoing import Outgoing
from gerk_cli.formats.recast import WithoutZeros
from gerk_cli.formats.writing import LARGEST_MAT_VARIABLE, too_large_for_mat
from gerk_cli.storage.opening import transposed
from gerk_cli.storage.store import SparseTile, Store
from gerk_cli.system.workspace import Workspace

_HEADER = b"MATLAB 5.0 MAT-file, written by gerk".ljust(116) + bytes(8) + b"\0\1IM"
_TYPE_CODES = {np.dtype("<" + text): code for code, text in mat.TYPES.items()}
_CLASS_CODES = {np.dtype("<" + text): code for code, text in mat.CLASSES.items()}
_INDEX = np.dtype("<i4")


def write(path: str, values: Array | Store, name: str, workspace: Workspace, names: Names) -> None:
    matrix = Outgoing(values, workspace)
    real = np.zeros(0, matrix.dtype).real.dtype.newbyteorder("<")
    real = np.dtype("<f8") if matrix.sparse or real not in _CLASS_CODES else real
    shape = matrix.shape if len(matrix.shape) > 1 else (*matrix.shape, 1)
    if max(shape) > LARGEST_MAT_VARIABLE:
        raise too_large_for_mat(matrix.label, max(shape) * real.itemsize)
    name = names.changed(name, _identifier, "MATLAB limits what a variable is called")
    with open(path, "wb") as file, _by_columns(values, workspace) as columns:
        arrays: list[tuple[np.dtype[Any], int]] = (
            [(_INDEX, columns.entries), (_INDEX, shape[1] + 1)] if matrix.sparse else []
        )
        arrays += [(real, columns.entries)] * (2 if matrix.dtype.kind == "c" else 1)
        flags = mat.SPARSE if matrix.sparse else _CLASS_CODES[real]
        flags |= mat.COMPLEX_FLAG if matrix.dtype.kind == "c" else 0
        room = min(max(1, columns.entries), LARGEST_MAT_VARIABLE) if matrix.sparse else 0
        starts = _lay_out(file, _head(flags, shape, name, room), arrays, matrix.label)
        file.writelines(_cell_array(key, texts) for key, texts in names.lists(name))
        for index, done, part in _parts(columns):
            stored = arrays[index][0]
            file.seek(starts[index] + done * stored.itemsize)
            file.write(np.ascontiguousarray(part, stored).data)


def _identifier(name: str) -> str:
    return re.sub(r"^[^A-Za-z]+", "", re.sub(r"\W", "_", name, flags=re.ASCII))[:63] or "A"


def _head(flags: int, shape: tuple[int, ...], name: str, nonzeros: int = 0) -> bytes:
    return (
        _element(mat.UINT32, struct.pack("<II", flags, nonzeros))
        + _element(mat.INT32, struct.pack(f"<{len(shape)}i", *shape))
        + _element(mat.INT8, name.encode())
    )


def _cell_array(name: str, texts: list[str]) -> bytes:
    cells = (
        _element(
            mat.MATRIX, _head(mat.CHAR, (1, len(text)), "") + _element(mat.UTF16, text.encode("utf-16-le"))
        )
        for text in texts
    )
    return _element(mat.MATRIX, _head(mat.CELL, (len(texts), 1), name) + b"".join(cells))


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def _lay_out(file: IO[bytes], head: bytes, arrays: list[tuple[np.dtype[Any], int]], label: str) -> list[int]:
    """Writes everything but the numbers, and says where each array of them starts."""
    sizes = [stored.itemsize * length for stored, length in arrays]
    total = len(head) + sum(8 + size + -size % 8 for size in sizes)
    if total > LARGEST_MAT_VARIABLE:
        raise too_large_for_mat(label, total)
    file.write(_HEADER + struct.pack("<II", mat.MATRIX, total) + head)
    starts = []
    for (stored, _), size in zip(arrays, sizes, strict=True):
        file.write(struct.pack("<II", _TYPE_CODES[stored], size))
        starts.append(file.tell())
        file.seek(size + -size % 8, 1)
    file.truncate()
    return starts


@contextlib.contextmanager
def _by_columns(values: Array | Store, workspace: Workspace) -> Iterator[Outgoing]:
    if not isinstance(values, Store):
        yield Outgoing(values.T, workspace)
    elif values.pointers is None and 1 in values.shape:
        yield Outgoing(values, workspace)
    else:
        with contextlib.closing(transposed(values, workspace)) as columns:
            # MATLAB counts a stored zero as a nonzero in `nnz` and `find`.
            yield Outgoing(columns if columns.pointers is None else WithoutZeros(columns), workspace)


def _parts(columns: Outgoing) -> Iterator[tuple[int, int, Array]]:
    """The number of an array in the file, a place in that array, and the numbers that go there."""
    if columns.pointers is None:
        done = 0
        for _, tile in columns.dense_tiles():
            yield from _halves(0, done, tile)
            done += tile.size
        return
    yield 1, 0, columns.pointers
    for done, sparse in columns.sparse_tiles():
        order = _rising(sparse)
        yield 0, done, sparse.indices[order]
        yield from _halves(2, done, sparse.values[order])


def _halves(index: int, done: int, values: Array) -> Iterator[tuple[int, int, Array]]:
    yield index, done, values.real
    if values.dtype.kind == "c":
        yield index + 1, done, values.imag


def _rising(tile: SparseTile) -> Array | slice:
    """The order in which the indices of each line rise, as MATLAB needs them to."""
    if np.isin(np.flatnonzero(np.diff(tile.indices) < 0) + 1, tile.pointers).all():
        return slice(None)
    return np.lexsort((tile.indices, np.repeat(np.arange(len(tile.pointers) - 1), np.diff(tile.pointers))))
