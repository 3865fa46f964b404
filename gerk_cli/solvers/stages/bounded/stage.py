"""Stage 1 within bounds and a sum. The problem without them is never solved: on an ill-posed A it is the harder one.

    projected conjugate gradients       if a factor is dear, for as long as they promise to be cheaper
    interior point on a sparse factor   if that is cheaper than the next
    active set on the Gram matrix
    active set on the QR factor         where these leave x in doubt: of few columns, then of all
    projected conjugate gradients       for those that are left where it does not fit

Every result has the parameters "pinned" and "unique", which shrink or spare stage 2.
"""

import contextlib
import functools
import math
from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import Array, norms
from gerk_cli.operators.operator import Survey
from gerk_cli.operators.wrappers import Columns
from gerk_cli.solvers import optimality
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.projected_cg import projected_cg
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import least_squares, rank
from gerk_cli.solvers.stages.bounded import models
from gerk_cli.solvers.stopping import Goal

_USUAL_ITERATIONS = 500
"""Of conjugate gradients and their test for uniqueness. A model that costs no more comes first."""
_FEWEST_ITERATIONS = 100
"""A run that promises to end within these does not look for a sparse factor."""
_UNDERRATED = 4
"""They slow down as bounds keep changing, so a run needs about this many times the iterations that it expects."""
_NEIGHBOURS = 4
"""The columns in a working set for QR, for each that is not pinned."""
_CLEAR = 1e3
"""A multiplier counts as positive when it is this many times the error in the gradient."""


