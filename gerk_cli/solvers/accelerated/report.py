"""The rows of the log, and the status and notes of a result."""

import math

from gerk_cli.arrays import Array, ratio
from gerk_cli.functions import OBJECTIVES
from gerk_cli.operators.probe import Echo, Probe
from gerk_cli.solvers import optimality
from gerk_cli.solvers.accelerated.course import Answer, Course
from gerk_cli.solvers.accelerated.fit import Fit, FitStage
from gerk_cli.solvers.accelerated.task import TRUSTED, Task
from gerk_cli.solvers.contract import Outcome, Progress
from gerk_cli.solvers.parameters import count_outliers


def progress(task: Task, rhs: int, phase: str, course: Course) -> Progress:
    """The row for a step that began in `phase`."""
    if phase in ("dual", "check") and course.dual is not None and course.chosen is not None:
        last, answer = course.dual.last, course.answer if phase == "check" else None
        x, residual = (answer.x, answer.residual) if answer else (last.x, last.residual)
        value = task.objective(course.chosen).value(x)
        return Progress(
            rhs, course.iteration, 2, x, _relative(task, residual), None, _finite(last.measure), value
        )
    if phase == "rank":
        return Progress(rhs, course.iteration, 1)
    fit = course.refit if phase == "refit" and course.refit is not None else course.fit
    residual = None if task.skips_fit() and phase == "fit" else task.comm.norm(task.b - fit.fitted)
    measure = None if fit.gradient is None else fit.measure
    return Progress(
        rhs, course.iteration, 3 if phase == "refit" else 1, fit.u, _relative(task, residual), measure
    )


def current_x(course: Course) -> Array:
    if course.answer is not None:
        return course.answer.x
    if course.phase == "refit" and course.refit is not None:
        return course.refit.u
    judged = course.dual is not None and course.dual.best.measure < math.inf
    return course.dual.best.x if judged and course.dual is not None else course.fit.u


def last_probe(task: Task, course: Course) -> Probe:
    """What it takes to judge the x of an unfinished run."""
    return course.fit.misfit.probe(current_x(course), task.b)


def unfinished_answer(task: Task, course: Course, echo: Echo | None) -> Answer:
    """Until stage 2 has an x, its part of the optimality is 1."""
    x = current_x(course)
    if echo is None:
        return Answer(x, None, None)
    residual = task.comm.norm(task.b - echo.forward)
    if course.phase != "refit" and course.dual is not None and x is course.dual.best.x:
        return Answer(x, max(task.verified(course, echo.forward).measure, course.fit.measure), residual)
    stage: FitStage = task.refit_stage(course) if course.phase == "refit" else task.fit_stage
    measure = stage.evaluated(Fit(x, echo.forward, course.fit.eps, course.fit.tau), echo.back).measure
    pending = course.phase != "refit" and task.needs_stage_two(course)
    return Answer(x, max(measure, 1.0) if pending else measure, residual)


def outcome(task: Task, course: Course, answer: Answer, interrupted: bool) -> Outcome:
    settings, fit, chosen = task.settings, course.fit, course.chosen
    status, reason = _status(task, course, answer, interrupted)
    huber, whole = settings.g == "huber", task.skips_fit()
    spec = settings.f
    return Outcome(
        x=answer.x,
        status=status,
        iterations=course.iteration,
        residual=_relative(task, answer.residual),
        optimality=answer.optimality,
        lam=chosen.lam if chosen else spec.lam,
        eps=(settings.eps if whole and settings.eps else fit.eps) if huber else None,
        tau=fit.tau if huber else None,
        f_eps=chosen.eps if chosen else spec.eps,
        f_tau=chosen.tau if chosen else spec.tau,
        noise=(chosen.noise if chosen else settings.noise) or None,
        rank=task.rank(course),
        outliers=count_outliers(task.comm, fit.misfit, task.b - fit.fitted),
        notes=(*reason, *_remarks(task, course, answer, status)),
    )


def stalled(task: Task, course: Course) -> bool:
    return course.answer is not None and _status(task, course, course.answer, False)[0] == "stalled"


