"""Sparse solutions and outliers, against spgl1 and scikit-learn."""

from benchmarks import data
from benchmarks.table import Row, Table, slower
from gerk_cli import problems

_TOLERANCES = (5e-7, 5e-8, 5e-9)
"""spgl1's error is one to two times its tolerance."""
_PATIENCE = 3
"""A peer is stopped after this many times the time that its target ratio allows it."""


def _against(bench, peer, title, target):
    bench.settle()
    ours = bench.gerk("A.h5", "b.npy", "--f", "l1")
    theirs = bench.peer_as_accurate(ours, peer, _TOLERANCES, _PATIENCE * target * ours.seconds)
    return [Row("`gerk solve --f l1`", ours), slower(title, theirs, ours, target)]


def experiment(bench):
    m, n, rank, nonzeros = (bench.scaled(size, 0.5) for size in (8000, 4000, 2000, 100))
    bench.reference = data.generated(bench.folder, problems.experiment_i(m, n, rank=rank, nonzeros=nonzeros))
    return Table(
        f"The paper's experiment (i) at {m:,} × {n:,}, with rank {rank:,} and {nonzeros} nonzeros in x.",
        _against(bench, "lsqr_then_spgl1", "SciPy LSQR, then spgl1, in memory", 10),
    )


def sensing(bench):
    m, n, nonzeros = (bench.scaled(size, 0.5) for size in (2000, 50_000, 100))
    bench.reference = data.gaussian(bench.folder, m, n, nonzeros)
    return Table(
        f"Gaussian {m:,} × {n:,}, with {nonzeros} nonzeros in x.",
        _against(bench, "spgl1", "spgl1 in memory", 5),
    )


def robust(bench):
    m, n = bench.scaled(400_000), 200
    bench.reference = data.gaussian(bench.folder, m, n, n, outliers=0.05)
    bench.settle()
    ours = bench.gerk("A.h5", "b.npy", "--g", "huber")
    return Table(
        f"Gaussian {m:,} × {n}, with 1% noise and 5% outliers in b. The error is against the x that made b.",
        [
            Row("`gerk solve --g huber`", ours),
            slower("scikit-learn `HuberRegressor`", bench.peer("huber"), ours, 10),
        ],
    )
