"""Solve (AᴴDA + diag(shift)) y = g by a sparse Cholesky factor, for any diagonal D ≥ 0.

Björck (1996), chapter 6. A dense row would fill the factor, so the dense rows R stay out of it.

    once:        order the pattern of SᴴS for the other rows S, and count the fill          analysis.py
    for each D:  G = SᴴDS + diag(shift), scaled to a unit diagonal
                 factor G + δI, which exists whatever the rank;  F = (G + δI)⁻¹
    for each g:  y = Fg − FRᴴ (I + RFRᴴ)⁻¹ RFg                    Sherman, Morrison and Woodbury
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gerk_cli.arrays import EPS, Array, multiply, reciprocal
from gerk_cli.operators.gram import SPARSE_PAIR_FLOP
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.stored import DENSE_ENTRY_FLOP
from gerk_cli.preconditioners.sparse import cholmod, costs
from gerk_cli.preconditioners.sparse.analysis import Analysis
from gerk_cli.preconditioners.sparse.gram import by_entry, sparse_gram, with_diagonal, with_entries
from gerk_cli.preconditioners.sparse.superlu import SuperLU

Solve = Callable[[Array], Array]

SHIFT = 50 * EPS
"""δ, which stands clear of the rounding errors in most Gram matrices with a unit diagonal."""
_CANCELLING_SHIFT = 1e-11
"""Leaves five digits in a difference of terms of the size 1/δ."""


class NormalEquations:
    def __init__(self, A: Operator, analysis: Analysis) -> None:
        self.A, self.analysis, self.order = A, analysis, analysis.order
        assert self.order.places is not None
        self.places = self.order.places
        self.library = "SuperLU" if A.comm.largest(float(not cholmod.suits(self.order))) else "CHOLMOD"
        itemsize, entries, dense = A.dtype.itemsize, self.order.entries, analysis.dense_count * A.n
        self.gram_bytes = (analysis.gram_entries + A.n) * (itemsize + 4) + 2 * dense * itemsize
        self.nbytes = costs.peak_bytes(A.n, entries, itemsize) + 3 * self.gram_bytes
        """The peak of `factor`, if no earlier factor is kept meanwhile."""
        self.kept_bytes = costs.kept_bytes(A.n, entries, itemsize) + 2 * dense * itemsize
        self.solve_flop = costs.solve_flop(A.n, entries) + 2 * DENSE_ENTRY_FLOP * dense
        """The time of a solve for one vector."""
        self.flop = SPARSE_PAIR_FLOP * analysis.pairs + costs.factor_flop(A.n, self.order, self.library)
        self.flop += analysis.dense_count * self.solve_flop
        """The time of `factor`."""

    def factor(self, d: Array | None = None, shift: Array | None = None) -> Solve:
        """`d` is for this rank's rows. It takes one pass. A direction that D and A leave open gets a finite y."""
        return self._solver(*self.scaled(*self.gram(d), shift))

    def shifted(self, d: Array | None = None) -> Callable[[Array], Solve]:
        """`factor` for many shifts with one pass. The caller claims `gram_bytes` more."""
        gram, rows = self.gram(d)
        return lambda shift: self._solver(*self.scaled(gram, rows, shift))

    def gram(self, d: Array | None = None) -> tuple[Any, Array]:
        """SᴴDS in CSC and in the order of the factor, and the dense rows with their weights."""
        A, root, places = self.A, None if d is None else np.sqrt(d), self.places
        dense_rows, dense = self.analysis.dense_rows, np.zeros((self.analysis.dense_count, A.n), A.dtype)
        filled = sum(A.comm.gather(int(dense_rows.sum()))[: A.comm.rank])

        def reordered(rows: slice, block: Any) -> Any:
            nonlocal filled
            if root is not None:
                block = with_entries(block, block.data * by_entry(block, root[rows]))
            if count := np.count_nonzero(dense_rows[rows]):
                dense[filled : filled + count] = block[dense_rows[rows]].toarray()
                block, filled = block[~dense_rows[rows]], filled + count
            return with_entries(block, block.data, places[block.indices])

        gram = sparse_gram(A, reordered, A.dtype, self.analysis.gram_entries, assured=True)
        return gram.tocsc(), A.comm.sum(dense) if len(dense) else dense

    def scaled(self, gram: Any, rows: Array, shift: Array | None = None) -> tuple[Any, Array, Array]:
        """G, R, and the scale of the columns that gives G + RᴴR a unit diagonal."""
        if shift is not None:
            gram = with_diagonal(gram, self._ordered(shift))
        scale = reciprocal(np.sqrt(gram.diagonal().real[self.places] + (np.abs(rows) ** 2).sum(axis=0)))
        ordered = self._ordered(scale)
        values = gram.data * by_entry(gram, ordered)
        values *= ordered[gram.indices]
        return type(gram)((values, gram.indices, gram.indptr), gram.shape), rows * scale, scale

    def factored(self, gram: Any, shift: Array | float) -> Solve:
        """The solve for G + diag(shift). The shift grows until rounding lets the factor exist."""
        more = 0.0
        while True:
            try:
                solve = self._solve_with(with_diagonal(gram, self._ordered(shift) + more))
                break
            except np.linalg.LinAlgError:
                if more > 1:
                    raise
                more = 10 * max(more, SHIFT)
        return self.unordered(solve)

    def superlu(self, gram: Any, shift: Array) -> SuperLU:
        """The factor of G + diag(shift), for those who need its entries."""
        return SuperLU(with_diagonal(gram, self._ordered(shift)), self.A.observer)

    def unordered(self, solve: Solve) -> Solve:
        """For the columns of A, from the solve in the order of the factor."""
        places, columns = self.places, self._ordered(np.arange(self.A.n))
        return lambda g: solve(g.take(columns, axis=1)).take(places, axis=1)

    def _solve_with(self, matrix: Any) -> Solve:
        if self.library == "CHOLMOD":
            return cholmod.Cholmod(matrix, self.order, self.A.workspace).solve
        # The matrix is its own adjoint, for which SuperLU solves faster.
        return functools.partial(SuperLU(matrix, self.A.observer).solve, adjoint=True)

    def _ordered(self, values: Array | float) -> Array:
        ordered = np.empty(self.A.n, np.result_type(values))
        ordered[self.places] = values
        return ordered

    def _solver(self, gram: Any, rows: Array, scale: Array) -> Solve:
        solve = self._with_dense_rows(gram, rows) if len(rows) else self.factored(gram, SHIFT)
        return lambda g: scale * solve(scale * g)

    def _with_dense_rows(self, gram: Any, rows: Array) -> Solve:
        """G may be singular where G + RᴴR is not. Then the formula cancels, and refinement repairs that."""
        rough, columns = with_rows(self.factored(gram, _CANCELLING_SHIFT), rows), np.argsort(self.places)

        def solve(g: Array) -> Array:
            y = rough(g)
            for _ in range(2):
                image = (gram @ y.T[columns])[self.places].T + multiply(multiply(y, rows.T), rows.conj())
                y += rough(g - image)
            return y

        return solve


def with_rows(solve: Solve, rows: Array) -> Solve:
    """The solve for G + RᴴR, from that for G."""
    if not len(rows):
        return solve
    from scipy.linalg import lu_factor, lu_solve

    images = solve(rows.conj())
    capacitance = lu_factor(np.eye(len(rows)) + rows @ images.T, check_finite=False)

    def updated(g: Array) -> Array:
        y = solve(g)
        amounts = lu_solve(capacitance, multiply(y, rows.T).T, check_finite=False)
        return y - multiply(amounts.T, images)

    return updated
