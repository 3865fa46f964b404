"""Writes seeded problems as A and b.npy, a block at a time. Each writer returns the exact x."""

import zipfile

import h5py
import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse

_BLOCK_ENTRIES = 1 << 22


def dense(folder, m, n, right_sides=(), condition=1.0, each_block=None):
    """Uniform entries about 0, times a matrix of the given condition number that no scaling of columns undoes."""
    rng = np.random.default_rng(0)
    x, b = rng.standard_normal((n, *right_sides)), np.empty((m, *right_sides))
    mixing = np.geomspace(1, 1 / condition, n)[:, None] * np.linalg.qr(rng.standard_normal((n, n)))[0]
    with h5py.File(folder / "A.h5", "w") as file:
        A = file.create_dataset("A", (m, n), float)
        for rows in _blocks(m, n):
            block = rng.random((rows.stop - rows.start, n))
            block -= 0.5
            A[rows] = block = block if condition == 1 else block @ mixing
            b[rows] = block @ x
            if each_block:
                each_block(block, b[rows])
    np.save(folder / "b.npy", b)
    return x


class LeastSquares:
    """A dense system with noise in b, and its normal equations."""

    def __init__(self, folder, m, n, condition=1.0, noise=0.01):
        self._gram, self._moments = np.zeros((n, n)), np.zeros(n)
        rng = np.random.default_rng(1)

        def gather(block, b):
            b += noise * np.linalg.norm(b) / np.sqrt(len(b)) * rng.standard_normal(len(b))
            self._gram += block.T @ block
            self._moments += b @ block

        dense(folder, m, n, condition=condition, each_block=gather)
        self.x = scipy.linalg.solve(self._gram, self._moments, assume_a="pos")

    def lsqr_iterations(self, error, most=20_000):
        """How many LSQR needs for this error: its iterates are those of CG on the normal equations."""
        x, residual = np.zeros(len(self.x)), self._moments
        direction = residual
        for iteration in range(1, most):
            image, square = self._gram @ direction, residual @ residual
            step = square / (direction @ image)
            x, residual = x + step * direction, residual - step * image
            if np.linalg.norm(x - self.x) <= error * np.linalg.norm(self.x):
                return iteration
            direction = residual + (residual @ residual) / square * direction
        return most


def gaussian(folder, m, n, nonzeros, outliers=0.0):
    """With outliers, b also has Gaussian noise, and x is only what made it."""
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((m, n)), np.zeros(n)
    x[rng.choice(n, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
    b = A @ x
    if outliers:
        rows, spread = rng.choice(m, round(outliers * m), replace=False), b.std()
        b += 0.01 * spread * rng.standard_normal(m)
        b[rows] += 10 * spread * rng.standard_normal(len(rows))
    return _saved(folder, A, b, x)


def generated(folder, problem):
    return _saved(folder, problem.A, problem.b, problem.x)


def _saved(folder, A, b, x):
    if scipy.sparse.issparse(A):
        scipy.sparse.save_npz(folder / "A.npz", A, compressed=False)
    else:
        with h5py.File(folder / "A.h5", "w") as file:
            file["A"] = A
    np.save(folder / "b.npy", b)
    return x


def sparse_npz(folder, m, n, per_row):
    """As `scipy.sparse.save_npz(compressed=False)` writes a CSR matrix, without ever holding it."""
    x, b = np.random.default_rng(0).standard_normal(n), np.empty(m)

    def values():
        for rows in _blocks(m, per_row):
            block = _sparse_block(rows, n, per_row)
            b[rows] = block @ x
            yield block.data

    indices = (_sparse_block(rows, n, per_row).indices for rows in _blocks(m, per_row))
    np.savez(folder / "A.npz", format=b"csr", shape=(m, n), indptr=np.arange(m + 1) * per_row)
    with zipfile.ZipFile(folder / "A.npz", "a") as archive:
        for name, dtype, parts in (("indices", "<i4", indices), ("data", "<f8", values())):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": dtype, "fortran_order": False, "shape": (m * per_row,)}
                np.lib.format.write_array_header_1_0(member, header)
                for part in parts:
                    member.write(part.astype(dtype, copy=False).data.cast("B"))
    np.save(folder / "b.npy", b)
    return x


def matrix_market(folder, m, n, entries):
    """Entries at random places, in no order, some of them repeated."""
    rng = np.random.default_rng(0)
    places = rng.integers(0, m, entries, np.int32), rng.integers(0, n, entries, np.int32)
    A, x = scipy.sparse.coo_array((rng.random(entries) - 0.5, places), shape=(m, n)), rng.standard_normal(n)
    scipy.io.mmwrite(folder / "A.mtx", A, symmetry="general")
    np.save(folder / "b.npy", A @ x)
    return x


def _sparse_block(rows, n, per_row):
    """A row has one entry at a random place in each of `per_row` stretches of columns."""
    rng, height = np.random.default_rng(rows.start), rows.stop - rows.start
    edges = np.linspace(0, n, per_row + 1).astype(np.int32)
    indices = rng.integers(0, 1 << 31, (height, per_row), np.int32) % np.diff(edges) + edges[:-1]
    pointers = np.arange(height + 1, dtype=np.int32) * per_row
    return scipy.sparse.csr_array((rng.random(indices.size) - 0.5, indices.ravel(), pointers), (height, n))


def _blocks(m, width):
    step = max(1, _BLOCK_ENTRIES // width)
    return (slice(start, min(start + step, m)) for start in range(0, m, step))
