"""A matrix that is already in memory, as a source."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.checking import pointers_rise
from gerk_cli.storage.source import DenseLayout, MissingValue, Patch, Source, SparseLayout, Triplets

_TRIPLET_BYTES = 48


def array_source(values: Any, label: str) -> Source:
    """The source of a SciPy sparse matrix, or of anything that NumPy takes as an array of numbers."""
    if hasattr(values, "tocoo"):
        return _SparseSource(values, label)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return _MaskedSource(values, label)
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} is not an array of numbers: {error}") from None
    return _DenseSource(array, label)


class _ArraySource(Source):
    def __init__(self, values: Any, label: str) -> None:
        if values.dtype.kind not in "biufc":
            raise InputError(f"{label} holds values of type {values.dtype}, but numbers are needed.")
        if values.ndim > 2:
            raise InputError(f"{label} has {values.ndim} dimensions, but a matrix or vector is needed.")
        self.label = label
        rows, columns = (*values.shape, 1, 1)[:2]
        self.shape = (int(rows), int(columns))
        self.dtype = values.dtype.newbyteorder("=")
        self.flat = values.ndim < 2


class _DenseSource(_ArraySource):
    def __init__(self, values: Array, label: str) -> None:
        super().__init__(values, label)
        self._values = values.reshape(self.shape)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch]:
        rows = range(self.shape[0]) if rows is None else rows
        step = max(1, max_bytes // max(1, self.shape[1] * self.dtype.itemsize))
        for start in rows[::step]:
            yield Patch(
                start, 0, self._values[start : min(start + step, rows.stop)].astype(self.dtype, copy=False)
            )

    def layout(self) -> DenseLayout | None:
        if self._values.flags.c_contiguous:
            return DenseLayout(self._values.reshape(-1), by_rows=True)
        if self._values.flags.f_contiguous:
            return DenseLayout(self._values.T.reshape(-1), by_rows=False)
        return None


class _MaskedSource(_DenseSource):
    def __init__(self, values: Any, label: str) -> None:
        super().__init__(values, label)
        self.dtype = self.dtype if self.dtype.kind in "fc" else np.dtype(float)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch]:
        if not self.allow_missing:
            raise MissingValue(f"{self.label} has masked entries.\nFill them in, or leave their rows out.")
        for patch in super().pieces(max_bytes // 2, rows):
            yield patch._replace(values=np.ma.filled(patch.values, np.nan))

    def layout(self) -> None:
        return None


class _SparseSource(_ArraySource):
    def __init__(self, matrix: Any, label: str) -> None:
        super().__init__(matrix, label)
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
