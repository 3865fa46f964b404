"""Drives a solver: a step, its rows in the log, a checkpoint if one is due, and a look at the signals."""

import contextlib
import dataclasses
import math
import signal
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import MachineError
from gerk_cli.options.table import Request
from gerk_cli.run import residuals
from gerk_cli.run.batches import Batches
from gerk_cli.run.checkpoint import Checkpoint
from gerk_cli.run.forecast import Forecast
from gerk_cli.run.log import Log, known
from gerk_cli.run.monitor import Monitor, OutOfTime, Signalled
from gerk_cli.run.problem import Problem, no_equation, with_own_figures
from gerk_cli.solvers.contract import MOST_LOGGED, STATUSES, Outcomes, Progress, Solver
from gerk_cli.solvers.registry import solver_class
from gerk_cli.solvers.solver import DefaultSolver

_FIGURES = ("rhs", "iteration", "stage", "residual", "misfit_gradient", "feasibility", "objective")


class Loop:
    def __init__(self, problem: Problem, request: Request, log: Log, monitor: Monitor) -> None:
        self.problem, self.log, self.monitor = problem, log, monitor
        self._residuals = residuals.space_for(problem) if "residuals" in request else None
        self.comm, self.solver = problem.operator.workspace.comm, self._solver()
        self.time_limit = request["max_time"] or math.inf
        self._forecast = Forecast(problem.settings, self.time_limit)
        self.interrupted = False
        self._late_failure: MachineError | None = None
        self.notes: list[str] = []
        self.checkpoint, self.earlier_seconds = None, 0.0
        if "checkpoint" in request:
            self.checkpoint = Checkpoint(
                request["checkpoint"], request["checkpoint_every"], problem, self.solver, log
            )
            self.earlier_seconds = self.checkpoint.resume()
            self.notes += self.checkpoint.notes

    @property
    def seconds(self) -> float:
        """With those of the runs that this one resumes."""
        return self.earlier_seconds + self.monitor.seconds

    def run(self) -> Outcomes:
        self.monitor.solving = True
        self._iterate()
        if self.checkpoint:
            try:
                with self.comm.together(), self.monitor.undisturbed():
                    self.checkpoint.save(self.seconds)
            except MachineError as error:
                self._late_failure = error
        outcomes = self._finish()
        if outcomes.status.max() == STATUSES.index("empty"):
            raise no_equation(self.problem.settings.missing is not None)
        return outcomes if self.problem.batched else with_own_figures(outcomes, self.problem.whole())

    def _solver(self) -> Solver | Batches:
        problem = self.problem
        if problem.batched:
            return Batches(problem, self._show)
        b, weights = problem.weighted(problem.whole())
        if weights is not None:
            if problem.k > MOST_LOGGED:
                self.monitor.count("solving", 0, problem.k)
            return DefaultSolver(problem.operator, b, problem.settings, weights)
        return solver_class(problem.settings.method)(problem.operator, b, problem.settings)

    def _finish(self) -> Outcomes:
        if not self.interrupted:
            with self._until_stopped():
                return self.solver.finish(interrupted=False)
        with self.monitor.undisturbed():
            return self.solver.finish(interrupted=True)

    @contextlib.contextmanager
    def before_failure(self) -> Iterator[None]:
        """Encloses the writing of x, after which a failure of the last checkpoint is raised."""
        try:
            yield
        except MachineError as error:
            if not self._late_failure:
                raise
            self._late_failure.add_note("\n".join([str(error), *getattr(error, "__notes__", ())]))
        if self._late_failure:
            raise self._late_failure

    def with_residuals(self, outcomes: Outcomes) -> tuple[Outcomes, Array | None]:
        """b − Ax on the first rank, with a column for each right-hand side. A signal leaves no time for it."""
        if not self.interrupted:
            with self._until_stopped():
                return outcomes, residuals.fill(self._residuals, self.problem, outcomes)
        self.notes.append("The residuals were not written, since they take another pass.")
        return dataclasses.replace(
            outcomes, status=np.full_like(outcomes.status, STATUSES.index("interrupted"))
        ), None

    def _iterate(self) -> None:
        monitor = self.monitor
        monitor.deadline = monitor.started + self.time_limit

        def after_step(steps: Sequence[Progress]) -> None:
            self._record(steps)
            if self.checkpoint:
                with monitor.undisturbed():
                    self.checkpoint.save_if_due(self.seconds)

        with self._until_stopped():
            self.solver.run(after_step)
        monitor.deadline, monitor.seconds_left, monitor.columns = math.inf, None, None
        self._write([])

    @contextlib.contextmanager
    def _until_stopped(self) -> Iterator[None]:
        try:
            yield
        except OutOfTime:
            self.notes.append(
                f"The run ended at its time limit of {self.time_limit:g} s; --max-time sets it."
            )
        except Signalled as stop:
            self.interrupted, self.monitor.signal = True, stop.args[0]

    def _record(self, steps: Sequence[Progress]) -> None:
        if self.comm.rank or not steps:
            return
        rows = [self._row(progress) for progress in steps]
        self._write(rows)
        self.monitor.row = self._forecast.slowest(rows)
        self.monitor.seconds_left = self._forecast.seconds_left(self.monitor.row, self.monitor.seconds)

    def _show(self, steps: Sequence[Progress]) -> None:
        if steps:
            self.monitor.row = self._forecast.slowest(
                [self._row(dataclasses.replace(s, x=None)) for s in steps]
            )

    def _write(self, rows: Sequence[dict[str, Any]]) -> None:
        try:
            self.log.write(rows)
        except BrokenPipeError:
            self.monitor.signal = self.monitor.signal or signal.SIGPIPE

    def _row(self, progress: Progress) -> dict[str, Any]:
        row = {name: known(getattr(progress, name)) for name in _FIGURES} | {
            "passes": round(self.problem.operator.counter.count, 6),
            "seconds": round(self.seconds, 6),
        }
        if progress.x is None:
            return row
        error = self.problem.whole().errors(progress.x[None], [progress.rhs])[0]
        return row | {"nnz": int(np.count_nonzero(progress.x)), "error": error}
