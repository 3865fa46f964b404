"""A round of the path where working sets are too large: all folds take gradient steps together, for one α."""

import dataclasses
import functools

import numpy as np

from gerk_cli.arrays import Array, norm, ratio
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.proximal_gradient import proximal_gradient, step_bytes
from gerk_cli.solvers.penalised.folded import Fits, Folded, Point, Round
from gerk_cli.solvers.penalised.subproblem import Subproblem, column_scales, proximal_step
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stopping import Goal

_SHARE_OF_PULL = 3e-3
"""The steps end when the optimality is this share of what the penalty alone would make it."""
_FIRST_TOLERANCE = 1e-4
"""While x is zero, which the penalty does not pull at."""
_MOST_STEPS = 2000
"""For one α. Smaller ones would take longer still, so the path ends there."""


def next_round(folded: Folded, driver: Driver, alpha: float, fits: Fits, chosen: Array) -> Round | None:
    """None if it takes too long."""
    subs = [folded.at(fold, alpha, eps) for fold, eps in enumerate(fits.next_eps)]
    tolerances = np.array([_tolerance(folded.problem.A, sub, x) for sub, x in zip(subs, fits.x, strict=True)])
    judged = it = _descended(folded.problem, driver, "penalised", subs, fits.x, tolerances)
    if "gave_up" in it.parameters:
        return None
    last = Fits(it.x, fits.next_eps, _next_eps(folded, subs, it), fits.refit_eps)
    if folded.refit:
        subs = [_on_support(folded.at(fold, 0.0, eps), it.x[fold]) for fold, eps in enumerate(fits.refit_eps)]
        judged = _descended(folded.problem, driver, "refit", subs, it.x, tolerances)
        if "gave_up" in judged.parameters:
            return None
        last = last._replace(refit_eps=_next_eps(folded, subs, judged))
    folds, residuals = folded.folds, folded.b - judged.fit
    errors = folds.errors(residuals[folds.labels, np.arange(len(folded.b))], folded.robust)
    training = float(folds.mean(folds.errors(residuals[-1], folded.robust)))
    nnz = int(np.count_nonzero(it.x[-1, : folded.n]))
    return Round([Point(errors, training, judged.residual[-1], nnz, last.eps[-1])], [it.x[-1]], last, chosen)


def _on_support(sub: Subproblem, x: Array) -> Subproblem:
    return dataclasses.replace(sub, penalty=sub.penalty.on_support(x))


def _next_eps(folded: Folded, subs: list[Subproblem], it: Iterate) -> Array:
    return np.array([folded.next_eps(*each) for each in zip(subs, it.fit, it.x, strict=True)])


def _tolerance(A: Operator, sub: Subproblem, x: Array) -> float:
    D = column_scales(A)
    size = A.comm.norm(sub.misfit.influence(sub.b)) + norm(D * x)
    pull = proximal_step(sub.penalty, x, np.zeros_like(x), D)[1]
    return _SHARE_OF_PULL * ratio(pull, size) or _FIRST_TOLERANCE


def _descended(
    problem: Problem, driver: Driver, name: str, subs: list[Subproblem], x: Array, tolerances: Array
) -> Iterate:
    A, count = problem.A, len(subs)
    driver.report.used("proximal gradient steps", "diagonal", "too many columns of A matter")
    b, start = np.repeat(problem.b, count, axis=0), Iterate(x).having(curvature=np.ones(count))
    method, goal = functools.partial(proximal_gradient, A, subs), Goal(tolerances, "measure")
    # The vectors of the fit with all rows are those that every run claims.
    with (
        A.workspace.borrow("the steps of the folds", (count - 1) * step_bytes(A, b.itemsize)),
        driver.report.viewing(np.r_[np.full(count - 1, -1), 0], tentative=True),
    ):
        return driver.converge(name, method, b, start, goal, A.norms(b), give_up=_MOST_STEPS)
