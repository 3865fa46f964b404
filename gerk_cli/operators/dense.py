"""A matrix that a method has made itself, such as a factor or a working set, as an operator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gerk_cli.arrays import EPS, Array, multiply
from gerk_cli.operators.operator import Operator, PassCounter, RowWork
from gerk_cli.operators.response import Response
from gerk_cli.operators.stored import DENSE_ENTRY_FLOP
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.workspace import Workspace


class Dense(Operator):
    """Every rank has all of it, and its products are no passes over A."""

    sparse, precision, first_row = False, EPS, 0

    def __init__(self, matrix: Array, workspace: Workspace) -> None:
        super().__init__(workspace, PassCounter())
        self.comm, self.matrix, self.dtype = Communicator(), matrix, np.result_type(matrix, float)
        self.m, self.n = self.rows, _ = matrix.shape

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        self.observer.check()
        forward = None if x is None else multiply(x, self.matrix.T)
        return forward, response and multiply(response(forward).conj(), self.matrix).conj()

    def visit_rows(self, work: RowWork, task: str, spans: Sequence[slice] | None = None) -> None:
        for rows in [slice(0, self.m)] if spans is None else spans:
            work(rows, self.matrix[rows])

    def weighted(self, weights: Array) -> "Dense":
        return Dense(self.matrix * weights[:, None], self.workspace)

    @property
    def pass_flop(self) -> float:
        return DENSE_ENTRY_FLOP * self.matrix.size


class Held(Dense):
    """This rank's rows of a matrix that is split like A, in memory."""

    def __init__(self, A: Operator, matrix: Array) -> None:
        super().__init__(matrix, A.workspace)
        self.comm, self.m, self.first_row, self.paired = A.comm, A.m, A.first_row, A.paired

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        with self.comm.together():
            forward, back = super().apply(x, response)
        return forward, response and self.comm.sum(back)

    def weighted(self, weights: Array) -> "Held":
        return Held(self, self.matrix * weights[:, None])
