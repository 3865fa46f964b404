"""Drives a solver: a step, its rows in the log, a checkpoint if one is due, and a look at the signals."""

import contextlib
import dataclasses
import math
import signal
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.options.table import Request
from gerk_cli.run.checkpoint import Checkpoint
from gerk_cli.run.forecast import Forecast
from gerk_cli.run.log import Log
from gerk_cli.run.monitor import Monitor, OutOfTime, Signalled
from gerk_cli.run.problem import Problem
from gerk_cli.solvers.contract import Outcome, Progress
from gerk_cli.system.mpi import collect

_FIGURES = ("rhs", "iteration", "stage", "residual", "misfit_gradient", "feasibility", "objective")


class Loop:
    def __init__(self, problem: Problem, request: Request, log: Log, monitor: Monitor) -> None:
        self.problem, self.log, self.monitor = problem, log, monitor
        self.comm, self.solver = problem.operator.comm, problem.make_solver()
        self.time_limit = request["max_time"] or math.inf
        self.interrupted = False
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

    def run(self) -> list[Outcome]:
        self.monitor.solving = True
        self._iterate()
        if self.checkpoint:
            with self.monitor.undisturbed():
                self.checkpoint.save(self.seconds)
        if not self.interrupted:
            with self._until_stopped():
                return self.solver.finish(interrupted=False)
        with self.monitor.undisturbed():
            return self.solver.finish(interrupted=True)

    def with_residuals(self, outcomes: list[Outcome]) -> tuple[list[Outcome], Array | None]:
        """b − Ax on the first rank, with a column for each right-hand side. A signal leaves no time for it."""
        if not self.interrupted:
            with self._until_stopped():
                return outcomes, self._collected(self.problem.residuals([outcome.x for outcome in outcomes]))
        self.notes.append("The residuals were not written, since they take another pass.")
        return [dataclasses.replace(outcome, status="interrupted") for outcome in outcomes], None

    def _collected(self, share: Array) -> Array | None:
        whole = np.empty((0 if self.comm.rank else self.problem.operator.m, len(share)), share.dtype)
        for column, part in zip(whole.T, share, strict=True):
            at = 0
            for piece in collect(self.comm, part):
                column[at : at + len(piece)] = piece
                at += len(piece)
        return None if self.comm.rank else whole[:, 0] if len(share) == 1 else whole

    def _iterate(self) -> None:
        monitor = self.monitor
        monitor.deadline = monitor.started + self.time_limit
        forecast = Forecast(self.problem.settings, self.time_limit)
        with self._until_stopped():
            while not self.solver.done:
                with self.comm.together():
                    monitor.check()
                self._record(self.solver.step(), forecast)
                if self.checkpoint and not self.solver.done:
                    with monitor.undisturbed():
                        self.checkpoint.save_if_due(self.seconds)
        monitor.deadline, monitor.seconds_left = math.inf, None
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

    def _record(self, steps: Sequence[Progress], forecast: Forecast) -> None:
        if self.comm.rank or not steps:
            return
        rows = [self._row(progress) for progress in steps]
        self._write(rows)
        self.monitor.row = forecast.slowest(rows)
        self.monitor.seconds_left = forecast.seconds_left(self.monitor.row, self.monitor.seconds)

    def _write(self, rows: Sequence[dict[str, Any]]) -> None:
        try:
            self.log.write(rows)
        except BrokenPipeError:
            self.monitor.signal = self.monitor.signal or signal.SIGPIPE

    def _row(self, progress: Progress) -> dict[str, Any]:
        return {name: getattr(progress, name) for name in _FIGURES} | {
            "passes": round(self.problem.operator.passes, 6),
            "seconds": round(self.seconds, 6),
            "nnz": None if progress.x is None else int(np.count_nonzero(progress.x)),
            "error": self.problem.error(progress.rhs, progress.x),
        }
