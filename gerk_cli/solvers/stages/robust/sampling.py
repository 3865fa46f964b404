"""Least absolute deviations on a sample of the rows of a very tall A, which gives Huber's misfit its ε and a start."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators.dense import Dense
from gerk_cli.preconditioners import sampled
from gerk_cli.solvers import parameters
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.hessians import DenseHessians
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.interior_point.barrier import Barrier
from gerk_cli.solvers.methods.interior_point.deviations import PATIENCE, first_mu, interior_point
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.robust.factoring import counted_once
from gerk_cli.solvers.stopping import Goal

_FEWEST_ROWS = 4096
"""They give ε to 2%."""
_CLOSE = 0.2
"""With μ below this share of ε, and the optimality below it too, a closer fit would show only the sample's luck."""
_EXACT = 1e-9
"""The optimality at which a sample without noise is done."""
_COPIES = 8


def suits(problem: Problem) -> bool:
    """Whether a step on the sample costs under half a pass, and it fits."""
    A, settings, size = problem.A, problem.settings, _size(problem)
    if settings.f.constrained or A.paired or problem.start is not None:
        return False
    cheap = A.m >= sampled.LEAST_OVERSAMPLING * size and problem.k * size * A.n**2 <= A.pass_flop / 2
    fits = _nbytes(problem) <= -A.comm.largest(-A.workspace.spare)
    return cheap and fits and problem.preconditioning.M.rank == A.n and not A.sparse


def fit(problem: Problem, driver: Driver) -> Iterate:
    """x, and the automatic ε as "eps"."""
    with problem.A.workspace.borrow("a sample of A", _nbytes(problem)):
        A, b = counted_once(driver, "rows", lambda: _drawn(problem))
        hessians, typical = DenseHessians(A, np.iscomplexobj(b)), parameters.typical_sizes(A.comm, b)
        method = functools.partial(_steps, hessians, problem.settings.tol)
        start = Iterate(problem.zeros()).having(typical=typical, mu=first_mu(A.comm, b, typical))
        driver.report.used("interior point on a sample of the rows", hessians.name, "it gives ε and a start")
        with driver.report.viewing(tentative=True, has_residual=False):
            goal = Goal(_EXACT, "measure", patience=PATIENCE)
            it = driver.converge("interior point", method, b, start, goal, A.norms(b))
    return Iterate(it.x).having(eps=it.parameters["scale"])


def _steps(hessians: DenseHessians, tol: float, b: Array, start: Iterate) -> Iterator[Iterate]:
    A, typical = hessians.A, start.parameters["typical"]
    counted, rank = A.survey().row_norms > 0, np.full(len(b), A.n)
    for it in interior_point(hessians, Barrier(ObjectiveSpec(), A.survey().column_norms), b, start):
        eps = parameters.automatic_eps(A.comm, b - it.fit, counted, rank, typical, tol)
        close = (it.recurrences["mu"] <= _CLOSE * eps) & (it.optimality <= _CLOSE)
        yield it.replace(exhausted=it.exhausted | close).having(scale=eps)


def _drawn(problem: Problem) -> tuple[Dense, Array]:
    """The same rows of A and b on every rank."""
    A = problem.A
    spans, _ = sampled.sample(A, problem.settings.seed, _size(problem))
    counts = A.comm.gather(sum(span.stop - span.start for span in spans))
    both, filled = np.zeros((sum(counts), A.n + problem.k), problem.b.dtype), sum(counts[: A.comm.rank])

    def copy(rows: slice, block: Any) -> None:
        nonlocal filled
        own = both[filled : filled + len(block)]
        own[:, : A.n], own[:, A.n :], filled = block, problem.b[:, rows].T, filled + len(block)

    A.visit_rows(copy, "pass", spans)
    both = A.comm.sum(both)
    return Dense(both[:, : A.n].copy(), A.workspace), both[:, A.n :].T.copy()


def _size(problem: Problem) -> int:
    return max(sampled.LEAST_OVERSAMPLING * problem.A.n, _FEWEST_ROWS)


def _nbytes(problem: Problem) -> int:
    return _COPIES * _size(problem) * (problem.A.n + 5 * problem.k) * problem.b.itemsize
