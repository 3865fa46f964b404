"""The default method as a run sees it: it drives the pipeline within the limits, and judges the x that is written."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from gerk_cli.arrays import Array, ratios
from gerk_cli.functions.summed import projected
from gerk_cli.operators.operator import LimitReached, Survey
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers import pipeline, plan, stopping
from gerk_cli.solvers.contract import FIGURES, STATUSES, Outcomes, Progress, Settings, Solver, State
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.journal import FIXED, Journal
from gerk_cli.solvers.parameters import pass_limit, require_safe_sizes
from gerk_cli.solvers.preconditioning import Preconditioning
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.report import Report
from gerk_cli.solvers.stages.many import gaps

_ROW_VECTORS, _COLUMN_VECTORS = 9, 24
"""Of each right-hand side: its state before and after a step, and what the pass returns."""
_ROBUST_ROW_VECTORS = 26
"""A robust fit also keeps its result while it tries another ε, and applies ψ."""
_SHARED_ROW_VECTORS, _SHARED_COLUMN_VECTORS = 12, 24
_STAGES = {1: "stage 1", 2: "stage 2", 3: "the refit"}


class DefaultSolver(Solver):
    def __init__(self, operator: Stored, b: Array, settings: Settings, weights: Array | None = None) -> None:
        """`weights` are those of `Problem`."""
        super().__init__(operator, b, settings)
        self._journal = Journal()
        self._write: Callable[[list[Progress]], None] = lambda rows: None
        self._preconditioning: Preconditioning | None = None
        self._limit = pass_limit(settings, operator.comm.total(operator.store.entries))
        self.go_on(b, weights)

    def go_on(self, b: Array, weights: Array | None) -> None:
        """Turns to other right-hand sides. The survey and the factor of A stay, and passes count from 0."""
        A, f = self.operator, self.settings.f
        self.b, self.weights, A.counter.count = b, weights, 0.0
        self._journal = Journal({key: v for key, v in self._journal.state().items() if key.startswith(FIXED)})
        x = np.repeat(projected(np.zeros((1, A.n)), f)[0], len(b), axis=0)
        self._report = Report(
            x.astype(float if self.settings.real else b.dtype), lambda rows: self._write(rows)
        )
        self._empty = np.zeros(len(b), bool) if weights is None else gaps.without_rows(A, weights)
        self._result: Iterate | None = None
        self._problem: Problem | None = None

    def start_from(self, x: Array) -> None:
        self._journal.set("/start", {"x": x, "eps": None})
        self._report.x = x

    def close(self) -> None:
        """Leaves the operator as it was before the run."""
        self.operator.surveyed = None
        if self._preconditioning:
            self._preconditioning.close()

    @staticmethod
    def vector_bytes(rows: int, columns: int, k: int, itemsize: int, settings: Settings) -> int:
        extra = settings.relaxed + settings.refit
        per_row = k * (_ROW_VECTORS + extra) + _SHARED_ROW_VECTORS
        if settings.g != "l2" and not settings.penalised:
            per_row = max(per_row, k * (_ROBUST_ROW_VECTORS + extra))
        if settings.f.name == "tv":
            per_row = k * _ROW_VECTORS + 2  # It builds no factor, and has no second stage.
        per_column = k * (_COLUMN_VECTORS + 2 * extra) + _SHARED_COLUMN_VECTORS
        return itemsize * (rows * per_row + columns * per_column)

    def run(self, write: Callable[[list[Progress]], None]) -> None:
        A, settings, self._write = self.operator, self.settings, write
        # One pass is kept back, to judge the x of a run that meets its limit.
        A.counter.limit = self._limit - 1
        by_default = self._limit if settings.max_passes is None else math.inf
        driver = Driver(A, self._journal, self._report, settings.max_iter or by_default)
        P = self._preconditioning = self._preconditioning or Preconditioning(A, settings, driver, "A")
        P.driver = driver
        self._problem = Problem(A, self.b, settings, P, weights=self.weights)
        if (start := self._journal.get("/start")) is not None:
            self._problem = self._problem.replace(start=start["x"], start_eps=start["eps"])
        try:
            with A.comm.together(), np.errstate(all="ignore"):
                A.surveyed = Survey(**driver.once(f"{FIXED}survey", self._survey))
                require_safe_sizes(A, self.b, settings)
                first = self._journal.get("/first gradient")
                self._result = pipeline.solve(
                    self._problem.replace(first=first and (self.b, first["gradient"])), driver
                )
        except LimitReached:
            pass
        finally:
            A.counter.limit = math.inf

    def _survey(self) -> Record:
        """The pass that surveys A also gives least squares its first gradient."""
        A, settings = self.operator, self.settings
        if plan.plain(settings) and self.weights is None and A.surveyed is None:
            self._journal.set("/first gradient", {"gradient": A.adjoint(self.b)})
        return A.survey()._asdict()

    def finish(self, interrupted: bool) -> Outcomes:
        report = Report(self._report.x, self._write)
        report.restore(self._report.record())
        with np.errstate(all="ignore"):
            status = (
                self._unfinished(report, interrupted)
                if self._result is None
                else self._judged(report, self._result)
            )
        rank = self._preconditioning.saved_rank if self._preconditioning and self.weights is None else None
        if rank is not None and "rank" not in report.figures:
            report.set(rank=rank)
        if (empty := self._empty).any():
            report.x, status[empty] = np.where(empty[:, None], np.nan, report.x), STATUSES.index("empty")
            report.notes = {
                text: about & ~empty for text, about in report.notes.items() if about[~empty].any()
            }
            report.note("No row is left for {count}, so x is NaN there.", empty)
        return Outcomes(report.x, status, report.figures, report.notes, report.steps, self._report.arrays)

    def _judged(self, report: Report, result: Iterate) -> Array:
        assert self._problem is not None
        report.x, b_norms = result.x, self._problem.b_norms
        given = {name: values for name, values in result.parameters.items() if name in FIGURES}
        report.set(residual=ratios(result.residual, b_norms), optimality=result.optimality, **given)
        status, remarks, report.notes = np.full(len(result.x), -1), report.notes, {}
        verdicts = stopping.verdicts(result, self._problem.goal(), b_norms)
        for name, holds, note in itertools.chain(self._ended_early(result), verdicts):
            holds = holds & (status < 0)
            status[holds] = STATUSES.index(name)
            if note:
                report.note(note + self._advice() * (name == "stalled"), holds)
        report.notes |= remarks
        return status

    def _ended_early(self, result: Iterate) -> Iterator[tuple[str, Array, str]]:
        yield "empty", self._empty, ""
        if "limited" in result.parameters and self.settings.stop != "none":
            yield "limit", result.parameters["limited"], "The run met its limit. Raise it, or loosen --tol."

    def _unfinished(self, report: Report, interrupted: bool) -> Array:
        A, settings = self.operator, self.settings
        name = "interrupted" if interrupted else "finished" if settings.stop == "none" else "limit"
        if name == "limit":
            note = f"The run met its limit in {_STAGES[report.stage]}. Raise the limit, or loosen --tol."
            remarks, report.notes = report.notes, {}
            report.note(note + self._advice(), ~report.solved)
            report.notes |= remarks
        if report.stage == 1 and (settings.f.name != "l2" or settings.relaxed) and not settings.penalised:
            report.set(optimality=1.0)
        if not interrupted and A.counter.count + 1 <= self._limit:
            fit = A.forward(report.x)
            if settings.intercept and self.weights is None:
                from gerk_cli.solvers.stages.changes.centring import levels

                report.set(intercept=levels(A, self.b - fit, settings.g))
            if "intercept" in report.figures:
                fit = fit + report.figures["intercept"][:, None] * A.constant()
            weights = 1.0 if self.weights is None else self.weights
            report.set(residual=ratios(A.norms(weights * (self.b - fit)), A.norms(weights * self.b)))
        return np.where(report.solved, STATUSES.index("converged"), STATUSES.index(name))

    def _advice(self) -> str:
        return self._problem.preconditioning.advice() if self._problem else ""

    def state(self) -> State:
        rule = {"tol": self.settings.tol, "stop": self.settings.stop}
        return self._journal.state() | {f"rule:{name}": value for name, value in rule.items()}

    def restore(self, state: State) -> None:
        """With another rule, or with the rows split otherwise, it starts again from x and keeps the factor."""
        journal = Journal(state)
        if (run := journal.get("/run")) is None:
            self._journal = Journal() if state.get("partial") else journal
            return
        self._report.restore(run)
        self.operator.counter.count = run["passes"]
        if journal.get("/rule") == {"tol": self.settings.tol, "stop": self.settings.stop} and not state.get(
            "partial"
        ):
            self._journal = journal
            return
        kept = (f"{FIXED}factor of ", "run:") if state.get("partial") else (FIXED, "run:")
        self._journal = Journal({key: value for key, value in state.items() if key.startswith(kept)})
        self._journal.set("/start", {"x": run["x"], "eps": run.get("figures.eps")})
        self._report.notes, self._report.solved = {}, np.zeros(len(self.b), bool)
