"""Lists the arrays of an npz file, taking those of a sparse matrix as one."""

import math
from functools import partial
from typing import NamedTuple

from gerk_cli.formats import npy
from gerk_cli.formats.contract import Candidate, named, unusable
from gerk_cli.formats.name_lists import KEYS, with_names
from gerk_cli.formats.npz import archive
from gerk_cli.formats.runs import Run, damaged, is_number, working_type
from gerk_cli.formats.segment import Cursor, Segment
from gerk_cli.formats.sparse.members import Member, array_names, infer_kind, open_sparse, stated_shape
from gerk_cli.storage.lazy_names import LazyNames
from gerk_cli.system.workspace import Workspace

_SPARSE_MARKS = ("shape", "format", "_is_array", "fill_value")
_LONGEST_MARK = 1024


class _Array(NamedTuple):
    header: npy.Header
    segment: Segment

    @property
    def packing(self) -> str:
        return "" if self.segment.packing is None else ", compressed"

    def run(self) -> Run:
        return self.segment.run(self.header.size, self.header.dtype, self.header.length)

    def numbers(self) -> Run:
        if not is_number(self.header.dtype):
            raise damaged(self.segment.label, "it should hold numbers, but does not")
        return self.run()

    def small(self) -> "_Array":
        if self.header.total_bytes > _LONGEST_MARK + self.header.size:
            raise damaged(self.segment.label, "it is far too long for what it describes")
        self.segment.verify()
        return self

    @property
    def is_list(self) -> bool:
        return (
            self.header.dtype.kind == "U" and self.header.dtype.itemsize > 0 and len(self.header.shape) == 1
        )

    def texts(self) -> list[str]:
        self.segment.verify()
        width, encoding = (
            self.header.dtype.itemsize,
            "utf-32-" + ("be" if self.header.dtype.str[0] == ">" else "le"),
        )
        with Cursor(self.segment) as cursor:
            cursor.seek(self.header.size)
            return [
                cursor.read(width).decode(encoding, "replace").rstrip("\0") for _ in range(self.header.length)
            ]

    def text(self) -> str:
        dtype = self.small().header.dtype
        if dtype.kind not in "SU":
            raise damaged(self.segment.label, "it should hold text, but does not")
        with Cursor(self.segment) as cursor:
            cursor.seek(self.header.size)
            return cursor.read(self.header.length * dtype.itemsize).replace(b"\0", b"").decode("latin-1")


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    arrays = {name: _array(segment) for name, segment in archive.members(path, label, workspace).items()}
    keys = array_names(arrays) if "shape" in arrays or "format" in arrays else ()
    found = [
        npy.candidate(array.header, name, label, array.run, array.header.layout + array.packing)
        for name, array in arrays.items()
        if not (keys and name in keys + _SPARSE_MARKS)
    ]
    lists = {
        key: LazyNames(array.header.length, array.texts)
        for key, array in arrays.items()
        if key in KEYS and array.is_list
    }
    if keys:
        name = None if len(found) == len(lists) else "sparse" if "A" in arrays else "A"
        found.insert(0, _sparse(arrays, keys, name, label, workspace))
    elif "format" in arrays and "shape" in arrays and arrays["format"].header.dtype.kind in "SU":
        kind = arrays["format"].text()
        if kind in ("csr", "csc", "coo", "bsr", "dia"):
            raise damaged(
                label, f"it is marked as a sparse {kind.upper()} matrix, but lacks one of its arrays"
            )
    return with_names(found, lists)


def _array(segment: Segment) -> _Array:
    with Cursor(segment) as cursor:
        header = npy.read_header(cursor, segment.label)
    if header.dtype.kind not in "OV" and header.total_bytes != segment.size:
        raise damaged(
            segment.label, f"its header calls for {header.total_bytes:,} bytes, but it has {segment.size:,}"
        )
    return _Array(header, segment)


def _sparse(
    arrays: dict[str, _Array], keys: tuple[str, ...], name: str | None, label: str, workspace: Workspace
) -> Candidate:
    if "shape" not in arrays:
        raise damaged(label, "it holds the arrays of a sparse matrix, but not its shape")
    if "fill_value" in arrays and arrays["fill_value"].small().numbers().whole().any():
        return unusable(name, "a sparse array whose other entries are not 0", label)
    shape, data = stated_shape(arrays["shape"].small().numbers().whole(), label), arrays["data"]
    if not is_number(data.header.dtype):
        return npy.not_numbers(data.header, name, label)
    members = {
        key: Member(arrays[key].header.shape, arrays[key].numbers, arrays[key].header.by_rows) for key in keys
    }
    kind = arrays["format"].text().lower() if "format" in arrays else infer_kind(members, shape)
    opener = partial(open_sparse, kind, members, shape, named(label, name), workspace)
    layout = f"sparse {kind.upper()}".strip() + data.packing
    return Candidate(
        name, shape, working_type(data.header.dtype), layout, opener, math.prod(data.header.shape)
    )
