"""How MATLAB 7.3, Octave and Julia keep variables. All three list the axes of an array in reverse."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import EPS, Array
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.dense import DenseSource
from gerk_cli.formats.hdf5 import dense
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import attribute, small, text_of, whole_number
from gerk_cli.formats.hdf5.sparse import csc_candidate
from gerk_cli.formats.hdf5.types import is_record
from gerk_cli.formats.runs import Run, damaged
from gerk_cli.wording import printable

BOOKKEEPING = ("#refs#", "#subsystem#", "_types", "_refs", "_creator", "_require")
JULIA_HEADERS = (b"HDF5-based Julia Data Format", b"Julia data file (HDF5)")

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_MATLAB_NUMBERS = ("double", "single", "logical", *_INTEGERS)
_MATLAB_OTHERS = {"char": "text", "cell": "a cell array", "function_handle": "a function handle"}
_JULIA_SPARSE = ("m", "n", "colptr", "rowval", "nzval")


def matlab(item: Item) -> Candidate | None:
    """None for a struct, whose fields are variables in their turn."""
    node, kind = item.node, text_of(attribute(item.node, "MATLAB_class"))
    if "MATLAB_empty" in node.attrs:
        return item.unusable("an empty array", "Check the program that wrote it.")
    if kind == "struct" and isinstance(node, h5py.Group):
        return None
    if kind not in _MATLAB_NUMBERS:
        return item.unusable(_MATLAB_OTHERS.get(kind, f"a MATLAB {printable(kind)}"))
    if isinstance(node, h5py.Dataset):
        return dense.candidate(node, item, by_rows=False)
    rows = whole_number(attribute(node, "MATLAB_sparse"), "count of rows", item.label)
    arrays = [item.dataset(node, key) for key in (("jc", "ir", "data") if "ir" in node else ("jc",))]
    return csc_candidate(item, arrays, (rows, dense.entries(arrays[0]) - 1))


def octave_type(item: Item) -> str:
    return text_of(item.child(item.node, "type")) if "OCTAVE_NEW_FORMAT" in item.node.attrs else ""


def octave(item: Item, kind: str) -> Candidate:
    value = item.child(item.node, "value")
    if value is None or "OCTAVE_EMPTY_MATRIX" in value.attrs or "OCTAVE_EMPTY_MATRIX" in item.node.attrs:
        return item.unusable("an empty array", "Check the program that wrote it.")
    if kind.startswith("sparse"):
        rows, columns = (
            whole_number(small(item.dataset(value, key)), key, item.label) for key in ("nr", "nc")
        )
        return csc_candidate(
            item, [item.dataset(value, key) for key in ("cidx", "ridx", "data")], (rows, columns)
        )
    if kind in ("range", "double_range"):
        return _octave_range(item, value)
    if kind.endswith(("matrix", "scalar", "bool")) and isinstance(value, h5py.Dataset):
        return dense.candidate(value, item, by_rows=False)
    return item.unusable("text" if kind.endswith("string") else f"an Octave {printable(kind)}")


def _octave_range(item: Item, value: Any) -> Candidate:
    start, limit, step = (float(small(value)[key]) for key in ("base", "limit", "increment"))
    if "OCTAVE_RANGE_NELEM" in value.attrs:
        length = whole_number(attribute(value, "OCTAVE_RANGE_NELEM"), "length", item.label)
    else:
        length = max(0, math.floor((limit - start) / step * (1 + 3 * EPS)) + 1) if step else int(limit)
    run = _Progression(start, step, limit, length)
    return Candidate(
        item.name, (1, length), run.dtype, "range", partial(DenseSource, run, (1, length), True, item.label)
    )


class _Progression(Run):
    def __init__(self, start: float, step: float, limit: float, length: int) -> None:
        self._start, self._step, self.dtype, self.length = start, step, np.dtype(float), length
        self._low, self._high = sorted((start, limit if step else start))

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        for first in range(start, stop, step):
            yield np.clip(
                self._start + self._step * np.arange(first, min(first + step, stop)), self._low, self._high
            )


def julia(item: Item) -> Candidate:
    """A SparseMatrixCSC is one record, which refers to its arrays. JLD ends each field's name with `_`."""
    node = item.node
    fields = {name.rstrip("_"): name for name in node.dtype.names or ()}
    if tuple(fields) != _JULIA_SPARSE or node.shape != () or not is_record(node.dtype):
        return dense.candidate(node, item, by_rows=False)
    record = node[()]
    rows, columns = (whole_number(record[fields[key]], key, item.label) for key in _JULIA_SPARSE[:2])
    arrays = [node.file[record[fields[key]]] for key in _JULIA_SPARSE[2:]]
    if not all(isinstance(array, h5py.Dataset) for array in arrays):
        raise damaged(item.label, "it refers to something other than its arrays")
    # JLD2 gives an empty vector no dataspace at all.
    return csc_candidate(item, arrays if dense.entries(arrays[1]) else arrays[:1], (rows, columns), base=1)
