"""The models on which the active-set method can run: what each costs, whether it fits, and a solve on it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators import gram
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.wrappers import Columns
from gerk_cli.preconditioners import cholesky, qr
from gerk_cli.solvers import plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.active_set import on_gram, on_root
from gerk_cli.solvers.methods.active_set.method import Model, active_set
from gerk_cli.solvers.methods.active_set.on_gram import Gram
from gerk_cli.solvers.methods.active_set.on_working_set import WorkingGram, WorkingRoot
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.report import MOST_LOGGED
from gerk_cli.solvers.stages.bounded import small_systems
from gerk_cli.solvers.stopping import TRUSTED, Goal

_UPDATE_FLOP, _ROTATION_FLOP = 8, 30
"""What the kernels spend on a right-hand side, for each entry of their matrix and each entry that can be free."""
_ENTRY_FLOP = 1000
"""What it takes to clear, fill, mirror and scale an entry of the Gram matrix."""
_ROUNDS = 10
"""About as many working sets as a solve takes."""
_NARROWEST = 64
"""A smaller working set gains too little from a pass."""
_PROJECTION_FLOP = 12_000
"""What projected conjugate gradients spend on each entry of x. A sum trebles it."""
_WORTH_CERTAINTY = 10
"""In multiples of what is cheap, the cost up to which QR checks the dependence that a Gram matrix has found."""


class Way(NamedTuple):
    flop: float
    cheap: bool
    solve: Callable[[Problem, Driver, Goal], Iterate]


def iteration_flop(problem: Problem) -> float:
    """Of projected conjugate gradients on the whole block."""
    A = problem.A
    projections = _PROJECTION_FLOP * A.n * (1 if problem.settings.f.total is None else 3)
    return plan.iteration_flop(A) + (problem.k - 1) * A.pass_flop / 8 + problem.k * projections


def gram_way(problem: Problem) -> Way | None:
    """All of the Gram matrix, or that of working sets if these are cheaper or it does not fit."""
    A, k = problem.A, problem.k
    if k > MOST_LOGGED and plan.is_small(problem):
        return Way(0.0, True, small_systems.on_gram)

    def nbytes(width: int, threads: int) -> int:
        part = Columns(A, np.arange(width))
        return gram.gram_bytes(part) + threads * on_gram.scratch_bytes(A.m, width)

    def flop(width: int) -> float:
        once = (gram.gram_flop(A) / A.n**2 + _ENTRY_FLOP) * width**2
        once += k * _UPDATE_FLOP * min(A.m, width) ** 2 * width
        return once if width == A.n else _ROUNDS * (once + 2 * plan.iteration_flop(A))

    # No right-hand side has more than m free entries, so this leaves room for as many new ones.
    width = min(A.n, max(2 * k * A.m, _NARROWEST))
    if flop(A.n) <= flop(width):
        width = A.n
    while not may_hold(problem, nbytes(width, 1)):
        if (width := width * 3 // 4) < _NARROWEST:
            return None
    threads = _threads(problem, functools.partial(nbytes, width))
    solve = functools.partial(_on_gram, width, threads, nbytes(width, threads))
    return Way(flop(width), flop(width) <= plan.cheap_flop(A), solve)


def root_way(problem: Problem, width: int) -> Way | None:
    """The QR factor of all of A, or of working sets if `width` is less than n."""
    A = Columns(problem.A, np.arange(width))

    def nbytes(threads: int) -> int:
        scratch = threads * on_root.scratch_bytes(A.m, A.n)
        return on_root.reduction_bytes(A, problem.k) + scratch

    if not may_hold(problem, nbytes(1)):
        return None
    threads, rows = _threads(problem, nbytes), min(A.m, A.n)
    solve = functools.partial(_on_root, width, threads, nbytes(threads))
    return Way(_root_flop(A, rows), rotations_are_cheap(A, rows), solve)


def rotations_are_cheap(A: Operator, rows: int) -> bool:
    """Whether a QR factor, and a solve on a model of so many rows, take about a second at most."""
    return _root_flop(A, rows) <= _WORTH_CERTAINTY * plan.cheap_flop(A)


def may_hold(problem: Problem, nbytes: int) -> bool:
    """Whether a model of this size is allowed."""
    A = problem.A
    return nbytes <= -A.comm.largest(-A.workspace.spare) and not plan.blocks_only(A, problem.settings)


def converge(problem: Problem, driver: Driver, goal: Goal, model: Model, b_norms: Array) -> Iterate:
    """From the problem's start, or else from a corner. "exact" says that a closer goal would change nothing."""
    x, warm = model.region.start(problem.start, problem.k), problem.start is not None
    method = functools.partial(active_set, model, b_norms, warm)
    it = driver.converge("active set", method, problem.b, Iterate(x), goal, b_norms)
    return it.having(exact=np.ones(problem.k, bool))


def _on_gram(width: int, threads: int, nbytes: int, problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    A, region = problem.A, Feasible(problem.settings.f, problem.D)
    model: Model
    with A.workspace.borrow("the Gram matrix", nbytes):
        if width < A.n:
            driver.report.used("active set", f"{cholesky.NAME} of a working set", "A has many columns")
            model = WorkingGram(A, region, threads, problem.row_spread, width)
        else:
            driver.report.used("active set", cholesky.NAME, "x has bounds or a sum")
            made = driver.once("Gram matrix", lambda: {"G": on_gram.scaled_gram(A, region)})
            model = Gram(A, region, threads, problem.row_spread, made["G"])
        return converge(problem, driver, goal, model, problem.b_norms)


def _on_root(width: int, threads: int, nbytes: int, problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    A, region, why = problem.A, Feasible(problem.settings.f, problem.D), "the Gram matrix left x in doubt"
    model: Model
    with A.workspace.borrow("the QR factor", nbytes):
        if width < A.n:
            driver.report.used("active set", f"{qr.NAME} of a working set", why)
            model = WorkingRoot(A, region, threads, problem.row_spread, width, problem.b)
        else:
            driver.report.used("active set", qr.NAME, why)
            made = driver.once("QR factor", lambda: on_root.reduced(A, problem.b, region))
            model = on_root.Root(A, region, threads, made)
        it = converge(problem, driver, goal, model, problem.b_norms)
    # An x that rounding leaves open is no more unique than one that A does.
    return it.having(unique=it.parameters["unique"] & (it.error <= TRUSTED))


def _root_flop(A: Operator, rows: int) -> float:
    return qr.candidate(A, 0).flop + _ROTATION_FLOP * rows**2 * A.n


def _threads(problem: Problem, nbytes: Callable[[int], int]) -> int:
    """As many as have a right-hand side, and room for their scratch. No result depends on their number."""
    workspace = problem.A.workspace
    threads = min(workspace.threads, problem.k)
    while threads > 1 and nbytes(threads) > workspace.spare:
        threads -= 1
    return threads
