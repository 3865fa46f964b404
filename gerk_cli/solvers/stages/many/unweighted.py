"""Stage 1 for least squares on a small A and many right-hand sides: three matrix products."""

import numpy as np

from gerk_cli.arrays import ratios
from gerk_cli.preconditioners.dense_factor import DenseFactor
from gerk_cli.solvers import plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods import seminormal
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import least_squares
from gerk_cli.solvers.stages.many import chunks
from gerk_cli.solvers.stopping import Goal


def fit(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    """Unless all meet the goal, as they may not with heavy rows or a large condition, the general stage takes over."""
    A, P = problem.A, problem.preconditioning
    M = P.M
    if not isinstance(M, DenseFactor) or not M.rank:
        return least_squares.fit(problem, driver, goal)

    def direct() -> Iterate:
        with A.workspace.borrow("a dense copy of A", plan.dense_bytes(problem)):
            matrix, T = A.toarray(), M.inverse_root()
            Q = matrix @ T.T
            it = chunks.solve(
                problem,
                lambda rhs: chunks.refined(
                    seminormal.iterates(matrix, T, Q, problem.D, problem.b[rhs]), goal.tol
                ),
                2 * (A.m + A.n),
            )
        met = goal.met(it, problem.b_norms)
        driver.report.used("corrected seminormal equations", M.name, P.why)
        residual = ratios(it.residual, problem.b_norms)
        driver.report.show(np.arange(problem.k), it, residual, solved=met & goal.final)
        return it

    it = driver.once("seminormal equations", direct)
    return it if goal.met(it, problem.b_norms).all() else least_squares.fit(problem, driver, goal)
