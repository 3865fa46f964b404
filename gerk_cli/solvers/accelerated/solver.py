"""Runs the tracks of all right-hand sides in lockstep, so that they share each pass over A."""

from dataclasses import replace

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.probe import Asking, Echo, Probe
from gerk_cli.solvers.accelerated import planning, report
from gerk_cli.solvers.accelerated.course import Answer, Course
from gerk_cli.solvers.accelerated.fit import Fit
from gerk_cli.solvers.accelerated.geometry import Geometry, Projections
from gerk_cli.solvers.accelerated.packing import pack, unpack
from gerk_cli.solvers.accelerated.task import nearest_to_zero
from gerk_cli.solvers.accelerated.track import Track
from gerk_cli.solvers.contract import Outcome, Progress, Settings, Solver, State
from gerk_cli.solvers.parameters import first_misfit, require_safe_sizes, typical_size

_ROW_VECTORS, _COLUMN_VECTORS = 9, 24
"""Of each right-hand side: its state before and after a step, and what the pass returns."""
_SHARED_ROW_VECTORS, _SHARED_COLUMN_VECTORS = 12, 12


class AcceleratedSolver(Solver):
    def __init__(self, operator: Operator, b: Array, settings: Settings) -> None:
        super().__init__(operator, b, settings)
        self._geometry: Geometry | None = None
        self._tracks: list[Track] = []
        self._courses: list[Course] = []
        self._passes = operator.passes
        self._memory = 0

    @staticmethod
    def vector_bytes(rows: int, columns: int, k: int, itemsize: int, settings: Settings) -> int:
        extra = settings.relaxed + settings.refit
        per_row = k * (_ROW_VECTORS + extra) + _SHARED_ROW_VECTORS
        per_column = k * (_COLUMN_VECTORS + 2 * extra) + _SHARED_COLUMN_VECTORS
        return itemsize * (rows * per_row + columns * per_column)

    @property
    def done(self) -> bool:
        return self._geometry is not None and not self._active()

    def _active(self) -> list[int]:
        """One pass is kept back, to judge the x of a run that meets its limit."""
        assert self._geometry is not None
        most, may_pass = (
            self.settings.max_iter,
            self._geometry.pass_limit - self._passes >= self._geometry.step_passes + 1,
        )
        return [
            rhs
            for rhs, (track, course) in enumerate(zip(self._tracks, self._courses, strict=True))
            if course.phase != "end"
            and (most is None or course.iteration < most)
            and (may_pass or not track.needs_pass(course))
        ]

    def step(self) -> list[Progress]:
        self.operator.passes = self._passes
        with self.operator.comm.together(), np.errstate(all="ignore"):
            rows = self._begin() if self._geometry is None else self._iterate(self._geometry)
        self._passes = self.operator.passes
        return rows

    def _begin(self) -> list[Progress]:
        """One pass surveys A and finds the first gradients."""
        operator, settings, comm = self.operator, self.settings, self.operator.comm
        u = nearest_to_zero(settings, operator.n, self.b.dtype)
        typical = [typical_size(comm, b) for b in self.b]
        misfits = [
            first_misfit(comm, b, replace(settings, eps=None), size)
            for b, size in zip(self.b, typical, strict=True)
        ]
        fits = [
            Fit(u, np.zeros_like(self.b[0]), max(misfit.eps, settings.eps or 0), misfit.tau)
            for misfit in misfits
        ]
        start = u if u.any() else None
        echoes = operator.sweep(
            [fit.misfit.probe(start, b) for fit, b in zip(fits, self.b, strict=True)], survey=True
        )
        survey, self._memory = operator.survey(), min(comm.gather(operator.workspace.memory))
        for size in typical:
            require_safe_sizes(settings, survey.column_norms.max(), size)
        geometry = Geometry(operator, settings, self.b, Projections(survey.column_norms, survey.row_norms))
        tracks, courses = [Track(geometry, b) for b in self.b], []
        for track, fit, echo, size in zip(tracks, fits, echoes, typical, strict=True):
            fit = track.fit_stage.evaluated(
                fit if start is None else replace(fit, fitted=echo.forward), echo.back
            )
            courses.append(Course(fit, size))
        rows = [report.progress(track, rhs, "fit", courses[rhs]) for rhs, track in enumerate(tracks)]
        self._geometry, self._tracks, self._courses = geometry, tracks, courses
        return rows

    def _adopt(self, known: Projections) -> None:
        geometry = Geometry(self.operator, self.settings, self.b, known)
        self._geometry, self._tracks = geometry, [Track(geometry, b) for b in self.b]

    def _iterate(self, geometry: Geometry) -> list[Progress]:
        active, tracks, courses = self._active(), self._tracks, self._courses
        quiet = [rhs for rhs in active if not tracks[rhs].needs_pass(courses[rhs])]
        early = [rhs for rhs in active if courses[rhs].phase in ("fit", "rank", "dual")]
        if (
            not quiet
            and early
            and (kind := planning.worthwhile(geometry, max(tracks[i].outlook(courses[i]) for i in early)))
        ):
            self._adopt(planning.build(geometry, kind))
            return []
        # Those that need no pass go first, and then share the next one with the rest.
        moved = self._drive({rhs: tracks[rhs].step(courses[rhs]) for rhs in quiet or active})
        rows = [
            report.progress(tracks[rhs], rhs, courses[rhs].phase, course) for rhs, course in moved.items()
        ]
        self._courses = [moved.get(rhs, course) for rhs, course in enumerate(courses)]
        return rows

    def _drive(self, works: dict[int, Asking[Course]]) -> dict[int, Course]:
        results: dict[int, Course] = {}
        echoes: dict[int, Echo | None] = dict.fromkeys(works)
        while echoes:
            probes: dict[int, Probe] = {}
            for rhs, echo in echoes.items():
                try:
                    probes[rhs] = next(works[rhs]) if echo is None else works[rhs].send(echo)
                except StopIteration as end:
                    results[rhs] = end.value
            echoes = {**self._answers(probes)}
        return dict(sorted(results.items()))

    def _answers(self, probes: dict[int, Probe]) -> dict[int, Echo]:
        """One pass for all, and none if there are no probes."""
        return dict(zip(probes, self.operator.sweep(list(probes.values())) if probes else [], strict=True))

    def finish(self, interrupted: bool) -> list[Outcome]:
        if self._geometry is None:
            x = nearest_to_zero(self.settings, self.operator.n, self.b.dtype)
            status = "interrupted" if interrupted else "limit"
            return [
                Outcome(x, status, 0, None, None, notes=("The run ended before its first pass.",))
                for _ in self.b
            ]
        pairs = list(zip(self._tracks, self._courses, strict=True))
        may_pass = not interrupted and self._geometry.pass_limit - self._passes >= 1
        probes = {
            rhs: report.last_probe(*pair) for rhs, pair in enumerate(pairs) if may_pass and not pair[1].answer
        }
        echoes = self._answers(probes)
        outcomes = []
        with np.errstate(all="ignore"):
            for rhs, (track, course) in enumerate(pairs):
                answer: Answer = course.answer or report.unfinished_answer(track, course, echoes.get(rhs))
                outcomes.append(report.outcome(track, course, answer, interrupted))
        return outcomes

    def _portable(self, known: Projections) -> Projections:
        """Blocks of rows belong to one division of the rows. A comm makes them again, which is quick."""
        return known if self.operator.comm.size == 1 else replace(known, row_grams=None, row_inverses=None)

    def state(self) -> State:
        settings = self.settings
        state: State = {"passes": self._passes, "begun": self._geometry is not None}
        if self._geometry is not None:
            state |= {
                "tol": settings.tol,
                "stop": settings.stop,
                "memory": self._memory,
                **pack(self._portable(self._geometry.known), "known"),
            }
        for rhs, course in enumerate(self._courses):
            state |= pack(course, f"rhs{rhs}")
        return state

    def restore(self, state: State) -> None:
        self.operator.passes = self._passes = state["passes"]
        if not state["begun"]:
            return
        self._adopt(self._portable(unpack(Projections, state, "known")))
        self._courses = [unpack(Course, state, f"rhs{rhs}") for rhs in range(len(self.b))]
        self._memory = min(self.operator.comm.gather(self.operator.workspace.memory))
        new_rule = (state["tol"], state["stop"]) != (self.settings.tol, self.settings.stop)
        for rhs, (track, course) in enumerate(zip(self._tracks, self._courses, strict=True)):
            if new_rule or (self._memory > state["memory"] and report.stalled(track, course)):
                self._courses[rhs] = _reopened(course)


def _reopened(course: Course) -> Course:
    """Goes back to stage 1 with all that it has learnt, to meet another rule or to use more memory."""
    if course.phase in ("fit", "rank"):
        return course
    return replace(
        course, phase="fit", fit=course.fit.restarted(), tightening=0, answer=None, change=float("inf")
    )
