"""A small A with a right-hand side for each pixel. gerk runs without `--json`, as no peer lists each one's figures."""

import numpy as np

from benchmarks.bench import CAP
from benchmarks.table import Row, Table, bounded, capped, slower

_M, _N, _PIXELS = 200, 20, 100_000
_BAND = 10
"""The rows of b that are made at a time."""


def _mixtures(bench, k, gaps=0.0):
    """Writes b by rows, as `numpy.save` would, and sets the least-squares solution without gaps as the reference."""
    rng = np.random.default_rng(0)
    A, X = rng.random((_M, _N)), rng.random((_N, k))
    np.save(bench.folder / "A.npy", A)
    inverse, bench.reference = np.linalg.pinv(A), np.zeros((_N, k))
    with open(bench.folder / "b.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (_M, k)})
        for start in range(0, _M, _BAND):
            rows = slice(start, start + _BAND)
            band = A[rows] @ X + 0.02 * rng.standard_normal((_BAND, k))
            bench.reference += inverse[:, rows] @ band
            if gaps:
                band[rng.random(band.shape) < gaps] = np.nan
            band.tofile(file)
    bench.settle()
    return f"Dense {_M} × {_N} with {k:,} right-hand sides"


def pixels(bench):
    problem = _mixtures(bench, bench.scaled(_PIXELS))
    ours = bench.gerk("A.npy", "b.npy", summary=False)
    peer = bench.peer("lstsq", module="many_peers")
    return Table(f"{problem}.", [Row("gerk", ours), slower("`numpy.linalg.lstsq`", peer, ours, 1)])


def million(bench):
    runs = []
    for k in (bench.scaled(_PIXELS), 10 * bench.scaled(_PIXELS)):
        problem = _mixtures(bench, k)
        runs.append(bench.gerk("A.npy", "b.npy", *CAP, summary=False, runs=3))
    tenth, whole = runs
    rows = [Row("a tenth of them", tenth), bounded("all", whole, tenth, 12), capped("all", whole)]
    return Table(f"{problem}, under `--memory 512M`.", rows)


def gaps(bench):
    problem = _mixtures(bench, bench.scaled(_PIXELS), gaps=0.1)
    bench.reference = None
    peer = bench.peer("lstsq_in_a_loop", module="many_peers", runs=2)
    bench.reference = np.load(bench.folder / "x.npy")
    ours = bench.gerk("A.npy", "b.npy", "--missing", "nan", summary=False)
    rows = [Row("gerk", ours), slower("`numpy.linalg.lstsq` in a loop", peer, ours, 5)]
    return Table(
        f"{problem}, of whose entries 10% are NaN. The error is the distance from the peer's x.", rows
    )
