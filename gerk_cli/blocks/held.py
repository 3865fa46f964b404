"""A dense matrix that a solver has made itself, as an operator."""

import contextlib
from contextlib import AbstractContextManager

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.blocks.operator import Operator
from gerk_cli.blocks.store import Store, Tile
from gerk_cli.blocks.workspace import Workspace


class _HeldStore(Store):
    resident = True
    label, first_row, pointers = "a factor of A", 0, None

    def __init__(self, matrix: Array) -> None:
        self._matrix = np.ascontiguousarray(matrix)
        self.shape, self.dtype, self.total_rows = (len(matrix), matrix.shape[1]), matrix.dtype, len(matrix)

    def tile(self, start: int, stop: int) -> AbstractContextManager[Tile]:
        return contextlib.nullcontext(self._matrix[start:stop])


def held_operator(matrix: Array, like: Operator) -> Operator:
    """Every member of the team holds all of it, so its passes are neither shared nor shown."""
    return Operator(_HeldStore(matrix), Workspace(like.workspace.memory, like.workspace.threads))
