"""The diagonal of Z = (LDLᴴ)⁻¹, for standard errors, in a few times the operations of the factorisation.

Takahashi, Fagan and Chin (1973). The entries of Z in the pattern of L need no others.

    for j = n, …, 1, with S the rows of column j of L below the diagonal
        Z[S, j] = −Z[S, S] L[S, j]
        Z[j, j] = 1/D[j] − L[S, j]ᴴ Z[S, j]
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.compiled import Pointer, kernel

_INSTALMENT = 1 << 26
"""The entries that are visited between two looks at signals."""


def inverse_diagonal(lower: Any, pivots: Array, check: Callable[[], None]) -> Array:
    """`lower` is L in CSC. Entries that have cancelled may be missing from it."""
    n, (starts, rows) = len(pivots), _full_pattern(lower.tocsr())
    Z, diagonal, column = np.empty(len(rows), lower.dtype), 1 / pivots, np.zeros(2 * n, lower.dtype)
    factor, marks, left = (lower.indptr, lower.indices, lower.data), np.full(n, -1), n
    while left:
        check()
        left = invert(left, *factor, starts, rows, Z, diagonal, column, marks)
    return diagonal


def _full_pattern(lower: Any) -> tuple[Array, Array]:
    """By columns and without the diagonal, from L in CSR. A first run counts, and a second writes."""
    n, given = lower.shape[0], (lower.indptr, lower.indices)
    counts, work = np.zeros(n, np.int64), np.empty((2, n), np.int64)
    fill(n, *given, *work, counts, np.empty(0, np.int32), False)
    starts = np.r_[0, np.cumsum(counts)]
    rows = np.empty(starts[-1], np.int32)
    fill(n, *given, *work, starts.copy(), rows, True)
    return starts, rows


@kernel
def fill(
    n: int,
    pointers: Pointer,
    columns: Pointer,
    parents: Pointer,
    marks: Pointer,
    ends: Pointer,
    rows: Pointer,
    write: bool,
) -> int:
    """Row i of the factor has the paths from its given entries up the elimination tree."""
    for i in range(n):
        parents[i], marks[i] = -1, i
        for at in range(pointers[i], pointers[i + 1]):
            j = columns[at]
            while marks[j] != i:
                if parents[j] < 0:
                    parents[j] = i
                if write:
                    rows[ends[j]] = i
                ends[j] += 1
                marks[j] = i
                j = parents[j]
    return 0


@kernel
def invert(
    j: int,
    pointers: Pointer,
    indices: Pointer,
    values: Pointer,
    starts: Pointer,
    rows: Pointer,
    Z: Pointer,
    diagonal: Pointer,
    column: Pointer,
    marks: Pointer,
) -> int:
    """Works backwards from column j − 1, and returns where it stopped. `column` has L[i, j] and Z[i, j] in turn."""
    work = 0
    while j > 0 and work < _INSTALMENT:
        j -= 1
        for at in range(starts[j], starts[j + 1]):
            column[2 * rows[at]], column[2 * rows[at] + 1], marks[rows[at]] = 0, 0, j
        for at in range(pointers[j], pointers[j + 1]):
            column[2 * indices[at]] = values[at]
        for at in range(starts[j], starts[j + 1]):
            k = rows[at]
            total = diagonal[k] * column[2 * k]
            for below in range(starts[k], starts[k + 1]):
                i = rows[below]
                if marks[i] == j:
                    column[2 * i + 1] -= Z[below] * column[2 * k]
                    total += Z[below].conjugate() * column[2 * i]
            Z[at] = column[2 * k + 1] - total
            diagonal[j] -= (column[2 * k].conjugate() * Z[at]).real
            work += starts[k + 1] - starts[k] + 1
    return j
