"""Passes that multiply A with itself."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, adjoint
from gerk_cli.operators import panels
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.wrappers import dense

SLAB_BYTES = 16 << 20
"""The size of the dense slabs of rows that go to BLAS at once, unless A is very narrow or very wide."""
SPARSE_PAIR_FLOP = 300
"""What a product of two entries costs in a sparse Gram matrix, in dense operations."""
_FEWEST_ROWS = 512
"""With fewer rows in a slab, adding to the Gram matrix takes longer than the product."""
_AMPLE_ROWS = 4096
"""With so many, it takes next to none of the time."""


def slab_rows(A: Operator) -> int:
    return max(min(max(min(SLAB_BYTES // (A.n * A.dtype.itemsize), 1 << 14), _FEWEST_ROWS), A.m), 1)


def gram_bytes(A: Operator) -> int:
    """The peak of `column_gram`."""
    return (A.n**2 + min(A.n, panels.PANEL) ** 2 + slab_rows(A) * A.n) * A.dtype.itemsize


def gram_flop(A: Operator) -> float:
    """The cost of `column_gram` on all ranks together."""
    return min(float(A.m) * A.n**2, sparse_gram_flop(A))


def sparse_gram_flop(A: Operator) -> float:
    if not A.sparse:
        return np.inf
    lengths = A.row_lengths().astype(float)
    return SPARSE_PAIR_FLOP * A.comm.dot(lengths, lengths)


def visit_slabs(
    A: Operator, work: Callable[[Array], None], height: int, spans: Sequence[slice] | None = None
) -> None:
    """One pass, which hands the rows to `work` in dense slabs of this height."""
    slab, filled = np.empty((min(height, max(A.rows, 1)), A.n), A.dtype), 0

    def collect(_: slice, block: Any) -> None:
        nonlocal filled
        start = 0
        while count := min(len(slab) - filled, block.shape[0] - start):
            slab[filled : filled + count] = dense(block[start : start + count])
            start, filled = start + count, filled + count
            if filled == len(slab):
                work(slab)
                filled = 0

    A.visit_rows(collect, "factoring", spans)
    with A.comm.together():
        if filled:
            work(slab[:filled])


def column_gram(A: Operator, spans: Sequence[slice] | None = None, roomy: bool = False) -> Array:
    """AᴴA, or that of the rows in `spans`. If `roomy`, the caller has claimed the size of the result once more."""
    gram = np.zeros((A.n, A.n), A.dtype)
    height = max(slab_rows(A), min(A.n, _AMPLE_ROWS) * roomy)

    def add_sparse(_: slice, block: Any) -> None:
        transposed = block.T.conj().tocsr()
        for span in panels.spans(A.n, max(SLAB_BYTES // (32 * A.n), 1)):
            gram[span] += (transposed[span] @ block).toarray()

    if spans is None and sparse_gram_flop(A) < float(A.m) * A.n**2:
        A.visit_rows(add_sparse, "factoring")
    else:
        visit_slabs(A, lambda slab: panels.add_gram(gram, slab, check=A.observer.check), height, spans)
    return panels.mirrored(A.comm.sum(gram))


def row_gram(A: Operator, height: int) -> Array:
    """AAᴴ on one rank. It holds `height` rows at a time, and passes over the rows from these on."""
    gram = np.zeros((A.m, A.m), A.dtype)
    short = max(SLAB_BYTES // (4 * A.n * A.dtype.itemsize), 1)
    for down in panels.spans(A.m, height):
        kept = _copied(A, [*panels.spans(down.stop, short, down.start)])
        if not A.sparse:
            panels.add_gram(gram[down, down], adjoint(kept), check=A.observer.check)

        def add(rows: slice, block: Any, down: slice = down, kept: Any = kept) -> None:
            gram[down, rows] = dense(kept @ block.T.conj())

        A.visit_rows(add, "factoring", [*panels.spans(A.m, short, down.start if A.sparse else down.stop)])
    return panels.mirrored(gram)


def _copied(A: Operator, spans: list[slice]) -> Any:
    parts: list[Any] = []
    A.visit_rows(lambda _, block: parts.append(block.copy()), "factoring", spans)
    return _stacked(parts)


def _stacked(parts: list[Any]) -> Any:
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    import scipy.sparse

    return scipy.sparse.vstack(parts, format="csr")


def column_block_grams(A: Operator, size: int) -> Array:
    """The diagonal blocks of AᴴA. The last is padded with zeros."""
    grams = np.zeros((-(-A.n // size), size, size), A.dtype)
    A.visit_rows(lambda _, block: _add_block_grams(block.T.conj(), grams), "factoring")
    return A.comm.sum(grams)


def row_block_grams(A: Operator, size: int) -> Array:
    """The diagonal blocks of AAᴴ for this rank's rows. The last is padded with zeros."""
    grams = np.zeros((-(-A.rows // size), size, size), A.dtype)
    waiting: list[Any] = []

    def add(rows: slice, block: Any) -> None:
        lines = _stacked([*waiting, block])
        first = rows.stop - lines.shape[0]
        whole = lines.shape[0] if rows.stop == A.rows else lines.shape[0] // size * size
        if whole:
            _add_block_grams(lines[:whole], grams[first // size :])
        waiting[:] = [lines[whole:].copy()]

    A.visit_rows(add, "factoring")
    return grams


def _add_block_grams(lines: Any, grams: Array) -> None:
    """Adds the diagonal blocks of lines · linesᴴ."""
    size = grams.shape[1]
    if isinstance(lines, np.ndarray):
        for gram, span in zip(grams, panels.spans(len(lines), size), strict=False):
            gram[: span.stop - span.start, : span.stop - span.start] += panels.gram_of(adjoint(lines[span]))
        return
    import scipy.sparse

    # Giving each block columns of its own leaves only the diagonal blocks in the product.
    entries = lines.tocoo()
    keys = entries.row.astype(np.int64) // size * lines.shape[1] + entries.col
    distinct, columns = np.unique(keys, return_inverse=True)
    apart = scipy.sparse.csr_array(
        (entries.data, (entries.row, columns)), shape=(lines.shape[0], len(distinct))
    )
    product = (apart @ apart.T.conj()).tocoo()
    grams[product.row // size, product.row % size, product.col % size] += product.data
