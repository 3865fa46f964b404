"""MATLAB 5 to 7: variables that may each be compressed. The fields of a struct are named `struct/field`."""

import math
import os
import struct
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.errors import InputError
from gerk_cli.formats.contract import DEEPEST_NAME, MOST_NAMES, Candidate, TooMany, named, unusable
from gerk_cli.formats.dense import DenseSource, shape_text
from gerk_cli.formats.matlab import elements as mat
from gerk_cli.formats.matlab.elements import Elements, Tag
from gerk_cli.formats.name_lists import KEYS, with_names
from gerk_cli.formats.runs import ComplexRun, Run, WidenedRun, cut_short, damaged
from gerk_cli.formats.segment import ZLIB, Cursor, Segment
from gerk_cli.formats.sparse.sources import CompressedSource
from gerk_cli.storage.lazy_names import LazyNames
from gerk_cli.storage.source import Source
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count

HEADER_BYTES = 128
_OTHER_CLASSES = {
    mat.CELL: "a cell array",
    mat.STRUCT: "an array of structs",
    3: "a MATLAB object",
    mat.CHAR: "text",
    16: "a function handle",
    mat.OPAQUE: "a MATLAB object, such as a table or a string",
    18: "a MATLAB object",
}


class _Head(NamedTuple):
    flags: int
    shape: tuple[int, ...]
    name: str

    @property
    def kind(self) -> int:
        return self.flags & 0xFF

    @property
    def dtype(self) -> np.dtype[Any]:
        real = np.dtype("u1" if self.flags & mat.LOGICAL_FLAG else mat.CLASSES.get(self.kind, "f8"))
        return np.result_type(real, np.complex64) if self.flags & mat.COMPLEX_FLAG else real


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    """Of variables with one name the last counts, as in MATLAB."""
    found: dict[str | None, Candidate] = {}
    lists: dict[str, Sequence[str]] = {}
    for number, candidate in enumerate(_variables(path, label, workspace, lists)):
        if number == MOST_NAMES:
            raise TooMany(label)
        found[candidate.name] = candidate
    # MATLAB keeps the content of its objects in a variable without a name.
    found.pop("", None)
    return with_names(list(found.values()), lists)


def _variables(
    path: str, label: str, workspace: Workspace, lists: dict[str, Sequence[str]]
) -> Iterator[Candidate]:
    """Adds any lists of names to `lists`."""
    offset, size = HEADER_BYTES, os.path.getsize(path)
    with open(path, "rb") as file:
        order = _byte_order(file.read(HEADER_BYTES), label)
        while offset < size:
            if offset + 8 > size:
                raise cut_short(label, f"it ends inside the tag at byte {offset:,}")
            kind, stored = struct.unpack(order + "II", os.pread(file.fileno(), 8, offset))
            if kind == mat.COMPRESSED:
                segment = Segment(path, offset + 8, stored, label, workspace, ZLIB)
            else:
                segment = Segment(path, offset, 8 + stored, label, workspace)
            yield from _variable(segment, order, lists)
            offset += 8 + stored + (0 if kind == mat.COMPRESSED else -stored % 8)


def _byte_order(header: bytes, label: str) -> str:
    if len(header) < HEADER_BYTES:
        raise cut_short(label, "it ends inside its header")
    if header[124:] not in (b"\0\1IM", b"\1\0MI"):
        raise damaged(label, "bytes 124 to 127 do not give the version and byte order of MATLAB 5 to 7")
    return "<" if header.endswith(b"IM") else ">"


def _variable(segment: Segment, order: str, lists: dict[str, Sequence[str]]) -> Iterator[Candidate]:
    with Cursor(segment) as cursor:
        outer = Elements(segment, cursor, order, 0, segment.size)
        tag = outer.tag()
        segment.state_size(tag.start + tag.size)
        yield from _walk(outer, tag, (), lists)
        # The checksum is tested now if that costs little, and else when the values are read.
        if segment.size < 1 << 20 or cursor.position > segment.size // 2:
            cursor.finish()


def _walk(
    outer: Elements, tag: Tag, path: tuple[str, ...], lists: dict[str, Sequence[str]]
) -> Iterator[Candidate]:
    label = outer.segment.label
    if tag.kind != mat.MATRIX:
        raise outer.fault(f"an element of type {tag.kind} stands where a variable should")
    if len(path) > DEEPEST_NAME:
        raise TooMany(label)
    if not tag.size:
        yield unusable("/".join(path), "an empty array", label)
        return
    inner = outer.inside(tag)
    head = _head(inner)
    path = path or (head.name,)
    if head.kind == mat.STRUCT and math.prod(head.shape) == 1:
        for field in _fields(inner):
            yield from _walk(inner, inner.tag(), (*path, field), lists)
    elif head.kind in _OTHER_CLASSES:
        if head.kind == mat.CELL and path[0] == head.name and head.name in KEYS:
            lists[head.name] = LazyNames(math.prod(head.shape), partial(_texts, outer, tag))
        yield unusable("/".join(path), _OTHER_CLASSES[head.kind], label)
    elif head.kind == mat.SPARSE or head.kind in mat.CLASSES:
        yield _candidate(head, "/".join(path), outer, tag, inner)
    else:
        raise inner.fault(f"a variable has the unknown class {head.kind}")


