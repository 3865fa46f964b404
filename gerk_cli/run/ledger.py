"""The results of the batches so far, for all right-hand sides."""

import json
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.run import sheets
from gerk_cli.run.problem import Problem, result_bytes
from gerk_cli.solvers.contract import STATUSES, Outcomes, Settings, State
from gerk_cli.solvers.iterate import within
from gerk_cli.solvers.remarks import merged

SHEETS = "sheets."
"""Starts the keys of the state whose arrays need not fit in memory."""
_NOT_BEGUN = -1
_COUNTS = ("figures.iterations", "figures.nnz")


class Ledger:
    def __init__(self, problem: Problem) -> None:
        A, settings, k = problem.operator, problem.settings, problem.k
        self.status = np.full(k, _NOT_BEGUN, np.int8)
        self.pending = np.ones(k, bool)
        self.passes = 0.0
        """The most that any batch took."""
        self._notes: dict[str, Array] = {}
        self._steps: list[dict[str, Any]] = []
        self._sheets: dict[str, Array] = {}
        nbytes = k * result_bytes(settings, A.n, problem.dtype.itemsize)
        self._scratch = A.workspace if nbytes > A.workspace.spare // 4 else None
        # A writer holds a whole row of X.
        A.workspace.claim("the results", 2 * k * problem.dtype.itemsize if self._scratch else nbytes)
        self._no_x = np.empty((0, A.n), float if settings.real else problem.dtype)

    def blank(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return sheets.blank(shape, dtype, self._scratch)

    def enter(self, columns: range, outcomes: Outcomes, passes: float) -> None:
        blocks = {f"figures.{name}": values for name, values in outcomes.figures.items()}
        blocks |= {f"arrays.{name}": values for name, values in outcomes.arrays.items()}
        for name, block in (blocks | {"x": outcomes.x}).items():
            sheets.put(self._sheet(name, block), columns, block)
        place = slice(columns.start, columns.stop)
        self.status[place], self.pending[place] = outcomes.status, False
        for about in self._notes.values():
            about[place] = False
        for text, about in outcomes.notes.items():
            self._notes.setdefault(text, np.zeros(len(self.status), bool))[place] = about
        self._notes = merged({text: about for text, about in self._notes.items() if about.any()})
        self._steps += [step for step in outcomes.steps if step not in self._steps]
        self.passes = max(self.passes, passes)

    def earlier_x(self, columns: range) -> Array | None:
        """What an earlier run left for a batch that is to be solved again."""
        if (self.status[columns.start : columns.stop] == _NOT_BEGUN).any():
            return None
        return np.nan_to_num(sheets.get(self._sheets["x"], columns))

    def lacks(self, settings: Settings) -> bool:
        """Whether an output is asked for that it does not have. It drops those that are asked for no longer."""
        asked = {"arrays.std_errors": settings.std_errors, "arrays.path": settings.path}
        self._sheets = {name: sheet for name, sheet in self._sheets.items() if asked.get(name, True)}
        return any(wanted and name not in self._sheets for name, wanted in asked.items())

    def outcomes(self, unfinished: str) -> Outcomes:
        """Those that are still pending get the status `unfinished`."""
        status = np.where(self.pending, np.int8(STATUSES.index(unfinished)), self.status)
        notes = dict(self._notes)
        if (untouched := self.status == _NOT_BEGUN).any():
            notes["The run ended before it came to {count}, so x is NaN there."] = untouched
        self._sheet("x", self._no_x)
        for name in _COUNTS:
            self._sheet(name, np.empty(0))
        blocks = {name: np.moveaxis(sheet, -1, 0) for name, sheet in self._sheets.items()}
        figures, arrays = within(blocks, "figures"), within(blocks, "arrays")
        return Outcomes(blocks["x"], status, figures, notes, self._steps, arrays)

    def state(self) -> State:
        state = {"status": self.status, "pending": self.pending, "passes": self.passes}
        state |= {"steps": json.dumps(self._steps), "notes": json.dumps(list(self._notes))}
        state |= {f"about.{number}": about for number, about in enumerate(self._notes.values())}
        return state | {SHEETS + name: sheet for name, sheet in self._sheets.items()}

    def restore(self, state: State) -> None:
        self.status, self.pending, self.passes = state["status"], state["pending"], state["passes"]
        self._steps, self._sheets = json.loads(state["steps"]), within(state, SHEETS.rstrip("."))
        self._notes = {
            text: state[f"about.{number}"] for number, text in enumerate(json.loads(state["notes"]))
        }

    def _sheet(self, name: str, block: Array) -> Array:
        """It starts out as NaN, or as 0 for a count."""
        if name not in self._sheets:
            k = len(self.status)
            sheet = self._sheets[name] = self.blank((*block.shape[1:], k), np.result_type(block, float))
            for _, piece in () if name in _COUNTS else sheets.pieces(sheet):
                piece[:] = np.nan
        return self._sheets[name]
