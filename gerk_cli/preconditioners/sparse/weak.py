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

from contextlib import AbstractContextManager

import numpy as np

from gerk_cli.arrays import EPS, Array, adjoint, dots, multiply, norms, per, reciprocal
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.response import Response
from gerk_cli.operators.wrappers import Scaled
from gerk_cli.preconditioners.qr import stiff
from gerk_cli.preconditioners.sparse.analysis import spare_bytes
from gerk_cli.preconditioners.sparse.normal import SHIFT, Solve

WEAK = 1e-11
"""The eigenvalue from which the factor has three correct digits."""
_UNLUCKY = 1e-4
"""The chance that a random vector has less than this of a given direction."""
_OVERSHOOT = 4
RESERVED = 2
"""The weak directions whose memory is claimed with the factor. More of them need spare memory."""
_MOST_CORRECTIONS = 8


def direction_bytes(A: Operator) -> int:
    """What each weak direction takes while it is found."""
    return int(3 * A.comm.largest(A.rows) + 8 * A.n) * A.dtype.itemsize


def affordable(A: Operator) -> int:
    return RESERVED + spare_bytes(A) // direction_bytes(A)


def room(A: Operator, directions: int) -> AbstractContextManager[None]:
    return A.workspace.borrow("the weak directions of A", max(directions - RESERVED, 0) * direction_bytes(A))


def weak_directions(A: Operator, solve: Solve, most: int) -> Array | None:
    """Orthonormal rows, or None if there are more than `most`."""
    rng, found = np.random.default_rng(0), np.zeros((0, A.n), A.dtype)
    while count := min(max(len(found), 1), max(most - len(found), 1), A.n - len(found)):
        with room(A, min(len(found) + count, most)):
            step = deflated(solve, found)
            block = step(rng.standard_normal((count, A.n)))
            if (growth := norms(block).max()) < _UNLUCKY / WEAK:
                break
            # Each null vector adds about 1 to ‖δFz‖².
            if (SHIFT * growth) ** 2 > _OVERSHOOT * (most + _OVERSHOOT):
                return None
            block = orthonormal(block)
            images = step(block)
            values, vectors = np.linalg.eigh(block.conj() @ images.T)
            if not (weak := np.abs(values) > 1 / WEAK).any():
                break
            found = np.r_[found, orthonormal(without(vectors[:, weak].T @ images, found))]
        if len(found) > most:
            return None
    return found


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


def null_at_equal_weights(A: Scaled, null: Array, tolerance: float) -> bool:
    """A light row may hide below the rounding of the heavy ones. It then fails by about the size of its terms."""
    if not stiff(A.inner):
        return True
    even = A.inner.weighted(reciprocal(A.inner.survey().row_norms))
    z = np.random.default_rng(0).standard_normal((1, len(null))) @ null * A.scale
    return bool(even.norms(even.forward(z))[0] <= tolerance**0.5 * norms(z * even.survey().column_norms)[0])


def singular_directions(A: Operator, block: Array) -> tuple[Array, Array]:
    """The singular values of A on the span of the block, and their vectors as rows."""
    # Combinations of null vectors are null, whereas the Q of Householder's method has errors of its own.
    basis = np.linalg.inv(np.linalg.qr(block.T, mode="r")).T @ block
    parts = A.comm.gather(np.linalg.qr(A.forward(basis).T, mode="r"))
    _, values, vh = np.linalg.svd(np.concatenate([*parts, np.zeros((len(basis),) * 2)]), full_matrices=False)
    return values, vh.conj() @ basis
