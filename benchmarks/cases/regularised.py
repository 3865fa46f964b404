"""`--alpha auto` for the lasso, against scikit-learn and adelie, and on a matrix far larger than the cap."""

import os

import h5py
import numpy as np

from benchmarks.bench import CAP, CAP_BYTES
from benchmarks.processes import Run
from benchmarks.table import Row, Table, capped, slower
from gerk_cli.wording import size_text

_LASSO = ("A.h5", "b.npy", "--f", "l1", "--alpha", "auto")
_CORRELATION, _NOISE, _NONZEROS = 0.8, 0.15, 40
_MOST_ERROR, _MOST_PASSES = 0.7, 30
_BLOCK_ENTRIES = 1 << 23


def correlated(folder, m, n, nonzeros):
    """Gaussian columns, each correlated with the one before it, and a noisy b. Returns the x that made it."""
    from scipy.signal import lfilter

    rng, x, b = np.random.default_rng(0), np.zeros(n), np.empty(m)
    x[rng.choice(n, nonzeros, replace=False)] = rng.choice([-1, 1], nonzeros) * rng.uniform(1, 2, nonzeros)
    with h5py.File(folder / "A.h5", "w") as file:
        A, height = file.create_dataset("A", (m, n), float), max(_BLOCK_ENTRIES // n, 1)
        for first in range(0, m, height):
            white = rng.standard_normal((min(height, m - first), n))
            block = lfilter([(1 - _CORRELATION**2) ** 0.5], [1, -_CORRELATION], white)
            A[first : first + height], b[first : first + height] = block, block @ x
    np.save(folder / "b.npy", b + _NOISE * np.linalg.norm(b) / m**0.5 * rng.standard_normal(m))
    return x


def _against(name, run, ours, least):
    """A row for the speed, and one for the error."""
    if run.error is None:
        return [slower(name, run, ours, least)]
    share = ours.error / run.error
    accuracy = Row(name, run, f"gerk has {share:.2f} × its error", f"≤ {_MOST_ERROR}", share <= _MOST_ERROR)
    return [slower(name, run, ours, least), accuracy]


def _adelie(bench, ours):
    name = "adelie `cv_grpnet`"
    if not (interpreter := os.environ.get("GERK_BENCH_ADELIE")):
        return [Row(name, Run(float("nan"), status="not installed"), "set GERK_BENCH_ADELIE to its Python")]
    return _against(
        name, bench.peer("adelie", module="regularised_peers", runs=2, python=interpreter), ours, 2
    )


def cross_validation(bench):
    m, n, nonzeros = (bench.scaled(size, 0.5) for size in (1000, 50_000, _NONZEROS))
    bench.reference = correlated(bench.folder, m, n, nonzeros)
    bench.settle()
    ours = bench.gerk(*_LASSO, "--refit", runs=3)
    small = bench.gerk(*_LASSO, "--refit", "--memory", "256M", runs=1)
    within = small.solved and small.passes <= _MOST_PASSES and small.peak <= 256 << 20
    rows = [
        Row("`gerk solve --f l1 --alpha auto --refit`", ours),
        Row(
            "the same with `--memory 256M`", small, f"{small.passes:.0f} passes", f"≤ {_MOST_PASSES}", within
        ),
        Row("without `--refit`", bench.gerk(*_LASSO, runs=1)),
        *_adelie(bench, ours),
        *_against(
            "scikit-learn `LassoCV`", bench.peer("lasso_cv", module="regularised_peers", runs=1), ours, 10
        ),
    ]
    return Table(
        f"Gaussian {m:,} × {n:,} with neighbouring columns correlated by {_CORRELATION}, {nonzeros} nonzeros in x "
        f"and {_NOISE:.0%} noise, in five folds. The error is against the x that made b.",
        rows,
    )


def capped_lasso(bench):
    m = bench.scaled(10_000, 0.5)
    n = bench.scaled(10 * CAP_BYTES // (8 * 10_000) + 1, 0.5)
    bench.reference = correlated(bench.folder, m, n, _NONZEROS)
    bench.settle()
    return Table(
        f"The same kind of problem at {m:,} × {n:,}, {size_text(8 * m * n)}.",
        [capped("`gerk solve --f l1 --alpha auto --memory 512M`", bench.gerk(*_LASSO, *CAP, runs=1))],
    )
