"""Reads a source by its pieces, within the memory cap and under the observer."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.mapping import return_free_memory
from gerk_cli.storage.source import Patch, Source, Triplets
from gerk_cli.system.observer import Observer
from gerk_cli.system.workspace import THREAD_BYTES, Workspace

FREE_BYTES = THREAD_BYTES // 2
"""No pass runs during a reading, which may so use this much of a thread's memory without a claim."""

_LARGEST_PIECE = 32 << 20
"""Small enough to be decompressed between two looks at the observer."""
_BLOCK = 256


def piece_bytes(source: Source, workspace: Workspace) -> int:
    entries = math.prod(source.shape) if source.nonzeros is None else source.nonzeros
    return max(min(_LARGEST_PIECE, workspace.spare // 8, 64 * entries), FREE_BYTES // 4)


@contextlib.contextmanager
def working_memory(workspace: Workspace, source: Source, nbytes: int) -> Iterator[None]:
    with workspace.borrow(f"reading {source.label}", max(0, nbytes - FREE_BYTES)):
        yield
        if nbytes > FREE_BYTES:
            return_free_memory()


def share_pieces(
    source: Source, share: range, max_bytes: int, observer: Observer, task: str = "repacking"
) -> Iterator[Patch | Triplets]:
    """What the pieces hold of some rows, numbered from the first of these. No piece is empty."""
    whole = len(share) == source.shape[0]
    entries = len(share) * source.shape[1] if source.nonzeros is None else source.nonzeros * whole
    observer.begin(f"{task} {source.label}", entries * source.dtype.itemsize or None)
    observer.check()
    for piece in source.pieces(max_bytes, None if whole else share):
        observer.check()
        own = piece if whole else _within(piece, share)
        if own.values.size:
            yield own
        observer.advance(own.values.nbytes)


def _within(piece: Patch | Triplets, share: range) -> Patch | Triplets:
    if isinstance(piece, Patch):
        first = max(piece.row, share.start)
        values = piece.values[first - piece.row : max(0, share.stop - piece.row)]
        return Patch(first - share.start, piece.column, values)
    rows = piece.rows.astype(np.int64) - share.start
    own = (rows >= 0) & (rows < len(share))
    return Triplets(rows[own], piece.columns[own], piece.values[own])


def paste(matrix: Array, patch: Patch, observer: Observer) -> None:
    """Copies a patch to its place. One that lies by columns goes in blocks that fit the processor's cache."""
    values = patch.values
    height, width = values.shape
    place = matrix[patch.row : patch.row + height, patch.column : patch.column + width]
    across = width if abs(values.strides[1]) <= abs(values.strides[0]) else min(width, _BLOCK)
    down = max(1, _BLOCK * _BLOCK // across)
    with np.errstate(all="ignore"):
        for row in range(0, height, down):
            observer.check()
            for column in range(0, width, across):
                block = np.s_[row : row + down, column : column + across]
                place[block] = values[block]


def read_dense(source: Source, workspace: Workspace) -> Array:
    """All of a source as an array, such as b. The caller claims the memory while it keeps the array."""
    # Repeats of a small integer type must not wrap around as they add up.
    exact = source.nonzeros is None or source.dtype.kind in "fc"
    dtype = source.dtype if exact else np.dtype(np.float64)
    nbytes, reading = math.prod(source.shape) * dtype.itemsize, piece_bytes(source, workspace)
    possible = nbytes <= workspace.memory - workspace.baseline
    with working_memory(workspace, source, (min(nbytes + reading, workspace.spare) if possible else nbytes)):
        whole = np.zeros(source.shape, dtype)
        for piece in share_pieces(source, range(source.shape[0]), reading, workspace.observer, "reading"):
            if isinstance(piece, Patch):
                paste(whole, piece, workspace.observer)
            else:
                with np.errstate(all="ignore"):
                    np.add.at(whole, (piece.rows, piece.columns), piece.values)
    return whole
