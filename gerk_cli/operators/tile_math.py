"""Arithmetic on one tile, dense or sparse."""

from dataclasses import replace

import numpy as np

from gerk_cli.arrays import Array, multiply
from gerk_cli.operators import pass_kernels as kernels
from gerk_cli.operators.probe import Probe, apply_scale, soften
from gerk_cli.storage.store import SparseTile, Tile


def height(tile: Tile) -> int:
    return len(tile.pointers) - 1 if isinstance(tile, SparseTile) else len(tile)


def widened(values: Array) -> Array:
    return values.astype(np.result_type(values.dtype, np.float64), copy=False)


def entry_rows(tile: SparseTile) -> Array:
    return np.repeat(np.arange(height(tile)), np.diff(tile.pointers))


def copy_rows(tile: Tile, rows: slice, out: Array) -> None:
    if not isinstance(tile, SparseTile):
        out[:] = tile[rows]
        return
    entries = slice(tile.pointers[rows.start], tile.pointers[rows.stop])
    offsets = np.repeat(np.arange(rows.stop - rows.start), np.diff(tile.pointers[rows.start : rows.stop + 1]))
    wanted = offsets % rows.step == 0
    out[:] = 0
    out[offsets[wanted] // rows.step, tile.indices[entries][wanted]] = tile.values[entries][wanted]


def fused(tile: Tile, probe: Probe, weights: Array | None, forward: Array, back: Array) -> None:
    """Answers a probe, already cut to the tile's rows, with the compiled loops. A sparse tile adds to pairs."""
    if probe.back and probe.scale is not None and probe.scale.ndim > 1:
        fused(tile, replace(probe, scale=None, back=False), weights, forward, back)
        fused(tile, Probe(target=response(probe, forward)), weights, forward, back)
        return
    vector, numbers = np.empty(0, back.dtype), np.empty(0)
    optional = {
        kernels.X: probe.x,
        kernels.TARGET: probe.target,
        kernels.SCALE: probe.scale,
        kernels.WEIGHTS: weights,
    }
    uses = sum(bit for bit, array in optional.items() if array is not None) + kernels.BACK * probe.back
    arrays = [
        empty if array is None else array
        for array, empty in zip(optional.values(), (vector, vector, numbers, numbers), strict=True)
    ]
    rest = (*arrays[1:], float(probe.threshold), float(probe.tail), forward)
    if isinstance(tile, SparseTile):
        kernels.sparse_pass(*tile, height(tile), uses, back, *rest)
    else:
        kernels.dense_pass(tile, *tile.shape, uses, arrays[0], *rest, back)


def response(probe: Probe, forward: Array) -> Array:
    """w = scale · ψ(target − Ax)."""
    gap = -forward if probe.target is None else probe.target
    if probe.target is not None and probe.x is not None:
        gap = gap - forward
    return apply_scale(probe.scale, soften(gap, probe.threshold, probe.tail))


def products(tile: Array, xs: Array, weights: Array | None) -> Array:
    """Ax for each row x of `xs`."""
    e = multiply(xs, tile.T)
    return e if weights is None else e * weights


def adjoint_products(tile: Array, ws: Array, weights: Array | None) -> Array:
    """Aᴴw for each row w of `ws`."""
    return multiply((ws if weights is None else ws * weights).conj(), tile).conj()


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
