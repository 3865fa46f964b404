"""Stage 1 for least squares, and the loop in which any method gets a better preconditioner when that pays."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from gerk_cli.preconditioners import sampled
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Method
from gerk_cli.solvers.methods.lsqr import lsqr
from gerk_cli.solvers.methods.refinement import refinement
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import rank
from gerk_cli.solvers.stopping import Goal

_PATIENCE_WITH_FACTOR = 20
_ENOUGH = 1e-2
"""Of the tolerance. A goal beyond this is a margin, which is not worth a more costly method."""


def fit(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    """Without a factor, the test for a null space shares the passes."""
    start = _start(problem, driver)
    if not driver.once("plan", lambda: {"test": rank.test_wanted(problem)})["test"]:
        return solve(problem, driver, goal, start)
    return rank.tested(problem, driver, goal, start, solve)


def solve(problem: Problem, driver: Driver, goal: Goal, start: Iterate) -> Iterate:
    A, P, b = problem.A, problem.preconditioning, problem.b
    while True:
        M, it = P.M, start
        if not M.augmented:
            it = attempt(problem, driver, "LSQR", functools.partial(lsqr, A, M), start, goal)
        if M.augmented or (
            M.rank is not None and "gave_up" not in it.parameters and not met(problem, goal, it)
        ):
            driver.report.used("iterative refinement", M.name, P.why)
            method = functools.partial(refinement, A, M)
            it = driver.converge("refinement", method, b, it, goal, problem.b_norms, M.name)
        if met(problem, goal, it) or not P.improve():
            return it


def preconditioned(
    problem: Problem,
    driver: Driver,
    name: str,
    method: Callable[[Preconditioner], Method],
    start: Iterate,
    goal: Goal,
) -> Iterate:
    """Runs a method on A to the goal, with ever better preconditioners as long as it falls short."""
    while True:
        it = attempt(problem, driver, name, method(problem.preconditioning.M), start, goal)
        if met(problem, goal, it) or not problem.preconditioning.improve():
            return it


def attempt(
    problem: Problem, driver: Driver, name: str, method: Method, start: Iterate, goal: Goal
) -> Iterate:
    """With the present preconditioner, for as long as the next one would not save time."""
    P = problem.preconditioning
    driver.report.used(name, P.M.name, P.why)
    if P.M.rank is not None and name == "LSQR":
        goal = dataclasses.replace(goal, patience=_PATIENCE_WITH_FACTOR)
    give_up = P.break_even / problem.k**0.5
    if P.M.rank is not None:
        give_up = max(give_up, _PATIENCE_WITH_FACTOR)
    return driver.converge(name, method, problem.b, start, goal, problem.b_norms, P.M.name, give_up)


def met(problem: Problem, goal: Goal, it: Iterate) -> bool:
    """Whether a better preconditioner has nothing to add. None can lower the residual of an optimal x."""
    if "gave_up" in it.parameters:
        return False
    tol = problem.settings.tol
    enough = Goal(tol if goal.stop in ("residual", "none") else _ENOUGH * tol)
    return bool(np.all(goal.met(it, problem.b_norms) | enough.met(it, problem.b_norms)))


def _start(problem: Problem, driver: Driver) -> Iterate:
    if problem.start is not None:
        return Iterate(problem.start)
    if (M := problem.preconditioning.M).approximate:
        A, b, seed = problem.A, problem.b, problem.settings.seed
        return driver.once("sample", lambda: Iterate(sampled.solution(A, M, b, seed)))
    if problem.first is None or problem.first[0] is not problem.b:
        return Iterate(problem.zeros())
    return Iterate(problem.zeros(), fit=np.zeros_like(problem.b), gradient=problem.first[1])
