"""MATLAB 4: for each variable a header of five integers, a name, and the entries by columns."""

import os
import struct
from functools import partial
from typing import IO

import numpy as np

from gerk_cli.formats.contract import MOST_NAMES, Candidate, TooMany, named, unusable
from gerk_cli.formats.dense import DenseSource
from gerk_cli.formats.detection import level4_byte_order
from gerk_cli.formats.runs import ComplexRun, FileRun, Run, SliceRun, damaged, require_bytes
from gerk_cli.formats.sparse.members import stated_shape
from gerk_cli.formats.sparse.sources import CoordinateSource
from gerk_cli.storage.source import Extent, Source
from gerk_cli.system.workspace import Workspace

_HEADER_BYTES = 20
_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_TEXT, _SPARSE = 1, 2


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    """Of variables with one name the last counts, as in MATLAB."""
    found: dict[str | None, Candidate] = {}
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        for _ in range(MOST_NAMES):
            variable = _variable(file, path, label)
            found[variable.name] = variable
            if file.tell() == size:
                return list(found.values())
    raise TooMany(label)


def _variable(file: IO[bytes], path: str, label: str) -> Candidate:
    start, header = file.tell(), file.read(_HEADER_BYTES)
    if (order := level4_byte_order(header)) is None:
        raise damaged(label, f"no MATLAB 4 variable starts at byte {start:,}")
    code, rows, columns, imaginary, name_bytes = struct.unpack(order + "5i", header)
    stored, kind = np.dtype(order + _TYPES[code // 10 % 10]), code % 10
    require_bytes(path, file.tell() + name_bytes, label)
    name, end, _ = file.read(name_bytes).decode("latin-1").partition("\0")
    if not end:
        raise damaged(label, f"the name of the variable at byte {start:,} has no end")
    # A sparse matrix keeps its imaginary parts in a fourth column, whatever its header says.
    halves = 2 if imaginary and kind != _SPARSE else 1
    runs: list[Run] = []
    for _ in range(halves):
        runs.append(FileRun(Extent(path, file.tell(), stored, rows * columns), named(label, name)))
        file.seek(rows * columns * stored.itemsize, os.SEEK_CUR)
    if kind == _TEXT:
        return unusable(name, "text", label)
    if kind == _SPARSE:
        return _sparse(runs[0], rows, columns, name, named(label, name))
    values = ComplexRun(*runs) if imaginary else runs[0]
    opener = partial(DenseSource, values, (rows, columns), False, named(label, name))
    return Candidate(name, (rows, columns), values.dtype, "dense, by columns", opener)


def _sparse(table: Run, rows: int, columns: int, name: str, label: str) -> Candidate:
    """A table of rows, columns and values, whose last line gives the shape."""
    if rows < 1 or columns not in (3, 4):
        raise damaged(label, f"its table of sparse entries is {rows:,} × {columns:,}")
    shape = stated_shape([SliceRun(table, axis * rows - 1, 1).whole() for axis in (1, 2)], label)
    runs: list[Run] = [SliceRun(table, column * rows, rows - 1) for column in range(columns)]
    values = ComplexRun(*runs[2:]) if columns == 4 else runs[2]

    def open_sparse() -> Source:
        return CoordinateSource(runs[:2], values, shape, label, base=1)

    return Candidate(name, shape, values.dtype, "sparse COO", open_sparse, rows - 1)
