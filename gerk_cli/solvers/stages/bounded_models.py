"""The models on which the active-set method can run: what each costs, whether it fits, and a solve on it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gerk_cli.operators import gram
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.wrappers import Columns
from gerk_cli.preconditioners import cholesky, qr
from gerk_cli.solvers import plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods import active_set_gram, active_set_root
from gerk_cli.solvers.methods.active_set import Model, active_set, powers_of_two
from gerk_cli.solvers.methods.active_set_gram import Gram, WorkingSet
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stopping import Goal

_UPDATE_FLOP, _ROTATION_FLOP = 2, 30
"""What the kernels spend on a right-hand side, for each entry of their matrix and each entry that can be free."""
_ROUNDS = 10
"""About as many working sets as a solve takes."""
_NARROWEST = 64
"""A smaller working set gains too little from a pass."""
_VECTOR_FLOP = 3000
"""What projected conjugate gradients spend on each entry of b and x."""
_WORTH_CERTAINTY = 10
"""In multiples of what is cheap, the cost up to which QR checks the dependence that a Gram matrix has found."""


class Way(NamedTuple):
    flop: float
    cheap: bool
    solve: Callable[[Problem, Driver, Goal], Iterate]


def iteration_flop(problem: Problem) -> float:
    """Of projected conjugate gradients on the whole block."""
    A = problem.A
    return plan.iteration_flop(A) + (problem.k - 1) * (A.pass_flop / 8 + _VECTOR_FLOP * (A.m + A.n))


def on_gram(problem: Problem) -> Way | None:
    """All of the Gram matrix, or that of working sets if these are cheaper or it does not fit."""
    A, k, spare = problem.A, problem.k, _spare(problem.A)
    if plan.blocks_only(A, problem.settings):
        return None

    def nbytes(width: int, threads: int) -> int:
        part = Columns(A, np.arange(width))
        return gram.gram_bytes(part) + threads * active_set_gram.scratch_bytes(A.m, width)

    def flop(width: int) -> float:
        once = gram.gram_flop(A) * (width / A.n) ** 2 + k * _UPDATE_FLOP * min(A.m, width) ** 2 * width
        return once if width == A.n else _ROUNDS * (once + 2 * plan.iteration_flop(A))

    width = min(A.n, max(2 * k * A.m, _NARROWEST), key=lambda width: flop(min(width, A.n)))
    while nbytes(width, 1) > spare:
        if (width := width * 3 // 4) < _NARROWEST:
            return None
    threads = _threads(problem, functools.partial(nbytes, width))
    solve = functools.partial(_on_gram, width, threads, nbytes(width, threads))
    return Way(flop(width), flop(width) <= plan.cheap_flop(A), solve)


def on_root(problem: Problem) -> Way | None:
    A = problem.A

    def nbytes(threads: int) -> int:
        scratch = threads * active_set_root.scratch_bytes(A.m, A.n)
        return active_set_root.reduction_bytes(A, problem.k) + scratch

    if plan.blocks_only(A, problem.settings) or nbytes(1) > _spare(A):
        return None
    short, threads = min(A.m, A.n), _threads(problem, nbytes)
    flop = qr.candidate(A, 0).flop + _ROTATION_FLOP * short**2 * A.n
    solve = functools.partial(_on_root, threads, nbytes(threads))
    return Way(flop, flop <= _WORTH_CERTAINTY * plan.cheap_flop(A), solve)


def converge(problem: Problem, driver: Driver, goal: Goal, model: Model) -> Iterate:
    """From the problem's start, or else from a corner."""
    A, region, warm = problem.A, model.region, problem.start is not None
    x = np.tile(region.corner(), (problem.k, 1)) if problem.start is None else region.nearest(problem.start)
    method = functools.partial(active_set, A, model, problem.b_norms, warm)
    return driver.converge("active set", method, problem.b, Iterate(x), goal, problem.b_norms)


def _on_gram(width: int, threads: int, nbytes: int, problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    A, region = problem.A, Feasible(problem.settings.f, problem.D)
    with A.workspace.borrow("the Gram matrix", nbytes):
        if width < A.n:
            driver.report.used("active set", f"{cholesky.NAME} of a working set", "A has many columns")
            return converge(problem, driver, goal, WorkingSet(A, region, width, threads, problem.row_spread))
        driver.report.used("active set", cholesky.NAME, "x has bounds or a sum")
        made = driver.once(
            "Gram matrix", lambda: {"G": active_set_gram.scaled_gram(A, powers_of_two(region.D))}
        )
        return converge(problem, driver, goal, Gram(A, region, made["G"], threads, problem.row_spread))


def _on_root(threads: int, nbytes: int, problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    A, region = problem.A, Feasible(problem.settings.f, problem.D)
    driver.report.used("active set", qr.NAME, "the Gram matrix left x in doubt")
    with A.workspace.borrow("the QR factor", nbytes):
        made = driver.once("QR factor", lambda: active_set_root.reduced(A, problem.b, region))
        return converge(problem, driver, goal, active_set_root.Root(A, region, made, threads))


def _spare(A: Operator) -> int:
    return int(-A.comm.largest(-A.workspace.spare))


def _threads(problem: Problem, nbytes: Callable[[int], int]) -> int:
    """As many as have a right-hand side, and room for their scratch. No result depends on their number."""
    workspace = problem.A.workspace
    threads = min(workspace.threads, problem.k)
    while threads > 1 and nbytes(threads) > workspace.spare:
        threads -= 1
    return threads
