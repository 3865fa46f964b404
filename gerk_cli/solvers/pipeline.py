"""A run of the default method, from top to bottom: plan, fit, select, refit. `solver.py` then judges the result."""

import contextlib
import dataclasses

import numpy as np

from gerk_cli.solvers import notes, plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import rank, refit, standard_errors
from gerk_cli.solvers.stages.many import gaps
from gerk_cli.solvers.stages.selection import few_columns, simplest
from gerk_cli.solvers.stopping import FIT_MARGIN, Goal


def solve(problem: Problem, driver: Driver) -> Iterate:
    """The result in the user's unknowns. Its residual, optimality and error are verified against A."""
    if problem.settings.std_errors:
        return standard_errors.solve(problem, driver, solve)
    if problem.weights is not None:
        return gaps.solve(problem, driver)
    with contextlib.ExitStack() as stack:
        backs = []
        for change in plan.CHANGES:
            if change.applies(problem, problem.settings):
                problem, to_x, back = change(problem, driver)
                stack.enter_context(driver.report.viewing(to_x=to_x))
                backs.append(back)
        result = (plan.first(plan.PROBLEMS, problem) or two_stages)(problem, driver)
    for back in reversed(backs):
        result = back(result)
    return result


def two_stages(problem: Problem, driver: Driver) -> Iterate:
    result = few_columns.solve(problem, driver) if plan.seeks_few_columns(problem) else None
    if result is None:
        fitted = fit(problem, driver)
        result = select(problem, driver, fitted)
        notes.of_two_stages(problem, driver, fitted, result)
    if problem.settings.refit:
        result = refit.solve(problem, driver, result, fit_stage)
    return result


def fit(problem: Problem, driver: Driver) -> Iterate:
    """Stage 1: an x whose Ax is the best fit ŷ. Its parameter "settled" marks where no other x can be simpler."""
    settings = problem.settings
    goal = problem.goal(
        final=not (settings.relaxed or settings.refit or settings.f.constrained) and rank.full(problem)
    )
    if settings.relaxed:
        # Only ŷ matters then, and x may be as ill-determined as it likes.
        goal = dataclasses.replace(goal, tol=FIT_MARGIN * settings.tol, stop="measure")
    elif settings.f.name != "l2" and not rank.full(problem):
        goal = dataclasses.replace(goal, tol=FIT_MARGIN * settings.tol, stop="optimality")
    fitted = driver.once("fit", lambda: rank.settled(problem, driver, fit_stage(problem, driver, goal)))
    # An active-set method ends at the optimum whatever the tolerance.
    if (
        goal.tol == settings.tol
        and not (fitted.parameters["settled"] | fitted.parameters.get("exact", False)).all()
    ):
        closer, known = (
            dataclasses.replace(goal, tol=FIT_MARGIN * settings.tol, stop="optimality"),
            fitted.parameters,
        )
        again = problem.replace(start=fitted.x)
        fitted = driver.once(
            "closer fit", lambda: rank.settled(problem, driver, fit_stage(again, driver, closer), known)
        )
    return fitted


def fit_stage(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    stage = plan.first(plan.FITS, problem)
    assert stage is not None
    return stage(problem, driver, goal)


def select(problem: Problem, driver: Driver, fitted: Iterate) -> Iterate:
    """Stage 2: the simplest x that gives ŷ."""
    fitted = driver.once("parameters", lambda: simplest.with_parameters(problem, fitted))
    rhs = np.flatnonzero(~fitted.parameters["settled"])
    if not len(rhs):
        return fitted
    with driver.report.viewing(rhs, stage=2):
        part = fitted if len(rhs) == problem.k else fitted.take(rhs)
        stage = plan.first(plan.SELECTIONS, problem)
        assert stage is not None
        return fitted.put(rhs, driver.once("select", lambda: stage(problem.take(rhs), driver, part)))
