"""Ax = ŷ, in the form in which stage 2 can best work with it."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import EPS, Array, adjoint, multiply, norms
from gerk_cli.operators import gram
from gerk_cli.operators.dense import Dense
from gerk_cli.operators.operator import Operator, RowWork, Survey
from gerk_cli.operators.response import Response
from gerk_cli.preconditioners.block import Block, block_bytes
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.preconditioners.dense_factor import DenseFactor
from gerk_cli.preconditioners.diagonal import Diagonal
from gerk_cli.preconditioners.row_factor import RowFactor
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stopping import FIT_MARGIN

_SVD_COPIES = 8


class Constraint(NamedTuple):
    A: Operator
    target: Array
    P: Callable[[Array], Array]
    """About (AAᴴ)⁻¹."""
    name: str
    """Of the preconditioner that it rests on."""


@contextlib.contextmanager
def constraint(problem: Problem, driver: Driver, fitted: Iterate) -> Iterator[Constraint]:
    """With a factor, rows that are orthogonal take the place of A, and its condition no longer matters."""
    A, M, relaxed = problem.A, problem.preconditioning.M, problem.settings.relaxed
    rank = M.rank or 0
    nbytes = (_SVD_COPIES * rank * relaxed + 2 * A.n) * rank * A.dtype.itemsize
    fits = nbytes <= -A.comm.largest(-A.workspace.spare)
    dense = isinstance(M, DenseFactor) or (
        relaxed and isinstance(M, RowFactor) and isinstance(M.P, DenseFactor)
    )
    if dense and rank and fits and not (relaxed and M.approximate):
        with A.workspace.borrow("the row space of A", nbytes):
            yield _of_dense_factor(problem, driver, M, fitted)
    elif isinstance(M, RowFactor) and not relaxed:
        yield Constraint(A, fitted.fit, M.rows, M.name)
    elif rank and not relaxed:
        yield Constraint(_Projector(M, A), M.project(fitted.x), Diagonal(np.ones(A.n)), M.name)
    elif 1 < (size := problem.settings.row_block or 1) < A.m and not relaxed:
        with A.workspace.borrow("blocks of rows", block_bytes(A.rows, size, A.dtype.itemsize)):
            P = Block(driver.once("row blocks", lambda: {"grams": gram.row_block_grams(A, size)})["grams"])
            yield Constraint(A, fitted.fit, P, P.name)
    else:
        yield Constraint(A, fitted.fit, Diagonal(A.survey().row_norms), Diagonal.name)


def _of_dense_factor(problem: Problem, driver: Driver, M: Any, fitted: Iterate) -> Constraint:
    """An exact constraint needs the row space alone. A relaxed one needs ‖Ax − ŷ‖ too, which ΣVᴴ keeps."""
    A = problem.A
    if not problem.settings.relaxed:
        rows = M.row_space()
        target = multiply(_refined(problem, driver, M, fitted), rows.T)
    elif isinstance(M, RowFactor):
        left = A.observer.wait(lambda: M.P.spectrum[1])  # type: ignore[attr-defined]
        rows = driver.once("rows", lambda: {"rows": A.adjoint(left.conj()).conj()})["rows"]
        target = multiply(fitted.fit, left.T)
    else:
        values, vh = A.observer.wait(lambda: M.spectrum)
        rows = values[:, None] * vh
        target = multiply(fitted.x, rows.T)
        if problem.settings.g == "l2" and not problem.settings.f.constrained and fitted.gradient is not None:
            # A huge x gives ŷ with large rounding errors, which its gradient shows.
            target += multiply(fitted.gradient, adjoint(vh).conj()) / values
    system = Dense(np.ascontiguousarray(rows), A.workspace)
    return Constraint(system, target, Diagonal(system.survey().row_norms), M.name)


def _refined(problem: Problem, driver: Driver, M: DenseFactor, fitted: Iterate) -> Array:
    """An x for ŷ. A bounded fit of exact data ends just short of b, when its multipliers are lost in rounding.

    Stage 2 may amplify that rest, so b itself is taken for ŷ where the two agree far within the tolerance.
    """
    close = FIT_MARGIN * problem.settings.tol
    if not problem.settings.f.constrained or not np.any(fitted.residual <= close * problem.b_norms):
        return fitted.x
    g = driver.once("rest", lambda: {"gradient": problem.A.adjoint(problem.b - fitted.fit)})["gradient"]
    step = M(g)
    return fitted.x + step * (norms(step) <= close * norms(fitted.x))[:, None]


class _Projector(Dense):
    """The orthogonal projection onto range(Aᴴ), by a factor that has no explicit basis of it."""

    def __init__(self, M: Preconditioner, A: Operator) -> None:
        super().__init__(np.broadcast_to(A.dtype.type(0), (A.n, A.n)), A.workspace)
        self.M, self.precision, self.surveyed = M, EPS, Survey(np.ones(A.n), np.ones(A.n))

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        self.observer.check()
        forward = None if x is None else self.M.project(x)
        return forward, response and self.M.project(response(forward))

    def visit_rows(self, work: RowWork, task: str, spans: Sequence[slice] | None = None) -> None:
        raise TypeError("a projector has no entries")

    @property
    def pass_flop(self) -> float:
        return math.inf
