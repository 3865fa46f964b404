"""Passes that multiply A with itself: Gram matrices, whole or in blocks, and a streamed QR factorisation."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, adjoint
from gerk_cli.operators import tile_math
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.tiling import cut, run_threads
from gerk_cli.storage.store import SparseTile, Tile

SLAB_BYTES = 16 << 20
"""The size of the dense slabs of rows that go to BLAS at once, unless A is very narrow or very wide."""
_SPARSE_PAIR_FLOP = 150
"""What a product of two entries costs in a sparse Gram matrix, in dense operations."""


def slab_rows(operator: Operator) -> int:
    n = operator.n
    usual = SLAB_BYTES // (n * operator.dtype.itemsize)
    return max(min(max(usual // 8, min(usual, 4 * n), n // 2), operator.m), 1)


def slab_bytes(operator: Operator) -> int:
    return slab_rows(operator) * operator.n * operator.dtype.itemsize


def gram_flop(operator: Operator) -> float:
    """The cost of `column_gram` for the ranks, in dense operations."""
    return min(float(operator.m) * operator.n**2, _sparse_flop(operator))


def _sparse_flop(operator: Operator) -> float:
    if operator.store.pointers is None:
        return np.inf
    lengths = np.diff(operator.store.pointers).astype(float)
    return _SPARSE_PAIR_FLOP * operator.comm.dot(lengths, lengths)


def _in_order(operator: Operator, work: Callable[[slice, Tile], None], task: str) -> None:
    """One pass on one thread, which leaves the cores to BLAS."""
    store = operator.store
    run_threads(store, operator.workspace, cut(store, 1), 1, lambda _, rows, tile: work(rows, tile), task)
    operator.passes += 1


def _weighted(operator: Operator, rows: slice, tile: Tile) -> Any:
    """The tile in double precision and with its weights, as an array or a SciPy array."""
    weights = operator.row_weights(rows)
    if not isinstance(tile, SparseTile):
        return tile_math.widened(tile) if weights is None else tile * weights[:, None]
    import scipy.sparse

    values = tile.values.astype(operator.dtype)
    if weights is not None:
        values *= weights[tile_math.entry_rows(tile)]
    shape = (tile_math.height(tile), operator.n)
    return scipy.sparse.csr_array((values, tile.indices.copy(), tile.pointers.copy()), shape=shape)


def visit_slabs(operator: Operator, work: Callable[[Array, Array], None], task: str, stride: int = 1) -> None:
    """One pass, which hands every `stride`-th row to work(row numbers, dense rows) in slabs."""
    slab = np.empty((min(slab_rows(operator), -(-operator.rows // stride)), operator.n), operator.dtype)
    numbers, filled = np.empty(len(slab), np.int64), 0

    def collect(rows: slice, tile: Tile) -> None:
        nonlocal filled
        wanted = np.arange(rows.start + -rows.start % stride, rows.stop, stride)
        while len(wanted):
            part, wanted = np.split(wanted, [len(slab) - filled])
            place = slice(filled, filled + len(part))
            tile_math.copy_rows(
                tile, slice(part[0] - rows.start, part[-1] + 1 - rows.start, stride), slab[place]
            )
            if operator.weights is not None:
                slab[place] *= operator.weights[part, None]
            numbers[place], filled = part, place.stop
            if filled == len(slab) or part[-1] + stride >= operator.rows:
                operator.observer.wait(functools.partial(work, numbers[:filled], slab[:filled]))
                filled = 0

    _in_order(operator, collect, task)


def column_gram(operator: Operator, stride: int = 1) -> Array:
    """AᴴA, or that of every `stride`-th row."""
    gram = np.zeros((operator.n, operator.n), operator.dtype)

    def add_dense(_: Array, slab: Array) -> None:
        gram[:] += adjoint(slab) @ slab if slab.dtype.kind == "c" else slab.T @ slab

    def add_sparse(rows: slice, tile: Tile) -> None:
        part = _weighted(operator, rows, tile)
        gram[:] += (part.T.conj() @ part).toarray()

    if stride == 1 and _sparse_flop(operator) < float(operator.m) * operator.n**2:
        _in_order(operator, add_sparse, "factoring")
    else:
        visit_slabs(operator, add_dense, "factoring", stride)
    return operator.comm.sum(gram)


def triangle(operator: Operator, column_scale: Array) -> Array:
    """R with RᴴR = SAᴴAS, by Householder reflections, which do not square the condition number."""
    stack = np.zeros((0, operator.n), operator.dtype)

    def reduced(*parts: Array) -> Array:
        rows = np.concatenate(parts)
        return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > operator.n else rows

    def add(_: Array, slab: Array) -> None:
        nonlocal stack
        stack = reduced(stack, slab * column_scale)

    visit_slabs(operator, add, "factoring")
    comm, merged = operator.comm, stack[:0]
    for member, height in enumerate(comm.gather(len(stack))):
        part = comm.sum(stack if member == comm.rank else np.zeros((height, operator.n), stack.dtype))
        merged = operator.observer.wait(functools.partial(reduced, merged, part))
    return merged


def column_block_grams(operator: Operator, size: int) -> Array:
    """The diagonal blocks of AᴴA. The last is padded with zeros."""
    grams = np.zeros((-(-operator.n // size), size, size), operator.dtype)

    def add(rows: slice, tile: Tile) -> None:
        _add_block_grams(_weighted(operator, rows, tile).T.conj(), grams)

    _in_order(operator, add, "factoring")
    return operator.comm.sum(grams)


def row_block_grams(operator: Operator, size: int) -> Array:
    """The diagonal blocks of AAᴴ for this process's rows. The last is padded with zeros."""
    store = operator.store
    grams = np.zeros((-(-operator.rows // size), size, size), operator.dtype)
    edges = cut(store, 1, size)
    piece_bytes = min(max(operator.workspace.spare // 8, SLAB_BYTES // 4), 8 * SLAB_BYTES)
    pieces = cut(store, 1, tile_bytes=piece_bytes)

    def small_blocks(_: int, rows: slice, tile: Tile) -> None:
        _add_block_grams(_weighted(operator, rows, tile), grams[rows.start // size : -(-rows.stop // size)])

    if not operator.outgrows(size):
        run_threads(store, operator.workspace, edges, 1, small_blocks, "factoring")
    else:
        with operator.comm.together(), operator.workspace.borrow("blocks of rows", 6 * piece_bytes):
            operator.observer.begin("factoring")
            for block, gram in enumerate(grams):
                start, stop = block * size, min((block + 1) * size, operator.rows)
                _large_row_gram(operator, [start, *(e for e in pieces if start < e < stop), stop], gram)
    operator.passes += 1
    return grams


def _large_row_gram(operator: Operator, edges: list[int], gram: Array) -> None:
    """The products of all pairs of the pieces between `edges`."""

    def fetched(rows: slice) -> Any:
        operator.observer.check()
        with operator.store.tile(rows.start, rows.stop) as tile:
            part = _weighted(operator, rows, tile)
            return np.array(part) if part is tile and not operator.store.resident else part

    pieces = [slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]
    places = [slice(rows.start - edges[0], rows.stop - edges[0]) for rows in pieces]
    for i, rows in enumerate(pieces):
        right = fetched(rows).T.conj()
        for other, place in zip(pieces[: i + 1], places, strict=False):
            product = operator.observer.wait(functools.partial(fetched(other).__matmul__, right))
            gram[place, places[i]] = product.toarray() if operator.sparse else product
            gram[places[i], place] = adjoint(gram[place, places[i]])


def _add_block_grams(lines: Any, grams: Array) -> None:
    """Adds the diagonal blocks of lines · linesᴴ."""
    size = grams.shape[1]
    if isinstance(lines, np.ndarray):
        whole = len(lines) // size
        blocks, rest = lines[: whole * size].reshape(whole, size, lines.shape[1]), lines[whole * size :]
        grams[:whole] += blocks @ adjoint(blocks)
        grams[whole:, : len(rest), : len(rest)] += rest @ adjoint(rest)
        return
    import scipy.sparse

    # Giving each block columns of its own leaves only the diagonal blocks in the product.
    entries = lines.tocoo()
    keys = entries.row.astype(np.int64) // size * lines.shape[1] + entries.col
    distinct, columns = np.unique(keys, return_inverse=True)
    apart = scipy.sparse.csr_array(
        (entries.data, (entries.row, columns)), shape=(lines.shape[0], len(distinct))
    )
    product = (apart @ apart.T.conj()).tocoo()
    grams[product.row // size, product.row % size, product.col % size] += product.data
