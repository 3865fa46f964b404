"""Bounds and a sum for a small A, where each right-hand side has gaps or weights of its own."""

import math

import numpy as np

from gerk_cli.arrays import Array, reciprocal
from gerk_cli.operators.dense import Dense
from gerk_cli.preconditioners import cholesky
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods import active_set_gram
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import bounded, bounded_models, groups

_COPIES_OF_A, _COPIES_OF_B = 3, 5


def solve(problem: Problem, driver: Driver) -> Iterate:
    """An x that is not unique, or that the Gram matrix cannot hold, is left to `groups`."""
    A = problem.A
    each = 8 * A.n * (A.m + A.n) + active_set_gram.scratch_bytes(A.m, A.n)
    nbytes = 8 * A.m * (_COPIES_OF_A * A.n + _COPIES_OF_B * problem.k)
    nbytes += int(A.comm.largest(A.workspace.threads)) * each
    if not bounded_models.may_hold(problem, nbytes):
        return groups.solve(problem, driver)
    with A.workspace.borrow("a Gram matrix for each right-hand side", nbytes):
        it = driver.once("weighted Gram matrices", lambda: _together(problem, driver))
    if not len(rhs := np.flatnonzero(~it.parameters["done"])):
        return it
    with driver.report.viewing(rhs):
        return it.put(rhs, groups.solve(problem.take(rhs), driver))


def _together(problem: Problem, driver: Driver) -> Iterate:
    assert problem.weights is not None
    A = Dense(driver.once("A", lambda: {"A": problem.A.toarray()})["A"], problem.A.workspace)
    b, weights = problem.A.gather(problem.b), problem.A.gather(problem.weights)
    unit, squares, column_norms = _normalised(weights, A.matrix, problem.D)
    region = Feasible(problem.settings.f, problem.D)
    # Weights may make any row heavy, so a dependence among the columns is never believed.
    model = active_set_gram.WeightedGrams(A, region, A.workspace.threads, math.inf, squares, column_norms)
    sizes, goal = problem.b_norms * unit, problem.goal()
    driver.report.used(
        "active set", f"{cholesky.NAME} for each right-hand side", "the weights differ, and A is small"
    )
    it = bounded_models.converge(problem.replace(b=b), driver, goal, model, sizes)
    it = it.replace(residual=it.residual * reciprocal(unit), fit=None, gradient=None)
    return it.having(done=bounded.met(problem, goal, it) & it.parameters["unique"])


def _normalised(weights: Array, matrix: Array, D: Array) -> tuple[Array, Array, Array]:
    """A factor for each row of weights with which no column outgrows D, their squares then, and the column norms."""
    unit = reciprocal(weights.max(axis=1))
    squares = np.square(weights * unit[:, None])
    column_norms = np.sqrt(squares @ matrix**2)
    growth = reciprocal((column_norms * reciprocal(D)).max(axis=1))[:, None]
    squares *= growth**2
    return unit * growth[:, 0], squares, column_norms * growth
