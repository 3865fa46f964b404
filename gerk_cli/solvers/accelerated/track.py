"""The way of one right-hand side through the stages:  fit → (rank) → dual → (check) → (refit) → end."""

import math
from dataclasses import replace

import numpy as np

from gerk_cli.arrays import EPS, Array, dot, multiply, norm, ratio, reciprocal
from gerk_cli.operators.probe import Asking, Probe
from gerk_cli.solvers import optimality
from gerk_cli.solvers.accelerated.course import Answer, Course
from gerk_cli.solvers.accelerated.dual import Candidate
from gerk_cli.solvers.accelerated.fit import Fit
from gerk_cli.solvers.accelerated.gauge import Gauge
from gerk_cli.solvers.accelerated.knee import Knee
from gerk_cli.solvers.accelerated.task import Task

_MOST_TIGHTENINGS = 2
_WELL_CONDITIONED = 30
"""The most iterations that stage 1 takes on a matrix that needs no preconditioner."""
_VANISHED = 1e-5
"""A random vector of unit variance keeps less than this in a null space about once in 100,000 times."""


class Track(Task):
    def step(self, course: Course) -> Asking[Course]:
        """At most one probe."""
        if course.level != self.geometry.known.level and course.phase in ("fit", "rank", "dual"):
            course = self._with_new_projections(course)
        phases = {
            "fit": self._fit,
            "rank": self._rank,
            "dual": self._dual,
            "check": self._check,
            "refit": self._refit,
        }
        return (yield from phases[course.phase](course))

    def needs_pass(self, course: Course) -> bool:
        held = course.phase == "dual" and course.dual is not None and course.dual.held
        return not held or course.level != self.geometry.known.level

    def outlook(self, course: Course) -> float:
        """The passes that it is expected to take from here, and no fewer than it has taken."""
        if course.phase == "dual" and course.dual is not None:
            operator = self.geometry.operator
            if 0 < course.fit.gauge.steps <= _WELL_CONDITIONED and operator.m < operator.n:
                # What slows stage 2 is not the condition of A, and a stand-in would be as large as A.
                return course.iteration / _WELL_CONDITIONED
            return max(
                course.dual.gauge.steps,
                course.dual.gauge.outlook(course.dual.best.measure / self.settings.tol),
            )
        if course.phase == "fit" and self.fit_stage.bounded:
            return 0.0  # A factor does not speed up steps that must keep to bounds.
        fit = course.null if course.phase == "rank" and course.null is not None else course.fit
        ahead = fit.gauge.outlook(fit.measure / max(self.fit_goal(course), optimality.ROUNDING))
        return max(
            fit.gauge.steps if course.phase == "rank" else course.iteration,
            ahead * (3 if self.needs_stage_two(course) else 1),
        )

    def _with_new_projections(self, course: Course) -> Course:
        course = replace(course, level=self.geometry.known.level, null=None)
        if self.geometry.factor is None and course.phase == "dual" and course.dual is not None:
            return replace(course, dual=replace(course.dual, gap=None, gauge=Gauge()))
        fit = course.fit.restarted()
        if course.fit.gradient is not None and not course.fit.slack:
            fit = replace(self.fit_stage.evaluated(fit, course.fit.gradient), fresh=course.fit.fresh)
        return replace(course, phase="fit", fit=fit, dual=None)

    def _fit(self, course: Course) -> Asking[Course]:
        stage, fit = self.fit_stage, course.fit
        if self.skips_fit():
            whole = replace(fit, fitted=self.b, measure=0.0, gradient=None, data_size=self.comm.norm(self.b))
            return (yield from self._open_dual(replace(course, fit=whole)))
        if fit.gradient is None:
            return self._after_fit(replace(course, fit=(yield from stage.evaluate(fit))))
        ended = self._fit_ended(course)
        eps = Knee(self.geometry, self.b, course.typical).next_eps(fit, course.updates, ended)
        if ended and eps == fit.eps:
            if self._unconfirmed(course):
                return replace(course, fit=(yield from stage.confirm(fit)), iteration=course.iteration + 1)
            if not fit.fresh:
                return self._after_fit(replace(course, fit=(yield from stage.evaluate(fit))))
            return (yield from self._leave_fit(course))
        if eps != fit.eps:
            course = replace(course, updates=course.updates + 1, change=math.inf)
        if ended:
            return replace(course, fit=(yield from stage.evaluate(replace(fit, eps=eps).restarted())))
        moved = yield from stage.advance(fit, eps)
        least_norm = course.least_norm and self.geometry.keeps_row_space
        change = self.change(moved.u, fit.u) if eps == fit.eps else math.inf
        return replace(
            course, fit=moved, least_norm=least_norm, change=change, iteration=course.iteration + 1
        )

    def _after_fit(self, course: Course) -> Course:
        """Ends at once where no further pass is needed, so that a limit cannot come between."""
        fit = course.fit
        if (
            self.needs_stage_two(course)
            or not self.settled
            or not self._fit_ended(course)
            or self._unconfirmed(course)
        ):
            return course
        if Knee(self.geometry, self.b, course.typical).next_eps(fit, course.updates, True) != fit.eps:
            return course
        return replace(course, phase="end", answer=self._fit_answer(self.fit_stage.error(fit), fit))

    def _fit_ended(self, course: Course) -> bool:
        stage, fit, final = self.fit_stage, course.fit, not self.needs_stage_two(course)
        if final and self.rule_met_early(course.change, lambda: self.comm.norm(self.b - fit.fitted)):
            return True
        return stage.solved(fit, self.fit_goal(course), not self.geometry.relaxed) or stage.exhausted(fit)

    def _unconfirmed(self, course: Course) -> bool:
        return self.settings.stop == "optimality" and self.fit_stage.unconfirmed(
            course.fit, self.fit_goal(course)
        )

    def _fit_answer(self, error: float, fit: Fit) -> Answer:
        return Answer(fit.u, fit.measure, self.comm.norm(self.b - fit.fitted), error)

    def _leave_fit(self, course: Course) -> Asking[Course]:
        fit, answer = course.fit, None
        if not self.needs_stage_two(course):
            answer = self._fit_answer(self.fit_stage.error(fit), fit)
        elif self.comm.norm(fit.fitted) <= optimality.floor(1) * fit.data_size and not self.start.any():
            # A explains nothing of b, and stage 2 could only chase rounding errors.
            answer = Answer(self.start, fit.measure, self.b_norm, 0.0)
        if answer is not None:
            return replace(course, phase="end", answer=answer, chosen=(yield from self.choose(course, 0.0)))
        if not self.needs_rank(course):
            return (yield from self._open_dual(course))
        null = Fit(
            (self._draw() * reciprocal(self.geometry.norms)).astype(self.b.dtype), np.zeros_like(self.b)
        )
        return replace(course, phase="rank", null=(yield from self.null_stage.evaluate(null)))

    def _draw(self) -> Array:
        norms = self.geometry.norms
        return np.random.default_rng(self.settings.seed).standard_normal(len(norms)) * (norms > 0)

    def _rank(self, course: Course) -> Asking[Course]:
        """Solves Az = 0 from a random start. What is left of it shows the null space."""
        assert course.null is not None
        stage, norms = self.null_stage, self.geometry.norms
        null = course.null
        null = yield from (stage.evaluate(null) if null.gradient is None else stage.advance(null, math.inf))
        course = replace(course, null=null, iteration=course.iteration + 1)
        if norm(norms * null.u) <= _VANISHED:
            return replace(course, phase="fit", null=None, nullity=0.0)
        settled = (
            null.gradient is not None
            and null.gauge.seasoned
            and stage.error(null) <= 1e-3
            and null.measure <= self.settings.tol
        )
        if settled or not null.gauge.size or null.gauge.steps > 3 * course.fit.gauge.steps + 100:
            draw = self._draw()
            share = dot(draw, norms * null.u) / dot(draw, draw)
            return replace(
                course, phase="fit", null=None, nullity=max(share * self.geometry.used_columns, 0.5)
            )
        return course

    def _open_dual(self, course: Course) -> Asking[Course]:
        if course.chosen is None:
            course = replace(course, chosen=(yield from self.choose(course, self.noise(course))))
        stage, fit, factor = self.dual_stage(course), course.fit, self.geometry.factor
        target = fit.fitted
        if stage.held:
            assert factor is not None and factor.stand_in is not None
            target = multiply(fit.u, factor.stand_in.T)
            if self.geometry.relaxed and self.fit_stage.direct(fit) and fit.gradient is not None:
                target += factor.coordinates(fit.gradient)
        dual = stage.start(target)
        if course.dual is None:
            dual = replace(dual, v=dual.v + self.faint_part(fit))
        else:
            dual = replace(dual, y=course.dual.y, v=course.dual.v)
        error = 0.0 if fit.gradient is None else self.fit_stage.error(fit)
        return replace(course, phase="dual", dual=dual, change=math.inf, fit_error=error)

    def _dual(self, course: Course) -> Asking[Course]:
        assert course.dual is not None
        stage, before = self.dual_stage(course), course.dual.last
        dual = yield from stage.advance(course.dual, self.dual_goal(course))
        last = dual.last
        change = self.change(last.x, before.x) if dual.gauge.steps > 1 else math.inf
        change = change if dual.gauge.size else 0.0
        course = replace(course, dual=dual, change=change, iteration=course.iteration + 1)
        early = not self.settings.refit and self.rule_met_early(
            change, lambda: self._residual_bound(course, last)
        )
        if early or stage.solved(dual, self.dual_goal(course)):
            course = replace(course, dual=replace(dual, best=last))
        elif not stage.exhausted(dual, self.settings.tol):
            return course
        if stage.held:
            return replace(course, phase="check")
        assert course.dual is not None
        return self._leave_dual(course, course.dual.best)

    def _residual_bound(self, course: Course, candidate: Candidate) -> float:
        if candidate.residual is not None:
            return candidate.residual
        if self.geometry.relaxed:
            return math.inf
        reach = norm(self.geometry.norms) * max(norm(candidate.x), norm(course.fit.u))
        return self.comm.norm(self.b - course.fit.fitted) + candidate.measure * reach

    def _check(self, course: Course) -> Asking[Course]:
        assert course.dual is not None
        product, _ = yield Probe(course.dual.best.x, back=False)
        return self._leave_dual(course, self.verified(course, product))

    def _leave_dual(self, course: Course, best: Candidate) -> Course:
        tol = self.settings.tol
        answer = Answer(best.x, max(course.fit.measure, best.measure), best.residual, best.error)
        inherited, lasting = self._inherited_errors(course, best.x)
        good = best.measure <= tol and max(best.error, inherited) <= max(tol, self.blur(course))
        if not good and course.tightening < _MOST_TIGHTENINGS and self.settings.stop == "optimality":
            # An error in ŷ makes stage 2 stall or fill in.
            fit = course.fit if self.skips_fit() else course.fit.restarted()
            return replace(course, phase="fit", fit=fit, tightening=course.tightening + 1)
        return self._conclude(course, replace(answer, error=max(answer.error, lasting)))

    def _inherited_errors(self, course: Course, x: Array) -> tuple[float, float]:
        """The relative error that stage 1 leaves in x, at worst and as estimated. A relaxation bounds both."""
        fit, dual = course.fit, course.dual
        if fit.gradient is None or dual is None or not x.any():
            return 0.0, 0.0
        carried = (course.fit_error + optimality.ROUNDING) * norm(fit.u)
        if not self.geometry.relaxed:
            return ratio(carried, norm(x)), ratio(carried, norm(x))
        stage = self.dual_stage(course)
        pull = stage.objective.lipschitz * norm(self.fit_stage.effective(fit.u, fit.gradient))
        shift, norms = stage.shift(dual) or math.inf, self.geometry.norms
        bound = pull / shift * (1 if fit.misfit.quadratic else 10)
        rounding = EPS * norms.max() * self.comm.norm(fit.misfit.influence(self.b - fit.fitted)) / shift
        rough = EPS * norm(norms * fit.u) / math.sqrt(shift) / 10
        return ratio(min(bound, 10 * carried), norm(x)), ratio(
            min(rounding, carried) + min(rough, carried), norm(x)
        )

    def _conclude(self, course: Course, answer: Answer) -> Course:
        if not self.settings.refit:
            return replace(course, phase="end", answer=answer)
        refit = Fit(answer.x, np.zeros_like(self.b), course.fit.eps, course.fit.tau)
        if self.settings.eps is not None and not refit.misfit.quadratic:
            refit = replace(refit, eps=self.settings.eps)
        return replace(course, phase="refit", selected=answer, refit=refit, change=math.inf)

    def _refit(self, course: Course) -> Asking[Course]:
        assert course.refit is not None and course.selected is not None
        stage, fit = self.refit_stage(course), course.refit
        if fit.gradient is not None and not self._refit_ended(course):
            moved = yield from stage.advance(fit, fit.eps)
            return replace(
                course, refit=moved, change=self.change(moved.u, fit.u), iteration=course.iteration + 1
            )
        fit = yield from stage.evaluate(fit)
        course = replace(course, refit=fit, change=course.change if fit.gauge.size else 0.0)
        if not self._refit_ended(course):
            return course
        assert course.selected is not None
        answer = self._fit_answer(stage.error(fit), fit)
        worst = max(fit.measure, course.selected.optimality or 0.0)
        return replace(course, phase="end", answer=replace(answer, optimality=worst))

    def _refit_ended(self, course: Course) -> bool:
        stage, fit = self.refit_stage(course), course.refit
        assert fit is not None
        if self.rule_met_early(course.change, lambda: self.comm.norm(self.b - fit.fitted)):
            return True
        return stage.solved(fit, self.final_goal, True) or stage.exhausted(fit)