def _status(task: Task, course: Course, answer: Answer, interrupted: bool) -> tuple[str, list[str]]:
    stop, tol = task.settings.stop, task.settings.tol
    if course.phase != "end":
        if interrupted:
            return "interrupted", []
        if stop == "none":
            return "finished", []
        stage = {"fit": "stage 1", "rank": "stage 1", "refit": "the refit"}.get(course.phase, "stage 2")
        return "limit", [
            f"The run met its limit in {stage}. Raise the limit, or loosen --tol.{_more_memory(task)}"
        ]
    assert answer.optimality is not None and answer.residual is not None
    if stop == "none":
        return "finished", ["The run ended before its limit, because further steps gained nothing."]
    if stop == "residual" and answer.residual > tol * task.b_norm:
        return "stalled", [
            f"The residual stays at {answer.residual / task.b_norm:.3g}, above --tol. "
            "If Ax = b has no exact solution, use --stop optimality."
        ]
    if stop == "change" and course.change > tol and answer.optimality > 100 * optimality.ROUNDING:
        return "stalled", [f"x still changes by {course.change:.1e} a step, and gains nothing. Loosen --tol."]
    return _optimality_status(task, course, answer) if stop == "optimality" else ("converged", [])


def _optimality_status(task: Task, course: Course, answer: Answer) -> tuple[str, list[str]]:
    tol, fit = task.settings.tol, course.fit
    assert answer.optimality is not None
    if answer.optimality > tol:
        return "stalled", [
            f"The optimality stays at {answer.optimality:.1e}. Loosen --tol.{_more_memory(task)}"
        ]
    if fit.gradient is not None and not task.fit_stage.balanced(fit):
        return "stalled", [f"Stage 1 stands still with ε = {fit.eps:.3g}. Give a larger --eps."]
    if answer.error > max(tol, TRUSTED):
        return "stalled", [
            f"The optimality is met, but A is so ill-conditioned that x may be off by {answer.error:.0e}. "
            f"Regularise with --damp or --noise.{_more_memory(task)}"
        ]
    if answer.error > 10 * tol:
        return "converged", [f"Rounding limits the accuracy of x to about {answer.error:.0e}."]
    return "converged", []


def _more_memory(task: Task) -> str:
    geometry = task.geometry
    if geometry.blocks_only:
        return " Without --row-block and --col-block it may factor A and need far fewer passes."
    costs = geometry.costs
    wanted = costs.price("gram" if costs.m >= costs.n else "rows").nbytes
    if geometry.known.level or costs.affordable(wanted) or wanted > 1 << 38:
        return ""
    return f" With {-(-wanted >> 20):,} MiB more --memory it could factor A and need far fewer passes."


def _remarks(task: Task, course: Course, answer: Answer, status: str) -> list[str]:
    settings, geometry, rank = task.settings, task.geometry, task.rank(course)
    notes = []
    if settings.g != "l2" and rank == geometry.operator.m and not settings.f.bounded:
        notes.append(
            "A has full row rank, so it fits any b exactly: --g had no effect, and outliers cannot show."
        )
    if settings.f.name != "l2" and geometry.used_columns and task.unique(course) and not geometry.relaxed:
        notes.append(
            "A has full column rank, so x is unique and --f had no effect. --noise or --damp give it one."
        )
    if OBJECTIVES[settings.f.name].selective and course.dual and course.chosen and not geometry.relaxed:
        if rank is None:
            rank = min(geometry.operator.m, round(geometry.used_columns - (course.nullity or 0)))
        freedom = task.objective(course.chosen).complexity(answer.x)
        if status == "stalled":
            notes.append(
                "If b is noisy, no simple x fits it exactly: try --noise auto --refit, or --noise δ."
            )
        elif status == "converged" and freedom >= 0.8 * rank > 0:
            notes.append(
                f"x has {freedom:,} degrees of freedom, and A has a rank of about {rank:,}, so x may be fitting noise. "
                "Try --noise auto --refit, or --noise δ."
            )
    if settings.noise_auto and course.chosen is not None and task.rank(course) is None and course.nullity:
        estimate = max(round(geometry.used_columns - course.nullity), 1)
        notes.append(f"δ rests on an estimate of {estimate:,} for the rank of A, which was not factored.")
    if course.chosen is not None and course.chosen.noise and status == "converged" and not answer.x.any():
        notes.append(
            f"x is zero, because δ = {course.chosen.noise:.3g} covers all of b that A explains. Lower --noise."
        )
    return notes


def _relative(task: Task, residual: float | None) -> float | None:
    return None if residual is None else ratio(residual, task.b_norm or 1.0)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
