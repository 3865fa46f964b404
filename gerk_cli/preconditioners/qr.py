"""Householder QR, which does not square the condition, and so decides the rank as well as float64 can.

Where rows differ widely in size, the rank is that of the rows at equal size, since weights do not change it.
"""

import functools

import numpy as np

from gerk_cli.arrays import EPS, Array, norms, reciprocal
from gerk_cli.operators import gram
from gerk_cli.operators.householder import Orthogonal, householder, root, triangle
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.panels import Triangle
from gerk_cli.preconditioners.contract import Candidate
from gerk_cli.preconditioners.dense_factor import DenseFactor, completed, least_singular_value

NAME = "dense QR"
_STIFF = 1e4
"""The ratio of row norms from which plain Householder QR would cost the light rows digits that matter."""
_SLOWNESS = 4
"""Of QR, beside a matrix product of as many operations."""


def rank_tolerance(A: Operator) -> float:
    """With columns of norm 1, a singular value below this share of the largest is rounding error."""
    return EPS * min(max(A.m, A.n, 32), 2000) ** 0.5 * 4


def stiff(A: Operator) -> bool:
    sizes = A.survey().row_norms
    least = -A.comm.largest(-float(sizes.min(where=sizes > 0, initial=np.inf)))
    return A.comm.largest(float(sizes.max(initial=0.0))) > _STIFF * least


def candidate(A: Operator, spare: int, least: float = 0.0) -> Candidate:
    """It keeps Q where that fits, and else streams A past R. Singular values below `least` count as zero."""
    tolerance = max(least, rank_tolerance(A))
    short, itemsize = min(A.m, A.n), A.dtype.itemsize
    flop = _SLOWNESS * 2 * A.m * A.n * short + A.pass_flop
    whole = (5 * A.m * A.n + 3 * short * A.n) * itemsize
    if whole <= spare and A.m * A.n * itemsize <= _MOST_Q_BYTES:
        return Candidate(NAME, 2 * flop, whole, functools.partial(_with_q, A, tolerance))
    height = max(gram.slab_rows(A), short)
    nbytes = (4 * min(height + short, A.m) + short) * A.n * itemsize
    return Candidate(NAME, flop, nbytes, functools.partial(_streamed, A, tolerance, height))


_MOST_Q_BYTES = 256 << 20
"""Beyond this size, forming Q takes longer than the passes that it saves."""


class OrthogonalFactor(DenseFactor):
    """A = Q R Zᴴ, where every rank has all of Q."""

    def __init__(self, A: Operator, Q: Orthogonal, R: Array, Z: Array) -> None:
        super().__init__(NAME, R, Z, A.n)
        self.A, self.Q = A, Q
        self.nbytes += A.m * len(R) * R.itemsize

    def augmented(self, f: Array, g: Array) -> tuple[Array, Array]:
        inside, r = self.Q.exchange(self.A.gather(f), h := self.R.solve_adjoint(self.reduce(g)))
        return self.A.share(r), self.expand(self.R.solve(inside - h))

    def arrays(self) -> None:  # type: ignore[override]
        return None


def _with_q(A: Operator, tolerance: float) -> DenseFactor:
    matrix, heavy = A.toarray(), stiff(A)

    def factor() -> DenseFactor:
        Z = _row_space(
            root(matrix * reciprocal(norms(matrix))[:, None] if heavy else matrix, False), tolerance
        )
        Q, R, order = householder(matrix[:, Z] if Z.ndim == 1 else matrix @ Z, heavy)
        return OrthogonalFactor(A, Q, R, Z[..., order])

    return A.observer.wait(factor)


def _streamed(A: Operator, tolerance: float, height: int) -> DenseFactor | None:
    heavy = stiff(A)
    rows = _streamed_rows(A, heavy, height)
    even = _streamed_rows(A.weighted(reciprocal(A.survey().row_norms)), False, height) if heavy else rows

    def factor() -> DenseFactor:
        Z = _row_space(even, tolerance)
        if Z.ndim == 1 and len(Z) == A.n and not heavy:
            return DenseFactor(NAME, rows, Z, A.n)
        R, order = triangle(rows[:, Z] if Z.ndim == 1 else rows @ Z, heavy)
        return DenseFactor(NAME, R, Z[..., order], A.n)

    return A.observer.wait(factor)


def _row_space(rows: Array, tolerance: float) -> Array:
    """An orthonormal basis of it, or the numbers of the columns that are not zero if these are independent."""
    sizes = norms(rows.T)
    used = np.flatnonzero(sizes)
    if len(rows) >= len(used):
        upper = rows if len(used) == len(sizes) else root(rows[:, used], False)
        # The largest singular value is at most √n.
        if not len(used) or (
            np.abs(upper.diagonal() / sizes[used]).min() > tolerance
            and least_singular_value(Triangle(upper), 1 / sizes[used]) > 10 * tolerance * len(used) ** 0.5
        ):
            return used
    _, values, vh = np.linalg.svd(rows * reciprocal(sizes), full_matrices=False)
    kept = values > tolerance * values[0]
    return used if kept.sum() == len(used) else completed(NAME, vh[kept] * sizes).Z[:, ::-1]


def _streamed_rows(A: Operator, heavy: bool, height: int) -> Array:
    rows = np.zeros((0, A.n), A.dtype)

    def merged(one: Array, other: Array) -> Array:
        return A.observer.wait(lambda: root(np.concatenate([one, other]), heavy))

    def add(slab: Array) -> None:
        nonlocal rows
        rows = merged(rows, slab)

    gram.visit_slabs(A, add, height)
    if A.comm.size == 1:
        return rows
    whole = rows[:0]
    for rank, count in enumerate(A.comm.gather(len(rows))):
        whole = merged(whole, A.comm.sum(rows if rank == A.comm.rank else np.zeros((count, A.n), A.dtype)))
    return whole
