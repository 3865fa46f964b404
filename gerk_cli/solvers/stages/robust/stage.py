"""Stage 1 for the misfits that resist outliers: Huber's, and least absolute deviations.

    least squares                    if A fits any b
    the compiled interior point      for many right-hand sides on a small A
    interior point on a factor       for least absolute deviations, and for Huber's misfit if it is cheap
    conjugate gradients              otherwise, for as long as they promise to be cheaper than that

An automatic ε is 1.345 times the scale of the residual, from a fit that the outliers cannot have carried away.
"""

import functools
import math

import numpy as np

from gerk_cli.operators.response import moduli
from gerk_cli.solvers import parameters, plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import least_squares
from gerk_cli.solvers.stages.robust import descent, factoring, interior, scales
from gerk_cli.solvers.stopping import Goal

_CHEAP_FLOP = 3 * plan.CHEAP_FLOP


def fit(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    """The result has the parameter "outliers", and for Huber's misfit "eps" and "tau"."""
    if plan.compiles_robust_fits(problem) and not _fits_any_b(problem):
        from gerk_cli.solvers.stages.robust import many_sides

        return many_sides.fit(problem, driver, goal, _general)
    return _general(problem, driver, goal)


def _general(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    stage = _exactly if _fits_any_b(problem) else _iterated
    it = driver.once("robust", lambda: stage(problem, driver, goal))
    if problem.settings.f.constrained:
        it = _finished_within_bounds(problem, driver, goal, it)
    return it.having(outliers=scales.outliers(problem, it))


def _finished_within_bounds(problem: Problem, driver: Driver, goal: Goal, it: Iterate) -> Iterate:
    from gerk_cli.solvers.stages.bounded import stage as bounded

    if problem.settings.g == "huber" and "strayed" in it.parameters and _all_inliers(problem, it):
        # That is least squares, for which an active set gives exact zeros where the interior point only nears them.
        exact = driver.once("inliers", lambda: bounded.fit(problem.replace(start=it.x), driver, goal))
        exact = exact.having(eps=it.parameters["eps"], tau=it.parameters["tau"])
        if _all_inliers(problem, exact) and goal.met(exact, problem.b_norms).all():
            it = exact
    if "pinned" in it.parameters and "unique" not in it.parameters:
        it = bounded.tested_for_uniqueness(problem, driver, it)
    return it


def _all_inliers(problem: Problem, it: Iterate) -> bool:
    beyond = moduli(problem.b - it.fit, problem.A.paired) > it.parameters["eps"][:, None]
    return not problem.A.comm.total(float(beyond.any()))


def _fits_any_b(problem: Problem) -> bool:
    settings = problem.settings
    return not problem.size[0] or (
        not settings.f.constrained and problem.preconditioning.M.rank == problem.size[0]
    )


def _exactly(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    settings = problem.settings
    if settings.f.constrained:
        from gerk_cli.solvers.stages.bounded import stage as bounded

        it = bounded.fit(problem, driver, goal)
    else:
        it = least_squares.fit(problem, driver, goal)
    if settings.g != "huber":
        return it
    typical = scales.typical_sizes(problem)
    eps = np.full(problem.k, settings.eps) if settings.eps else parameters.eps_floor(typical, settings.tol)
    return it.having(eps=eps, tau=scales.taus(problem))


def _iterated(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    A, huber = problem.A, problem.settings.g == "huber"
    analysis = driver.journal.absolute("analysis")

    @functools.cache
    def factors() -> factoring.Factors | None:
        return factoring.planned(problem, driver, analysis)

    def flop() -> float:
        found = factors()
        return found.flop(2 if huber and problem.settings.eps is None else 1) if found else math.inf

    # The analysis of a large sparse A is itself worth many iterations.
    cheap = A.pass_flop <= _CHEAP_FLOP / factoring.LEAST_PASSES and flop() <= _CHEAP_FLOP
    if not cheap and (huber or not factors()):
        it = driver.once("descent", lambda: descent.fit(problem, driver, goal, flop))
        if least_squares.met(problem, goal, it) or not factors():
            return it
    found = factors()
    assert found is not None
    return interior.fit(problem, driver, goal, found)
