"""What a run tells of itself: the rows of its log, its latest x, its figures, its notes and the steps that it took."""

import contextlib
import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.solvers.contract import FIGURES, MOST_LOGGED, Progress
from gerk_cli.solvers.iterate import Iterate, Record, within


class _View(NamedTuple):
    """How the block that a method works on relates to the user's problem."""

    stage: int
    rhs: Array
    """The user's right-hand side for each row of the block; −1, or beyond the end, for a row that is none."""
    to_x: Callable[[Array], Array]
    """From the method's unknowns to the user's."""
    has_residual: bool
    """Whether the method's residual is that of the user's system."""
    objective: Callable[[int, Array], float] | None
    tentative: bool = False
    """Whether its iterates are trials, which are logged but never become the latest x."""


class Report:
    def __init__(self, x: Array, write: Callable[[list[Progress]], None]) -> None:
        k = len(x)
        self.x, self.solved, self.stage = x, np.zeros(k, bool), 1
        """The latest x, and where it is a result already."""
        self.figures: dict[str, Array] = {"iterations": np.zeros(k)}
        self.notes: dict[str, Array] = {}
        self.steps: list[dict[str, Any]] = []
        self.arrays: dict[str, Array] = {}
        """Further outputs, which code outside any step of the journal must set."""
        self._view = _View(1, np.arange(k), lambda x: x, True, None)
        self._write, self._rows = write, list[Progress]()

    @contextlib.contextmanager
    def viewing(
        self, rhs: Array | None = None, to_x: Callable[[Array], Array] | None = None, **changes: Any
    ) -> Iterator[None]:
        """Within it, blocks are the rows `rhs` of the present one, and `to_x` gives the present unknowns."""
        outer = self._view
        if rhs is not None:
            changes["rhs"] = self._users(rhs)
        if to_x is not None:
            changes["to_x"] = lambda x: outer.to_x(to_x(x))
        self._view = outer._replace(**changes)
        try:
            yield
        finally:
            self._view = outer

    def used(self, method: str, preconditioner: str, why: str) -> None:
        step = {"stage": self._view.stage, "method": method, "preconditioner": preconditioner, "why": why}
        if step not in self.steps:
            self.steps = [*self.steps, step]

    def note(self, text: str, where: Any = True) -> None:
        """A whole sentence, about the rows of the block that `where` marks. "{count}" stands for how many they are."""
        about = self.notes.get(text, np.zeros(len(self.x), bool)).copy()
        rhs = self._view.rhs
        about[rhs[np.broadcast_to(where, len(rhs)) & (rhs >= 0)]] = True
        if about.any():
            self.notes = self.notes | {text: about}

    def set(self, rows: Array | None = None, **figures: Any) -> None:
        """Figures of the summary, for some or all rows of the block."""
        rhs = self._view.rhs if rows is None else self._users(rows)
        for name, values in figures.items():
            old, values = (
                self.figures.get(name, np.full(len(self.x), np.nan)),
                np.broadcast_to(values, len(rhs)),
            )
            new = old.astype(np.result_type(old, values))
            new[rhs[rhs >= 0]] = values[rhs >= 0]
            self.figures = self.figures | {name: new}

    def place(self, arrays: Record) -> None:
        """Further outputs with a row for each row of the block. They are NaN for any other right-hand side."""
        for name, values in arrays.items():
            old = self.arrays.get(name)
            if old is None:
                old = np.full((len(self.x), *values.shape[1:]), np.nan, values.dtype)
            self.arrays[name] = _with_rows(old, self._view.rhs, values)

    def placed(self) -> Record:
        """The reverse of `place`."""
        return {name: values[self._view.rhs] for name, values in self.arrays.items()}

    def latest(self) -> Array:
        """The latest x of each row of the block."""
        return self.x[self._view.rhs]

    def iterations(self, rows: Array) -> float:
        """The most that any of these rows has had."""
        rhs = self._users(rows)
        return float(self.figures["iterations"][rhs[rhs >= 0]].max(initial=0))

    def show(
        self, rows: Array, it: Iterate, residual: Array | None, counts: bool = False, solved: Any = False
    ) -> None:
        """Makes it the latest x of these rows of the block, and logs it. `residual` is relative."""
        view, rhs = self._view, self._users(rows)
        own, unknown = rhs >= 0, np.full(len(rows), np.nan)
        if not own.any():
            return
        residual = residual if view.has_residual and residual is not None else unknown
        given = {name: values for name, values in it.parameters.items() if name in FIGURES}
        iterations = self.figures["iterations"][rhs] + counts
        self.set(rows, iterations=iterations)
        x, self.stage = view.to_x(it.x if own.all() else it.x[own]), view.stage
        if not view.tentative:
            self.set(rows, residual=residual, optimality=it.optimality, **given)
            self.x = _with_rows(self.x, rhs[own], x)
            self.solved = _with_rows(self.solved, rhs[own], np.broadcast_to(solved, len(rows))[own])
        if len(self.x) > MOST_LOGGED:
            self._rows.append(
                self._row(None, None, *(np.max(v[own]) for v in (iterations, residual, it.optimality)))
            )
            return
        for at, (row, one) in enumerate(zip(np.flatnonzero(own), x, strict=True)):
            value = view.objective and view.objective(rows[row], it.x[row])
            self._rows.append(
                self._row(int(rhs[own][at]), one, iterations[row], residual[row], it.optimality[row], value)
            )

    def flush(self) -> None:
        rows, self._rows = self._rows, []
        self._write(rows)

    def record(self) -> Record:
        record = {"x": self.x, "solved": self.solved, "stage": self.stage, "steps": json.dumps(self.steps)}
        record |= {f"figures.{name}": values for name, values in self.figures.items()}
        return record | {f"notes.{text}": where for text, where in self.notes.items()}

    def restore(self, record: Record) -> None:
        self.x, self.solved, self.stage = record["x"], record["solved"], record["stage"]
        self.figures, self.notes = within(record, "figures"), within(record, "notes")
        self.steps = json.loads(record["steps"])

    def _users(self, rows: Array) -> Array:
        known = self._view.rhs
        return np.where((rows >= 0) & (rows < len(known)), known.take(rows, mode="clip"), -1)

    def _row(
        self,
        rhs: int | None,
        x: Array | None,
        iteration: float,
        residual: float,
        measure: float,
        value: Any = None,
    ) -> Progress:
        stage = self._view.stage
        measures = (None, float(measure)) if stage == 2 else (float(measure), None)
        return Progress(rhs, int(iteration), stage, x, float(residual), measures[0], measures[1], value)


def _with_rows(block: Array, rows: Array, part: Array) -> Array:
    if len(rows) == len(block):
        return part
    block = block.astype(np.result_type(block, part))
    block[rows] = part
    return block
