"""NumPy's .npy: a header that is a Python literal, and then the entries."""

import ast
import math
import os
import re
import struct
import warnings
from collections.abc import Callable
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.contract import MOST_NAMES, Candidate, TooMany, named, unusable
from gerk_cli.formats.dense import DenseSource
from gerk_cli.formats.outgoing import Outgoing
from gerk_cli.formats.runs import (
    FileRun,
    Readable,
    Run,
    cut_short,
    damaged,
    is_number,
    require_bytes,
    working_type,
)
from gerk_cli.storage.source import Extent, Source
from gerk_cli.storage.store import Store
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count, printable

MAGIC = b"\x93NUMPY"
_LONGEST_HEADER = 65_536


class Header(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    by_rows: bool
    size: int
    """The bytes before the first entry."""

    @property
    def length(self) -> int:
        return math.prod(self.shape)

    @property
    def total_bytes(self) -> int:
        return self.size + self.length * self.dtype.itemsize

    @property
    def layout(self) -> str:
        return "dense, by rows" if self.by_rows else "dense, by columns"


def read_header(stream: Readable, label: str) -> Header:
    start = _read(stream, 8, label)
    if not start.startswith(MAGIC):
        raise damaged(label, "it does not start like an .npy array")
    if start[6:] not in (b"\1\0", b"\2\0", b"\3\0"):
        raise InputError(
            f"{label} has version {start[6]}.{start[7]} of the .npy format, but 1.0 to 3.0 are known.\n"
            "Save it again with numpy.save, or upgrade gerk."
        )
    width = 2 if start[6] == 1 else 4
    size = int.from_bytes(_read(stream, width, label), "little")
    if size > _LONGEST_HEADER:
        raise damaged(label, f"its header claims {size:,} bytes, over the limit of {_LONGEST_HEADER:,}")
    text = _read(stream, size, label).decode("latin-1")
    try:
        return Header(*_parse(text), 8 + width + size)
    except (ValueError, TypeError, KeyError, SyntaxError, RecursionError, MemoryError):
        raise damaged(label, f"its header cannot be read ({printable(text.strip())})") from None


def _read(stream: Readable, nbytes: int, label: str) -> bytes:
    data = stream.read(nbytes)
    if len(data) < nbytes:
        raise cut_short(label, "it ends inside its header")
    return data


def _parse(text: str) -> tuple[tuple[int, ...], np.dtype[Any], bool]:
    with warnings.catch_warnings(action="ignore"):
        # Python 2 wrote long integers as 3L.
        fields = ast.literal_eval(re.sub(r"(?<=\d)L(?=[,)])", "", text).strip())
        shape, order, descr = fields["shape"], fields["fortran_order"], fields["descr"]
        dtype = np.dtype(descr) if isinstance(descr, str) else np.dtype("V")
    if not isinstance(shape, tuple) or not all(type(n) is int and 0 <= n < 1 << 63 for n in shape):
        raise ValueError(shape)
    if not isinstance(order, bool) or len(shape) > 64:
        raise ValueError(order)
    return shape, dtype, not order


def not_numbers(header: Header, name: str | None, label: str) -> Candidate:
    if header.dtype.kind == "O":
        remedy = (
            "Pickles are never loaded, because they can run code. "
            "Save a numeric array with numpy.save, or a sparse matrix with scipy.sparse.save_npz."
        )
        return unusable(name, "a pickle of Python objects", label, remedy)
    kind = {"V": "records", "S": "text", "U": "text"}.get(header.dtype.kind, "dates or times")
    return unusable(name, f"an array of {kind}", label)


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    """The array; or arr_0, arr_1 and so on, where several were saved one after another."""
    arrays = _arrays(path, label)
    names = [f"arr_{index}" if len(arrays) > 1 else None for index in range(len(arrays))]
    return [
        candidate(header, name, label, partial(FileRun, extent, label), header.layout)
        for name, (header, extent) in zip(names, arrays, strict=True)
    ]


def candidate(header: Header, name: str | None, label: str, run: Callable[[], Run], layout: str) -> Candidate:
    if not is_number(header.dtype):
        return not_numbers(header, name, label)

    def open_array() -> Source:
        return DenseSource(run(), header.shape, header.by_rows, named(label, name))

    return Candidate(name, header.shape, working_type(header.dtype), layout, open_array)


def _arrays(path: str, label: str) -> list[tuple[Header, Extent]]:
    arrays: list[tuple[Header, Extent]] = []
    offset, size = 0, os.path.getsize(path)
    with open(path, "rb") as file:
        while offset < size:
            if arrays and os.pread(file.fileno(), 6, offset) != MAGIC:
                raise damaged(label, f"it has {count(size - offset, 'byte')} more than its header calls for")
            if len(arrays) == MOST_NAMES:
                raise TooMany(label)
            file.seek(offset)
            header = read_header(file, label)
            arrays.append((header, Extent(path, offset + header.size, header.dtype, header.length)))
            offset = offset + header.total_bytes if is_number(header.dtype) else size
            require_bytes(path, offset, label)
    return arrays


def write_header(stream: IO[bytes], shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """A version 1.0 header whose length is a multiple of 64."""
    text = repr({"descr": dtype.str, "fortran_order": False, "shape": tuple(int(n) for n in shape)})
    text += " " * (-(len(text) + 11) % 64) + "\n"
    stream.write(MAGIC + b"\1\0" + struct.pack("<H", len(text)) + text.encode())


def write(path: str, values: Array | Store, name: str, workspace: Workspace) -> None:
    matrix = Outgoing(values, workspace)
    with open(path, "wb") as file:
        write_header(file, matrix.shape, matrix.dtype)
        for _, rows in matrix.dense_tiles():
            file.write(rows.data)
