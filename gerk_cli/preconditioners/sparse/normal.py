"""Solve (AᴴDA + diag(shift)) y = g by a sparse Cholesky factor, for any diagonal D ≥ 0.

Björck (1996), chapter 6. A dense row would fill the factor, so the dense rows R stay out of it.

    once:        order the pattern of SᴴS for the other rows S, and count the fill
    for each D:  G = SᴴDS + diag(shift), scaled to a unit diagonal
                 factor G + δI, which exists whatever the rank;  F = (G + δI)⁻¹
    for each g:  y = Fg − FRᴴ (I + RFRᴴ)⁻¹ RFg                    Sherman, Morrison and Woodbury
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from gerk_cli.arrays import EPS, Array, multiply, reciprocal
from gerk_cli.operators.gram import SPARSE_PAIR_FLOP
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.sparse import superlu
from gerk_cli.preconditioners.sparse.gram import by_entry, sparse_gram, with_entries
from gerk_cli.preconditioners.sparse.ordering import Ordering, ordering

Solve = Callable[[Array], Array]

SHIFT = 50 * EPS
"""δ, which stands clear of the rounding errors in a Gram matrix with a unit diagonal."""
_CANCELLING_SHIFT = 1e-11
"""Leaves five digits in a difference of terms of the size 1/δ."""
_PATTERN_BYTES = 24
"""For each entry of the Gram matrix during the analysis."""
_COLUMN_BYTES = 160
_COLUMN_FLOP, _ENTRY_FLOP = 1e5, 4000
"""What a factorisation spends on each column and each entry of the factor, beside arithmetic."""


class NormalEquations:
    def __init__(self, A: Operator, dense_rows: Array, order: Ordering, gram_entries: int) -> None:
        assert order.places is not None
        self.A, self.dense_rows, self.order, self.places = A, dense_rows, order, order.places
        self.columns = np.argsort(self.places)
        self.dense_count = int(A.comm.total(int(dense_rows.sum())))
        itemsize, lengths = A.dtype.itemsize, A.row_lengths()[~dense_rows].astype(float)
        self._gram_entries = gram_entries
        self.nbytes = (
            superlu.factor_bytes(A.n, order.entries, itemsize)
            + 3 * (gram_entries + A.n) * (itemsize + 4)
            + 4 * self.dense_count * A.n * itemsize
        )
        """The peak of `factor`, if no earlier factor is kept meanwhile."""
        self.solve_flop = 400 * order.entries + 4000 * A.n + 70 * self.dense_count * A.n
        """The time of a solve for one vector."""
        self.flop = (
            SPARSE_PAIR_FLOP * A.comm.dot(lengths, lengths)
            + superlu.SLOWNESS * order.flop
            + _COLUMN_FLOP * A.n
            + _ENTRY_FLOP * order.entries
            + self.dense_count * (self.solve_flop + self.dense_count * A.n)
        )
        """The time of `factor`."""

    def factor(self, d: Array | None = None, shift: Array | None = None) -> Solve:
        """`d` is for this rank's rows. It takes one pass. A direction that D and A leave open gets a finite y."""
        gram, rows, scale = self.scaled(d, shift)
        solve = self._with_dense_rows(gram, rows) if len(rows) else self.factored(gram, SHIFT).solve
        return lambda g: solve(g[:, self.columns] * scale)[:, self.places] * scale[self.places]

    def scaled(self, d: Array | None = None, shift: Array | None = None) -> tuple[Any, Array, Array]:
        """G in CSC, R, and the scale of the columns that gives G + RᴴR a unit diagonal, all in the new order."""
        A, root = self.A, np.ones(self.A.rows) if d is None else np.sqrt(d)
        counts = A.comm.gather(int(self.dense_rows.sum()))
        dense, filled = np.zeros((self.dense_count, A.n), A.dtype), sum(counts[: A.comm.rank])

        def reordered(rows: slice, block: Any) -> Any:
            nonlocal filled
            block = with_entries(block, block.data * by_entry(block, root[rows]), self.places[block.indices])
            if not (chosen := self.dense_rows[rows]).any():
                return block
            dense[filled : filled + chosen.sum()] = block[chosen].toarray()
            filled += chosen.sum()
            return block[~chosen]

        gram = sparse_gram(A, reordered, A.dtype, self._gram_entries)
        dense = A.comm.sum(dense) if len(dense) else dense
        if shift is not None:
            gram = gram + scipy.sparse.diags_array(np.broadcast_to(shift, A.n)[self.columns])
        scale = reciprocal(np.sqrt(gram.diagonal().real + (np.abs(dense) ** 2).sum(axis=0)))
        gram.data *= by_entry(gram, scale)
        gram.data *= scale[gram.indices]
        return gram.tocsc(), dense * scale, scale

    def _with_dense_rows(self, gram: Any, rows: Array) -> Solve:
        """G may be singular where G + RᴴR is not. Then the formula cancels, and refinement repairs that."""
        rough = with_rows(self.factored(gram, _CANCELLING_SHIFT).solve, rows)

        def solve(g: Array) -> Array:
            y = rough(g)
            for _ in range(2):
                y += rough(g - (gram @ y.T).T - multiply(multiply(y, rows.T), rows.conj()))
            return y

        return solve

    def factored(self, gram: Any, shift: Array | float) -> superlu.SuperLU:
        matrix = gram + scipy.sparse.diags_array(np.broadcast_to(shift, self.A.n), format="csc")
        with self.A.comm.together():
            return superlu.SuperLU(matrix, self.A.observer, pivoting=False)


def with_rows(solve: Solve, rows: Array) -> Solve:
    """The solve for G + RᴴR, from that for G."""
    if not len(rows):
        return solve
    images = solve(rows.conj())
    capacitance = scipy.linalg.lu_factor(np.eye(len(rows)) + rows @ images.T, check_finite=False)

    def updated(g: Array) -> Array:
        y = solve(g)
        amounts = scipy.linalg.lu_solve(capacitance, multiply(y, rows.T).T, check_finite=False)
        return y - multiply(amounts.T, images)

    return updated


def analysed(
    A: Operator, dense_rows: Array, spare: int, most_work: float = math.inf
) -> NormalEquations | Ordering | None:
    """None if the pattern does not fit in `spare`, and the counts so far if the ordering was given up."""

    def ones(rows: slice, block: Any) -> Any:
        block = with_entries(block, np.ones(block.nnz, bool))
        return block[~dense_rows[rows]] if dense_rows[rows].any() else block

    pattern = sparse_gram(A, ones, bool, (spare - _COLUMN_BYTES * A.n) / _PATTERN_BYTES)
    if pattern is None:
        return None
    most_entries = min(spare / superlu.factor_bytes(0, 1, A.dtype.itemsize), superlu.MOST_ENTRIES)
    with A.comm.together():
        order = ordering(pattern, A.observer.check, most_entries, most_work)
    return order if order.places is None else NormalEquations(A, dense_rows, order, pattern.nnz)
