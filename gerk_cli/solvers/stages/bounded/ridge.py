"""Stage 2 for `--damp d` and `--f l2` within constraints: least squares for [A; dI] x ≈ [ŷ; 0] within the same ones."""

import contextlib

import numpy as np

from gerk_cli.arrays import ratios
from gerk_cli.operators.wrappers import Damped
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.bounded import stage as bounded


def solve(problem: Problem, driver: Driver, fitted: Iterate) -> Iterate:
    A = problem.A
    damped = Damped(A, np.full(A.n, problem.settings.damp))
    stacked = problem.on(damped, damped.padded(fitted.fit), "[A; dI]", False, damp=0.0, tests_rank=False)
    with contextlib.closing(stacked.preconditioning), driver.report.viewing(has_residual=False):
        it = bounded.fit(stacked.replace(start=fitted.x), driver, stacked.goal(final=False))
    fit = it.fit[:, : A.rows]
    result = Iterate(
        it.x, np.maximum(it.optimality, fitted.optimality), it.error, A.norms(problem.b - fit), fit
    )
    driver.report.show(np.arange(problem.k), result, ratios(result.residual, problem.b_norms))
    return result
