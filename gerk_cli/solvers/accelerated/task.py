"""What one right-hand side asks for: which stages it needs, with which parameters, and how far each must go."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gerk_cli.arrays import Array, multiply, norm, ratio, reciprocal
from gerk_cli.errors import InputError
from gerk_cli.functions import OBJECTIVES, Objective, make_objective
from gerk_cli.operators.probe import Asking, Probe
from gerk_cli.solvers import optimality
from gerk_cli.solvers.accelerated.costs import STEP_OVERHEAD
from gerk_cli.solvers.accelerated.course import Chosen, Course
from gerk_cli.solvers.accelerated.dual import Candidate, DualStage
from gerk_cli.solvers.accelerated.fit import Fit, FitStage
from gerk_cli.solvers.accelerated.geometry import Geometry
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.parameters import robust_scale, settle_objective

TRUSTED = 1e-5
"""The estimated error up to which an x that rounding has stopped still counts as converged."""
_NOISE_MARGIN = 1.5
"""δ over the expected norm of the noise inside range(A)."""


def nearest_to_zero(settings: Settings, n: int, dtype: np.dtype) -> Array:
    return np.full(n, min(max(0.0, settings.f.lower), settings.f.upper), dtype)


class Task:
    def __init__(self, geometry: Geometry, b: Array) -> None:
        self.geometry, self.b = geometry, b
        self.settings, self.comm = geometry.settings, geometry.operator.comm
        self.fit_stage = FitStage(geometry, b, self.settings.f.lower, self.settings.f.upper)

    @functools.cached_property
    def b_norm(self) -> float:
        return self.comm.norm(self.b)

    @property
    def settled(self) -> bool:
        """Whether f needs no parameter from the data."""
        return OBJECTIVES[self.settings.f.name].is_settled(self.settings.f)

    @property
    def start(self) -> Array:
        return nearest_to_zero(self.settings, self.geometry.operator.n, self.b.dtype)

    @property
    def null_stage(self) -> FitStage:
        return FitStage(self.geometry, np.broadcast_to(np.zeros(1, self.b.dtype), self.b.shape))

    def objective(self, chosen: Chosen) -> Objective:
        return make_objective(replace(self.settings.f, lam=chosen.lam, eps=chosen.eps, tau=chosen.tau))

    def dual_stage(self, course: Course) -> DualStage:
        assert course.chosen is not None
        factor = self.geometry.factor
        held = factor is not None and factor.stand_in is not None and len(factor.stand_in) > 0
        return DualStage(self.geometry, self.objective(course.chosen), self.b, course.chosen.noise, held)

    def refit_stage(self, course: Course) -> FitStage:
        assert course.chosen is not None and course.selected is not None
        return replace(self.fit_stage, support=self.objective(course.chosen).support(course.selected.x))

    def rank(self, course: Course) -> int | None:
        """The rank of A, where the run has shown it."""
        return self.geometry.used_columns if course.nullity == 0 else self.geometry.known.rank

    def unique(self, course: Course) -> bool:
        """Whether Ax = ŷ leaves f no choice. Only the nuclear norm moves an entry that has a zero column."""
        geometry = self.geometry
        needed = geometry.operator.n if self.settings.f.name == "nuclear" else geometry.used_columns
        return self.rank(course) == needed or not geometry.used_columns

    def needs_stage_two(self, course: Course) -> bool:
        if self.geometry.relaxed and self.geometry.used_columns:
            return True
        return not (self.unique(course) or (course.least_norm and self.geometry.keeps_row_space))

    def skips_fit(self) -> bool:
        """Whether b can serve as ŷ: with full row rank it is ŷ, and under --damp it has the same optimum."""
        geometry, spec = self.geometry, self.settings.f
        if spec.bounded or geometry.factor is not None or not geometry.used_columns:
            return False
        damped = bool(self.settings.damp) and self.settings.g == "l2" and self.settled
        return damped or geometry.known.rank == geometry.operator.m

    def needs_rank(self, course: Course) -> bool:
        geometry = self.geometry
        if geometry.known.rank is not None or course.nullity is not None:
            return False
        counts_rank = self.settings.noise_auto and not self.fit_stage.bounded
        return counts_rank or (not geometry.relaxed and geometry.operator.m >= geometry.used_columns)

    @property
    def final_goal(self) -> float:
        """Rules other than optimality end the run themselves."""
        if self.settings.stop != "optimality":
            return 0.0
        return self.settings.tol * self._margin

    @property
    def _margin(self) -> float:
        """More digits are nearly free in a small problem, and bring out directions that a factor would have shown."""
        if self.geometry.costs.one_pass > 4 * STEP_OVERHEAD:
            return 1.0
        return 1e-2 if self.geometry.exact else 1e-3

    def fit_goal(self, course: Course) -> float:
        if not self.needs_stage_two(course) or self.settings.stop == "none":
            return self.final_goal
        ahead = min(
            0.1 * self._margin, 0.1 if self.geometry.relaxed else 1e-3 if self.geometry.exact else 1e-2
        )
        return self.settings.tol * ahead * 1e-3**course.tightening

    def dual_goal(self, course: Course) -> float:
        assert course.dual is not None
        if self.settings.stop != "optimality" and not self.settings.refit:
            return 0.0
        factor = self.geometry.factor
        if not course.dual.held or factor is None:
            return self.settings.tol * max(self._margin, 1e-2)
        return max(max(self.settings.tol * 0.01, factor.skew) * 1e-2**course.tightening, self.blur(course))

    def blur(self, course: Course) -> float:
        """The error below which stage 2 would only fill x in to match the rounding in ŷ."""
        fit, stage = course.fit, self.fit_stage
        if self.geometry.relaxed or fit.gradient is None or not (stage.direct(fit) and stage.exhausted(fit)):
            return 0.0
        return min(30 * course.fit_error, TRUSTED)

    def change(self, new: Array, old: Array) -> float:
        """What `--stop change` tests. An x that is still zero has not begun to move."""
        return ratio(norm(new - old), norm(new)) if self.settings.stop == "change" and new.any() else math.inf

    def rule_met_early(self, change: float, residual: Callable[[], float]) -> bool:
        """Whether a rule other than optimality holds."""
        stop, tol = self.settings.stop, self.settings.tol
        return change <= tol if stop == "change" else stop == "residual" and residual() <= tol * self.b_norm

    def choose(self, course: Course, noise: float) -> Asking[Chosen]:
        spec, fitted = self.settings.f, course.fit.fitted
        if not self.settled:
            echo = yield Probe(target=fitted)
            spec = settle_objective(spec, self.comm.norm(fitted), echo.back)
        return Chosen(spec.lam, spec.eps, spec.tau, noise)

    def noise(self, course: Course) -> float:
        if not self.settings.noise_auto:
            return self.settings.noise or 0.0
        fit, rank = course.fit, self.rank(course)
        residual = self.geometry.live(self.b - fit.fitted)
        m = int(self.comm.total(len(residual)))
        if rank is None:
            rank = round(min(max(self.geometry.used_columns - (course.nullity or 0), 1), m))
            exact = self.comm.norm(residual) <= 10 * self.settings.tol * self.b_norm
            rank = m if exact and m <= self.geometry.used_columns else min(rank, m - 1)
        if self.fit_stage.bounded:
            rank = min(
                rank, int(np.count_nonzero((fit.u > self.settings.f.lower) & (fit.u < self.settings.f.upper)))
            )
        if rank >= m:
            raise InputError(
                f"--noise auto cannot know the noise: {self.geometry.operator.store.label} has full row rank, so it "
                "fits any b exactly.\nGive --noise δ, where δ is the expected norm of the noise in b."
            )
        if fit.misfit.quadratic:
            return _NOISE_MARGIN * self.comm.norm(residual) * math.sqrt(rank / (m - rank))
        return _NOISE_MARGIN * robust_scale(self.comm, residual, rank) * math.sqrt(rank)

    def faint_part(self, fit: Fit) -> Array | float:
        """What the directions that the factor leaves out add to Aᴴy under --damp, where it exceeds rounding."""
        factor, damp = self.geometry.factor, self.settings.damp
        if (
            not damp
            or not self.fit_stage.direct(fit)
            or factor is None
            or factor.stand_in is None
            or fit.gradient is None
        ):
            return 0.0
        faint = fit.gradient - multiply(factor.coordinates(fit.gradient), factor.stand_in.conj())
        rounding = optimality.floor(len(faint)) * self.comm.norm(self.b - fit.fitted)
        return faint / damp**2 if norm(faint * reciprocal(self.geometry.norms)) > rounding else 0.0

    def verified(self, course: Course, product: Array) -> Candidate:
        """The best x of stage 2, judged by `product`, which is A itself times x."""
        assert course.dual is not None
        dual, fitted, factor = course.dual, course.fit.fitted, self.geometry.factor
        best = replace(dual.best, residual=self.comm.norm(self.b - product))
        if not dual.held:
            return best
        assert factor is not None and factor.stand_in is not None
        gap = self.comm.norm(fitted - product)
        if self.geometry.relaxed:
            # Of the gap, the relaxation allows what the stand-in shows. ŷ is known to the tolerance of stage 1.
            gap = abs(gap - norm(multiply(course.fit.u - best.x, factor.stand_in.T)))
        measure = optimality.feasibility(gap, self.comm.norm(fitted), best.x, self.geometry.norms)
        return replace(best, measure=max(measure, best.measure) if self.geometry.relaxed else measure)
