"""What is known of a sparse factor of AᴴA before it is built: its order of columns, its time and its memory."""

import math
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.sparse.ordering import Ordering, dense_length, ordering

MOST_ENTRIES = 1 << 30
"""SuperLU counts in 32 bits."""
WORK_FLOP = 1200
"""The time that the ordering spends on one entry of a list."""
_USUAL_WORK, _LEAST_WORK = 5, 1 << 18
"""For each entry that the Gram matrix may have. Meshes and networks need less, and random patterns far more."""
_PATTERN_BYTES, _COLUMN_BYTES = 24, 160
"""What the analysis takes for each entry and each column of the Gram matrix."""
_MOST_DENSE_ROWS = 0.25
"""As a share of the columns. More of them take longer outside the factor than within it."""


class Analysis(NamedTuple):
    dense_rows: Array
    """Marks those of this rank's rows that stay out of the factor."""
    dense_count: int
    pairs: float
    """The products of two entries in the Gram matrix of the other rows."""
    gram_entries: int
    order: Ordering


def split_rows(A: Operator) -> tuple[Array, int, float]:
    """The first three fields of the analysis, which need no pass."""
    lengths = A.row_lengths()
    dense = lengths > dense_length(A.n)
    if A.comm.total(int(dense.sum())) > _MOST_DENSE_ROWS * A.n:
        dense[:] = False
    pairs = np.einsum("i,i,i", lengths, lengths, ~dense, dtype=float)
    return dense, int(A.comm.total(int(dense.sum()))), A.comm.total(float(pairs))


def usual_work(gram_entries: float) -> float:
    return _USUAL_WORK * gram_entries + _LEAST_WORK


def analysis_bytes(n: int, gram_entries: float) -> int:
    return int(_PATTERN_BYTES * min(gram_entries, n**2) + _COLUMN_BYTES * n)


def analysed(
    A: Operator, nbytes: int, most_work: float = math.inf, most_entries: float = MOST_ENTRIES
) -> Analysis | None:
    """In one pass. None if it needs more than `nbytes`. The ordering is given up at either limit."""
    from gerk_cli.preconditioners.sparse.gram import sparse_gram, with_entries

    dense, dense_count, pairs = split_rows(A)

    def ones(rows: slice, block: Any) -> Any:
        block = with_entries(block, np.ones(block.nnz, bool))
        return block[~dense[rows]] if dense[rows].any() else block

    pattern = sparse_gram(A, ones, bool, min((nbytes - _COLUMN_BYTES * A.n) / _PATTERN_BYTES, MOST_ENTRIES))
    if pattern is None:
        return None
    order = ordering(pattern, A.observer.check, most_entries, most_work)
    return Analysis(dense, dense_count, pairs, pattern.nnz, order)


def spare_bytes(A: Operator) -> int:
    """On the rank that has least."""
    return int(-A.comm.largest(-A.workspace.spare))
