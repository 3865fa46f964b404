"""The pivoted Cholesky factor of a dense Gram matrix.

The Gram matrix squares the condition, so it cannot tell a singular value below about 1e-6 from zero. A rank that it
shows is therefore checked against A, and the factor is given up if A says otherwise.
"""

import functools
from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import EPS, Array, norms, reciprocal
from gerk_cli.operators import gram, panels
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Candidate
from gerk_cli.preconditioners.dense_factor import (
    DenseFactor,
    completed,
    completed_by_cholesky,
    least_singular_value,
)
from gerk_cli.preconditioners.qr import rank_tolerance, stiff

NAME = "dense Cholesky"
_LEAST_PIVOT = 1e4 * EPS
"""Of a Gram matrix with a unit diagonal. Rounding leaves a larger pivot some digits."""
_LEAST_VALUE = 10 * EPS**0.5
"""A singular value of the factor must stand this clear of the rounding in the Gram matrix."""
_COPIES = 2


def candidate(A: Operator) -> Candidate:
    flop = gram.gram_flop(A) + A.n**3 / 2 + A.pass_flop
    nbytes = gram.gram_bytes(A) + _COPIES * A.n**2 * A.dtype.itemsize
    return Candidate(NAME, flop, nbytes, functools.partial(_of_columns, A))


def row_candidate(A: Operator, spare: int) -> Candidate:
    """For AAᴴ, on one rank. It holds as many rows at a time as half of `spare` allows."""
    row_bytes = (
        2 * int(A.row_lengths().max(initial=1)) * (A.dtype.itemsize + 4 * A.sparse) + 16 * A.m * A.sparse
    )
    height = int(min(max(spare // 2 // row_bytes, 1), A.m))
    flop = A.m * A.pass_flop / (3 if A.sparse else 30) + A.m**3 / 2 + A.pass_flop * A.m / height
    nbytes = (_COPIES + 1) * A.m**2 * A.dtype.itemsize + height * row_bytes

    def build() -> DenseFactor | None:
        return factor_of(A, gram.row_gram(A, height), lambda y: norms(A.adjoint(y)))

    return Candidate(NAME, flop, nbytes, build)


def _of_columns(A: Operator) -> DenseFactor | None:
    # A light row may hide below the rounding of the heavy ones, but not from the rows at equal weight.
    even = A.weighted(reciprocal(A.survey().row_norms)) if stiff(A) else None

    def images(z: Array) -> Array:
        if even is None:
            return A.norms(A.forward(z))
        return A.norms(even.forward(z)) * A.comm.largest(float(A.survey().row_norms.max(initial=0.0)))

    return factor_of(A, gram.column_gram(A, roomy=True), images)


def factor_of(
    A: Operator, matrix: Array, images: Callable[[Array], Array] | None, name: str = NAME
) -> DenseFactor | None:
    """Overwrites the Gram `matrix`. `images` gives ‖Az‖ for a block; without it, only full rank will do."""
    n, sizes = len(matrix), np.sqrt(matrix.diagonal().real)
    matrix *= reciprocal(sizes)
    matrix *= reciprocal(sizes)[:, None]
    upper, order = panels.pivoted_cholesky(matrix, _LEAST_PIVOT, A.observer.check)
    del matrix
    rank = len(upper)
    corner = panels.Triangle(upper[:, :rank])
    if rank and least_singular_value(corner, np.ones(rank)) < _LEAST_VALUE:
        return None
    if rank == np.count_nonzero(sizes) and (images or rank == n):
        upper *= sizes[order]
        return DenseFactor(name, np.ascontiguousarray(upper[:, :rank]), order[:rank], n)
    if images is None or not A.workspace.spare >= 3 * upper.nbytes:
        return None
    free = np.random.default_rng(0).standard_normal((2, n - rank))
    null = np.empty((len(free), n), upper.dtype)
    null[:, order] = np.c_[-corner.solve(free @ upper[:, rank:].T), free]
    # The null vectors have the errors of the Gram matrix, which the condition of the corner amplifies.
    slack = max(rank_tolerance(A), EPS / least_singular_value(corner, np.ones(rank)))
    if (images(null * reciprocal(sizes)) > 10 * slack * norms(null)).any():
        return None
    upper *= sizes[order]
    with A.workspace.borrow("a factor of A", 3 * upper.nbytes):
        return A.observer.wait(
            lambda: (
                completed_by_cholesky(name, panels.Triangle(upper[:, :rank]), upper[:, rank:], order)
                or completed(name, upper[:, np.argsort(order)])
            )
        )
