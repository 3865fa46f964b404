"""Dense matrices that a solver makes itself, as operators."""

import contextlib
from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator
from gerk_cli.storage.store import Store, Tile
from gerk_cli.system.workspace import Workspace


class _HeldStore(Store):
    resident = True
    label, first_row, pointers = "a factor of A", 0, None

    def __init__(self, matrix: Array) -> None:
        self._matrix = np.ascontiguousarray(matrix)
        self.shape, self.dtype, self.total_rows = (len(matrix), matrix.shape[1]), matrix.dtype, len(matrix)

    def tile(self, start: int, stop: int) -> AbstractContextManager[Tile]:
        return contextlib.nullcontext(self._matrix[start:stop])


def held_operator(matrix: Array, like: Operator) -> Operator:
    """Every member of the ranks holds all of it, so its passes are neither shared nor shown."""
    # The same number of threads gives the same bits, and so the same decisions, on every member.
    means = Workspace(1 << 40, min(like.comm.gather(like.workspace.threads)))
    return Operator(_HeldStore(matrix), means)


@contextlib.contextmanager
def copied_columns(operator: Operator, columns: Array) -> Iterator[Operator]:
    """Some columns of a dense A. Copying them counts as a pass, and a pass over them as its share of one."""
    workspace, dtype = operator.workspace, operator.store.dtype
    with workspace.borrow("the columns in use", operator.rows * len(columns) * dtype.itemsize):
        matrix = np.empty((operator.rows, len(columns)), dtype)

        def copy(_: int, rows: slice, tile: Tile) -> None:
            np.take(np.asarray(tile), columns, axis=1, out=matrix[rows], mode="clip")

        operator.visit(copy)
        means = Workspace(workspace.memory, workspace.threads, comm=workspace.comm)
        part = Operator(_HeldStore(matrix), means, operator.weights)
        yield part
        operator.passes += part.passes * len(columns) / operator.n
