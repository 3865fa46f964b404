"""Bounds and a sum for a small A and many right-hand sides, each of which may have gaps or weights of its own.

A core takes a chunk of them through the whole active-set method, while their vectors are in its cache.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from gerk_cli.arrays import Array, ratios, reciprocal
from gerk_cli.operators.dense import Dense
from gerk_cli.preconditioners import cholesky
from gerk_cli.solvers import plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.active_set.method import Model, active_set
from gerk_cli.solvers.methods.active_set.on_gram import Gram, WeightedGrams, scaled_gram
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.many import chunks, groups
from gerk_cli.solvers.stopping import Goal

_MOST_STEPS = 3
"""An x that the Gram matrix can hold needs one, or a second for its last digits."""
_GROUP_FLOP = 5e8
"""What the pipeline spends on a group of equal weights, beside arithmetic."""


def on_gram(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    driver.report.used("active set", cholesky.NAME, "x has bounds or a sum")
    with _in_memory(problem) as (A, region):
        model = Gram(A, region, 0, problem.row_spread, scaled_gram(A, region))
        sizes = problem.b_norms
        return _in_chunks(problem, driver, lambda rhs: _converged(problem, goal, model, rhs, sizes[rhs]))


def with_weights(problem: Problem, driver: Driver) -> Iterate:
    """The whole run. An x that is not unique, or that the Gram matrix cannot hold, is left to `groups`."""
    each = problem.A.m * problem.A.n**2
    if len(groups.of_equal_weights(problem)) * (_GROUP_FLOP + each) < problem.k * each:
        return groups.solve(problem, driver)
    it = driver.once("own weights", lambda: _weighted(problem, driver))
    rhs = np.flatnonzero(~(problem.goal().met(it, problem.b_norms) & it.parameters["unique"]))
    if not len(rhs):
        return it
    with driver.report.viewing(rhs):
        return it.put(rhs, groups.solve(problem.take(rhs), driver))


def _weighted(problem: Problem, driver: Driver) -> Iterate:
    name = f"{cholesky.NAME} for each right-hand side"
    driver.report.used("active set", name, "the weights differ, and A is small")
    goal, weights, b_norms = problem.goal(), problem.weights, problem.b_norms
    assert weights is not None

    def work(rhs: Array | slice) -> Iterate:
        unit, squares, column_norms = _normalised(weights[rhs], A.matrix, region.column_norms)
        # Weights may make any row heavy, so a dependence among the columns is never believed.
        model = WeightedGrams(A, region, 0, math.inf, squares, column_norms)
        it = _converged(problem, goal, model, rhs, b_norms[rhs] * unit)
        return it.replace(residual=it.residual * reciprocal(unit), fit=None, gradient=None)

    with _in_memory(problem) as (A, region):
        return _in_chunks(problem, driver, work)


@contextlib.contextmanager
def _in_memory(problem: Problem) -> Iterator[tuple[Dense, Feasible]]:
    A = problem.A
    with A.workspace.borrow("a dense copy of A", plan.dense_bytes(problem)):
        yield Dense(A.toarray(), A.workspace), Feasible(problem.settings.f, problem.D)


def _in_chunks(problem: Problem, driver: Driver, work: Callable[[Array | slice], Iterate]) -> Iterate:
    it = chunks.solve(problem, work, problem.A.m + problem.A.n)
    driver.report.show(np.arange(problem.k), it, ratios(it.residual, problem.b_norms))
    return it.having(exact=np.ones(problem.k, bool))


def _converged(problem: Problem, goal: Goal, model: Model, rhs: Array | slice, sizes: Array) -> Iterate:
    given = None if problem.start is None else problem.start[rhs]
    start = Iterate(model.region.start(given, len(sizes)), rhs=np.arange(len(sizes)))
    iterates = active_set(model, sizes, given is not None, problem.b[rhs], start)
    for it in itertools.islice(iterates, _MOST_STEPS):
        if np.all(goal.met(it, sizes) | it.exhausted | np.isinf(it.error)):
            break
    return it.replace(recurrences={})


def _normalised(weights: Array, matrix: Array, D: Array) -> tuple[Array, Array, Array]:
    """A factor for each row of weights with which no column outgrows D, their squares then, and the column norms."""
    unit = reciprocal(weights.max(axis=1))
    squares = np.square(weights * unit[:, None])
    column_norms = np.sqrt(squares @ matrix**2)
    growth = reciprocal((column_norms * reciprocal(D)).max(axis=1))[:, None]
    squares *= growth**2
    return unit * growth[:, 0], squares, column_norms * growth
