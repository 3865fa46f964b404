"""Solves the right-hand sides batch after batch. To the loop it looks like one solver."""

import functools
import json
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.run.ledger import Ledger
from gerk_cli.run.problem import Problem, with_own_figures
from gerk_cli.run.sides import Block
from gerk_cli.solvers.contract import SMALL_ENTRIES, STATUSES, Outcomes, Progress, State
from gerk_cli.solvers.iterate import within
from gerk_cli.solvers.solver import DefaultSolver

Write = Callable[[list[Progress]], None]

_AT_A_LIMIT = (STATUSES.index("finished"), STATUSES.index("limit"))
_SLOW_SECONDS, _SLOW_RATIO = 0.5, 10
"""A batch is slow if solving it takes this long, and so many times as long as reading it."""


class _Solved(NamedTuple):
    outcomes: Outcomes
    passes: float
    slow: bool


class Batches:
    """The limits on iterations and passes hold for each batch. The log has a row for each round.

    Batches that follow one another share the factor, and a checkpoint can fall within one. Where the ranks have
    batches of their own, A is small: each batch is then solved from scratch, and checkpoints fall between rounds.
    """

    def __init__(self, problem: Problem, show: Callable[[Sequence[Progress]], None]) -> None:
        """`show` gets the steps within a batch, which are not logged."""
        self.problem, self.ledger, self._show = problem, Ledger(problem), show
        self._A, self._comm = problem.operator, problem.operator.workspace.comm
        self._solver: DefaultSolver | None = None
        self._block: Block | None = None
        """The batch that is under way."""
        self._saved: State = {}
        """The state of the solver in a checkpoint, until there is a solver to take it."""
        self._saved_batch = ""
        self._worst = np.zeros(3)
        self._checked = False

    def run(self, write: Write) -> None:
        problem, ledger = self.problem, self.ledger
        if self._A.m * self._A.n > SMALL_ENTRIES:
            self._check_b()
        for batches in problem.rounds:
            if not any(ledger.pending[columns.start : columns.stop].any() for columns in batches):
                continue
            self._A.observer.count("solving", int(problem.k - np.count_nonzero(ledger.pending)), problem.k)
            own = problem.on_own(batches, functools.partial(self._solve, write=write, asked=time.monotonic()))
            results = self._comm.gather(own) if problem.split else [own]
            for columns, result in zip(batches, results, strict=True):
                ledger.enter(columns, result.outcomes, result.passes)
                self._worst = np.fmax(self._worst, _worst_figures(result.outcomes))
            self._block, self._A.counter.count = None, ledger.passes
            write([self._row()])
            if self._comm.largest(float(own.slow)):
                self._check_b()

    def finish(self, interrupted: bool) -> Outcomes:
        ledger, block = self.ledger, self._block
        if self._solver and block and not self.problem.split:
            outcomes = with_own_figures(self._solver.finish(interrupted), block)
            ledger.enter(block.columns, outcomes, self._A.counter.count)
        self._A.counter.count = ledger.passes
        ended = "finished" if self.problem.settings.stop == "none" and (ledger.status >= 0).all() else "limit"
        return ledger.outcomes("interrupted" if interrupted else ended)

    def state(self) -> State:
        state = {f"ledger.{key}": value for key, value in self.ledger.state().items()}
        state |= {"batches.rule": self._rule, "batches.limits": self._limits, "batches.worst": self._worst}
        if self.problem.split:
            return state | {"batches.current": ""}
        if self._solver is None:
            return state | self._saved | {"batches.current": self._saved_batch}
        return state | self._solver.state() | {"batches.current": repr(self._block and self._block.columns)}

    def restore(self, state: State) -> None:
        """With another rule all batches are solved again from their x, and with other limits those that met one."""
        ledger = self.ledger
        ledger.restore(within(state, "ledger"))
        self._A.counter.count = ledger.passes
        self._saved = {
            key: value for key, value in state.items() if not key.startswith(("ledger.", "batches."))
        }
        self._saved_batch, self._worst = state["batches.current"], state["batches.worst"]
        if ledger.lacks(self.problem.settings) or state["batches.rule"] != self._rule:
            ledger.pending[:], self._worst = True, np.zeros(3)
        elif state["batches.limits"] != self._limits and (again := np.isin(ledger.status, _AT_A_LIMIT)).any():
            ledger.pending, self._worst = ledger.pending | again, np.zeros(3)

    def start_from(self, x: Array) -> None:
        k = len(x)
        self.ledger.enter(range(k), Outcomes(x, np.full(k, STATUSES.index("limit")), {}, {}), 0.0)
        self.ledger.pending[:] = True

    @property
    def _rule(self) -> str:
        return json.dumps([self.problem.settings.stop, self.problem.settings.tol])

    @property
    def _limits(self) -> str:
        settings = self.problem.settings
        return json.dumps([settings.max_iter, settings.max_passes, settings.timed])

    def _check_b(self) -> None:
        """Where reading costs little beside solving, a fault in b must not wait for its batch."""
        if not self._checked and self.ledger.pending.any():
            for _ in self.problem.sweep(lambda block: None, "checking b"):
                pass
        self._checked = True

    def _solve(self, block: Block, write: Write, asked: float) -> _Solved:
        """`asked` is the time at which the block was asked for."""

        def after_step(steps: list[Progress]) -> None:
            self._show(steps)
            if not self.problem.split:
                write([])

        read, solver = time.monotonic(), self._solver_for(block)
        solver.run(after_step)
        outcomes = with_own_figures(solver.finish(interrupted=False), block)
        slow = time.monotonic() - read > max(_SLOW_SECONDS, _SLOW_RATIO * (read - asked))
        return _Solved(outcomes, self._A.counter.count, slow)

    def _solver_for(self, block: Block) -> DefaultSolver:
        problem, A = self.problem, self._A
        b, weights = problem.weighted(block)
        saved, self._saved = self._saved, {}
        if self._solver is None or problem.split:
            if self._solver:
                self._solver.close()
            self._solver = DefaultSolver(A, b, problem.settings, weights)
            if saved and not problem.split:
                self._solver.restore(saved)
        self._block = block
        if problem.split or not saved or self._saved_batch != repr(block.columns):
            self._solver.go_on(b, weights)
            if (x := self.ledger.earlier_x(block.columns)) is not None:
                self._solver.start_from(x)
        return self._solver

    def _row(self) -> Progress:
        """The worst figures so far."""
        iterations, residual, optimality = self._worst.tolist()
        return Progress(None, int(iterations), None, residual=residual, misfit_gradient=optimality)


def _worst_figures(outcomes: Outcomes) -> list[float]:
    names = ("iterations", "residual", "optimality")
    return [np.fmax.reduce(outcomes.figures.get(name, [0.0])) for name in names]
