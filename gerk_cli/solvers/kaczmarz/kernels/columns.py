"""The column steps of a run of iterations, for all right-hand sides.

They do not depend on x. So a whole run of them goes first, and notes the entries of ŷ that each row step is
to see.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, dot
from gerk_cli.operators.response import soften
from gerk_cli.solvers.kaczmarz.kernels.column_kernel import (
    ADAPTIVE,
    CONSTANT,
    EXACT,
    column_steps,
    dense_column_steps,
)
from gerk_cli.solvers.kaczmarz.kernels.line_search import search
from gerk_cli.solvers.kaczmarz.kernels.side import Side, Visit, weight_arguments


class ColumnWork(NamedTuple):
    """One right-hand side. `y` changes in place, and `targets` gets a row for each draw."""

    b: Array
    y: Array
    threshold: float
    tail: float
    targets: Array


class ColumnStepper:
    """Takes steps of the kind `step`: constant, adaptive or exact."""

    def __init__(self, side: Side, weights: Array | None, step: str, b: Array, robust: bool) -> None:
        self.side, self.weights = side, weights
        self.rule = {"constant": CONSTANT, "adaptive": ADAPTIVE, "exact": EXACT if robust else ADAPTIVE}[step]
        if self.rule == ADAPTIVE and side.size == 1:
            # For one column a and u = aᴴz, |u|² / ‖au‖² is 1 / ‖a‖².
            self.rule = CONSTANT
        self._blas = side.suits_blas(b.dtype)
        length = 0 if self._blas or (side.size == 1 and self.rule == CONSTANT) else side.length
        self._scratch = *np.zeros((3, length), b.dtype), np.zeros(length, np.int64)

    def take(self, picks: Array, squares: Array, row_picks: Array, works: Sequence[ColumnWork]) -> None:
        """`squares` holds ‖Ã‖₂² for each draw."""
        row_size = works[0].targets.shape[1]
        for visit in self.side.visits(picks, singly=self._blas):
            if self._blas:
                k = visit.draws.start
                self._blas_step(visit, float(squares[k]), int(row_picks[k]) * row_size, works)
                continue
            for work in works:
                self.side.observer.check()
                self._compiled_steps(visit, squares, row_picks[visit.draws], work)

    def _compiled_steps(self, visit: Visit, squares: Array, row_picks: Array, work: ColumnWork) -> None:
        side, fit = self.side, (work.b, work.y, float(work.threshold), float(work.tail))
        notes = row_picks, work.targets.shape[1], work.targets[visit.draws]
        if side.is_dense_lines and self.rule == CONSTANT and self.weights is None:
            draws = visit.picks, squares[visit.draws], len(visit.picks)
            dense_column_steps(visit.tile, side.length, *draws, *fit, *notes)
        else:
            matrix = *side.arguments(visit, squares), *weight_arguments(self.weights)
            column_steps(*matrix, *fit, self.rule, *notes, *self._scratch)

    def _blas_step(self, visit: Visit, square: float, row: int, works: Sequence[ColumnWork]) -> None:
        block = visit.tile
        assert isinstance(block, np.ndarray)
        w = 1.0 if self.weights is None else self.weights
        influences = np.array([w * soften(work.b - work.y, work.threshold, work.tail) for work in works])
        gradients = (influences.conj() @ block.T).conj()
        for work, u, move in zip(works, gradients, (gradients / square) @ block, strict=True):
            move *= w
            work.y[:] += self._length(work, move, dot(u, u) / square) * move
            seen = work.y[row : row + work.targets.shape[1]]
            work.targets[visit.draws.start, : len(seen)] = seen

    def _length(self, work: ColumnWork, move: Array, descent: float) -> float:
        if self.rule == CONSTANT or not (total := dot(move, move)):
            return 1.0
        length = np.array([descent / total])
        if self.rule == EXACT and work.threshold < math.inf:
            search(work.b - work.y, move, len(move), float(work.threshold), float(work.tail), length)
        return float(length[0])
