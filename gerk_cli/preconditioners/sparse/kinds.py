"""The kinds of sparse factor. Each analyses the Gram matrix of some operator, prices the factor, and builds it.

A kind keeps nothing large between these steps, since a run may iterate for long before it takes the next.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.preconditioners.sparse import cholesky, costs, lu, weak
from gerk_cli.preconditioners.sparse.analysis import Analysis, analysed, split_rows
from gerk_cli.preconditioners.sparse.in_memory import InMemory, adjoint_of, all_rows
from gerk_cli.preconditioners.sparse.normal import NormalEquations
from gerk_cli.system.communicator import Communicator

_PIVOTING_SHARE = 0.25
"""Of the operations that the bound on the fill allows, partial pivoting commonly needs this share."""


class Kind(ABC):
    def __init__(self, A: Operator, least: float) -> None:
        self.A, self.least = A, least

    @abstractmethod
    def operator(self, nbytes: int, work: float) -> Operator:
        """The one to analyse. It may take so much memory and work for an analysis of its own."""

    @abstractmethod
    def price(self, B: Operator, analysis: Analysis) -> tuple[float, int]:
        """The time and the peak of `build`, without the copies of A."""

    @abstractmethod
    def build(self, analysis: Analysis) -> Preconditioner | None: ...


class Cholesky(Kind):
    """Of AᴴA."""

    def operator(self, nbytes: int = 0, work: float = 0.0) -> Operator:
        return self.A

    def price(self, B: Operator, analysis: Analysis) -> tuple[float, int]:
        equations = NormalEquations(B, analysis)
        return equations.flop, equations.nbytes + weak.RESERVED * weak.direction_bytes(B)

    def build(self, analysis: Analysis) -> Preconditioner | None:
        return cholesky.build(NormalEquations(self.operator(), analysis), self.least)


class RowCholesky(Cholesky):
    """Of AAᴴ."""

    def operator(self, nbytes: int = 0, work: float = 0.0) -> Operator:
        return adjoint_of(self.A)

    def build(self, analysis: Analysis) -> Preconditioner | None:
        if built := cholesky.build(NormalEquations(self.operator(), analysis), self.least):
            built.equations = None  # They hold the copy of A.
        return built


class LU(Kind):
    """Of a square A."""

    _stretch: tuple[Array, Array] | None = None
    """The dense rows, and the order of the columns in which they are cut."""

    def system(self) -> lu.System:
        return lu.equilibrated(all_rows(self.A))

    def operator(self, nbytes: int, work: float) -> Operator:
        B = self._whole(self.system().matrix)
        dense, count, _ = split_rows(B)
        if not count:
            return B
        analysis = analysed(B, nbytes, work)
        places = None if analysis is None else analysis.order.places
        self._stretch = dense, np.arange(B.n) if places is None else places
        return self._whole(self._stretched(B.matrix))

    def price(self, B: Operator, analysis: Analysis) -> tuple[float, int]:
        flop = _PIVOTING_SHARE * costs.factor_flop(B.n, analysis.order)
        return flop, costs.peak_bytes(B.n, analysis.order.entries, B.dtype.itemsize)

    def build(self, analysis: Analysis) -> Preconditioner | None:
        from scipy.sparse.csgraph import structural_rank

        system, places = self.system(), analysis.order.places
        assert places is not None
        n = system.matrix.shape[0]
        # SuperLU does not bear a pattern that is singular.
        if self.A.observer.wait(lambda: structural_rank(system.matrix)) < n:
            return None
        try:
            inverse = lu.Inverse(self._stretched(system.matrix), n, places, self.A.observer)
        except np.linalg.LinAlgError:
            return None
        return lu.SparseLU(self.A, inverse, system) if inverse.refines(system.matrix) else None

    def _stretched(self, matrix: Any) -> Any:
        return matrix if self._stretch is None else lu.stretched(matrix, *self._stretch)

    def _whole(self, matrix: Any) -> InMemory:
        return InMemory(matrix, self.A.workspace, Communicator())


class AugmentedLU(LU):
    """For a tall A that is too ill-conditioned for its Gram matrix."""

    def system(self) -> lu.System:
        return lu.augmented(all_rows(self.A))
