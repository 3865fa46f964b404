"""From the user's problem to subproblems, and the scale that Huber's ε follows."""

from dataclasses import replace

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


def subproblems(problem: Problem, solved: Problem, driver: Driver) -> list[Subproblem]:
    """One for each right-hand side, yet without α. `solved` has the unknown of the intercept too, if it needs one."""
    spec, n = problem.settings.f, problem.A.n
    penalty = Penalty(spec, 0.0, n)
    subs = [Subproblem(b, _first_misfit(problem, b), penalty, rhs) for rhs, b in enumerate(problem.b)]
    if spec.name != "huber":
        return subs
    start = simplest(solved, subs, driver)
    sizes = solved.A.norms(response(subs)(start.fit))
    settled = (
        parameters.settle_objective(spec, *each) for each in zip(sizes, start.gradient[:, :n], strict=True)
    )
    return [replace(sub, penalty=Penalty(own, 0.0, n)) for sub, own in zip(subs, settled, strict=True)]


def simplest(problem: Problem, subs: list[Subproblem], driver: Driver) -> Iterate:
    """The x of least norm within the constraints, with its fit and gradient."""
    x = np.tile(subs[0].penalty.simplest(problem.zeros()[0]), (problem.k, 1))

    def first() -> Record:
        if problem.settings.g == "l2" and not x.any():
            return {"fit": np.zeros_like(problem.b), "gradient": problem.correlations()}
        return dict(zip(("fit", "gradient"), problem.A.apply(x, response(subs)), strict=True))

    return Iterate(x, **driver.once("first gradient", first))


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
    zeroed = min(int(np.count_nonzero(x)) // (1 + A.paired), int(A.comm.total(len(residual))) // 2)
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
