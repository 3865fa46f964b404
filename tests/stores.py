"""Sources and workspaces of every kind, for the tests of stores."""

import os

import numpy as np
import scipy.sparse

from gerk_cli.errors import Interrupted
from gerk_cli.storage.source import DenseLayout, Extent, Patch, Source, SparseLayout, Triplets
from gerk_cli.storage.store import SparseTile
from gerk_cli.system.observer import Observer
from gerk_cli.system.workspace import Workspace

THOROUGH = bool(os.environ.get("THOROUGH"))


def workspace_with(spare, folder, **more):
    """A workspace that has just so many bytes for data."""
    return Workspace(Workspace().baseline + spare, scratch=str(folder), **more)


class Pieces(Source):
    """A source that can only be read piece by piece, and counts the readings."""

    label = "A"

    def __init__(self, shape, pieces, layout=None, files=()):
        self.shape, self._pieces, self._layout, self.files = shape, pieces, layout, files
        self.dtype, self.readings = pieces[0].values.dtype, 0
        if isinstance(pieces[0], Triplets):
            self.nonzeros = sum(len(piece.values) for piece in pieces)

    def pieces(self, max_bytes, rows=None):
        self.readings += 1
        yield from self._pieces
        self.notes = ("It was read.",)

    def layout(self):
        return self._layout


def patches(matrix, height, width, order="C", rng=None, **more):
    places = [(r, c) for r in range(0, len(matrix), height) for c in range(0, matrix.shape[1], width)]
    if rng:
        rng.shuffle(places)
    cut = [Patch(r, c, np.asarray(matrix[r : r + height, c : c + width], order=order)) for r, c in places]
    return Pieces(matrix.shape, cut, **more)


def triplets(matrix, step=1000, **more):
    coo = matrix.tocoo()
    arrays = coo.row, coo.col, coo.data
    cut = [Triplets(*(a[k : k + step] for a in arrays)) for k in range(0, max(coo.nnz, 1), step)]
    return Pieces(coo.shape, cut, **more)


def extent(path, values, offset=0):
    path.write_bytes(bytes(offset) + values.tobytes())
    return Extent(str(path), offset, values.dtype, values.size)


def plain(matrix, folder, offset=0):
    """A dense or CSR matrix that lies in files as it is."""
    if isinstance(matrix, np.ndarray):
        layout = DenseLayout(extent(folder / "values", matrix, offset), by_rows=True)
        return patches(matrix.astype(matrix.dtype.newbyteorder("=")), *matrix.shape, layout=layout)
    arrays = (
        extent(folder / "indices", matrix.indices, offset),
        extent(folder / "values", matrix.data, offset),
    )
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    layout = SparseLayout(matrix.indptr, *arrays, by_rows=True)
    return Pieces(matrix.shape, [Triplets(rows, matrix.indices, matrix.data)], layout)


def random_triplets(rng, shape, entries, dtype=float):
    """Small whole numbers, whose sums are exact in any order, with repeats."""
    values = rng.integers(1, 9, entries) * (1 + 2j if np.dtype(dtype).kind == "c" else 1)
    places = rng.integers(0, shape[0], entries), rng.integers(0, shape[1], entries)
    return scipy.sparse.coo_array((values.astype(dtype), places), shape=shape)


def contents(store, step=None):
    """What a store holds, as an array or a CSR array, checking each tile against the contract."""
    rows, width = store.shape
    parts = []
    for start in range(0, max(rows, 1), step or max(rows // 3, 1)):
        stop = min(start + (step or max(rows // 3, 1)), rows)
        store.expect(start, stop)
        with store.tile(start, stop) as tile:
            arrays = tile if isinstance(tile, SparseTile) else [tile]
            assert all(a.flags.c_contiguous and a.flags.aligned and a.dtype.isnative for a in arrays)
            assert arrays[-1].dtype == store.dtype
            parts.append(_csr(tile, width) if isinstance(tile, SparseTile) else tile.copy())
    return np.vstack(parts) if store.pointers is None else scipy.sparse.vstack(parts, format="csr")


def _csr(tile, width):
    assert tile.pointers.dtype == np.int64 and tile.indices.dtype in (np.int32, np.int64)
    part = scipy.sparse.csr_array(tuple(a.copy() for a in tile[::-1]), shape=(len(tile.pointers) - 1, width))
    part.check_format(full_check=True)
    part.sum_duplicates()
    assert part.nnz == len(tile.values)
    return part


def same(found, expected):
    if scipy.sparse.issparse(found):
        return found.shape == expected.shape and not (found != expected.tocsr()).nnz
    return np.array_equal(found, expected)


class Impatient(Observer):
    """Interrupts at a given check."""

    def __init__(self, checks):
        self.left = checks

    def check(self):
        self.left -= 1
        if self.left < 0:
            raise Interrupted
