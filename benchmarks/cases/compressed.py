"""A dense matrix in gzip chunks of HDF5, against a script that streams its normal equations through h5py."""

import sys

import h5py

from benchmarks import data
from benchmarks.bench import CAP
from benchmarks.processes import fastest, run_once
from benchmarks.table import Table, capped, slower

_NORMAL_EQUATIONS = """
import h5py, numpy as np, scipy.linalg
A, b = h5py.File("A.h5")["A"], np.load("b.npy")
gram, moments, step = 0, 0, A.chunks[0]
for start in range(0, len(A), step):
    block = A[start : start + step]
    gram, moments = gram + block.T @ block, moments + b[start : start + step] @ block
np.save("x.npy", scipy.linalg.solve(gram, moments, assume_a="pos"))
"""


def gzip_chunks(bench):
    m, n = bench.scaled(250_000), min(1000, bench.scaled(25_000))
    bench.reference = data.LeastSquares(bench.folder, m, n, 1e4).x
    plain = (bench.folder / "A.h5").rename(bench.folder / "plain.h5")
    with h5py.File(plain) as source, h5py.File(bench.folder / "A.h5", "w") as target:
        A = target.create_dataset("A", (m, n), float, compression="gzip")
        for start in range(0, m, step := A.chunks[0]):
            A[start : start + step] = source["A"][start : start + step]
    plain.unlink()
    bench.settle()
    ours = bench.gerk("A.h5", "b.npy", *CAP)
    script = fastest(lambda: run_once([sys.executable, "-c", _NORMAL_EQUATIONS], bench.folder))
    rows = [
        capped("`gerk solve --memory 512M`", ours),
        slower("AᵀA through h5py, and Cholesky", script, ours, 1.5),
    ]
    return Table(f"Dense {m:,} × {n:,} of condition 1e4, in h5py's default gzip chunks.", rows)
