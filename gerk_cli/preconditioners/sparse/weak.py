"""The directions in which a Gram matrix with a unit diagonal is too small to be trusted.

Rounding changes its eigenvalues by about 1e-15, so it cannot tell a null vector from a timestamp beside an intercept.
Subspace iteration with the factor F finds these directions, and A itself then tells their singular values.

    repeat with ever larger random blocks Z
        Z = F²Z, apart from what is found;  add the Ritz vectors of F beyond 1/WEAK to W
    until a block adds none
    F₀ = PFP, where P projects off W
    repeat  W = W − F₀AᴴAW                    block Gram–Schmidt: AW is orthogonal to the rest of range(A)
    AW = UΣVᴴ                                 then (AᴴA)⁻¹ = F₀ + WVΣ⁻²VᴴWᴴ
"""

from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import EPS, Array, adjoint, dots, multiply, norms, per
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.response import Response

Solve = Callable[[Array], Array]

WEAK = 1e-11
"""The eigenvalue from which the factor has three correct digits."""
_UNLUCKY = 1e-4
"""The chance that a random vector has less than this of a given direction."""
_MOST_CORRECTIONS = 8


def direction_bytes(A: Operator) -> int:
    """What each weak direction takes while it is found."""
    return int(3 * A.comm.largest(A.rows) + 8 * A.n) * A.dtype.itemsize


def weak_directions(A: Operator, solve: Solve, most: int) -> Array | None:
    """Orthonormal rows, or None if there are more than `most`."""
    rng, found = np.random.default_rng(0), np.zeros((0, A.n), A.dtype)
    while len(found) <= most:
        step, count = deflated(solve, found), min(max(len(found), 1), most + 1 - len(found), A.n - len(found))
        if count == 0:
            return found
        block = step(rng.standard_normal((count, A.n)))
        if norms(block).max() < _UNLUCKY / WEAK:
            return found
        block = orthonormal(block)
        images = step(block)
        values, vectors = np.linalg.eigh(block.conj() @ images.T)
        if not (weak := np.abs(values) > 1 / WEAK).any():
            return found
        found = np.r_[found, orthonormal(without(vectors[:, weak].T @ images, found))]
    return None


def deflated(solve: Solve, weak: Array) -> Solve:
    return lambda g: without(solve(without(g, weak)), weak)


def without(block: Array, basis: Array) -> Array:
    """Less its part in the span of the orthonormal rows of `basis`."""
    return block - multiply(multiply(block, adjoint(basis)), basis) if len(basis) else block


def orthonormal(block: Array) -> Array:
    return per(block, norms(block)) if len(block) == 1 else np.linalg.qr(block.T)[0].T


def separated(A: Operator, solve: Solve, block: Array) -> Array:
    """The block less all that `solve` can explain of its image. Each correction takes a pass."""
    before = np.inf
    for _ in range(_MOST_CORRECTIONS):
        back = A.apply(block, Response())[1]  # −AᴴAW
        step = solve(back)
        block = block + step
        change = float((np.sqrt(np.abs(dots(back, step))) / norms(block)).max())
        if change < 100 * EPS or not change < before / 2:
            break
        before = change
    return block


def singular_directions(A: Operator, block: Array) -> tuple[Array, Array]:
    """The singular values of A on the span of the block, and their vectors as rows."""
    basis = orthonormal(block)
    parts = A.comm.gather(np.linalg.qr(A.forward(basis).T, mode="r"))
    _, values, vh = np.linalg.svd(np.concatenate([*parts, np.zeros((len(basis),) * 2)]), full_matrices=False)
    return values, vh.conj() @ basis
