"""Turns a source into a store."""

import contextlib
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.blocks.source import Patch, Source
from gerk_cli.blocks.store import SparseTile, Store
from gerk_cli.blocks.workspace import Workspace


class _Held(Store):
    resident = True

    def __init__(self, label: str, matrix: Any, rank: int = 0, size: int = 1) -> None:
        self.label, self.total_rows = label, matrix.shape[0]
        self.first_row = self.total_rows * rank // size
        self.matrix = matrix[self.first_row : self.total_rows * (rank + 1) // size]
        self.shape, self.dtype = self.matrix.shape, matrix.dtype
        self.pointers = None if isinstance(matrix, np.ndarray) else self.matrix.indptr.astype(np.int64)

    def tile(self, start: int, stop: int) -> Any:
        if self.pointers is None:
            return contextlib.nullcontext(self.matrix[start:stop])
        p = self.pointers[start : stop + 1]
        part = slice(p[0], p[-1])
        return contextlib.nullcontext(SparseTile(p - p[0], self.matrix.indices[part], self.matrix.data[part]))


def open_store(source: Source, workspace: Workspace, transpose: bool = False) -> Store:
    dtype = (
        source.dtype
        if source.dtype.char in "fdFD"
        else np.dtype(complex if source.dtype.kind == "c" else float)
    )
    if source.nonzeros is None:
        whole = read_dense(source, workspace)
        matrix = np.ascontiguousarray(whole.T if transpose else whole, dtype)
    else:
        import scipy.sparse

        parts = [[np.array(a) for a in piece] for piece in source.pieces(1 << 24)]
        rows, columns, values = map(np.concatenate, zip([np.zeros(0, int)] * 3, *parts, strict=True))
        coo = scipy.sparse.coo_array((values.astype(dtype), (rows, columns)), shape=source.shape)
        matrix = (coo.T if transpose else coo).tocsr()
    return _Held(source.label, matrix, workspace.team.rank, workspace.team.size)


def transposed(store: Store, workspace: Workspace) -> Store:
    assert isinstance(store, _Held)
    flipped = store.matrix.T
    return _Held(store.label, flipped.copy() if store.pointers is None else flipped.tocsr())


def read_dense(source: Source, workspace: Workspace) -> Array:
    whole = np.zeros(source.shape, source.dtype)
    for piece in source.pieces(1 << 24):
        if isinstance(piece, Patch):
            height, width = piece.values.shape
            whole[piece.row : piece.row + height, piece.column : piece.column + width] = piece.values
        else:
            np.add.at(whole, (piece.rows, piece.columns), piece.values)
    return whole
