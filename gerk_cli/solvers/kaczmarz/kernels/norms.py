"""‖block‖₂² for every block of a side, never too small.

It is the largest eigenvalue of the Gram matrix of the block's shorter side, wherever that is affordable.
Larger blocks get a bound that is certain, which shortens their constant steps.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gerk_cli.arrays import EPS, Array, adjoint, reciprocal
from gerk_cli.operators.tiling import blas_threads
from gerk_cli.solvers.kaczmarz.kernels.side import Side, entry_bytes
from gerk_cli.storage.store import SparseTile

_BATCH_ENTRIES = 1 << 17
_LARGEST_GRAM = 2048
_CHEAP_GRAM = 256
_EIGENVALUE_BUDGET = 1 << 34
_POWER_STEPS = 12


def working_bytes(side: Side) -> int:
    """The memory that `block_squares` needs, apart from its result and the tile."""
    itemsize = np.result_type(side.store.dtype, float).itemsize
    order = min(side.size, side.length, _LARGEST_GRAM)
    if side.store.pointers is None:
        return 4 * itemsize * (max(_BATCH_ENTRIES, order * _CHEAP_GRAM) + order**2)
    grams = max(_BATCH_ENTRIES, order**2) if _is_affordable(side) else 0
    return (4 * itemsize + 64) * (side.largest_block + side.size + _BATCH_ENTRIES) + (
        3 * itemsize + 24
    ) * grams


def block_squares(side: Side, line_weights: Array | None, entry_weights: Array | None) -> Array:
    """One pass. The weights multiply whole lines, or the entries at one place in every line."""
    per_block = max(side.largest_block, side.size * min(side.size, side.length))
    batch = max(1, _BATCH_ENTRIES // per_block)
    side.observer.begin("measuring blocks", side.store.entries * entry_bytes(side.store))
    runs = [(first, min(first + batch, side.blocks)) for first in range(0, side.blocks, batch)]
    with _fitting_threads(side):
        return np.concatenate([_run(side, *run, line_weights, entry_weights) for run in runs])


def some_block_squares(
    side: Side, picks: Array, line_weights: Array | None, entry_weights: Array | None
) -> Array:
    """For blocks that no pass has checked: one with an entry that is not finite gets NaN."""
    with np.errstate(all="ignore"), _fitting_threads(side):
        return np.concatenate([_run(side, k, k + 1, line_weights, entry_weights) for k in picks.tolist()])


def _fitting_threads(side: Side) -> AbstractContextManager[None]:
    """On small Gram matrices the threads of BLAS mostly wait for each other, and for long on a busy machine."""
    return blas_threads(1) if min(side.size, side.length) <= 2 * _CHEAP_GRAM else nullcontext()


def _run(side: Side, first: int, last: int, line_weights: Array | None, right: Array | None) -> Array:
    side.observer.check()
    start, stop = first * side.size, min(last * side.size, side.lines)
    left = np.ones(stop - start) if line_weights is None else line_weights[start:stop]
    with side.store.tile(start, stop) as tile:
        if isinstance(tile, SparseTile):
            squares = _sparse(side, tile, left, right)
        elif last - first == 1:
            squares = np.array([_one_dense(side, tile, left, right)])
        else:
            squares = _many_dense(side, tile, left, right)
    side.observer.advance(int(side.entries(np.arange(first, last)).sum()) * entry_bytes(side.store))
    # Covers the rounding in the Gram matrix and in its eigenvalue.
    return squares * (1 + 4 * EPS * (side.size + side.length))


def _largest_eigenvalues(side: Side, grams: Array) -> Array:
    if not np.isfinite(grams).all():
        return np.full(grams.shape[:-2], np.nan)
    if grams.shape[-1] > _CHEAP_GRAM:
        return side.observer.wait(lambda: np.linalg.eigvalsh(grams)[..., -1])
    return np.linalg.eigvalsh(grams)[..., -1]


def _many_dense(side: Side, tile: Array, left: Array, right: Array | None) -> Array:
    blocks = np.zeros((-(-len(tile) // side.size), side.size, side.length), np.result_type(tile, float))
    np.multiply(tile, left[:, None], out=blocks.reshape(-1, side.length)[: len(tile)])
    if right is not None:
        blocks *= right
    return _largest_eigenvalues(
        side, blocks @ adjoint(blocks) if side.size <= side.length else adjoint(blocks) @ blocks
    )


def _one_dense(side: Side, block: Array, left: Array, right: Array | None) -> float:
    """Beyond the largest Gram matrix, the squares of the norms of strips add up to a bound."""
    right = np.broadcast_to(1.0, side.length) if right is None else right
    if len(left) > len(right):
        block, left, right = block.T, right, left
    total = 0.0
    for top in range(0, len(left), _LARGEST_GRAM):
        strip = slice(top, top + _LARGEST_GRAM)
        order = len(left[strip])
        gram = np.zeros((order, order), np.result_type(block, float))
        width = max(_CHEAP_GRAM, _BATCH_ENTRIES // order)
        for start in range(0, len(right), width):
            side.observer.check()
            piece = block[strip, start : start + width] * left[strip, None]
            piece *= right[start : start + width]
            gram += piece @ adjoint(piece)
        total += float(_largest_eigenvalues(side, gram))
    return total


def _is_affordable(side: Side) -> bool:
    order = min(side.size, side.length)
    return order <= _CHEAP_GRAM or (order <= _LARGEST_GRAM and side.blocks * order**3 <= _EIGENVALUE_BUDGET)


def _sparse(side: Side, tile: SparseTile, left: Array, right: Array | None) -> Array:
    """Gives each block columns of its own, so that one product makes all Gram matrices along a diagonal."""
    import scipy.sparse

    blocks = -(-len(left) // side.size)
    lines = np.repeat(np.arange(len(left)), np.diff(tile.pointers))
    values = tile.values * left[lines] * (1.0 if right is None else right[tile.indices])
    places, width = lines // side.size * side.length + tile.indices, blocks * side.length
    if side.length >= side.size:
        used, places = np.unique(places, return_inverse=True)
        width = len(used)
    matrix = scipy.sparse.csr_array((values, places, tile.pointers.copy()), shape=(len(left), max(1, width)))
    if not _is_affordable(side):
        return np.maximum.reduceat(_row_bounds(side, matrix), np.arange(blocks) * side.size)
    order = min(side.size, side.length)
    gram = (matrix @ matrix.conj().T if side.length >= side.size else matrix.conj().T @ matrix).tocoo()
    grams = np.zeros((blocks, order, order), values.dtype)
    grams[gram.row // order, gram.row % order, gram.col % order] = gram.data
    return _largest_eigenvalues(side, grams)


def _row_bounds(side: Side, matrix: Any) -> Array:
    """(|B||B|ᵀv)ᵢ / vᵢ, whose largest value bounds ‖B‖₂² for any positive v, by Collatz and Wielandt."""
    sizes = abs(matrix)
    image = np.ones(sizes.shape[0])
    for _ in range(_POWER_STEPS):
        side.observer.check()
        v = np.maximum(image * reciprocal(image.max(keepdims=True)), 1e-100)
        image = sizes @ (sizes.T @ v)
    return image / v