def fit(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    """Least squares. For weights, give it `problem.on(A.weighted(w), w * b, label, False)` with a `start`."""
    first = gram = models.gram_way(problem)
    if not gram or not (gram.cheap or _break_even(problem, gram) <= _USUAL_ITERATIONS):
        it, first = _iterated_while_cheaper(problem, driver, goal, gram)
        if not first or _finished(problem, goal, it):
            return tested_for_uniqueness(problem, driver, it)
    assert first is not None
    it = driver.once("on the normal equations", lambda: first.solve(problem, driver, goal))
    if gram and gram is not first:
        # An interior x that has found no face is a poor start for an active-set method.
        it = _again(problem, driver, goal, it, ~met(problem, goal, it), "on the Gram matrix", gram.solve)
    return _polished(problem, driver, goal, it)


def _polished(problem: Problem, driver: Driver, goal: Goal, it: Iterate) -> Iterate:
    """Takes up what the normal equations have left in doubt."""
    short = ~met(problem, goal, it)
    if not short.any() and it.parameters["unique"].all():
        return it
    # Nearly dependent columns are mostly few, and near the free ones in their multipliers.
    loose = ~it.parameters["pinned"][short].all(axis=0)
    width = _NEIGHBOURS * max(int(loose.sum()), 1)
    if 2 * width <= problem.A.n and (narrow := models.root_way(problem, width)):
        it = _again(problem.replace(start=it.x), driver, goal, it, short, "on working sets", narrow.solve)
        short &= ~(met(problem, goal, it) & it.parameters["unique"])
    if not (root := models.root_way(problem, problem.A.n)):
        # Iterating can finish what too narrow a working set has begun, but not what rounding has ended.
        unfinished = short & (it.optimality > goal.tol)
        return _again(problem.replace(start=it.x), driver, goal, it, unfinished, "iterated on", iterated)
    # The normal equations cannot tell columns that are dependent from those that nearly are.
    doubtful = short | (~it.parameters["unique"] & root.cheap)
    it = _again(problem.replace(start=it.x), driver, goal, it, doubtful, "on the QR factor", root.solve)
    return it.having(ill_posed=short | ~met(problem, goal, it))


def iterated(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    it = tested_for_uniqueness(problem, driver, projected(problem, driver, goal, _start(problem)))
    return it.having(exact=np.zeros(problem.k, bool))


def projected(
    problem: Problem, driver: Driver, goal: Goal, start: Iterate, give_up: float = math.inf
) -> Iterate:
    """Without a factor. The misfit is Huber's if `start` has the parameters "eps" and "tau", of the shape (k,).

    Unless it has the parameter "gave_up", the result is verified, keeps the parameters of `start`, and adds "pinned".
    """
    name, spec = "projected conjugate gradients", problem.settings.f
    driver.report.used(name, "diagonal", "a factor does not fit, or may cost more than it saves")
    method = functools.partial(projected_cg, problem.A, spec)
    it = driver.converge(name, method, problem.b, start, goal, problem.b_norms, give_up=give_up)
    if "gave_up" in it.parameters:
        return it
    return it.having(pinned=pinned(problem, it))


def pinned(problem: Problem, it: Iterate) -> Array:
    """The entries that press on a bound, by the gradient of a verified iterate."""
    measure = np.maximum(it.optimality, optimality.floor(problem.A.n))
    unsure = measure * (problem.b_norms + norms(problem.D * it.x))
    return Feasible(problem.settings.f, problem.D).multipliers(it.x, it.gradient) > _CLEAR * unsure[:, None]


def met(problem: Problem, goal: Goal, it: Iterate) -> Array:
    """Where a better model has nothing to add. None can lower the residual of an optimal x."""
    reached = goal.met(it, problem.b_norms)
    if goal.stop in ("residual", "none"):
        return reached | Goal(problem.settings.tol).met(it, problem.b_norms)
    return reached


def _again(
    problem: Problem,
    driver: Driver,
    goal: Goal,
    it: Iterate,
    where: Array,
    name: str,
    solve: Callable[[Problem, Driver, Goal], Iterate],
) -> Iterate:
    """Solves some of the right-hand sides anew."""
    if not len(rhs := np.flatnonzero(where)):
        return it
    with driver.report.viewing(rhs):
        return it.put(rhs, driver.once(name, lambda: solve(problem.take(rhs), driver, goal)))


def _iterated_while_cheaper(
    problem: Problem, driver: Driver, goal: Goal, way: models.Way | None
) -> tuple[Iterate, models.Way | None]:
    """The iterate, and the cheapest way to go on. A sparse factor is analysed only once it may be needed."""
    it = projected(problem, driver, goal, _start(problem), _FEWEST_ITERATIONS)
    if _finished(problem, goal, it):
        return it, way
    if problem.A.sparse:
        from gerk_cli.solvers.stages.bounded.sparse import on_sparse_factor

        way = min(
            filter(None, [way, on_sparse_factor(problem, driver)]), key=lambda way: way.flop, default=None
        )
    give_up = max(_break_even(problem, way) / _UNDERRATED, _FEWEST_ITERATIONS) if way else math.inf
    return projected(problem, driver, goal, _start(problem), give_up), way


def _break_even(problem: Problem, way: models.Way) -> float:
    return way.flop / models.iteration_flop(problem)


def _finished(problem: Problem, goal: Goal, it: Iterate) -> bool:
    return "gave_up" not in it.parameters and bool(met(problem, goal, it).all())


def _start(problem: Problem) -> Iterate:
    return Iterate(problem.zeros() if problem.start is None else problem.start)


def tested_for_uniqueness(problem: Problem, driver: Driver, it: Iterate) -> Iterate:
    """Adds "unique", which holds if the columns that are not pinned are independent. All of A need not be."""
    settings, chosen = problem.settings, np.flatnonzero(~it.parameters["pinned"].all(axis=0))
    if not len(chosen) or len(chosen) > problem.size[0] or settings.relaxed or not settings.tests_rank:
        return it.having(unique=np.full(problem.k, not len(chosen)))
    A, f = Columns(problem.A, chosen), settings.f.unconstrained().on_columns(chosen)
    part = problem.on(A, 0 * problem.b[:1], "the free columns", False, f=f)

    def test() -> dict[str, bool]:
        A.surveyed = Survey(**driver.once("survey", lambda: A.survey()._asdict()))
        if part.preconditioning.M.rank is not None:
            return {"independent": part.preconditioning.rank == len(chosen)}
        goal = Goal(settings.tol, scale=part.D)
        found = rank.tested(part, driver, goal, Iterate(part.zeros()), least_squares.solve)
        return {"independent": bool(part.D.all() and found.parameters["nullity"][0] == 0)}

    with contextlib.closing(part.preconditioning), driver.report.viewing(np.array([-1])):
        return it.having(unique=np.full(problem.k, driver.once("uniqueness", test)["independent"]))
