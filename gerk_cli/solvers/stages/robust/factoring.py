"""Which factors the interior-point method uses, what they cost, and whether they fit."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gerk_cli.arrays import multiply
from gerk_cli.operators.dense import Held
from gerk_cli.operators.wrappers import Multiplied
from gerk_cli.preconditioners.dense_factor import DenseFactor, least_singular_value
from gerk_cli.solvers import plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.hessians import BatchedHessians, DenseHessians, Hessians, SparseHessians, Whitened
from gerk_cli.solvers.problem import Problem

T = TypeVar("T")

_ITERATIONS, _PASSES = 12, 6
"""About as many iterations as a solve takes, and the passes of each."""
LEAST_PASSES = _ITERATIONS * _PASSES
_ROW_FLOP = 20_000
"""What an iteration spends on the vectors, for each row."""
_ROW_VECTORS, _COLUMN_VECTORS = 32, 48
_COPIES = 3
_HELD_BYTES = 16 << 20
"""A dense A up to this size is copied once, which spares the passes."""
_GROUP_BYTES = 16 << 20
"""Larger groups of right-hand sides would gain nothing but misses of the cache."""
_SPARSE_START_FLOP = 5e8
"""A dense factor that costs less is done before a sparse one has begun."""
_WELL_CONDITIONED = 1e-3
"""With columns of norm 1 and a least singular value above this, the Gram matrix leaves D digits enough."""


@dataclass(frozen=True)
class Factors:
    problem: Problem
    hessians: Hessians

    def flop(self, solves: int) -> float:
        A, factor = self.problem.A, self.hessians.flop
        if self._small and (M := _whitener(self.problem)):
            factor *= (M.rank / A.n) ** 2
        return solves * _ITERATIONS * (factor + _PASSES * A.pass_flop + _ROW_FLOP * A.m)

    @contextlib.contextmanager
    def opened(self, driver: Driver) -> Iterator[tuple[Hessians, int]]:
        """The Hessians, and the number of right-hand sides that go together. It claims their memory."""
        problem, A = self.problem, self.problem.A
        each, copies = _vector_bytes(problem) + self.hessians.nbytes, _COPIES * A.m * A.n * problem.b.itemsize
        # The Hessians of a batch need as much again, and for complex rows three times as much.
        held = self._small and 4 * copies + each <= _spare(problem)
        with A.workspace.borrow("a copy of A", held * copies):
            hessians = self._prepared(driver, held, _spare(problem) - each)
            each = _vector_bytes(problem) + hessians.nbytes
            room = min(_spare(problem) / 2, _GROUP_BYTES if held else np.inf)
            group = int(np.clip(room // each, 1, problem.k))
            with A.workspace.borrow("the interior-point method", min(group * each, A.workspace.spare)):
                yield hessians, group

    @property
    def _small(self) -> bool:
        A = self.problem.A
        return isinstance(self.hessians, DenseHessians) and A.m * A.n * A.dtype.itemsize <= _HELD_BYTES

    def _prepared(self, driver: Driver, held: bool, spare: int) -> Hessians:
        if not isinstance(self.hessians, DenseHessians):
            return self.hessians
        A, complex_rows, M = self.problem.A, _complex_rows(self.problem), _whitener(self.problem)
        T = M.inverse_root().T if M and _COPIES * M.n * M.rank * A.dtype.itemsize <= spare else None
        if not held:
            return (
                self.hessians if T is None else Whitened(A, T, DenseHessians(Multiplied(A, T), complex_rows))
            )
        matrix = counted_once(driver, "copy", lambda: A.columns(np.arange(A.n)))
        rows = Held(A, matrix if T is None else multiply(matrix, T))
        hessians = (BatchedHessians if BatchedHessians.suits(rows) else DenseHessians)(rows, complex_rows)
        return hessians if T is None else Whitened(Held(A, matrix), T, hessians)


def planned(problem: Problem, driver: Driver, step: str) -> Factors | None:
    """The cheaper of the dense and the sparse factors. None if neither fits. `step` names the analysis."""
    A, spare = problem.A, _spare(problem) - _vector_bytes(problem)
    if plan.blocks_only(A, problem.settings) or spare <= 0:
        return None
    dense = DenseHessians(A, _complex_rows(problem))
    options: list[Hessians | None] = [dense]
    if A.sparse and (dense.flop > _SPARSE_START_FLOP or dense.nbytes > spare):
        analyse = functools.partial(SparseHessians.analysed, A, _complex_rows(problem), spare)
        options.append(counted_once(driver, step, analyse))
    fitting = [option for option in options if option and option.nbytes <= spare]
    return Factors(problem, min(fitting, key=lambda option: option.flop)) if fitting else None


def counted_once(driver: Driver, name: str, compute: Callable[[], T]) -> T:
    """For what no checkpoint keeps. A resumed run computes it again, and does not count those passes."""
    if driver.journal.get(name) is not None:
        with driver.uncounted():
            return compute()
    result = compute()
    driver.commit(name, {"counted": True})
    return result


def _whitener(problem: Problem) -> DenseFactor | None:
    """The factor of A, where orthonormal columns would help. They would make dense constraints of the bounds."""
    if problem.settings.f.constrained or not isinstance(M := problem.preconditioning.M, DenseFactor):
        return None
    full = M.rank == problem.size[1]
    return None if full and least_singular_value(M.R, 1 / problem.D[M.Z]) > _WELL_CONDITIONED else M


def _complex_rows(problem: Problem) -> bool:
    return problem.A.paired or np.iscomplexobj(problem.b)


def _vector_bytes(problem: Problem) -> int:
    rows = int(problem.A.comm.largest(problem.A.rows))
    return problem.b.itemsize * (_ROW_VECTORS * rows + _COLUMN_VECTORS * problem.A.n)


def _spare(problem: Problem) -> int:
    return int(-problem.A.comm.largest(-problem.A.workspace.spare))
