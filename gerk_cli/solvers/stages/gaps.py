"""Right-hand sides with gaps or weights of their own. Those without any row are set aside for the plan."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.solvers import plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.problem import Problem


def solve(problem: Problem, driver: Driver) -> Iterate:
    """Where no row is left, x is NaN and the parameter "empty" is set."""
    assert problem.weights is not None
    used = problem.weights if problem.A.weights is None else problem.weights * problem.A.weights
    empty = problem.A.comm.sum(used.any(axis=1).astype(float)) == 0
    if not empty.any():
        return _planned(problem, driver)
    driver.report.note("No row is left for {count}, so x is NaN there.", empty)
    unknown, rhs = np.full(problem.k, np.nan), np.flatnonzero(~empty)
    result = Iterate(np.full_like(driver.report.x, np.nan), unknown, unknown, unknown)
    if len(rhs):
        with driver.report.viewing(rhs):
            result = result.put(rhs, _planned(problem.take(rhs), driver).replace(fit=None, gradient=None))
    return result.having(empty=empty)


def _planned(problem: Problem, driver: Driver) -> Iterate:
    stage = plan.first(plan.OWN_WEIGHTS, problem)
    assert stage is not None
    return stage(problem, driver)


def note_undetermined(problem: Problem, driver: Driver, where: Array | bool) -> None:
    """For the right-hand sides whose remaining rows have a rank below n."""
    choice = "has the least norm" if problem.settings.f.name == "l2" else "is the simplest by --f"
    driver.report.note(f"The remaining rows do not determine x for {{count}}. There it {choice}.", where)
