"""Least squares on a small A for right-hand sides whose weights differ: all cores take chunks of them."""

import functools
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, norms, ratios
from gerk_cli.operators.dense import Dense
from gerk_cli.preconditioners import qr
from gerk_cli.preconditioners.dense_factor import DenseFactor
from gerk_cli.solvers import notes, plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.journal import FIXED
from gerk_cli.solvers.methods import own_weights
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.many import chunks, gaps, groups

_FEW_PATTERNS = 8
"""So few go through the pipeline in less time than the kernels take to load."""


class _System(NamedTuple):
    """A real matrix that stands for A, with a column for `--intercept` and rows for `--damp`."""

    matrix: Array
    parts: int
    """2 for complex data, whose real and imaginary parts alternate in the rows and in the columns."""


def solve(problem: Problem, driver: Driver) -> Iterate:
    """What it cannot vouch for goes through the pipeline."""
    assert problem.weights is not None
    keys = np.vecdot(problem.weights, np.random.default_rng(0).random(problem.A.rows))
    if len(np.unique(keys)) <= _FEW_PATTERNS:
        return groups.solve(problem, driver)
    result = driver.once("own weights", lambda: _direct(problem, driver, np.argsort(keys, kind="stable")))
    rhs = np.flatnonzero(~result.parameters["solved"])
    if not len(rhs):
        return result
    with driver.report.viewing(rhs):
        return Iterate(result.x, result.optimality, result.error, result.residual).put(
            rhs, groups.solve(problem.take(rhs), driver)
        )


def _direct(problem: Problem, driver: Driver, order: Array) -> Iterate:
    A, settings, report = problem.A, problem.settings, driver.report
    with A.workspace.borrow("a dense copy of A", plan.dense_bytes(problem)):
        system = _System(**driver.once(f"{FIXED}real system", lambda: _system(problem)._asdict()))
        T = driver.once(f"{FIXED}basis of the range", lambda: _basis(problem, system.matrix))["T"]
        space = own_weights.Range(system.matrix, T, qr.rank_tolerance(A))
        it = chunks.solve(problem, functools.partial(_refined, problem, system, space), A.m + T.size, order)
    rank = it.parameters["rank"] // system.parts - settings.intercept
    solved = problem.goal().met(it, problem.b_norms)
    if settings.intercept:
        # The least norm must leave out the intercept, which the pipeline sees to.
        solved &= rank == A.n
        report.set(intercept=it.x[:, -1])
    it = Iterate(np.ascontiguousarray(it.x[:, : A.n]), it.optimality, it.error, it.residual)
    report.used("iterative refinement", "a Cholesky factor for each pattern of weights", "A is small")
    report.show(np.arange(problem.k), it, ratios(it.residual, problem.b_norms), solved=solved)
    if not settings.damp:
        report.set(rank=np.where(solved, rank, np.nan))
        gaps.note_undetermined(problem, driver, solved & (rank < A.n))
    if not settings.damp and not settings.intercept:
        _note_conditioning(problem, driver, it, solved)
    return it.having(solved=solved)


def _note_conditioning(problem: Problem, driver: Driver, it: Iterate, solved: Array) -> None:
    """From the factor of A itself, as if each right-hand side had its mean weight in all rows."""
    assert problem.weights is not None
    A, M = problem.A, problem.preconditioning.M
    weight = norms(problem.weights) / A.m**0.5
    fit = np.sqrt(np.maximum(problem.b_norms**2 - it.residual**2, 0)) / weight
    for note, where in notes.of_conditioning(
        A, M, problem.settings, problem.size, it.x, fit, it.residual / weight
    ):
        driver.report.note(note, where & solved)


def _system(problem: Problem) -> _System:
    A, settings = problem.A, problem.settings
    matrix = np.c_[A.toarray(), A.constant()] if settings.intercept else A.toarray()
    if settings.damp:
        matrix = np.r_[matrix, settings.damp * np.eye(A.n, matrix.shape[1])]
    if not np.iscomplexobj(problem.b):
        return _System(np.ascontiguousarray(matrix), 1)
    return _System(np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]]), 2)


def _basis(problem: Problem, matrix: Array) -> Record:
    M = qr.candidate(Dense(matrix, problem.A.workspace), 0).build()
    assert isinstance(M, DenseFactor)
    return {"T": M.inverse_root()}


def _refined(problem: Problem, system: _System, space: own_weights.Range, rhs: Array | slice) -> Iterate:
    assert problem.weights is not None
    b, weights = problem.b[rhs].view(float), problem.weights[rhs]
    if system.parts == 2:
        weights = np.repeat(weights, 2, axis=1)
    rows = b.shape[1]
    if added := len(system.matrix) - rows:
        b, weights = np.pad(b, ((0, 0), (0, added))), np.pad(weights, ((0, 0), (0, added)), constant_values=1)
    it = chunks.refined(own_weights.iterates(space, b, weights), problem.settings.tol)
    residual = norms((weights * (b - it.fit))[:, :rows]) if added else it.residual
    return it.replace(x=it.x.view(problem.b.dtype), residual=residual, fit=None)
