"""The rows or the columns of A as the method meets them: in blocks, each with its chance and its norm."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.kaczmarz.draws import Draws, check_positive
from gerk_cli.solvers.kaczmarz.kernels.norms import block_squares, some_block_squares, working_bytes
from gerk_cli.solvers.kaczmarz.kernels.rows import UnusableRow
from gerk_cli.solvers.kaczmarz.kernels.side import Side

WORK_BYTES = 12 << 20
"""Counted with the vectors: for the draws of a batch of iterations, or for the norms of small blocks."""
BLOCK_NORMS = "the norms of blocks"
_NEGLIGIBLE = 1e-140
"""A line with a smaller norm counts as zero, since no step can divide by its square."""


def norm_bytes(side: Side) -> int:
    return max(working_bytes(side) - WORK_BYTES, 0)


class Axis:
    """`noun` is "row" or "column". Rows can do without the operator's survey, at first."""

    def __init__(self, noun: str, side: Side, operator: Stored, settings: Settings) -> None:
        self.side, self._workspace = side, operator.workspace
        by_rows = noun == "row"
        self._weights = (operator.weights, None) if by_rows else (None, operator.weights)
        self._norms = None if operator.surveyed is None else operator.surveyed[0 if by_rows else 1]
        starts = np.arange(0, side.lines, side.size)
        live = np.logical_or.reduceat(self._live_lines(), starts)
        chances = settings.row_probs if by_rows else settings.col_probs
        if chances is not None:
            # Only the survey can show that a block which is never to be drawn is zero.
            check_positive(chances, live, noun)
        elif settings.sampling == "norm":
            assert self._norms is not None
            chances = np.add.reduceat(self._norms**2, starts)
        self.draws = Draws(live, settings.sampling, chances, (by_rows, settings.seed))
        self.entries = side.store.entries / max(self.draws.count, 1)
        """In an average block."""

    def _live_lines(self) -> Array:
        if self._norms is not None:
            return self._norms > _NEGLIGIBLE
        pointers, weights = self.side.store.pointers, self._weights[0]
        live = np.ones(self.side.lines, bool) if pointers is None else np.diff(pointers) > 0
        return live if weights is None else live & (weights != 0)

    def all_squares(self) -> Array:
        """‖block‖₂² of every block. It takes a pass, unless the blocks are single lines."""
        if self.side.size == 1:
            assert self._norms is not None
            return self._norms**2
        with self._workspace.borrow(BLOCK_NORMS, norm_bytes(self.side)):
            return block_squares(self.side, *self._weights)

    def drawn_squares(self, picks: Array) -> Array:
        """‖block‖₂² of each of these blocks, which it reads."""
        with self._workspace.borrow(BLOCK_NORMS, norm_bytes(self.side)):
            squares = some_block_squares(self.side, picks, *self._weights)
        if not ((squares > _NEGLIGIBLE**2) & (squares < np.inf)).all():
            raise UnusableRow
        return squares
