"""AᴴA as a sparse matrix, in one pass and within a limit on its size."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator

_LEAST_BATCH = 1 << 17


class _Sum:
    """Adds up the Gram matrices of batches of rows that are as large as the limit allows."""

    def __init__(self, A: Operator, dtype: Any, most_entries: float, assured: bool) -> None:
        n, self._observer = A.n, A.observer
        self.total, self.most_entries = scipy.sparse.csr_array((n, n), dtype=dtype), most_entries
        # A row takes room for its entries, and for their products unless these are sure to fit.
        self._power = 1 if assured or most_entries >= n**2 else 2
        self._rows: list[Any] = []
        self._room = self._batch = max(_LEAST_BATCH, most_entries / 2)

    @property
    def fits(self) -> bool:
        return self.total.nnz <= self.most_entries

    def add_rows(self, block: Any) -> None:
        sizes = np.r_[0, np.cumsum(np.diff(block.indptr).astype(float) ** self._power + 1)]
        start, height = 0, block.shape[0]
        while start < height and self.fits:
            stop = max(int(np.searchsorted(sizes, sizes[start] + self._room, "right")) - 1, start + 1)
            self._rows.append(block[start:stop])
            self._room -= sizes[stop] - sizes[start]
            if stop < height or self._room <= 0:
                self.flush()
            start = stop

    def flush(self) -> None:
        if self._rows:
            self._observer.wait(lambda: self.add(self._product()))

    def _product(self) -> Any:
        rows = scipy.sparse.vstack(self._rows, format="csr")
        self._rows, self._room = [], self._batch
        return rows.T.conj(copy=False).tocsr() @ rows

    def add(self, part: Any) -> None:
        self.total = self.total + part if self.total.nnz else part


def sparse_gram(
    A: Operator, changed: Callable[[slice, Any], Any], dtype: Any, most_entries: float, assured: bool = False
) -> Any:
    """BᴴB in CSR on every rank, where `changed` makes the rows of B from those of A.

    None if it has more than `most_entries`, which cannot happen where that is `assured`.
    """
    own = _Sum(A, dtype, most_entries, assured)

    def add(rows: slice, block: Any) -> None:
        if own.fits:
            own.add_rows(changed(rows, block))

    A.visit_rows(add, "factoring")
    own.flush()
    if A.comm.largest(float(not own.fits)):
        return None
    if A.comm.size == 1:
        return own.total
    whole = _Sum(A, dtype, most_entries, assured)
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
        own = part.copy() if A.comm.rank == sender else np.zeros(*kind)
        return A.comm.sum(own.view(np.uint8)).view(own.dtype)

    return scipy.sparse.csr_array(tuple(map(sent, parts, kinds)), shape=shape)


def with_entries(block: Any, values: Array, columns: Array | None = None) -> Any:
    """A CSR matrix with the rows of `block`, other values, and maybe other columns for them."""
    indices = (block.indices if columns is None else columns).astype(np.int32, copy=False)
    return scipy.sparse.csr_array((values, indices, block.indptr.astype(np.int32, copy=False)), block.shape)


def with_diagonal(matrix: Any, values: Array) -> Any:
    return matrix + scipy.sparse.diags_array(values, format=matrix.format)


def by_entry(block: Any, of_rows: Array) -> Array:
    return np.repeat(of_rows, np.diff(block.indptr))
