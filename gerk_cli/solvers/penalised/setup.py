"""From the user's problem to subproblems, and the scale that Huber's ε follows."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.functions import Misfit
from gerk_cli.functions.penalty import Penalty
from gerk_cli.operators.response import joined
from gerk_cli.solvers import parameters, plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.penalised.subproblem import Subproblem, response
from gerk_cli.solvers.problem import Problem

_NEWTON_ITERATIONS = 50
"""A working set is affordable while the cube of its size costs no more than so many passes."""
_NUCLEAR_SHARE = 0.25
"""Of that size, for the nuclear norm: every entry moves, and gradient steps do well."""


def subproblems(problem: Problem, solved: Problem, driver: Driver) -> tuple[list[Subproblem], Iterate]:
    """One for each right-hand side, yet without α, and the simplest x with its gradient.

    `solved` is the problem with the unknown of the intercept, if it needs one.
    """
    A, settings, spec = solved.A, problem.settings, problem.settings.f
    penalty = Penalty(spec, 0.0, problem.A.n)
    subs = [Subproblem(b, _first_misfit(problem, b), penalty, rhs) for rhs, b in enumerate(problem.b)]
    x = np.tile(penalty.simplest(solved.zeros()[0]), (problem.k, 1))

    def first() -> Record:
        if settings.g == "l2" and not x.any():
            return {"fit": np.zeros_like(solved.b), "gradient": solved.correlations()}
        return dict(zip(("fit", "gradient"), A.apply(x, response(subs)), strict=True))

    start = Iterate(x, **driver.once("first gradient", first))
    if spec.name == "huber":
        sizes, backs = A.norms(response(subs)(start.fit)), start.gradient[:, : penalty.n]
        settled = (parameters.settle_objective(spec, *each) for each in zip(sizes, backs, strict=True))
        subs = [
            Subproblem(sub.b, sub.misfit, Penalty(own, 0.0, penalty.n), sub.rhs)
            for sub, own in zip(subs, settled, strict=True)
        ]
    return subs, start


def _first_misfit(problem: Problem, b: Array) -> Misfit:
    A = problem.A
    first = parameters.first_misfit(A.comm, joined(b, A.paired), problem.settings)
    return Misfit(first.eps, first.tau, A.paired)


def chooses_eps(problem: Problem) -> bool:
    return problem.settings.g == "huber" and problem.settings.eps is None


def eps_for(problem: Problem, sub: Subproblem, fit: Array, x: Array) -> float:
    """The ε that suits the training residuals of x, leaving out as many of the smallest as x can have zeroed."""
    A = problem.A
    counted = joined((problem.used_rows | (sub.b != 0)).astype(float), A.paired) != 0
    if sub.training is not None:
        counted &= sub.training[:: 1 + A.paired]
    residual = joined(sub.b - fit, A.paired)[counted]
    zeroed = min(np.count_nonzero(x) // (1 + A.paired), int(A.comm.total(len(residual))) // 2)
    floor = parameters.eps_floor(parameters.typical_size(A.comm, sub.b), problem.settings.tol)
    return max(parameters.HUBER_TUNING * parameters.robust_scale(A.comm, residual, zeroed), floor)


def widest(problem: Problem) -> float:
    """The size up to which Newton's method on a working set is likely to beat gradient steps on all of A."""
    size = (_NEWTON_ITERATIONS * plan.iteration_flop(problem.A)) ** (1 / 3)
    size /= problem.b.itemsize // 8
    return size * _NUCLEAR_SHARE if problem.settings.f.name == "nuclear" else size


def newton_in_passes(problem: Problem) -> float:
    """What Newton's method on all columns costs, in gradient steps."""
    return _NEWTON_ITERATIONS**2 * (problem.A.n / widest(problem)) ** 3
