"""The paper's methods as a solver: set-up, runs of iterations, checks and limits."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.operators.operator import Survey
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers.contract import STATUSES, Outcomes, Progress, Settings, Solver, State
from gerk_cli.solvers.kaczmarz import report, snapshot, stopping, tuning
from gerk_cli.solvers.kaczmarz.axis import WORK_BYTES
from gerk_cli.solvers.kaczmarz.checks import check
from gerk_cli.solvers.kaczmarz.diagnosis import diagnose
from gerk_cli.solvers.kaczmarz.iterate import Iterate, Patience
from gerk_cli.solvers.kaczmarz.iteration import Squares
from gerk_cli.solvers.kaczmarz.kernels.rows import UnusableRow
from gerk_cli.solvers.kaczmarz.plan import Plan, block_bytes, is_extended
from gerk_cli.solvers.parameters import first_misfit, pass_limit

_EARLY_CHECKS = 3
_ROW_SPACING = 1.02
"""Between checks, the log gets a row when the count of iterations has grown by this factor."""


class Clock(NamedTuple):
    """Where the run stands. All right-hand sides share it, and with it the draws."""

    row_size: int = 0
    """0 until the set-up is done."""
    column_size: int = 0
    iteration: int = 0
    sweeps: int = 0
    """Whole passes, for the set-up and the checks."""
    entries: int = 0
    """Read by iterations."""
    window_end: int = 0
    next_check: int = 0
    early_checks: int = 0
    logged: int = 0


class PaperSolver(Solver):
    def __init__(self, operator: Stored, b: Array, settings: Settings) -> None:
        super().__init__(operator, b, settings)
        self._plan = Plan(operator, b, settings)
        self._pass_limit = pass_limit(settings, operator.store.entries)
        self._clock, self._squares = Clock(), Squares()
        self._iterates = [self._first_iterate(row) for row in b]
        self._spent = False
        """Whether a limit allows no further iteration."""

    @staticmethod
    def vector_bytes(rows: int, columns: int, k: int, itemsize: int, settings: Settings) -> int:
        each = (7 if is_extended(settings) else 2) * rows + 18 * columns
        shared = (6 * itemsize + 48) * (rows + columns) + block_bytes(rows, columns, itemsize, settings)
        return k * each * itemsize + shared + WORK_BYTES

    @property
    def done(self) -> bool:
        return self._spent or not self._running()

    def run(self, write: Callable[[list[Progress]], None]) -> None:
        while not self.done:
            self.operator.observer.check()
            write(self.step())

    def step(self) -> list[Progress]:
        """If it raises, the state is that from before the call."""
        try:
            return self._as_a_whole(self._iterate if self._clock.row_size else self._set_up)
        except UnusableRow:
            if self.operator.surveyed is not None:
                raise InputError(
                    f"A row of {self.operator.store.label} is too large or too small to be squared before "
                    "its weight is applied.\nChange the units of A, and those of the weights with them."
                ) from None
        return self._as_a_whole(self._survey_late)

    def finish(self, interrupted: bool) -> Outcomes:
        iterates = [replace(iterate) for iterate in self._iterates]
        statuses = [self._status(iterate, interrupted) for iterate in iterates]
        unread = [iterate for iterate in iterates if iterate.reading is None]
        if unread and not interrupted and self._wants_last_check():
            surveyed = self.operator.surveyed
            check(self.operator, unread, self.settings, last=True)
            self.operator.surveyed = surveyed
        settings, survey = self.settings, self.operator.surveyed
        outcomes = report.combined(
            [
                report.outcome(
                    iterate, "converged" if iterate.converged(settings) else status, settings, survey
                )
                for iterate, status in zip(iterates, statuses, strict=True)
            ]
        )
        if survey is not None and not interrupted and settings.stop != "none":
            converged = outcomes.status == STATUSES.index("converged")
            for note, where in diagnose(self.operator, self.b, outcomes.x, settings, converged):
                if np.any(where):
                    outcomes.notes[note] = np.broadcast_to(where, len(self.b))
        return outcomes

    def state(self) -> State:
        state: State = {"rule": self._rule, "passes": self._passes}
        state |= snapshot.pack("clock", self._clock) | snapshot.pack("fixed/squares", self._squares)
        state |= snapshot.pack("fixed/survey", self.operator.surveyed)
        for rhs, iterate in enumerate(self._iterates):
            state |= snapshot.iterate_state(f"rhs{rhs}", iterate)
        return state

    def restore(self, state: State) -> None:
        self._clock = snapshot.unpack("clock", Clock, state)
        self._squares = snapshot.unpack("fixed/squares", Squares, state)
        self.operator.surveyed = snapshot.unpack("fixed/survey", Survey, state)
        self.operator.counter.count, self._spent = self._passes, False
        for rhs, iterate in enumerate(self._iterates):
            snapshot.restore_iterate(f"rhs{rhs}", iterate, state)
            if state["rule"] != self._rule:
                iterate.patience = Patience()
                if tuning.chooses_eps(self.settings):
                    # The least ε depends on the tolerance.
                    iterate.settled = False

    @property
    def _rule(self) -> str:
        return f"{self.settings.stop} {self.settings.tol!r}"

    @property
    def _passes(self) -> float:
        return self._clock.sweeps + self._clock.entries / max(self.operator.store.entries, 1)

    def _first_iterate(self, b: Array) -> Iterate:
        x = np.zeros(self.operator.n, b.dtype)
        y = np.zeros_like(b) if is_extended(self.settings) else b
        return Iterate(b, y, x, x, self.settings.f, first_misfit(self.operator.comm, b, self.settings))

    def _running(self) -> list[int]:
        return [rhs for rhs, iterate in enumerate(self._iterates) if iterate.running(self.settings)]

    def _status(self, iterate: Iterate, interrupted: bool) -> str:
        if iterate.converged(self.settings):
            return "converged"
        if iterate.patience.stalled:
            return "stalled"
        if interrupted and not self._spent:
            return "interrupted"
        return "finished" if self.settings.stop == "none" else "limit"

    def _as_a_whole(self, work: Callable[[], list[int]]) -> list[Progress]:
        """Does all of `work` or none of it. It says which right-hand sides get a row in the log."""
        before = self._clock, self._squares, self._iterates, self._spent, self.operator.surveyed
        self._iterates = [replace(iterate) for iterate in self._iterates]
        try:
            return [report.progress(rhs, self._iterates[rhs]) for rhs in work()]
        except BaseException:
            self._clock, self._squares, self._iterates, self._spent, self.operator.surveyed = before
            raise
        finally:
            self.operator.counter.count = self._passes

    def _set_up(self) -> list[int]:
        self._plan.check_memory()
        if not self._plan.can_skip_survey:
            self._check(self._iterates)
        for iterate in self._iterates:
            stopping.end_window(iterate)
        row_size, column_size = self._plan.block_sizes()
        sweeps = self._clock.sweeps + is_extended(self.settings)
        self._clock = self._clock._replace(row_size=row_size, column_size=column_size, sweeps=sweeps)
        iteration, schedule = self._plan.parts(row_size, column_size)
        self._clock = self._clock._replace(
            window_end=schedule.window_end(0), next_check=schedule.next_check(0)
        )
        if self.operator.surveyed is not None:
            self._measure_blocks()
        return list(range(len(self._iterates)))

    def _measure_blocks(self) -> None:
        iteration, _ = self._plan.parts(*self._clock[:2])
        rows = iteration.rows.all_squares() if iteration.rows.side.size > 1 else None
        self._squares = Squares(rows, None if iteration.columns is None else iteration.columns.all_squares())
        sweeps = sum(axis.side.size > 1 for axis in iteration.axes)
        self._clock = self._clock._replace(sweeps=self._clock.sweeps + sweeps)

    def _survey_late(self) -> list[int]:
        """A drawn row was zero or not finite. The survey finds all such rows."""
        self._check([self._iterates[rhs] for rhs in self._running()])
        return []

    def _check(self, iterates: list[Iterate], last: bool = False) -> None:
        check(self.operator, iterates, self.settings, last)
        self._clock = self._clock._replace(sweeps=self._clock.sweeps + 1)

    def _affords_check(self) -> bool:
        return self.operator.surveyed is not None or self._pass_limit >= 2

    def _wants_last_check(self) -> bool:
        """Not where it would be most of the work, and the rule does not need it."""
        brief = self.operator.surveyed is None and self._plan.can_skip_survey and self._passes < 1
        return self._affords_check() and not (brief and self.settings.stop in ("change", "none"))

    def _iterate(self) -> list[int]:
        iteration, schedule = self._plan.parts(*self._clock[:2])
        clock, running = self._clock, self._running()
        if not iteration.possible:
            self._spent = True
            for rhs in running:
                self._iterates[rhs].patience = Patience(stalled=self.settings.stop != "none")
            return []
        stop = min(clock.window_end, schedule.step_end(clock.iteration), self.settings.max_iter or math.inf)
        budget = (self._pass_limit - clock.sweeps - self._affords_check()) * self.operator.store.entries
        iterates = [self._iterates[rhs].moving() for rhs in running]
        count = int(stop - clock.iteration)
        done, read = iteration.run(iterates, clock.iteration, count, self._squares, budget - clock.entries)
        if not done:
            return self._end_at_limit(running)
        for rhs, iterate in zip(running, iterates, strict=True):
            iterate.iterations += done
            self._iterates[rhs] = iterate
        self._clock = clock._replace(iteration=clock.iteration + done, entries=clock.entries + read)
        if self._clock.iteration == clock.window_end:
            self._end_window(iterates)
        elif done < count or stop == self.settings.max_iter:
            return self._end_at_limit(running)
        elif self._clock.iteration < _ROW_SPACING * clock.logged:
            return []
        self._clock = self._clock._replace(logged=self._clock.iteration)
        return running

    def _end_window(self, iterates: list[Iterate]) -> None:
        _, schedule = self._plan.parts(*self._clock[:2])
        clock, stop = self._clock, self.settings.stop
        for iterate in iterates:
            stopping.end_window(iterate)
        self._clock = clock._replace(window_end=schedule.window_end(clock.iteration))
        if clock.iteration >= clock.next_check:
            self._clock = self._clock._replace(next_check=schedule.next_check(clock.iteration))
            self._check(iterates)
            if self._squares.rows is None and self._squares.columns is None:
                self._measure_blocks()
            for iterate in iterates if stop != "none" else ():
                stopping.watch_for_stall(iterate, stop)
        elif stop in ("optimality", "residual") and clock.early_checks < _EARLY_CHECKS:
            calm = all(iterate.change <= self.settings.tol * 0.01**clock.early_checks for iterate in iterates)
            if calm and self._affords_check():
                self._clock = self._clock._replace(early_checks=clock.early_checks + 1)
                self._check(iterates)

    def _end_at_limit(self, running: list[int]) -> list[int]:
        self._spent = True
        unread = [rhs for rhs in running if self._iterates[rhs].reading is None]
        if unread and self._wants_last_check():
            self._check([self._iterates[rhs] for rhs in unread], last=True)
        return unread
