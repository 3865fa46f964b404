"""Right-hand sides with gaps or weights of their own. Those without any row are set aside for the plan."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers import plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.problem import Problem


def solve(problem: Problem, driver: Driver) -> Iterate:
    """Where no row is left, x is NaN."""
    assert problem.weights is not None
    empty = without_rows(problem.A, problem.weights)
    if not empty.any():
        return _planned(problem, driver)
    unknown, rhs = np.full(problem.k, np.nan), np.flatnonzero(~empty)
    result = Iterate(np.full_like(driver.report.x, np.nan), unknown, unknown, unknown)
    if len(rhs):
        with driver.report.viewing(rhs):
            result = result.put(rhs, _planned(problem.take(rhs), driver).replace(fit=None, gradient=None))
    return result


def without_rows(A: Operator, weights: Array) -> Array:
    return A.comm.sum(weights @ (A.constant() > 0)) == 0


def _planned(problem: Problem, driver: Driver) -> Iterate:
    stage = plan.first(plan.OWN_WEIGHTS, problem)
    assert stage is not None
    return stage(problem, driver)


def note_undetermined(problem: Problem, driver: Driver, where: Array | bool) -> None:
    """For the right-hand sides whose remaining rows have a rank below n."""
    choice = "has the least norm" if problem.settings.f.name == "l2" else "is the simplest by --f"
    driver.report.note(f"The remaining rows do not determine x for {{count}}. There it {choice}.", where)
