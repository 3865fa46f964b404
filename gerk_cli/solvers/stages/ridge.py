"""`--damp d` for least squares and `--f l2`: least squares on [A; dI], which needs no stage 1."""

import numpy as np

from gerk_cli.operators.wrappers import Damped
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import least_squares


def solve(problem: Problem, driver: Driver) -> Iterate:
    A, settings = problem.A, problem.settings
    damped = Damped(A, np.full(A.n, settings.damp))
    stacked = problem.on(damped, damped.padded(problem.b), "[A; dI]", damp=0.0, tests_rank=False)
    start = Iterate(problem.zeros() if problem.start is None else problem.start)
    with driver.report.viewing(has_residual=False):
        it = driver.once("ridge", lambda: least_squares.solve(stacked, driver, stacked.goal(), start))
    fit = it.fit[:, : A.rows]
    return it.replace(fit=fit, residual=A.norms(problem.b - fit))
