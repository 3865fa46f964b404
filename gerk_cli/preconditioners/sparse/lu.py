"""Solve a square Ax = b by a sparse LU factor with partial pivoting, which does not square the condition.

Whatever rows become pivots, L and U each fit into the Cholesky factor of AᴴA (George and Ng 1987). So its count
bounds the memory. A dense row would make that bound useless, so it is stretched into short ones (Grcar 1990).

    scale rows and columns in turn until their largest entries are near 1                Ruiz (2001)
    replace each dense row  a₁ᵀx + … + aₚᵀx = β  by  a₁ᵀx = s₁,  s₁ + a₂ᵀx = s₂,  …,  sₚ₋₁ + aₚᵀx = β
    order the columns for AᴴA, and count its fill
    factor, and try whether refinement converges

Least squares is the square system [αI A; Aᴴ 0] [r/α; x] = [b; 0] (Björck 1996, section 2.5).
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gerk_cli.arrays import Array, norms, per
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.preconditioners.sparse import costs
from gerk_cli.preconditioners.sparse.gram import by_entry, with_entries
from gerk_cli.preconditioners.sparse.superlu import SuperLU
from gerk_cli.system.observer import Observer

NAME = "sparse LU"
_SCALINGS = 10
"""Each halves the logarithm of the imbalance."""
_PIECE = 8
"""The entries of a dense row that each short one takes."""
_CONTRACTION = 0.03
"""The share of an error that a step of refinement may leave. With a singular matrix it leaves about all."""
_ALPHA = 1e-6
"""It is best near the least singular value, and far less matters than that it lets pivots come from A."""


class System(NamedTuple):
    """The square matrix that is factored, made from diag(left) · A · diag(right)."""

    matrix: Any
    left: Array
    right: Array
    alpha: float = 0.0


def equilibrated(matrix: Any) -> System:
    """By powers of two, so nothing is rounded."""
    sizes, rows = np.abs(matrix.data), by_entry(matrix, np.arange(matrix.shape[0]))
    left, right = (np.ones(size) for size in matrix.shape)
    for _ in range(_SCALINGS):
        scaled = sizes * left[rows] * right[matrix.indices]
        for scale, lines in ((left, rows), (right, matrix.indices)):
            largest = np.zeros(len(scale))
            np.maximum.at(largest, lines, scaled)
            scale /= np.sqrt(np.where(largest > 0, largest, 1))
    left, right = (2.0 ** np.round(np.log2(scale)) for scale in (left, right))
    return System(with_entries(matrix, matrix.data * left[rows] * right[matrix.indices]), left, right)


def augmented(matrix: Any) -> System:
    """The weights of the rows move into the diagonal block, where they cannot swamp other rows."""
    sizes = abs(matrix).max(axis=1).toarray().ravel()
    sizes[sizes == 0] = np.median(sizes[sizes > 0])
    even, left, right, _ = equilibrated(with_entries(matrix, matrix.data / by_entry(matrix, sizes)))
    left /= sizes
    alpha = _ALPHA / float(np.median(left)) ** 2
    empty = np.bincount(matrix.indices, minlength=len(right)) == 0
    corners = (scipy.sparse.diags_array(values) for values in (alpha * left**2, 1.0 * empty))
    blocks = [[next(corners), even], [even.T.conj(), next(corners)]]
    return System(scipy.sparse.block_array(blocks, format="csr"), left, right * ~empty, alpha)


def stretched(matrix: Any, dense: Array, places: Array) -> Any:
    """Has more rows and unknowns, after the given ones. Pieces follow `places`, so they add little fill."""
    entries, size = matrix.tocoo(), matrix.shape[0]
    rows, links = entries.row.copy(), []
    for row in np.flatnonzero(dense):
        own = np.arange(*matrix.indptr[row : row + 2])
        added = size + np.arange((len(own) - 1) // _PIECE)
        pieces, size = np.r_[added, row], size + len(added)
        rows[own[np.argsort(places[entries.col[own]])]] = pieces[np.arange(len(own)) // _PIECE]
        links += [(np.full(len(added), -1.0), added, added), (np.ones(len(added)), pieces[1:], added)]
    values, rows, columns = map(np.concatenate, zip((entries.data, rows, entries.col), *links, strict=True))
    return scipy.sparse.csr_array((values, (rows, columns)), shape=(size, size))


class Inverse:
    """Of a matrix of order n, by the factor of its stretched form."""

    def __init__(self, matrix: Any, n: int, places: Array, observer: Observer) -> None:
        self.places, self.n = places, n
        ordered = with_entries(matrix, matrix.data, places[matrix.indices]).tocsc()
        self.lu = SuperLU(ordered, observer, pivoting=True)

    def solve(self, f: Array) -> Array:
        padded = np.pad(f, ((0, 0), (0, len(self.places) - self.n)))
        return self.lu.solve(padded)[:, self.places[: self.n]]

    def solve_adjoint(self, g: Array) -> Array:
        padded = np.zeros((len(g), len(self.places)), g.dtype)
        padded[:, self.places[: self.n]] = g
        return self.lu.solve(padded, adjoint=True)[:, : self.n]

    def refines(self, matrix: Any) -> bool:
        """Unlike a condition number, the rate of refinement does not depend on the scaling of the columns."""
        error, rates = np.random.default_rng(0).standard_normal((1, self.n)), []
        for _ in range(4):
            error = error - self.solve((matrix @ error.T).T)
            rates.append(norms(error)[0])
            error = per(error, norms(error))
        return bool(np.all(np.array(rates[1:]) <= _CONTRACTION))


class SparseLU(Preconditioner):
    """Every rank has all of the factor."""

    least_norm = True

    def __init__(self, A: Operator, inverse: Inverse, system: System) -> None:
        self.A, self.inverse, (_, self.left, self.right, self.alpha) = A, inverse, system
        self.name = NAME + " of the augmented system" * bool(self.alpha)
        self.rank, size, entries = (
            int(np.count_nonzero(self.right)),
            len(inverse.places),
            inverse.lu.entries / 2,
        )
        self.nbytes = costs.kept_bytes(size, entries, A.dtype.itemsize)
        self.flop = 2 * costs.solve_flop(size, entries)

    def __call__(self, g: Array) -> Array:
        return self._solved(np.zeros((len(g), self.A.m)), -g)[1]

    def augmented(self, f: Array, g: Array) -> tuple[Array, Array]:
        r, x = self._solved(self.A.gather(f), g)
        return self.A.share(r), x

    def project(self, x: Array) -> Array:
        return x * (self.right > 0)

    def _solved(self, f: Array, g: Array) -> tuple[Array, Array]:
        left, right, inverse = self.left, self.right, self.inverse
        if self.alpha:
            both = inverse.solve(np.c_[left * f, right * g / self.alpha])
            return self.alpha * left * both[:, : len(left)], right * both[:, len(left) :]
        r = left * inverse.solve_adjoint(right * g)
        return r, right * inverse.solve(left * (f - r))
