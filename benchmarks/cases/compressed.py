"""A dense matrix in gzip chunks of HDF5, against a script that streams its normal equations through h5py."""

import h5py

from benchmarks import data
from benchmarks.bench import CAP
from benchmarks.cases.least_squares import NORMAL_EQUATIONS
from benchmarks.table import Table, capped, slower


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
    rows = [
        capped("`gerk solve --memory 512M`", ours),
        slower(NORMAL_EQUATIONS, bench.peer("normal_equations"), ours, 1.5),
    ]
    return Table(f"Dense {m:,} × {n:,} of condition 1e4, in h5py's default gzip chunks.", rows)
