"""PETSc's binary format: objects one after another, each a class number, its sizes and big-endian arrays."""

import os
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.contract import MOST_NAMES, Candidate, TooMany, named
from gerk_cli.formats.dense import DenseSource
from gerk_cli.formats.runs import FileRun, Run, damaged, recut, working_type
from gerk_cli.formats.sparse.sources import CompressedSource
from gerk_cli.storage.source import Extent, Source
from gerk_cli.system.workspace import Workspace

_CLASSES = {1211216: "mat", 1211214: "vec", 1211218: "is"}
_FIRST_NAMES = {"mat1": "A", "vec1": "b"}
_DENSE = -1
"""In place of the count of entries."""
_SCALARS = (np.dtype(">f8"), np.dtype(">c16"), np.dtype(">f4"))
"""A file does not say how PETSc was built. Only with the right type does each object end where the next starts."""


class _Object(NamedTuple):
    kind: str
    shape: tuple[int, ...]
    arrays: list[Extent]
    """The values, after the lengths of the rows and the column indices if it is sparse."""


class _Misfit(Exception):
    """What is wrong, and after how many sound objects."""


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    objects, seen, found = _objects(path, label), Counter[str](), []
    several = sum(item.kind == "vec" for item in objects) > 1
    for item in objects:
        seen[item.kind] += 1
        key, values, sparse = f"{item.kind}{seen[item.kind]}", item.arrays[-1], len(item.arrays) > 1
        name, dtype = _FIRST_NAMES.get(key, key), working_type(values.dtype)
        notes = [f"b is the first of several vectors in {label}."] * (several and name == "b")
        if item.kind != "is":
            notes.append(
                f"{label} does not state its type. It was read as {dtype.name}, which fits its size."
            )
        opener = partial(_open, item, named(label, name), tuple(notes), workspace)
        layout, nonzeros = ("sparse CSR", values.length) if sparse else ("dense, by rows", None)
        found.append(Candidate(name, item.shape, dtype, layout, opener, nonzeros, part=item.kind == "is"))
    return found


def _open(item: _Object, label: str, notes: tuple[str, ...], workspace: Workspace) -> Source:
    runs = [FileRun(extent, label) for extent in item.arrays]
    source: Source
    if len(runs) == 1:
        source = DenseSource(runs[0], item.shape, True, label)
    else:
        source = CompressedSource((_Pointers(runs[0]), runs[1], runs[2]), item.shape, True, label, workspace)
    source.notes += notes
    return source


def _objects(path: str, label: str) -> list[_Object]:
    misfits = []
    with open(path, "rb") as file:
        index = np.dtype(">i4" if any(file.read(4)) else ">i8")
        for scalar in _SCALARS:
            try:
                return _walk(file, path, index, scalar, label)
            except _Misfit as misfit:
                misfits.append(misfit.args)
    raise damaged(label, max(misfits, key=lambda misfit: misfit[1])[0])


def _walk(
    file: IO[bytes], path: str, index: np.dtype[Any], scalar: np.dtype[Any], label: str
) -> list[_Object]:
    objects: list[_Object] = []
    offset, size = 0, os.path.getsize(path)
    while offset < size:
        if len(objects) == MOST_NAMES:
            raise TooMany(label)
        start, head = offset, os.pread(file.fileno(), 4 * index.itemsize, offset)
        code, *sizes = np.frombuffer(head.ljust(4 * index.itemsize, b"\0"), index).tolist()
        if (kind := _CLASSES.get(code)) is None:
            if len(objects) > 1:
                break  # Programs append data of their own. The second object has confirmed the type.
            raise _Misfit(f"no matrix, vector or index set starts at byte {start:,}", len(objects))
        shape, plan = _plan(kind, sizes, index, scalar)
        offset += index.itemsize * (4 if kind == "mat" else 2)
        arrays = []
        for dtype, length in plan:
            arrays.append(Extent(path, offset, dtype, length))
            offset += dtype.itemsize * length
        if min(*shape, arrays[-1].length) < 0 or offset > size:
            problem = f"the sizes of the object at byte {start:,} do not fit the file's {size:,} bytes"
            raise _Misfit(f"{problem}, so it may be cut short", len(objects))
        objects.append(_Object(kind, shape, arrays))
    return objects


def _plan(
    kind: str, sizes: list[int], index: np.dtype[Any], scalar: np.dtype[Any]
) -> tuple[tuple[int, ...], list[tuple[np.dtype[Any], int]]]:
    """An object's shape, and the type and length of each of its arrays."""
    rows, columns, entries = sizes
    if kind != "mat":
        return (rows,), [(scalar if kind == "vec" else index, rows)]
    if entries == _DENSE:
        return (rows, columns), [(scalar, rows * columns)]
    return (rows, columns), [(index, rows), (index, entries), (scalar, entries)]


class _Pointers(Run):
    """0, and then the running sum of the rows' lengths."""

    def __init__(self, lengths: Run) -> None:
        self._lengths, self.dtype, self.length = lengths, np.dtype(np.int64), lengths.length + 1

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        assert (start, stop) == (0, self.length), "pointers are read whole"
        return recut(self._sums(step), step)

    def _sums(self, step: int) -> Iterator[Array]:
        sums = np.zeros(1, np.int64)
        yield sums
        for part in self._lengths.parts(step, 0, self._lengths.length):
            sums = sums[-1] + np.cumsum(part, dtype=np.int64)
            yield sums
