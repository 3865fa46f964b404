"""Algorithm 1 of Schöpfer, Lorenz, Tondji and Winkler, a run of iterations at a time.

    z* ← z* − t̃ Ã Ãᴴ ∇g*(z*)                                   Ã a block of columns; srk and rk keep z* = 0
    x* ← x* − A_iᴴ (A_i x − b_i + z*_i) / (L_f ‖A_i‖₂²)        A_i a block of rows
    x  = ∇f*(x*)

The code keeps ŷ = b − z* in place of z*.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.functions import ObjectiveSpec, make_objective
from gerk_cli.functions.entrywise import Entrywise
from gerk_cli.functions.group import Group
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.kaczmarz.axis import Axis
from gerk_cli.solvers.kaczmarz.iterate import Iterate
from gerk_cli.solvers.kaczmarz.kernels.columns import ColumnStepper, ColumnWork
from gerk_cli.solvers.kaczmarz.kernels.rows import PrimalMap, RowWork, take_row_steps
from gerk_cli.solvers.kaczmarz.kernels.side import Side, entry_bytes
from gerk_cli.storage.store import Store

_BATCH_DRAWS = 1 << 15
_BATCH_ENTRIES = 1 << 25
"""What one call of a kernel reads, which nothing can interrupt."""
_BATCH_TARGETS = 1 << 18


class Squares(NamedTuple):
    """‖block‖₂² for each block. Without those of rows, a block is measured whenever it is drawn."""

    rows: Array | None = None
    columns: Array | None = None


def primal_map(spec: ObjectiveSpec) -> PrimalMap:
    f = make_objective(spec)
    if isinstance(f, Entrywise):
        return PrimalMap(f.primal, f.lipschitz, f.profile, f.split)
    if isinstance(f, Group):
        return PrimalMap(f.primal, f.lipschitz, (f.lam, 0.0, 1.0), groups=f.groups)
    return PrimalMap(f.primal, f.lipschitz)


class Iteration:
    """`flipped` holds Aᵀ, if there are column steps. `sizes` are those of row and column blocks."""

    def __init__(
        self, operator: Stored, flipped: Store | None, sizes: Sequence[int], b: Array, settings: Settings
    ) -> None:
        self._weights = operator.weights
        self.rows = Axis("row", Side(operator.store, sizes[0], operator.observer), operator, settings)
        self.columns = None
        if flipped is not None:
            side = Side(flipped, sizes[1], operator.observer)
            self.columns = Axis("column", side, operator, settings)
            self._stepper = ColumnStepper(side, self._weights, settings.step, b, settings.g != "l2")
        self.axes = [self.rows] if self.columns is None else [self.rows, self.columns]
        self.possible = all(axis.draws.count for axis in self.axes)
        """False for A = 0."""
        self.entries = sum(axis.entries for axis in self.axes)
        """What an average iteration reads."""
        most = min(_BATCH_ENTRIES / max(self.entries, 1), _BATCH_TARGETS / (len(b) * self.rows.side.size))
        self._batch = int(min(max(most, 1), _BATCH_DRAWS))

    def costs(self, first: int, count: int, squares: Squares) -> Array:
        """The entries that each of these iterations reads."""
        total = sum(axis.side.entries(axis.draws.take(first, count)) for axis in self.axes)
        return np.asarray(total) * (2 if self._measures(squares) else 1)

    def run(
        self, iterates: Sequence[Iterate], first: int, count: int, squares: Squares, budget: float
    ) -> tuple[int, int]:
        """Changes the vectors of the iterates in place. Returns the iterations done and the entries read.

        It stops before the iteration that would read more than `budget` entries.
        """
        maps = [primal_map(iterate.spec) for iterate in iterates]
        side, done, read = self.rows.side, 0, 0
        side.observer.begin("iterating")
        while done < count:
            number = min(self._batch - (first + done) % self._batch, count - done)
            costs = self.costs(first + done, number, squares)
            if read + costs.sum() > budget:
                number = int(np.searchsorted(costs.cumsum(), budget - read, side="right"))
                count = done + number
            if number:
                self._run_batch(iterates, maps, first + done, number, squares)
            entries = int(costs[:number].sum())
            done, read = done + number, read + entries
            side.observer.advance(entries * entry_bytes(side.store))
        return done, read

    def _measures(self, squares: Squares) -> bool:
        return squares.rows is None and self.rows.side.size > 1

    def _run_batch(
        self, iterates: Sequence[Iterate], maps: list[PrimalMap], first: int, count: int, squares: Squares
    ) -> None:
        side, picks = self.rows.side, self.rows.draws.take(first, count)
        if self.columns is None:
            rows = picks[:, None] * side.size + np.arange(side.size)
            targets = [iterate.b.take(rows, mode="clip") for iterate in iterates]
        else:
            assert squares.columns is not None
            targets = [np.empty((count, side.size), iterate.b.dtype) for iterate in iterates]
            columns = self.columns.draws.take(first, count)
            fits = [
                ColumnWork(iterate.b, iterate.y, iterate.misfit.eps, iterate.misfit.tail, seen)
                for iterate, seen in zip(iterates, targets, strict=True)
            ]
            self._stepper.take(columns, squares.columns.take(columns), picks, fits)
        if self._measures(squares):
            drawn = self.rows.drawn_squares(picks)
        else:
            drawn = np.empty(count) if squares.rows is None else squares.rows.take(picks)
        works = [RowWork(t.x, t.dual, f, seen) for t, f, seen in zip(iterates, maps, targets, strict=True)]
        take_row_steps(side, self._weights, picks, drawn, works)
