"""The sparse Cholesky factor of AᴴA as a preconditioner, with its rank checked against A.

F = (G + δI)⁻¹, for the Gram matrix G of the sparse rows with a unit diagonal          normal.py
W = the weak directions of F                                                           weak.py
    if they are too many: only those that are not null                                 null_space.py
F₀ = F apart from the weak directions, updated for the dense rows
A splits W into null vectors and singular pairs (σ, v)
M = F₀ + Σ vvᴴ/σ², between projections off the null vectors
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array, adjoint, multiply, norms
from gerk_cli.operators.stored import DENSE_ENTRY_FLOP
from gerk_cli.operators.wrappers import Scaled
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.preconditioners.dense_factor import completed
from gerk_cli.preconditioners.qr import rank_tolerance
from gerk_cli.preconditioners.sparse import weak
from gerk_cli.preconditioners.sparse.analysis import spare_bytes
from gerk_cli.preconditioners.sparse.normal import SHIFT, NormalEquations, Solve, with_rows
from gerk_cli.preconditioners.sparse.null_space import ImpliedNullSpace, counted, implied
from gerk_cli.preconditioners.sparse.weak import without

NAME = "sparse Cholesky"
_FEW = 32
_SEARCH_FLOP = 3e11
"""More than a few weak directions are sought for at most this long."""
_DIRECTION_SOLVES, _DIRECTION_FLOP = 5, 100
"""What each costs: solves, and operations for each entry of each other one."""


class _Split(NamedTuple):
    solve: Solve
    """F₀."""
    directions: Array
    implied: ImpliedNullSpace | None = None


class SparseCholesky(Preconditioner):
    def __init__(
        self, equations: NormalEquations, scale: Array, split: _Split, root: Array, null: Array
    ) -> None:
        """`root` has a row v/σ for each weak direction that is not in `null`. Both are for the scaled columns."""
        self.name, self._scale, self._root = f"{NAME} ({equations.library})", scale, root
        self._solve, self._implied, self.least_norm = split.solve, split.implied, not split.implied
        self._null = completed(NAME, null.conj() * scale).Z.T if len(null) else null
        self.rank = (
            int(np.count_nonzero(scale)) - len(null) - (split.implied.dimension if split.implied else 0)
        )
        self.equations: NormalEquations | None = equations
        self._directions = split.directions
        self.nbytes = equations.kept_bytes + 3 * split.directions.nbytes
        self.flop = (
            equations.solve_flop * (3 if split.implied else 1) + 8 * DENSE_ENTRY_FLOP * split.directions.size
        )

    def __call__(self, g: Array) -> Array:
        g = self._scale * without(g, self._null)
        y = self._solve(g)
        if len(self._root):
            y = y + multiply(multiply(g, adjoint(self._root)), self._root)
        return without(self._scale * y, self._null)

    def project(self, x: Array) -> Array:
        x = without(x * (self._scale > 0), self._null)
        if not self._implied:
            return x
        return np.array(
            [self._implied.projected(v, self._null)[0] for v in x.astype(np.result_type(x, self._root))]
        )

    def diagonal(self, n: int, check: Callable[[], None]) -> Array:
        from gerk_cli.preconditioners.sparse.variances import variances

        found = None
        if self.equations and not self._implied:
            found = variances(self.equations, self._directions, len(self._root))
        return super().diagonal(n, check) if found is None else found


def build(equations: NormalEquations, least: float) -> SparseCholesky | None:
    """Singular values below `least` count as zero. None if the rank stays in doubt."""
    gram, rows, scale = equations.scaled(*equations.gram())
    A, tolerance = Scaled(equations.A, scale), max(least, rank_tolerance(equations.A))
    split = _stored(A, equations, gram, rows) or _implied(A, equations, gram, rows, tolerance)
    if split is None:
        return None
    values, vectors = np.zeros(0), split.directions
    if len(vectors):
        with weak.room(A, len(vectors)):
            values, vectors = weak.singular_directions(A, weak.separated(A, split.solve, vectors))
    kept = values > tolerance
    null = vectors[~kept]
    if len(null) and not weak.null_at_equal_weights(A, null, tolerance):
        return None
    # Rounding errors in a tiny column would be large in the user's units.
    null[:, norms(null.T) < rank_tolerance(A)] = 0
    return SparseCholesky(equations, scale, split, vectors[kept] / values[kept, None], null)


def _stored(A: Scaled, equations: NormalEquations, gram: Any, rows: Array) -> _Split | None:
    by_solves = _SEARCH_FLOP / (_DIRECTION_SOLVES * equations.solve_flop)
    by_products = (_SEARCH_FLOP / (_DIRECTION_FLOP * A.n)) ** 0.5
    most = min(_FEW + len(rows) + int(min(by_solves, by_products)), weak.affordable(A))
    solve = equations.factored(gram, SHIFT + (A.scale == 0))
    found = weak.weak_directions(A, solve, most)
    return None if found is None else _Split(with_rows(weak.deflated(solve, found), rows), found)


def _implied(
    A: Scaled, equations: NormalEquations, gram: Any, rows: Array, tolerance: float
) -> _Split | None:
    if equations.kept_bytes > spare_bytes(A):
        return None
    with A.workspace.borrow("a copy of the factor", equations.kept_bytes):
        count = counted(equations, gram, A.scale == 0)
    if not round(count):
        return None
    most = min(_FEW // 4 + 2 * len(rows), weak.affordable(A))
    with weak.room(A, most):
        found = implied(A, equations, gram, rows, count, tolerance, most)
    return found and _Split(found[1], found[0].excluded, found[0])
