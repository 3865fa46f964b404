"""Copies of a sparse A in memory, for the factors that need its columns or all of its rows at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from gerk_cli.arrays import EPS, Array
from gerk_cli.operators.operator import Operator, PassCounter, RowWork
from gerk_cli.operators.response import Response
from gerk_cli.operators.stored import SPARSE_ENTRY_FLOP
from gerk_cli.preconditioners.sparse.gram import broadcast
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.workspace import Workspace


class InMemory(Operator):
    """The ranks of `comm` each give their rows in CSR. Its products are no passes over A."""

    sparse, precision = True, EPS

    def __init__(self, matrix: Any, workspace: Workspace, comm: Communicator) -> None:
        super().__init__(workspace, PassCounter())
        self.comm, self.matrix, self.dtype, (self.rows, self.n) = comm, matrix, matrix.dtype, matrix.shape
        heights = comm.gather(self.rows)
        self.m, self.first_row = sum(heights), sum(heights[: comm.rank])

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        self.observer.check()
        forward = None if x is None else (self.matrix @ x.T).T
        return forward, response and self.comm.sum((response(forward).conj() @ self.matrix).conj())

    def visit_rows(self, work: RowWork, task: str, spans: Sequence[slice] | None = None) -> None:
        if spans is None:
            work(slice(0, self.rows), self.matrix)
        for rows in spans or ():
            work(rows, self.matrix[rows])

    def weighted(self, weights: Array) -> "InMemory":
        return InMemory(scipy.sparse.diags_array(weights) @ self.matrix, self.workspace, self.comm)

    def row_lengths(self) -> Array:
        return np.diff(self.matrix.indptr)

    @property
    def pass_flop(self) -> float:
        return SPARSE_ENTRY_FLOP * self.comm.total(self.matrix.nnz)


def own_rows(A: Operator) -> Any:
    blocks = [scipy.sparse.csr_array((0, A.n), dtype=A.dtype)]
    A.visit_rows(lambda _, block: blocks.append(block.copy()), "factoring")
    matrix = scipy.sparse.vstack(blocks, format="csr")
    matrix.eliminate_zeros()
    return matrix


def all_rows(A: Operator) -> Any:
    """All of A on every rank."""
    own = own_rows(A)
    if A.comm.size == 1:
        return own
    return scipy.sparse.vstack([broadcast(A, own, rank) for rank in range(A.comm.size)], format="csr")


def adjoint_of(A: Operator) -> InMemory:
    """Aᴴ, of which each rank gets an equal share of the rows."""
    lines = own_rows(A).T.conj(copy=False).tocsr()
    if A.comm.size > 1:
        edges = np.linspace(0, A.n, A.comm.size + 1).astype(int)
        parcels = {rank: lines[edges[rank] : edges[rank + 1]] for rank in range(A.comm.size)}
        lines = scipy.sparse.hstack(A.comm.exchange(parcels), format="csr")
    return InMemory(lines, A.workspace, A.comm)
