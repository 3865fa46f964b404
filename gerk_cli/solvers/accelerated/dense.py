"""Dense factorisations that NumPy lacks.

SciPy has them, but it takes longer to import than a small system takes to solve, and its calls hold the GIL, so
that a signal would have to wait for them.
"""

import numpy as np

from gerk_cli.arrays import Array, adjoint, reciprocal

_PANEL = 192
_PIVOT_SHARE = 0.05
"""A pivot is at least this share of the largest that is left."""
_BLOCK_CUTOFF = 1e-11


def pivoted_cholesky(gram: Array, cutoff: float) -> tuple[Array, Array]:
    """R with RᴴR ≈ gram, and the pivots: R[:, pivots] is upper triangular. Stops at pivots below `cutoff`."""
    factor = np.empty_like(gram)
    left = gram.diagonal().real.copy()
    pivots = np.zeros(0, int)
    while (largest := left.max()) > cutoff:
        done = factor[: len(pivots)]
        least = max(_PIVOT_SHARE * largest, cutoff)
        candidates = np.argsort(-left, kind="stable")[: min(_PANEL, np.count_nonzero(left > least))]
        known = done[:, candidates]
        panel = gram[np.ix_(candidates, candidates)] - adjoint(known) @ known
        np.fill_diagonal(panel, left[candidates])
        order, corner = _panel_pivots(panel, least)
        chosen = candidates[order]
        rows = adjoint(triangular_inverse(corner)) @ (gram[chosen] - adjoint(known[:, order]) @ done)
        rows[:, pivots], rows[:, chosen] = 0, corner
        factor[len(pivots) : len(pivots) + len(rows)] = rows
        pivots = np.concatenate([pivots, chosen])
        left -= np.einsum("ij,ij->j", rows.conj(), rows).real
        left[pivots] = 0
    return factor[: len(pivots)], pivots


def _panel_pivots(panel: Array, least: float) -> tuple[list[int], Array]:
    rows, left = np.zeros_like(panel), panel.diagonal().real.copy()
    order: list[int] = []
    while left[pivot := int(left.argmax())] > least:
        k = len(order)
        rows[k] = (panel[pivot] - rows[:k, pivot].conj() @ rows[:k]) / np.sqrt(left[pivot])
        rows[k, pivot] = np.sqrt(left[pivot])
        left -= np.abs(rows[k]) ** 2
        order.append(pivot)
        left[order] = 0
    return order, np.triu(rows[: len(order), order])


def triangular_inverse(upper: Array) -> Array:
    if len(upper) <= 64:
        return np.linalg.inv(upper)
    half = len(upper) // 2
    inverse = np.zeros_like(upper)
    inverse[:half, :half] = first = triangular_inverse(upper[:half, :half])
    inverse[half:, half:] = last = triangular_inverse(upper[half:, half:])
    inverse[:half, half:] = -first @ upper[:half, half:] @ last
    return inverse


def orthonormal_rows(rows: Array) -> Array:
    """A basis of the row space of a matrix of full row rank, whose columns may differ widely in size."""
    sizes = np.linalg.norm(rows, axis=0)
    if len(rows) > 500 and sizes.max() < 100 * sizes[sizes > 0].min():
        try:
            upper = np.linalg.cholesky(rows @ adjoint(rows), upper=True)
            return adjoint(triangular_inverse(upper)) @ rows
        except np.linalg.LinAlgError:
            pass
    # Householder QR keeps the small rows of its input accurate if the large ones come first.
    order = np.argsort(-sizes, kind="stable")
    basis = np.empty_like(rows)
    basis[:, order] = adjoint(np.linalg.qr(adjoint(rows[:, order]))[0])
    basis[:, sizes == 0] = 0
    return basis


def block_inverses(grams: Array, shift: float = 0.0) -> Array:
    """Positive definite inverses of a stack of Gram matrices plus shift · I. A null space is left unscaled."""
    shifted = grams + shift * np.eye(grams.shape[1])
    scale = reciprocal(np.sqrt(shifted.diagonal(axis1=1, axis2=2).real))
    values, vectors = np.linalg.eigh(shifted * scale[:, :, None] * scale[:, None, :])
    roots = vectors * scale[:, :, None] / np.sqrt(np.where(values > _BLOCK_CUTOFF, values, 1))[:, None, :]
    return roots @ adjoint(roots)
