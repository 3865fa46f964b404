"""The sparse Cholesky factor of AᴴA as a preconditioner, with its rank checked against A.

F = (G + δI)⁻¹, for the Gram matrix G of the sparse rows with a unit diagonal          normal.py
W = the weak directions of F                                                           weak.py
if they are many
    E = the columns whose pivots grow with δ;  F = (G + ρEEᴴ)⁻¹;  W = the weak directions that are left
    FE is null, and stays implicit, unless A shows otherwise; then it joins W           null_space.py
F₀ = F apart from W, updated for the dense rows
A splits W into null vectors and singular pairs (σ, v)
M = F₀ + Σ vvᴴ/σ²
"""

from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import EPS, Array, adjoint, multiply, norms, reciprocal
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.stored import DENSE_ENTRY_FLOP
from gerk_cli.operators.wrappers import Scaled
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.preconditioners.qr import rank_tolerance, stiff
from gerk_cli.preconditioners.sparse import weak
from gerk_cli.preconditioners.sparse.analysis import spare_bytes
from gerk_cli.preconditioners.sparse.normal import SHIFT, NormalEquations, with_rows
from gerk_cli.preconditioners.sparse.null_space import NullSpace, placed
from gerk_cli.preconditioners.sparse.weak import Solve

NAME = "sparse Cholesky"
RESERVED = 2
"""The weak directions whose memory is claimed with the factor. More of them need spare memory."""
_FEW, _MOST = 16, 1024
"""Finding more than a few weak directions takes longer than two more factorisations."""
_ANCHOR = EPS**-2
"""The weight ρ, which takes a column out of the factor."""
_CLAIM = "the weak directions of A"


class SparseCholesky(Preconditioner):
    def __init__(self, equations: NormalEquations, solve: Solve, root: Array, null: NullSpace) -> None:
        """`root` has a row v/σ for each weak direction that is not null."""
        self.name = f"{NAME} ({equations.library})"
        self._solve, self._root, self.null = solve, root, null
        self.rank, self.least_norm = int(np.count_nonzero(null.scale)) - null.dimension, not len(null.anchors)
        self.nbytes = equations.kept_bytes + root.nbytes + null.stored.nbytes
        self.flop = equations.solve_flop + DENSE_ENTRY_FLOP * (2 * root.size + 4 * null.stored.size)

    def __call__(self, g: Array) -> Array:
        stored, scale = self.null.stored, self.null.scale
        g = scale * weak.without(g, stored)
        y = self._solve(g)
        if len(self._root):
            y = y + multiply(multiply(g, adjoint(self._root)), self._root)
        return weak.without(scale * y, stored)

    def project(self, x: Array) -> Array:
        return self.null.projected(x)


class _Split(NamedTuple):
    solve: Solve
    """F₀."""
    directions: Array
    """What it leaves out, or else gets wrong."""
    anchors: Array


def build(equations: NormalEquations, least: float) -> SparseCholesky | None:
    """Singular values below `least` count as zero. None if the weak directions are too many, or depend on weights."""
    gram, rows, scale = equations.scaled(*equations.gram())
    A, tolerance = Scaled(equations.A, scale), max(least, rank_tolerance(equations.A))
    split = _with_few_weak_directions(A, equations, gram, rows)
    split = split or _with_anchors(A, equations, gram, rows, tolerance)
    if split is None:
        return None
    values, vectors = np.zeros(0), split.directions
    if len(vectors):
        with _room(A, len(vectors)):
            values, vectors = weak.singular_directions(A, weak.separated(A, split.solve, vectors))
    null = vectors[values <= tolerance]
    if len(null) and not _null_at_equal_weights(equations.A, null * scale, tolerance):
        return None
    # Rounding errors in a tiny column would be large in the user's units.
    null[:, norms(null.T) < rank_tolerance(A)] = 0
    space = NullSpace(null, scale, split.anchors, split.solve, A.observer.check)
    root = vectors[values > tolerance] / values[values > tolerance, None]
    return SparseCholesky(equations, split.solve, root, space) if space.well_conditioned() else None


def _with_few_weak_directions(A: Scaled, equations: NormalEquations, gram: Any, rows: Array) -> _Split | None:
    solve, most = equations.factored(gram, SHIFT + (A.scale == 0)), min(_FEW + len(rows), _affordable(A))
    with _room(A, most):
        found = weak.weak_directions(A, solve, most)
    return (
        None
        if found is None
        else _Split(with_rows(weak.deflated(solve, found), rows), found, np.zeros(0, int))
    )


def _with_anchors(
    A: Scaled, equations: NormalEquations, gram: Any, rows: Array, tolerance: float
) -> _Split | None:
    if equations.kept_bytes > spare_bytes(A):
        return None
    with A.workspace.borrow("a copy of the factor", equations.kept_bytes):
        low, high = (equations.pivots(gram, shift + (A.scale == 0)) for shift in (SHIFT, weak.WEAK))
    # The pivot of a dependent column is in proportion to the shift. A dense one may be a timestamp.
    anchored = high > 2 * low
    implicit = (high > weak.WEAK / SHIFT / 10 * low) & (equations.places < A.n - equations.order.dense)
    solve, most = equations.factored(gram, _ANCHOR * (anchored | (A.scale == 0))), _affordable(A)
    with _room(A, most):
        if (found := weak.weak_directions(A, solve, most)) is None:
            return None
        solve = with_rows(weak.deflated(solve, found), rows)
        if not _all_null(A, solve, np.flatnonzero(implicit), tolerance):
            implicit[:] = False
        explicit = np.flatnonzero(anchored & ~implicit)
        if len(found) + len(explicit) > most:
            return None
        if len(explicit):
            found = np.r_[found, solve(placed(np.eye(len(explicit)), explicit, A.n))]
    return _Split(solve, found, np.flatnonzero(implicit))


def _all_null(A: Scaled, solve: Solve, anchors: Array, tolerance: float) -> bool:
    """Tries a random combination of the vectors that the anchors imply."""
    if not len(anchors):
        return True
    mixture = np.random.default_rng(0).standard_normal((1, len(anchors)))
    z = weak.separated(A, solve, solve(placed(mixture, anchors, A.n)))
    small = A.norms(A.forward(z))[0] <= tolerance * norms(z)[0]
    return bool(small) and _null_at_equal_weights(A.inner, z * A.scale, tolerance)


def _null_at_equal_weights(A: Operator, null: Array, tolerance: float) -> bool:
    """A light row may hide below the rounding of the heavy ones. Only a violation of the size of its terms counts."""
    if not stiff(A):
        return True
    even = A.weighted(reciprocal(A.survey().row_norms))
    z = np.random.default_rng(0).standard_normal((1, len(null))) @ null
    return bool(even.norms(even.forward(z))[0] <= tolerance**0.5 * norms(z * even.survey().column_norms)[0])


def _affordable(A: Operator) -> int:
    return min(RESERVED + spare_bytes(A) // weak.direction_bytes(A), _MOST)


def _room(A: Operator, directions: int) -> Any:
    return A.workspace.borrow(_CLAIM, max(directions - RESERVED, 0) * weak.direction_bytes(A))
