"""Sparse matrices in groups: SciPy's arrays as anndata, 10x and h5sparse mark them, and plain CSC."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.hdf5.dense import entries
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import attribute, small, text_of
from gerk_cli.formats.hdf5.types import kind_in_words, number_type
from gerk_cli.formats.hdf5.values import layout_in_words, vector
from gerk_cli.formats.runs import ArrayRun, damaged
from gerk_cli.formats.sparse.members import Member, array_names, infer_kind, open_sparse, stated_shape
from gerk_cli.formats.sparse.sources import CompressedSource
from gerk_cli.storage.source import Source
from gerk_cli.wording import printable

_KIND_MARKS = ("encoding-type", "h5sparse_format", "format", "sparse_format")
_SHAPE_MARKS = ("shape", "h5sparse_shape")
_KINDS = ("csr", "csc", "coo")


def own_names(item: Item) -> tuple[str, ...]:
    """The members that make the group a sparse matrix; none if it is not one."""
    keys = array_names(set(item.node))
    return (
        (*keys, "shape", "format")
        if "indptr" in keys or (keys and _mark(item, _SHAPE_MARKS) is not None)
        else ()
    )


def scipy_candidate(item: Item) -> Candidate | None:
    keys = own_names(item)[:-2]
    kind = text_of(_mark(item, _KIND_MARKS)).lower().removesuffix("_matrix").removesuffix("_array")
    if not keys:
        if kind in _KINDS:
            return item.unusable(
                f"a sparse {kind.upper()} matrix that lacks one of its arrays", "Write it again."
            )
        return None
    if (stated := _mark(item, _SHAPE_MARKS)) is None:
        return item.unusable("a sparse matrix with no shape", "Give its group the attribute `shape`.")
    shape, arrays = stated_shape(stated, item.label), {key: item.dataset(item.node, key) for key in keys}
    members = {key: Member(node.shape or (), partial(vector, node, item)) for key, node in arrays.items()}
    # 10x marks nothing, and has one column for each barcode.
    kind = kind or ("csc" if "barcodes" in item.node else infer_kind(members, shape))
    opener = partial(open_sparse, kind, members, shape, item.label, item.workspace)
    return _candidate(item, shape, kind, arrays["data"], opener)


def _mark(item: Item, keys: Sequence[str]) -> Any:
    """The first of these attributes, or else of these small data sets."""
    for key in keys:
        if key in item.node.attrs:
            return attribute(item.node, key)
    found = (small(item.child(item.node, key)) for key in keys)
    return next((value for value in found if value is not None), None)


def csc_candidate(
    item: Item, arrays: Sequence[h5py.Dataset], shape: tuple[int, int], base: int = 0
) -> Candidate:
    """From the pointers, indices and values; a matrix of zeros may have the pointers only."""

    def open_columns() -> Source:
        pointers, indices, values, *_ = (
            *(vector(node, item) for node in arrays),
            ArrayRun(np.zeros(0, np.int64)),
            ArrayRun(np.zeros(0)),
        )
        runs = pointers, indices, values
        return CompressedSource(runs, shape, False, item.label, item.workspace, base, spare_room=True)

    if len(arrays) == 1:
        return Candidate(item.name, shape, np.dtype(float), "sparse CSC", open_columns, 0)
    return _candidate(item, shape, "csc", arrays[2], open_columns)


def _candidate(item: Item, shape: tuple[int, ...], kind: str, data: h5py.Dataset, opener: Any) -> Candidate:
    if (dtype := number_type(data.dtype)) is None:
        raise damaged(item.label, f"its values should be numbers, but are {kind_in_words(data.dtype)}")
    layout = f"sparse {printable(kind).upper()}".strip() + layout_in_words(data)
    return Candidate(item.name, shape, dtype, layout, opener, entries(data))
