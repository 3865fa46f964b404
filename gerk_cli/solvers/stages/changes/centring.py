"""`--intercept` and `--standardize`: the problem for centred and scaled columns, which are never formed.

Centred columns are orthogonal to the constant, so for least squares centring b settles the intercept. With a robust
misfit or with rows held out, a part of it remains an unknown: the parameter "offset", along `Settings.constant`.
"""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import EPS, Array, multiply, reciprocal
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators.intercept import WithConstant
from gerk_cli.operators.operator import Operator, Survey
from gerk_cli.operators.wrappers import Centred, Scaled
from gerk_cli.solvers import pipeline
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.journal import FIXED
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stopping import Goal
from gerk_cli.wording import count


def centred(
    problem: Problem, driver: Driver
) -> tuple[Problem, Callable[[Array], Array], Callable[[Iterate], Iterate]]:
    A, settings, spec = problem.A, problem.settings, problem.settings.f
    column = A.constant()
    moments = driver.once(f"{FIXED}moments", lambda: _moments(A, column, settings.intercept))
    means, spreads = moments["means"], moments["spreads"]
    varies = spreads > 0
    scale = reciprocal(np.where(varies, spreads, 1.0)) if settings.standardize else np.ones(A.n)

    # All that centring leaves of a constant column is rounding error, so it is switched off.
    changed: Operator = Scaled(A, scale * varies) if settings.standardize or not varies.all() else A
    level = np.zeros(problem.k)
    if settings.intercept:
        changed = Centred(changed, column, means * scale * varies)
        level = levels(A, problem.b, settings.g)
        _note_constants(driver, ~varies & (problem.D > 0))
    changed.surveyed = Survey(**driver.once(f"{FIXED}centred survey", lambda: changed.survey()._asdict()))
    inner = problem.on(
        changed,
        problem.b - level[:, None] * column,
        "the centred columns",
        f=_scaled(spec, scale) if settings.standardize else spec,
        constant=column if settings.intercept else None,
    ).replace(start=None if problem.start is None else problem.start / scale, start_eps=problem.start_eps)
    if settings.intercept and settings.noise_auto and settings.g != "l2":
        # The noise is estimated from b − Ax, in which no offset may be left.
        offsets = driver.once("offset", lambda: fit(inner, driver, inner.goal(False))).parameters["offset"]
        inner, level = inner.replace(b=inner.b - offsets[:, None] * column), level + offsets

    def to_x(c: Array) -> Array:
        return np.clip(c * scale, spec.lower, spec.upper) if spec.bounded else c * scale

    def back(result: Iterate) -> Iterate:
        x = to_x(result.x)
        if not settings.intercept:
            return result.replace(x=x)
        constant = level + result.parameters.get("offset", 0.0)
        fitted = result.fit + constant[:, None] * column
        result = result.replace(x=x, fit=fitted, residual=A.norms(problem.b - fitted), gradient=None)
        return result.having(intercept=constant - x @ means)

    return inner, to_x, back


def fit(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    """Stage 1 for a robust misfit, with the offset as one more unknown. The fit that it returns is without it."""
    whole = with_offset(problem)
    goal = dataclasses.replace(goal, scale=whole.D)
    with contextlib.closing(whole.preconditioning), driver.report.viewing(to_x=lambda x: x[:, :-1]):
        it = without_offset(problem, pipeline.fit_stage(whole, driver, goal))
    if "pinned" in it.parameters:
        it = it.having(pinned=it.parameters["pinned"][:, :-1])
    return it


def with_offset(problem: Problem) -> Problem:
    """The problem with a last unknown for the constant, which no constraint binds."""
    A, spec, column = problem.A, problem.settings.f, problem.settings.constant
    assert column is not None
    if spec.constrained:
        lower, upper, summands = (np.broadcast_to(v, A.n) for v in (spec.lower, spec.upper, spec.summands))
        spec = dataclasses.replace(
            spec, lower=np.r_[lower, -np.inf], upper=np.r_[upper, np.inf], summands=np.r_[summands, 0.0]
        )
    whole = problem.on(
        WithConstant(A, column), problem.b, "A and a constant", False, f=spec, constant=None, tests_rank=False
    )
    start = None if problem.start is None else np.c_[problem.start, np.zeros(problem.k)]
    return whole.replace(start=start, start_eps=problem.start_eps)


def without_offset(problem: Problem, it: Iterate) -> Iterate:
    """From the unknowns of `with_offset(problem)` back to those of the problem."""
    offset = it.x[:, -1]
    fitted = None if it.fit is None else it.fit - offset[:, None] * problem.settings.constant
    return it.replace(x=it.x[:, :-1], fit=fitted, gradient=None).having(offset=offset)


def levels(A: Operator, b: Array, g: str) -> Array:
    """The mean of each b. For a robust misfit it is a middle entry, since the mean of outliers would swamp the rest."""
    column = A.constant()
    if g == "l2":
        return A.comm.sum(multiply(b, column)) / A.comm.dot(column, column)
    used = A.gather(column) > 0
    values = (A.gather(row * reciprocal(column))[used] for row in b)
    return np.array([np.partition(each, len(each) // 2)[len(each) // 2] for each in values])


def _moments(A: Operator, column: Array, centring: bool) -> Record:
    """The mean of each column, and its root mean square about that, which is 0 where it is rounding error."""
    total = A.comm.dot(column, column)
    if not centring:
        return {"means": np.zeros(A.n), "spreads": A.survey().column_norms / total**0.5}
    means = A.adjoint(column[None].astype(A.dtype))[0].conj() / total
    spreads = Centred(A, column, means).survey().column_norms / total**0.5
    return {"means": means, "spreads": np.where(spreads > A.m * EPS * np.abs(means), spreads, 0.0)}


def _scaled(spec: ObjectiveSpec, scale: Array) -> ObjectiveSpec:
    """The constraints on x, for the c with x = scale · c."""
    if spec.bounded:
        spec = dataclasses.replace(spec, lower=spec.lower / scale, upper=spec.upper / scale)
    return spec if spec.total is None else dataclasses.replace(spec, summands=spec.summands * scale)


def _note_constants(driver: Driver, constant: Array) -> None:
    if constant.any():
        driver.report.note(
            f"A has {count(int(constant.sum()), 'constant column')}, the first being column {constant.argmax() + 1:,}. "
            "The intercept stands for such a column, so the data says nothing of its entry of x."
        )
