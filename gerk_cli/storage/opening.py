"""Turns a source into a store: where it lies if its rows are plain, and through a repacked copy otherwise.

`open_store` is collective. The workspace closes the stores, and the caller closes the source.
"""

import contextlib
import os
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.checking import has_repeats, pointers_rise
from gerk_cli.storage.exchange import Exchanged
from gerk_cli.storage.keeping import Keeper, origin_of
from gerk_cli.storage.plain_output import OutputMaker
from gerk_cli.storage.reading import read_dense
from gerk_cli.storage.repack_dense import repack_dense
from gerk_cli.storage.repack_sparse import repack_sparse
from gerk_cli.storage.row_store import Rows, RowStore
from gerk_cli.storage.shares import balanced_share, counted, even_share
from gerk_cli.storage.source import DenseLayout, Extent, Source, SparseLayout
from gerk_cli.storage.store import Store
from gerk_cli.storage.views import Flipped, StoreSource
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.workspace import Workspace

__all__ = ["open_store", "read_dense", "transposed"]


def open_store(source: Source, workspace: Workspace, transpose: bool = False) -> Store:
    """This process's share of the rows of the source, or of its transpose."""
    matrix, origin = Flipped(source) if transpose else source, origin_of(source, transpose)
    keeper = _keeper("rows", origin, workspace)
    store = _checked(keeper.find(matrix) if keeper else None, matrix, workspace)
    with workspace.overlapping():
        store = store or _checked(_in_place(matrix, workspace), matrix, workspace)
    if any(workspace.comm.gather(store is None)):
        # The ranks repack together, so none can keep to what it has.
        if store:
            store.close()
        store = _repacked(matrix, workspace, keeper, shared=True)
    assert store is not None
    store.origin, source.notes = origin, matrix.notes
    return store


def transposed(store: Store, workspace: Workspace) -> Store:
    """A copy of the store's share whose rows are its columns, not conjugated."""
    matrix = Flipped(StoreSource(store))
    keeper = _keeper("columns", store.origin if isinstance(store, RowStore) else None, workspace)
    kept = _checked(keeper.find(matrix) if keeper else None, matrix, workspace)
    return kept or _repacked(matrix, workspace, keeper, shared=False)


def tile_type(source: Source) -> np.dtype[Any]:
    """The smallest type that holds the values, and sums of repeated ones, as well as float64 does."""
    kind, size = source.dtype.kind, source.dtype.itemsize
    if kind == "c":
        return np.dtype(np.complex64 if size == 8 else np.complex128)
    narrow = (kind, size) == ("f", 4) or (size <= 2 and source.nonzeros is None)
    return np.dtype(np.float32 if narrow else np.float64)


def _keeper(side: str, origin: str | None, workspace: Workspace) -> Keeper | None:
    folder = workspace.keep
    # A checkpoint can be a writable file in a folder that takes no new one.
    if folder and origin and (os.path.isdir(folder) or os.access(os.path.dirname(folder) or ".", os.W_OK)):
        return Keeper(folder, side, origin, workspace)
    return None


def _checked(rows: Rows | None, source: Source, workspace: Workspace) -> RowStore | None:
    """The store over rows that this run did not make, unless they have repeated entries to add up."""
    if rows is None:
        return None
    store = RowStore(rows, source.label, source.shape, tile_type(source), workspace)
    if rows.pointers is not None and has_repeats(store, workspace.observer):
        store.close()
        return None
    return store


def _in_place(source: Source, workspace: Workspace) -> Rows | None:
    layout, (rows, width) = source.layout(), source.shape
    if isinstance(layout, DenseLayout) and (layout.by_rows or 1 in source.shape):
        share = even_share(rows, workspace.comm)
        if _usable(layout.values, tile_type(source)):
            return Rows(
                share, None, (_cut(layout.values, share.start * width, share.stop * width),), lent=True
            )
    if isinstance(layout, SparseLayout) and layout.by_rows:
        return _sparse_in_place(layout, source, workspace)
    return None


def _sparse_in_place(layout: SparseLayout, source: Source, workspace: Workspace) -> Rows | None:
    arrays = layout.indices, layout.values
    if not (
        layout.indices.dtype.kind in "iu"
        and isinstance(layout.indices, Extent) == isinstance(layout.values, Extent)
        and _usable(layout.indices, np.dtype(np.int32), np.dtype(np.int64))
        and _usable(layout.values, tile_type(source))
    ):
        return None
    entries = min(array.length if isinstance(array, Extent) else len(array) for array in arrays)
    if not pointers_rise(layout.pointers, source.shape[0], entries):
        raise InputError(
            f"{source.label} is damaged: its row pointers do not rise from 0 to its count of entries.\n"
            "Copy or write the file again."
        )
    share = balanced_share(layout.pointers, workspace.comm)
    first, last = int(layout.pointers[share.start]), int(layout.pointers[share.stop])
    pointers = np.ascontiguousarray(layout.pointers[share.start : share.stop + 1], np.int64)
    cuts = tuple(_cut(array, first, last) for array in arrays)
    return Rows(share, pointers - first if first else pointers, cuts, lent=True)


def _usable(array: Extent | Array, *types: np.dtype[Any]) -> bool:
    """A file is converted as it is read, but an array is used as it is."""
    return isinstance(array, Extent) or (
        array.dtype in types and array.flags.c_contiguous and array.flags.aligned
    )


def _cut(array: Extent | Array, start: int, stop: int) -> Extent | Array:
    if isinstance(array, Extent):
        return array._replace(offset=array.offset + start * array.dtype.itemsize, length=stop - start)
    return array[start:stop]


def _repacked(source: Source, workspace: Workspace, keeper: Keeper | None, shared: bool) -> RowStore:
    try:
        rows = _repack(source, workspace, keeper.create if keeper else None, shared)
        if keeper:
            keeper.finish(rows, source)
            workspace.observer.copy_ended(kept=True)
    except BaseException:
        if keeper:
            keeper.discard()
            workspace.observer.copy_ended(kept=False)
        raise
    return RowStore(rows, source.label, source.shape, tile_type(source), workspace)


def _needs_exchange(source: Source, comm: Communicator) -> bool:
    """Whether a rank could not have its rows without reading much of a file besides."""
    if comm.size == 1 or not source.files or isinstance(source, StoreSource):
        return False
    return source.row_grain is None or source.row_grain * comm.size > source.shape[0]


def _repack(source: Source, workspace: Workspace, keep: OutputMaker | None, shared: bool) -> Rows:
    comm, dtype = workspace.comm if shared else Communicator(), tile_type(source)
    if _needs_exchange(source, comm):
        source = Exchanged(source, comm)
    if source.nonzeros is None:
        return repack_dense(source, even_share(source.shape[0], comm), dtype, workspace, keep)
    if comm.size == 1:
        return repack_sparse(source, range(source.shape[0]), source.nonzeros, dtype, workspace, keep)
    with contextlib.ExitStack() as stack:
        if (pointers := source.row_pointers()) is None:
            source = stack.enter_context(counted(source, workspace))
            pointers = source.row_pointers()
        assert pointers is not None
        share = balanced_share(pointers, comm)
        most = int(pointers[share.stop] - pointers[share.start])
        return repack_sparse(source, share, most, dtype, workspace, keep)
