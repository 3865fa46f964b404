"""A as the methods use it. Vectors come in blocks: an array with one row for each right-hand side.

Under MPI the rows of A, and with them the last axis of Ax, are split over the ranks. Every call is collective.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array, dots, norms
from gerk_cli.operators.response import Influence, Response
from gerk_cli.system.workspace import Workspace

RowWork = Callable[[slice, Any], None]
"""Takes some rows and their entries in double precision, dense or CSR, which it must neither change nor keep."""


class LimitReached(Exception):
    """The next pass or iteration would exceed its limit."""


@dataclass
class PassCounter:
    """Shared by an operator and its wrappers."""

    count: float = 0.0
    limit: float = math.inf

    def add(self, passes: float = 1.0) -> None:
        if self.count + passes > self.limit:
            raise LimitReached
        self.count += passes

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        count, limit, self.limit = self.count, self.limit, math.inf
        try:
            yield
        finally:
            self.count, self.limit = count, limit


class Survey(NamedTuple):
    row_norms: Array
    """Of this rank's rows."""
    column_norms: Array


class Operator(ABC):
    m: int
    n: int
    rows: int
    first_row: int
    """This rank has `rows` of the m rows, from this one on."""
    dtype: np.dtype[Any]
    """float64 or complex128."""
    sparse: bool
    """Whether `visit_rows` gives sparse blocks."""
    precision: float
    """The rounding of the entries as they are stored."""
    workspace: Workspace
    counter: PassCounter
    surveyed: Survey | None = None
    paired = False
    """Whether its rows are the real and imaginary parts of complex rows in turn, which a robust misfit joins."""

    def __init__(self, workspace: Workspace, counter: PassCounter) -> None:
        self.workspace, self.counter = workspace, counter
        self.comm, self.observer = workspace.comm, workspace.observer

    @abstractmethod
    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        """One pass, which gives Ax and Aᴴ response(Ax). Each is None where its argument is."""

    @abstractmethod
    def visit_rows(self, work: RowWork, task: str, spans: Sequence[slice] | None = None) -> None:
        """One pass over this rank's rows in order, or over the short `spans` alone. `task` is for the display."""

    @abstractmethod
    def weighted(self, weights: Array) -> "Operator":
        """diag(weights) · A, for weights of this rank's rows."""

    @property
    @abstractmethod
    def pass_flop(self) -> float:
        """The time of a pass on all ranks together, in the operations that a matrix product does meanwhile."""

    def row_lengths(self) -> Array:
        """The stored entries in each of this rank's rows."""
        return np.broadcast_to(self.n, self.rows)

    def constant(self) -> Array:
        """The column of an intercept in this rank's rows: ones, times the weights of the rows."""
        return np.ones(self.rows)

    def forward(self, x: Array) -> Array:
        return self.apply(x, None)[0]

    def adjoint(self, w: Array) -> Array:
        return self.apply(None, Response(w))[1]

    def gradient(
        self, x: Array, b: Array, scale: Array | None = None, psi: Influence | None = None
    ) -> tuple[Array, Array]:
        """Ax and Aᴴ(scale · ψ(b − Ax)) in one pass. The latter is the direction of steepest descent."""
        return self.apply(x, Response(b, scale, psi))

    def survey(self) -> Survey:
        if self.surveyed is None:
            self.surveyed = self._survey()
        return self.surveyed

    def _survey(self) -> Survey:
        by_row, by_column = np.zeros(self.rows), np.zeros(self.n)

        def add(rows: slice, block: Any) -> None:
            squares = abs(block) ** 2
            by_row[rows] = squares.sum(axis=1)
            by_column[:] += squares.sum(axis=0)

        self.visit_rows(add, "pass")
        return Survey(np.sqrt(by_row), np.sqrt(self.comm.sum(by_column)))

    def columns(self, chosen: Array) -> Array:
        """This rank's rows of some columns, dense, in one pass. The caller claims the memory."""
        matrix = np.empty((self.rows, len(chosen)), self.dtype)

        def copy(rows: slice, block: Any) -> None:
            matrix[rows] = block[:, chosen].toarray() if self.sparse else block[:, chosen]

        self.visit_rows(copy, "pass")
        return matrix

    def dots(self, a: Array, b: Array) -> Array:
        """Re⟨a, b⟩ for blocks that are split like the rows."""
        return self.comm.sum(dots(a, b))

    def norms(self, a: Array) -> Array:
        """‖a‖₂ for a block that is split like the rows."""
        return norms(a) if self.comm.size == 1 else norms(np.transpose(self.comm.gather(norms(a))))

    def gather(self, part: Array) -> Array:
        """All m rows on every rank, of an array whose last axis is split. `share` is the reverse."""
        if self.comm.size == 1:
            return part
        whole = np.zeros((*part.shape[:-1], self.m), part.dtype)
        self.share(whole)[:] = part
        return self.comm.sum(whole)

    def share(self, whole: Array) -> Array:
        return whole[..., self.first_row : self.first_row + self.rows]

    def toarray(self) -> Array:
        """All of A on every rank, dense, in one pass. The caller claims the memory."""
        return self.gather(self.columns(np.arange(self.n)).T).T
