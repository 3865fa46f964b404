"""Factors of AᴴDA + diag(shift), where D changes from step to step and differs between right-hand sides.

A complex row resists a change along its residual less than one across it. That is linear over the reals only, so it
becomes two real rows, and a complex unknown two real ones.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import EPS, Array, multiply, reciprocal
from gerk_cli.operators import gram, panels
from gerk_cli.operators.dense import Dense
from gerk_cli.operators.operator import Operator, RowWork
from gerk_cli.operators.response import Response
from gerk_cli.operators.wrappers import Wrapper
from gerk_cli.preconditioners import sparse_factor

Solve = Callable[[Array], Array]

_SHIFT = 50 * EPS
"""Of a unit diagonal. It lets a factor exist whatever the rank."""
_BATCHED_COLUMNS = 128
"""Up to this size, the equations of all right-hand sides go to LAPACK in one call."""


class Curvature(NamedTuple):
    """D for a block. Complex rows have `along` in their `direction`, and `across` at right angles to it."""

    along: Array
    across: Array | None
    direction: Array | None
    shift: Array | None


class Hessians(ABC):
    A: Operator
    name: str
    flop: float
    nbytes: int
    """Of one factor, at its peak."""

    @abstractmethod
    def factor(self, curvature: Curvature) -> Solve:
        """It takes a pass for each right-hand side."""


class SparseHessians(Hessians):
    name = "sparse factor"

    def __init__(self, A: Operator, equations: Any) -> None:
        self.A, self.equations, self.flop, self.nbytes = A, equations, equations.flop, equations.nbytes

    @classmethod
    def analysed(cls, A: Operator, complex_rows: bool, spare: int) -> "SparseHessians | None":
        ones = np.ones(A.rows // 2 if A.paired else A.rows)
        real = Turned(A, Curvature(ones, ones, ones + 1j, None)) if complex_rows else A
        equations = sparse_factor.normal_equations(real, spare)
        return cls(A, equations) if equations else None

    def factor(self, curvature: Curvature) -> Solve:
        return _one_by_one(self._factor, curvature)

    def _factor(self, curvature: Curvature) -> Solve:
        if curvature.direction is None:
            return self.equations.factor(curvature.along, curvature.shift)
        self.equations.A = Turned(self.A, curvature)
        return self.equations.factor(None, curvature.shift)


class DenseHessians(Hessians):
    name = "dense Cholesky"

    def __init__(self, A: Operator, complex_rows: bool) -> None:
        self.A = A
        rows, n = 1 + complex_rows, A.n * (1 + (complex_rows and not A.paired))
        self.flop = rows * (n / A.n) ** 2 * gram.gram_flop(A) + n**3 / 2
        self.nbytes = 8 * n * (2 * n + 4 * rows * gram.slab_rows(A))

    def factor(self, curvature: Curvature) -> Solve:
        return _one_by_one(self._factor, curvature)

    def _factor(self, curvature: Curvature) -> Solve:
        if curvature.direction is None:
            matrix = gram.column_gram(self.A.weighted(np.sqrt(curvature.along)))
        else:
            matrix = gram.column_gram(Turned(self.A, curvature))
        scale, shift = _equilibrated(matrix, curvature.shift), _SHIFT
        while True:
            np.fill_diagonal(matrix, 1 + shift)
            try:
                R = panels.Triangle(panels.cholesky(matrix.copy(), self.A.observer.check))
                return lambda g, R=R: R.solve(R.solve_adjoint(g * scale)) * scale  # type: ignore[misc]
            except np.linalg.LinAlgError:
                if (shift := 100 * shift) > 1:
                    return lambda g: g * np.nan


class BatchedHessians(DenseHessians):
    """For the rows of a narrow A that are in memory."""

    def __init__(self, A: Dense, complex_rows: bool) -> None:
        super().__init__(A, complex_rows)
        self.matrix = _complex_rows(A.matrix, A.paired) if complex_rows else A.matrix
        self.nbytes = 4 * self.matrix.nbytes + 24 * self.matrix.shape[1] ** 2

    @staticmethod
    def suits(A: Operator) -> bool:
        return A.n <= _BATCHED_COLUMNS

    def factor(self, curvature: Curvature) -> Solve:
        along, across, direction, shift = curvature
        if direction is None or across is None:
            rows = np.sqrt(along)[..., None] * self.matrix
        else:
            turned = direction.conj()[..., None] * self.matrix
            rows = np.hstack(
                [np.sqrt(along)[..., None] * turned.real, np.sqrt(across)[..., None] * turned.imag]
            )
        matrices = np.nan_to_num(self.A.comm.sum(rows.swapaxes(1, 2) @ rows), posinf=0.0, neginf=0.0)
        scale = _equilibrated(matrices, shift)
        np.einsum("kii->ki", matrices)[:] = 1 + _SHIFT
        return _over_reals(lambda g: np.linalg.solve(matrices, (g * scale)[..., None])[..., 0] * scale)


class Whitened(Hessians):
    """Factors the Hessians of AT, whose columns are orthonormal, so that the condition of A is not squared."""

    def __init__(self, A: Operator, T: Array, inner: Hessians) -> None:
        self.A, self.T, self.inner, self.name = A, T, inner, inner.name
        self.flop, self.nbytes = inner.flop, inner.nbytes

    def factor(self, curvature: Curvature) -> Solve:
        solve = self.inner.factor(curvature)
        return lambda g: multiply(solve(multiply(g, self.T.conj())), self.T.T)


class Turned(Wrapper):
    """The real rows √along · Re(ū a) and √across · Im(ū a) for each complex row a and its direction u."""

    def __init__(self, inner: Operator, curvature: Curvature) -> None:
        self._growth = 1 if inner.paired else 2
        super().__init__(inner, inner.n * self._growth)
        self.m, self.rows, self.dtype = inner.m * self._growth, inner.rows * self._growth, np.dtype(float)
        self.curvature: Any = curvature

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        raise NotImplementedError("It serves Gram matrices only.")

    def visit_rows(self, work: RowWork, task: str, spans: Sequence[slice] | None = None) -> None:
        def give(rows: slice, block: Any) -> None:
            own = slice(rows.start * self._growth, rows.stop * self._growth)
            work(own, self.of_rows(slice(own.start // 2, own.stop // 2), block))

        self.inner.visit_rows(give, task)

    def of_rows(self, rows: slice, block: Any) -> Any:
        along, across, direction = (part[rows] for part in self.curvature[:3])
        # Im(v) = Re(−iv)
        turns = np.c_[np.sqrt(along), -1j * np.sqrt(across)] * direction.conj()[:, None]
        twice = _complex_rows(block, self.inner.paired)[np.arange(turns.size) // 2]
        turned = (twice * turns.reshape(-1, 1)).real
        return turned.tocsr() if self.sparse else turned

    def row_lengths(self) -> Array:
        return np.repeat(self.inner.row_lengths(), self._growth) * self._growth


def _complex_rows(block: Any, paired: bool) -> Any:
    """The complex rows that give Ax from real unknowns."""
    if paired:
        return block[0::2] + 1j * block[1::2]
    if isinstance(block, np.ndarray):
        return np.kron(block, [1, 1j])
    import scipy.sparse

    return scipy.sparse.kron(block, scipy.sparse.coo_array([[1, 1j]]), format="csr")


def _over_reals(solve: Solve) -> Solve:
    return lambda g: np.ascontiguousarray(solve(np.ascontiguousarray(g).view(float))).view(g.dtype)


def _one_by_one(factor: Callable[[Curvature], Solve], curvature: Curvature) -> Solve:
    """`factor` is for one right-hand side and real unknowns."""
    parts = ([None] * len(curvature.along) if part is None else part for part in curvature)
    solves = [factor(Curvature(*own)) for own in zip(*parts, strict=True)]
    return _over_reals(lambda g: np.array([solve(v[None])[0] for solve, v in zip(solves, g, strict=True)]))


def _equilibrated(matrices: Array, shift: Array | None) -> Array:
    """Scales them in place as if they had `shift` on a diagonal of ones, which the caller fills in. Gives the scale."""
    diagonal = np.einsum("...ii->...i", matrices)
    scale = reciprocal(np.sqrt(diagonal if shift is None else diagonal + shift))
    matrices *= scale[..., None]
    matrices *= scale[..., None, :]
    return scale