def _head(elements: Elements) -> _Head:
    flags = int(elements.integers(2, 2)[0])
    shape = () if flags & 0xFF == mat.OPAQUE else tuple(elements.integers(1, 64).tolist())
    if min(shape, default=0) < 0:
        raise elements.fault(f"a variable claims an impossible size ({shape_text(shape)})")
    return _Head(flags, shape, _name(elements.description()))


def _name(content: bytes) -> str:
    return content[:4096].partition(b"\0")[0].decode(errors="replace")


def _fields(elements: Elements) -> Iterator[str]:
    width, names = int(elements.integers(1, 1)[0]), elements.description()
    if names and (width < 1 or len(names) % width):
        raise elements.fault("the names of a struct's fields cannot be read")
    return (_name(names[at : at + width]) for at in range(0, len(names), max(width, 1)))


def _texts(outer: Elements, tag: Tag) -> Iterator[str]:
    """The cells of a cell array, each of which is one row of characters."""
    with Cursor(outer.segment) as cursor:
        cells = outer.inside(tag, cursor)
        head = _head(cells)
        for _ in range(math.prod(head.shape)):
            cell = cells.inside(cells.tag())
            if cell.position < cell.stop and _head(cell).kind != mat.CHAR:
                raise InputError(
                    f"{named(outer.segment.label, head.name)} has a cell that is not text.\n"
                    "Make each name a character vector, or give the variable another name."
                )
            yield cell.text() if cell.position < cell.stop else ""


def _candidate(head: _Head, name: str, outer: Elements, tag: Tag, inner: Elements) -> Candidate:
    first = inner.tag()  # The values, or the indices of a sparse matrix.
    if head.flags & mat.LOGICAL_FLAG and first.kind == mat.INT32:
        # Octave gives a logical sparse matrix the class of a dense one.
        head = head._replace(flags=head.flags & ~0xFF | mat.SPARSE)
    sparse = head.kind == mat.SPARSE
    layout = "sparse CSC" if sparse else "dense, by columns"
    layout += "" if outer.segment.packing is None else ", compressed"
    opener = partial(_open, head, outer, tag, named(outer.segment.label, name))
    return Candidate(name, head.shape, head.dtype, layout, opener, inner.last_pointer() if sparse else None)


def _open(head: _Head, outer: Elements, tag: Tag, label: str) -> Source:
    with Cursor(outer.segment) as cursor:
        elements = outer.inside(tag, cursor)
        _head(elements)
        if head.kind == mat.SPARSE:
            return _sparse(elements, head, label)
        values = _values(elements, head, label)
    if values.length != math.prod(head.shape):
        raise damaged(label, f"it is {shape_text(head.shape)}, but holds {count(values.length, 'value')}")
    return DenseSource(values, head.shape, False, label)


def _sparse(elements: Elements, head: _Head, label: str) -> Source:
    indices, pointers = elements.numbers(), elements.numbers()
    values = _values(elements, head, label, indices.length if head.flags & mat.LOGICAL_FLAG else None)
    if len(head.shape) != 2:
        raise InputError(f"{label} is sparse with {len(head.shape)} dimensions.\nReshape it to two.")
    workspace = elements.segment.workspace
    return CompressedSource((pointers, indices, values), head.shape, False, label, workspace, spare_room=True)


def _values(elements: Elements, head: _Head, label: str, logical_entries: int | None = None) -> Run:
    values = elements.numbers(logical_entries)
    if head.flags & mat.COMPLEX_FLAG:
        imaginary = elements.numbers()
        if imaginary.length != values.length:
            raise damaged(label, f"it has {values.length:,} real and {imaginary.length:,} imaginary parts")
        values = ComplexRun(values, imaginary)
    if elements.position < elements.stop:
        raise damaged(label, f"it has {elements.stop - elements.position:,} bytes after its values")
    # MATLAB stores whole numbers in the smallest type that holds them.
    narrowed = values.dtype != head.dtype and np.can_cast(values.dtype, head.dtype)
    return WidenedRun(values, head.dtype) if narrowed else values
