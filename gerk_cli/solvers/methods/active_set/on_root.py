"""A QR factor as the model of the active-set method, for what the Gram matrix cannot hold.

With A = QR and c = Qᵀb, ‖b − Ax‖ and ‖c − Rx‖ have the same minimisers. The rows of A and b stream past R and c
together, so Q is not kept. A sum is one more row, so heavy that the method of weighting is exact (Van Loan 1985).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import EPS, Array, norms, reciprocal
from gerk_cli.operators import gram
from gerk_cli.operators.householder import householder
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners import qr
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Record
from gerk_cli.solvers.methods.active_set.method import Model, Solved, powers_of_two
from gerk_cli.solvers.methods.active_set.root_kernel import solve_on_root

_WEIGHT = 1 / EPS
"""Of the row for a sum, beside the largest other one. The error of weighting falls with its square."""


class _Rows(NamedTuple):
    R: Array
    c: Array
    levels: Array
    """The size of the rows that each was made from, and so of its rounding errors."""


def reduction_bytes(A: Operator, k: int) -> int:
    """The peak of `reduced`."""
    height = min(_height(A) + A.n, A.m)
    return 8 * height * ((6 if A.m > A.n else 4) * A.n + 2 * k)


def scratch_bytes(m: int, n: int) -> int:
    """For each thread."""
    return 8 * (min(m, n) + 10) * n


def reduced(A: Operator, b: Array, region: Feasible) -> Record:
    """R, c and `levels` for the columns over `scale`, which is their size with all rows at equal weight."""
    stiff, done = qr.stiff(A), 0
    even = A.weighted(reciprocal(A.survey().row_norms)) if stiff else A
    scale = powers_of_two(Feasible(region.spec, even.survey().column_norms).D)
    rows = nothing = _Rows(np.zeros((0, A.n)), np.zeros((0, len(b))), np.zeros(0))

    def add(slab: Array) -> None:
        nonlocal rows, done
        part, done = slab / scale, done + len(slab)
        more = _Rows(part, b[:, done - len(slab) : done].T, norms(part))
        rows = A.observer.wait(lambda: _merged(rows, more, stiff))

    gram.visit_slabs(A, add, _height(A))
    if A.comm.size > 1:
        own, rows = rows, nothing
        for rank, count in enumerate(A.comm.gather(len(own.R))):
            parts = own if rank == A.comm.rank else (np.zeros((count, *v.shape[1:])) for v in own)
            rows = _merged(rows, _Rows(*map(A.comm.sum, parts)), stiff)
    return {"R": rows.R, "c": rows.c.T, "levels": rows.levels, "scale": scale}


def _height(A: Operator) -> int:
    return max(gram.slab_rows(A), min(A.m, A.n))


def _merged(one: _Rows, other: _Rows, stiff: bool) -> _Rows:
    both = _Rows(*map(np.concatenate, zip(one, other, strict=True)))
    if len(both.R) <= both.R.shape[1]:
        return both
    Q, R, order = householder(both.R, stiff)
    k = both.c.shape[1]
    c = Q.exchange(both.c.T, np.zeros((k, len(R))))[0].T if k else both.c[: len(R)]
    # The errors of the rows that vanish are spread over the others. Sorted rows otherwise keep their own.
    squares = np.sort(both.levels**2)[::-1]
    kept = squares[: len(R)] if stiff else np.full(len(R), squares[: len(R)].mean())
    return _Rows(R[:, np.argsort(order)], c, np.sqrt(kept + squares[len(R) :].sum() / len(R)))


class Root(Model):
    def __init__(self, A: Operator, region: Feasible, threads: int, made: Record) -> None:
        """`made` is from `reduced`."""
        super().__init__(A, region, threads)
        R, self.c, levels, self.scale = (made[name] for name in ("R", "c", "levels", "scale"))
        if region.summed:
            w = region.w / self.scale
            self.weight = weight = _WEIGHT * (levels.max(initial=0.0) or 1.0) / w.min()
            R, levels = np.r_[[weight * w], R], np.r_[weight * w.min(), levels]
        self.R, self.levels = np.ascontiguousarray(R), levels

    def solve(self, x: Array, g: Array, free: Array, sizes: Array, rhs: Array) -> Solved:
        (r, n), region, scale = self.R.shape, self.region, self.scale
        # The kernel squares the residual and the rows, and in these units neither overflows.
        unit = powers_of_two(np.where(sizes > 0, sizes, 1.0).max())
        c = np.c_[self.weight * (x @ region.w), self.c[rhs]] if region.summed else self.c[rhs]
        scale, c = scale / unit, np.ascontiguousarray(c / unit)
        given = (n, r, self.R, self.levels, c, region.lower * scale, region.upper * scale)
        found, g = Solved.at(x * scale, free), np.ascontiguousarray(g / self.scale / unit)

        def worker() -> Callable[[int, int], int]:
            scratch = np.empty((r, n)), *np.empty((2, n), np.int64), *np.empty((5, max(r, n)))
            return lambda *rows: solve_on_root(*rows, *given, g, *found.buffers(), *scratch)

        self.in_threads(len(x), worker, len(x))
        return found.scaled(1 / scale)
