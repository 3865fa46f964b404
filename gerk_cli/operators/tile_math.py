"""Arithmetic on one tile, dense or sparse."""

import math
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, multiply
from gerk_cli.operators import pass_kernels as kernels
from gerk_cli.operators.response import Response
from gerk_cli.storage.store import SparseTile, Tile

_PRODUCT_ENTRIES, _NARROWEST = 1 << 16, 1024
"""A product with a wide tile is added up in strips of columns that stay in cache."""


def height(tile: Tile) -> int:
    return len(tile.pointers) - 1 if isinstance(tile, SparseTile) else len(tile)


def widened(values: Array) -> Array:
    return values.astype(np.result_type(values.dtype, np.float64), copy=False)


def as_matrix(tile: Tile, n: int, weights: Array | None) -> Any:
    """The tile in double precision and with its weights, as an array or a SciPy array."""
    if not isinstance(tile, SparseTile):
        return widened(tile) if weights is None else tile * weights[:, None]
    import scipy.sparse

    # Copies, because SciPy sorts a matrix in place when it sees fit.
    values = tile.values.astype(np.result_type(tile.values.dtype, np.float64))
    if weights is not None:
        values *= np.repeat(weights, np.diff(tile.pointers))
    pointers = tile.pointers.astype(tile.indices.dtype)
    return scipy.sparse.csr_array((values, tile.indices.copy(), pointers), shape=(height(tile), n))


def fused(
    tile: Tile, weights: Array | None, x: Array | None, response: Response | None, forward: Any, sums: Any
) -> None:
    """A block, vector by vector, with the compiled loops. For a sparse tile, `sums` are pairs that hold x too."""
    target, scale, psi = response or Response()
    given = {kernels.X: x, kernels.TARGET: target, kernels.SCALE: scale, kernels.WEIGHTS: weights}
    uses = sum(bit for bit, array in given.items() if array is not None) + kernels.BACK * bool(response)
    for rhs, back in enumerate(sums):
        own = (_row(target, rhs, back.dtype), _row(scale, rhs, float), _row(weights, rhs, float))
        shape = (math.inf, 0.0) if psi is None else (float(psi.threshold[rhs, 0]), float(psi.tail[rhs, 0]))
        rest = (*own, *shape, _row(forward, rhs, back.dtype))
        if isinstance(tile, SparseTile):
            kernels.sparse_pass(*tile, height(tile), uses, back, *rest)
        else:
            kernels.dense_pass(tile, *tile.shape, uses, _row(x, rhs, back.dtype), *rest, back)


def _row(block: Array | None, rhs: int, dtype: Any) -> Array:
    return np.empty(0, dtype) if block is None else block if block.ndim == 1 else block[rhs]


def through_products(
    tile: Tile, weights: Array | None, x: Array | None, response: Response | None, forward: Any, sums: Array
) -> None:
    """A block in two matrix products."""
    matrix = as_matrix(tile, sums.shape[1], None)
    if x is not None:
        forward[:] = multiply(x, matrix.T)
        if weights is not None:
            forward *= weights
    if response is not None:
        w = response(forward)
        w = (w if weights is None else w * weights).conj()
        if isinstance(tile, SparseTile):
            sums += multiply(w, matrix).conj()
            return
        width = max(_PRODUCT_ENTRIES // len(w), _NARROWEST)
        for first in range(0, sums.shape[1], width):
            sums[:, first : first + width] += multiply(w, matrix[:, first : first + width]).conj()


def add_squares(tile: Tile, weights: Array | None, compiled: bool, by_row: Array, by_column: Array) -> None:
    """Sums |a|² along the rows and down the columns."""
    factors = np.ones(height(tile)) if weights is None else weights
    if isinstance(tile, SparseTile):
        kernels.sparse_squares(*tile, height(tile), factors, by_row, by_column)
    elif compiled:
        kernels.dense_squares(tile, *tile.shape, factors, by_row, by_column)
    else:
        squares = np.abs(tile * factors[:, None]) ** 2
        by_row[:] = squares.sum(axis=1)
        by_column += squares.sum(axis=0)
