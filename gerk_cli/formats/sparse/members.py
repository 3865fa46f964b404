"""A sparse matrix under SciPy's names for its arrays, as npz files and HDF5 groups have it."""

import math
from collections.abc import Callable, Container, Mapping
from typing import NamedTuple

import numpy as np

from gerk_cli.errors import InputError
from gerk_cli.formats.dense import DenseSource, matrix_shape, shape_text
from gerk_cli.formats.runs import ArrayRun, Run, SliceRun, damaged
from gerk_cli.formats.sparse.checks import require_indices
from gerk_cli.formats.sparse.sources import BlockSource, CompressedSource, CoordinateSource, DiagonalSource
from gerk_cli.storage.source import Source
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

_INDEX_NAMES = (("indices", "indptr"), ("row", "col"), ("coords",), ("offsets",))


class Member(NamedTuple):
    shape: tuple[int, ...]
    run: Callable[[], Run]
    by_rows: bool = True


def array_names(names: Container[str]) -> tuple[str, ...]:
    """Those of `names` that together are the arrays of a sparse matrix; none if there is no such set."""
    sets = (("data", *keys) for keys in _INDEX_NAMES)
    return next((keys for keys in sets if all(key in names for key in keys)), ())


def stated_shape(values: object, label: str) -> tuple[int, ...]:
    numbers = np.asarray(values).reshape(-1)
    if numbers.dtype.kind not in "iuf" or not all(0 <= n < 2**63 and n == int(n) for n in numbers.tolist()):
        raise damaged(label, "its shape is not a list of whole numbers")
    return tuple(int(n) for n in numbers)


def infer_kind(members: Mapping[str, Member], shape: tuple[int, ...]) -> str:
    """The layout, where no mark gives it; empty if rows and columns fit alike."""
    if "indptr" not in members:
        return "dia" if "offsets" in members else "coo"
    lines = math.prod(members["indptr"].shape) - 1
    if len(shape) == 2 and shape[0] == shape[1] > 1:
        return ""
    return "csc" if len(shape) == 2 and lines == shape[1] else "csr"


def open_sparse(
    kind: str, members: Mapping[str, Member], shape: tuple[int, ...], label: str, workspace: Workspace
) -> Source:
    if not kind:
        raise InputError(
            f"{label} is a square sparse matrix that does not say whether it is CSR or CSC.\n"
            'Add `format`, with the value "csr" or "csc", beside its arrays.'
        )
    if len(shape) not in (1, 2):
        raise InputError(
            f"{label} has {len(shape)} dimensions, but a matrix or vector is needed.\nReshape it."
        )
    matrix_shape(shape, label)
    if kind in ("csr", "csc") and "indptr" in members:
        return _compressed(members, shape, kind == "csr", label, workspace)
    if kind == "coo" and ("row" in members or "coords" in members):
        return _coordinates(members, shape, label, workspace)
    if kind == "bsr" and "indptr" in members and len(shape) == 2:
        return _blocks(members, shape, label, workspace)
    if kind == "dia" and "offsets" in members and len(shape) == 2:
        return _diagonals(members, shape, label, workspace)
    raise InputError(
        f"{label} has the sparse format '{printable(kind)}', which is unknown or does not fit its arrays.\n"
        "Save it as CSR, CSC or COO."
    )


def _vector(members: Mapping[str, Member], name: str, label: str) -> Run:
    shape = members[name].shape
    if sum(length > 1 for length in shape) > 1:
        raise damaged(label, f"its {name} array is {shape_text(shape)}, not a vector")
    return members[name].run()


def _compressed(
    members: Mapping[str, Member], shape: tuple[int, ...], by_rows: bool, label: str, workspace: Workspace
) -> Source:
    pointers, indices, values = (_vector(members, name, label) for name in ("indptr", "indices", "data"))
    if indices.length != values.length:
        raise damaged(label, f"it has {indices.length:,} indices for {values.length:,} values")
    # SciPy keeps a vector as one compressed row, which is the same as one compressed column.
    return CompressedSource((pointers, indices, values), shape, by_rows and len(shape) == 2, label, workspace)


def _coordinates(
    members: Mapping[str, Member], shape: tuple[int, ...], label: str, workspace: Workspace
) -> Source:
    values = _vector(members, "data", label)
    if "row" in members:
        places = [_vector(members, name, label) for name in ("row", "col")[-len(shape) :]]
    elif members["coords"].shape == (len(shape), values.length):
        run = _row_major(members["coords"], label, workspace)
        places = [SliceRun(run, axis * values.length, values.length) for axis in range(len(shape))]
    else:
        raise damaged(
            label, f"its coords are {shape_text(members['coords'].shape)} for {values.length:,} values"
        )
    return CoordinateSource(places, values, shape, label)


def _blocks(
    members: Mapping[str, Member], shape: tuple[int, ...], label: str, workspace: Workspace
) -> Source:
    pointers, indices = (_vector(members, name, label) for name in ("indptr", "indices"))
    stored = members["data"].shape
    if len(stored) != 3 or stored[0] != indices.length or 0 in stored[1:] or np.mod(shape, stored[1:]).any():
        raise damaged(label, f"its blocks ({shape_text(stored)}) do not fit its indices and its shape")
    grid_shape = (shape[0] // stored[1], shape[1] // stored[2])
    grid = CompressedSource((pointers, indices, indices), grid_shape, True, label, workspace)
    return BlockSource(grid, (stored[1], stored[2]), _row_major(members["data"], label, workspace))


def _diagonals(
    members: Mapping[str, Member], shape: tuple[int, ...], label: str, workspace: Workspace
) -> Source:
    offsets, data = _vector(members, "offsets", label), members["data"]
    require_indices(offsets, "offsets", label)
    if len(data.shape) != 2 or data.shape[0] != offsets.length or offsets.dtype.kind == "f":
        raise damaged(label, f"its diagonals ({shape_text(data.shape)}) do not fit its offsets")
    if 0 in data.shape:
        return CoordinateSource([ArrayRun(np.zeros(0, int))] * 2, data.run(), shape, label)
    workspace.claim(f"the offsets of {label}", 8 * offsets.length)
    table = DenseSource(data.run(), data.shape, data.by_rows, label)
    return DiagonalSource(table, offsets.whole(np.int64), shape)


def _row_major(member: Member, label: str, workspace: Workspace) -> Run:
    run = member.run()
    if member.by_rows:
        return run
    workspace.claim(f"a Fortran-ordered array of {label}", 2 * run.length * run.dtype.itemsize)
    return ArrayRun(run.whole().reshape(member.shape, order="F"))
