"""Stage 1 within constraints for a large sparse A: an interior-point method, and Newton steps that polish its x."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gerk_cli.preconditioners import sparse_factor
from gerk_cli.solvers import plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.methods.active_set.on_sparse import Factor, SparseFace
from gerk_cli.solvers.methods.interior_point.barrier import Barrier
from gerk_cli.solvers.methods.interior_point.least_squares import interior_point
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.bounded import models
from gerk_cli.solvers.stages.bounded import stage as bounded
from gerk_cli.solvers.stopping import Goal

if TYPE_CHECKING:
    from gerk_cli.preconditioners.sparse.normal import NormalEquations

_FACTORS = 25
"""About as many as a right-hand side takes."""
_FACE_FOUND = Goal(1e-11, "measure", patience=_FACTORS)
"""A multiplier that is still in doubt at this optimality is too small to pin its entry."""


def on_sparse_factor(problem: Problem, driver: Driver) -> models.Way | None:
    A = problem.A
    if not A.sparse or plan.blocks_only(A, problem.settings):
        return None
    # Besides the factor, the method holds b and Ax twice, and its own point and two steps.
    vectors = 8 * (4 * int(A.comm.largest(A.rows)) + 30 * A.n)

    @functools.cache
    def equations() -> "NormalEquations | None":
        found = sparse_factor.normal_equations(A, A.workspace.spare - vectors)
        fits = found and models.may_hold(problem, found.nbytes + found.gram_bytes + vectors)
        return found if fits else None

    def analysed() -> Record:
        found = equations()
        return {"flop": found and _FACTORS * (found.flop + 3 * found.solve_flop)}

    if not (flop := driver.once("analysis", analysed)["flop"]):
        return None
    return models.Way(problem.k * flop, False, functools.partial(_solve, equations, vectors))


def _solve(
    analysis: Callable[[], "NormalEquations | None"],
    vectors: int,
    problem: Problem,
    driver: Driver,
    goal: Goal,
) -> Iterate:
    with driver.uncounted():
        equations = analysis()
    if equations is None:
        # A resumed run may have less memory than the one that chose this way.
        return bounded.iterated(problem, driver, goal)

    def step(it: Iterate) -> Iterate:
        rhs = np.flatnonzero(it.parameters["waiting"])[:1]
        with driver.report.viewing(rhs):
            found = _one(factor, problem.take(rhs), driver, goal)
        return it.put(rhs, found.having(waiting=np.zeros(1, bool)))

    first = Iterate(problem.zeros()).having(waiting=np.ones(problem.k, bool))
    with problem.A.workspace.borrow("a sparse factor", equations.nbytes + equations.gram_bytes + vectors):
        with driver.uncounted():
            factor = equations.shifted()
        return driver.repeat("each", first, step, lambda it: not it.parameters["waiting"].any())


def _one(factor: Factor, problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    barrier, why = (
        Barrier(problem.settings.f, problem.D),
        "projected conjugate gradients made too little progress",
    )
    it = Iterate(barrier.region.nearest(problem.zeros()))
    if problem.settings.f.bounded:
        driver.report.used("interior point", "sparse factor", why)
        method = functools.partial(interior_point, problem.A, factor, barrier)
        it = driver.converge("interior point", method, problem.b, it, _FACE_FOUND, problem.b_norms)
    driver.report.used("active set", "sparse factor", why)
    model = SparseFace(problem.A, barrier.region, 1, problem.row_spread, factor, problem.settings.seed)
    return models.converge(problem.replace(start=it.x), driver, goal, model, problem.b_norms)
