"""Non-negative fits, against SciPy's `nnls`. The error is the distance from its x."""

import numpy as np

from benchmarks.table import Row, Table, slower

_WIDTH = 0.01
"""The standard deviation of the blur, as a share of the signal's length."""


def _against_nnls(bench, A, X, noise, peer, summary):
    """The runs of gerk and of the peer."""
    b = A @ X
    b += noise * np.sqrt(np.mean(b**2)) * np.random.default_rng(1).standard_normal(b.shape)
    np.save(bench.folder / "A.npy", A)
    np.save(bench.folder / "b.npy", b)
    bench.settle()
    theirs = bench.peer(peer, module="bounds_peers", runs=2)
    bench.reference = np.load(bench.folder / "x.npy")
    return bench.gerk("A.npy", "b.npy", "--nonneg", summary=summary), theirs


def blur(bench):
    m, n, spikes = (bench.scaled(size, 0.5) for size in (6000, 3000, 100))
    rng, x = np.random.default_rng(0), np.zeros(n)
    x[rng.choice(n, spikes, replace=False)] = rng.uniform(1, 2, spikes)
    A = np.exp(-0.5 * (np.subtract.outer(np.linspace(0, 1, m), np.linspace(0, 1, n)) / _WIDTH) ** 2)
    ours, theirs = _against_nnls(bench, A, x, 0.01, "nnls", summary=True)
    problem = f"A dense Gaussian blur of {m:,} × {n:,}, {_WIDTH:.0%} wide, with {spikes} spikes and 1% noise."
    return Table(problem, [Row("`gerk solve --nonneg`", ours), slower("SciPy `nnls`", theirs, ours, 5)])


def unmixing(bench):
    rng, k = np.random.default_rng(0), bench.scaled(100_000)
    A, X = rng.random((200, 20)), rng.random((20, k)) * (rng.random((20, k)) < 0.3)
    ours, theirs = _against_nnls(bench, A, X, 0.02, "nnls_in_a_loop", summary=False)
    problem = f"Dense 200 × 20 with {k:,} right-hand sides, each a mixture of about 6 columns with 2% noise."
    rows = [Row("`gerk solve --nonneg`", ours), slower("SciPy `nnls` in a loop", theirs, ours, 4)]
    return Table(problem, rows)
