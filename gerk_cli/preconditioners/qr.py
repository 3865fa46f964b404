"""Householder QR, which does not square the condition, and so decides the rank as well as float64 can.

Where rows differ widely in size, they are sorted and the columns pivoted, which keeps the error in each row small
beside that row (Cox and Higham 1998). The rank is then that of the rows at equal size, since weights do not change it.
"""

import functools

import numpy as np

from gerk_cli.arrays import EPS, Array, multiply, norms, reciprocal
from gerk_cli.operators import gram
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
    """It keeps Q where that fits, and else streams the rows past R. Singular values below `least` count as zero."""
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
    """A = Q R Zᴴ."""

    def __init__(self, A: Operator, Q: Array, R: Array, Z: Array) -> None:
        super().__init__(NAME, R, Z, A.n)
        self.A, self.Q = A, Q
        """This rank's rows of Q."""
        self.nbytes += Q.nbytes

    def augmented(self, f: Array, g: Array) -> tuple[Array, Array]:
        c = self.A.comm.sum(multiply(f.conj(), self.Q).conj()) - self.R.solve_adjoint(self.reduce(g))
        return f - multiply(c, self.Q.T), self.expand(self.R.solve(c))

    def arrays(self) -> None:  # type: ignore[override]
        return None


def _with_q(A: Operator, tolerance: float) -> DenseFactor:
    matrix, heavy = A.toarray(), stiff(A)

    def factor() -> DenseFactor:
        Z = _row_space(
            _root(matrix * reciprocal(norms(matrix))[:, None] if heavy else matrix, False), tolerance
        )
        Q, R, order = _householder(matrix[:, Z] if Z.ndim == 1 else matrix @ Z, heavy, "reduced")
        return OrthogonalFactor(A, np.ascontiguousarray(A.share(Q.T).T), R, Z[..., order])

    return A.observer.wait(factor)


def _streamed(A: Operator, tolerance: float, height: int) -> DenseFactor | None:
    heavy = stiff(A)
    root = _streamed_root(A, heavy, height)
    even = _streamed_root(A.weighted(reciprocal(A.survey().row_norms)), False, height) if heavy else root

    def factor() -> DenseFactor:
        Z = _row_space(even, tolerance)
        if Z.ndim == 1 and len(Z) == A.n and not heavy:
            return DenseFactor(NAME, root, Z, A.n)
        _, R, order = _householder(root[:, Z] if Z.ndim == 1 else root @ Z, heavy, "r")
        return DenseFactor(NAME, R, Z[..., order], A.n)

    return A.observer.wait(factor)


def _row_space(root: Array, tolerance: float) -> Array:
    """An orthonormal basis of it, or the numbers of the columns that are not zero if these are independent."""
    sizes = norms(root.T)
    used = np.flatnonzero(sizes)
    if len(root) >= len(used):
        upper = root if len(used) == len(sizes) else _root(root[:, used], False)
        # The largest singular value is at most √n.
        if not len(used) or (
            np.abs(upper.diagonal() / sizes[used]).min() > tolerance
            and least_singular_value(Triangle(upper), 1 / sizes[used]) > 10 * tolerance * len(used) ** 0.5
        ):
            return used
    _, values, vh = np.linalg.svd(root * reciprocal(sizes), full_matrices=False)
    kept = values > tolerance * values[0]
    return used if kept.sum() == len(used) else completed(NAME, vh[kept] * sizes).Z[:, ::-1]


def _householder(rows: Array, heavy: bool, mode: str) -> tuple[Array, Array, Array]:
    """Q, R and the order of the columns. Q is empty for the mode "r"."""
    if not heavy or not rows.size:
        parts = np.linalg.qr(rows, mode)  # type: ignore[call-overload]
        Q, R = (rows[:0], parts) if mode == "r" else parts
        return Q, R, np.arange(rows.shape[1])
    import scipy.linalg

    by_size = np.argsort(-np.abs(rows).max(axis=1), kind="stable")
    *Q, R, order = scipy.linalg.qr(
        rows[by_size], True, mode="r" if mode == "r" else "economic", pivoting=True
    )
    return Q[0][np.argsort(by_size)] if Q else rows[:0], R[: rows.shape[1]], order


def _root(rows: Array, heavy: bool) -> Array:
    """At most n rows with the same Gram matrix. They are triangular if there are n of them, unless `heavy`."""
    if len(rows) < rows.shape[1]:
        return rows
    _, R, order = _householder(rows, heavy, "r")
    return R[:, np.argsort(order)] if heavy else R


def _streamed_root(A: Operator, heavy: bool, height: int) -> Array:
    root = np.zeros((0, A.n), A.dtype)

    def merged(one: Array, other: Array) -> Array:
        return A.observer.wait(lambda: _root(np.concatenate([one, other]), heavy))

    def add(slab: Array) -> None:
        nonlocal root
        root = merged(root, slab)

    gram.visit_slabs(A, add, height)
    if A.comm.size == 1:
        return root
    whole = root[:0]
    for rank, count in enumerate(A.comm.gather(len(root))):
        whole = merged(whole, A.comm.sum(root if rank == A.comm.rank else np.zeros((count, A.n), A.dtype)))
    return whole
