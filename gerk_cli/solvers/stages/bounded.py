"""Stage 1 within bounds and a sum. The problem without them is never solved: on an ill-posed A it is the harder one."""

import functools

import numpy as np

from gerk_cli.arrays import norms
from gerk_cli.solvers import optimality
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.projected_cg import projected_cg
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stopping import Goal

_CLEAR = 1e3
"""A multiplier counts as positive when it is this many times the error in the gradient."""


def fit(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    """Least squares. For weights, give it `problem.on(A.weighted(w), w * b, label, False)` with a `start`."""
    return projected(
        problem, driver, goal, Iterate(problem.zeros() if problem.start is None else problem.start)
    )


def projected(problem: Problem, driver: Driver, goal: Goal, start: Iterate) -> Iterate:
    """Without a factor. The misfit is Huber's if `start` has the parameters "eps" and "tau", of the shape (k,).

    The result is verified, keeps the parameters of `start`, and adds "pinned".
    """
    name, spec = "projected conjugate gradients", problem.settings.f
    driver.report.used(name, "diagonal", "no factor fits")
    method = functools.partial(projected_cg, problem.A, spec)
    it = driver.converge(name, method, problem.b, start, goal, problem.b_norms)
    unsure = np.maximum(it.optimality, optimality.floor(problem.A.n)) * (
        problem.b_norms + norms(problem.D * it.x)
    )
    return it.having(
        pinned=Feasible(spec, problem.D).multipliers(it.x, it.gradient) > _CLEAR * unsure[:, None]
    )
