"""A matrix that is already in memory, as a source."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.errors import InputError
from gerk_cli.storage.blocks import Block, HeldArray
from gerk_cli.storage.checking import pointers_rise
from gerk_cli.storage.frames import frame_source, is_frame
from gerk_cli.storage.source import MissingValue, Source, SparseLayout, Triplets

_TRIPLET_BYTES = 48


def array_source(values: Any, label: str) -> Source:
    """The source of a SciPy sparse matrix, a pandas frame, or anything that NumPy takes as an array of numbers."""
    if is_frame(values):
        return frame_source(values, label)
    if hasattr(values, "tocoo"):
        return _SparseSource(_numeric(values, label), label)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return _MaskedSource(_numeric(values, label), label)
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} is not an array of numbers: {error}") from None
    return HeldArray(_numeric(array, label), label)


def _numeric(values: Any, label: str) -> Any:
    if values.dtype.kind not in "biufc":
        raise InputError(f"{label} holds values of type {values.dtype}, but numbers are needed.")
    return values


class _MaskedSource(HeldArray):
    def __init__(self, values: Any, label: str) -> None:
        super().__init__(values, label)
        self.dtype = self.dtype if self.dtype.kind in "fc" else np.dtype(float)

    def blocks(self, max_bytes: int, axis: int, span: range) -> Iterator[Block]:
        if not self.allow_missing:
            raise MissingValue(f"{self.label} has masked entries.\nFill them in, or leave their rows out.")
        for block in super().blocks(max_bytes // 2, axis, span):
            yield block._replace(values=np.ma.filled(block.values, np.nan))

    def plain(self) -> None:
        return None


class _SparseSource(Source):
    def __init__(self, matrix: Any, label: str) -> None:
        if matrix.ndim > 2:
            raise InputError(
                f"{label} has {matrix.ndim} dimensions, but a sparse matrix or vector is needed."
            )
        rows, columns = (*matrix.shape, 1)[:2]
        self.label, self.shape, self.flat = label, (int(rows), int(columns)), matrix.ndim < 2
        self.dtype = matrix.dtype.newbyteorder("=")
        if self.flat:
            matrix = matrix.tocoo().reshape(self.shape)
        self._matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocoo()
        if self._matrix.format != "coo":
            self._check_pointers()
        self.nonzeros = int(self._matrix.nnz)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Triplets]:
        matrix, step = self._matrix, max(1, max_bytes // _TRIPLET_BYTES)
        for start in range(0, matrix.nnz, step):
            stop = min(start + step, matrix.nnz)
            if matrix.format == "coo":
                places = matrix.row[start:stop], matrix.col[start:stop]
            else:
                lines = (
                    np.searchsorted(matrix.indptr, np.arange(start, stop, dtype=matrix.indptr.dtype), "right")
                    - 1
                )
                indices = matrix.indices[start:stop]
                places = (lines, indices) if matrix.format == "csr" else (indices, lines)
            for noun, place, size in zip(("row", "column"), places, self.shape, strict=True):
                if place.min() < 0 or place.max() >= size:
                    raise InputError(
                        f"{self.label} is damaged: it has a {noun} index outside 0 to {size - 1:,}."
                    )
            yield Triplets(*places, matrix.data[start:stop].astype(self.dtype, copy=False))

    def layout(self) -> SparseLayout | None:
        matrix = self._matrix
        if matrix.format == "coo":
            return None
        return SparseLayout(matrix.indptr, matrix.indices, matrix.data, by_rows=matrix.format == "csr")

    def _check_pointers(self) -> None:
        matrix = self._matrix
        pointers, lines = matrix.indptr, self.shape[matrix.format == "csc"]
        stored = min(len(matrix.indices), len(matrix.data))
        if not pointers_rise(pointers, lines, stored):
            raise InputError(
                f"{self.label} is damaged: its indptr does not rise from 0 to its count of entries."
            )
