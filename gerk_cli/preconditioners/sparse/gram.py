"""AᴴA as a sparse matrix, in one pass and within a limit on its size."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator

_BATCH = 1 << 19
"""The products of two entries that are formed at once, unless the sum so far is larger."""


class _Sum:
    """Adds up the Gram matrices of batches of rows. A batch grows with the sum, which keeps adding cheap."""

    def __init__(self, n: int, dtype: Any, most_entries: float) -> None:
        self.total, self.most_entries = scipy.sparse.csr_array((n, n), dtype=dtype), most_entries
        self._rows: list[Any] = []
        self._pairs = 0.0

    @property
    def fits(self) -> bool:
        return self.total.nnz <= self.most_entries

    def add_rows(self, block: Any) -> None:
        pairs = np.r_[0, np.cumsum(np.diff(block.indptr).astype(float) ** 2)]
        start = 0
        while start < block.shape[0] and self.fits:
            batch = max(_BATCH, min(self.total.nnz + 8 * block.shape[1], self.most_entries / 2))
            stop = max(
                int(np.searchsorted(pairs, pairs[start] + batch - self._pairs, "right")) - 1, start + 1
            )
            self._rows.append(block if stop - start == block.shape[0] else block[start:stop])
            self._pairs += pairs[stop] - pairs[start]
            if stop < block.shape[0] or self._pairs >= batch:
                self.flush()
            start = stop

    def flush(self) -> None:
        if self._rows:
            rows = scipy.sparse.vstack(self._rows, format="csr")
            self._rows, self._pairs = [], 0.0
            self.add(rows.T.conj(copy=False).tocsr() @ rows)

    def add(self, part: Any) -> None:
        self.total = self.total + part if self.total.nnz else part


def sparse_gram(A: Operator, changed: Callable[[slice, Any], Any], dtype: Any, most_entries: float) -> Any:
    """BᴴB in CSR on every rank, where `changed` makes the rows of B from those of A. None if it is too large."""
    own = _Sum(A.n, dtype, most_entries)

    def add(rows: slice, block: Any) -> None:
        if own.fits:
            own.add_rows(changed(rows, block))

    A.visit_rows(add, "factoring")
    own.flush()
    if A.comm.largest(float(not own.fits)):
        return None
    if A.comm.size == 1:
        return own.total
    whole = _Sum(A.n, dtype, most_entries)
    for rank in range(A.comm.size):
        whole.add(broadcast(A, own.total, rank))
        if not whole.fits:
            return None
    return whole.total


def broadcast(A: Operator, matrix: Any, sender: int) -> Any:
    """The CSR `matrix` of one rank, on all of them."""
    parts = matrix.data, matrix.indices, matrix.indptr
    shape, kinds = A.comm.gather((matrix.shape, [(len(part), part.dtype) for part in parts]))[sender]

    def sent(part: Array, kind: tuple[int, Any]) -> Array:
        return A.comm.sum(part.copy() if A.comm.rank == sender else np.zeros(*kind))

    return scipy.sparse.csr_array(tuple(map(sent, parts, kinds)), shape=shape)


def with_entries(block: Any, values: Array, columns: Array | None = None) -> Any:
    """A CSR matrix with the rows of `block`, other values, and maybe other columns for them."""
    indices = (block.indices if columns is None else columns).astype(np.int32, copy=False)
    return scipy.sparse.csr_array((values, indices, block.indptr.astype(np.int32, copy=False)), block.shape)


def with_diagonal(matrix: Any, values: Array) -> Any:
    return matrix + scipy.sparse.diags_array(values, format=matrix.format)


def by_entry(block: Any, of_rows: Array) -> Array:
    return np.repeat(of_rows, np.diff(block.indptr))
