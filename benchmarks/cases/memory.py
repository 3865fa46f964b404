"""Matrices far larger than the cap, and the speed of a pass over them."""

import sys

from benchmarks import data
from benchmarks.bench import CAP, CAP_BYTES
from benchmarks.processes import Run, run_once
from benchmarks.table import Row, Table, bounded, capped
from gerk_cli.wording import size_text

_WIDTH = 1000
_ROWS = -(-10 * CAP_BYTES // (8 * _WIDTH))
_SOLVE = "`gerk solve --memory 512M`"


def _pass_figures(bench, *arguments):
    return run_once([sys.executable, "-m", "benchmarks.passes", *arguments], bench.folder).figures


def _size(bench, name):
    return size_text((bench.folder / name).stat().st_size)


def cold(bench):
    data.dense(bench.folder, bench.scaled(250_000), _WIDTH)
    seconds = _pass_figures(bench, "cold")
    share = seconds["read"] / seconds["pass"]
    return Table(
        f"Dense HDF5 of {_size(bench, 'A.h5')}, dropped from the page cache each time; medians, without start-up.",
        [
            Row("a plain sequential read", Run(seconds["read"], passes=1)),
            Row(
                "a pass", Run(seconds["pass"], passes=1), f"{share:.0%} of its speed", "≥ 85%", share >= 0.85
            ),
        ],
    )


def dense(bench):
    m = bench.scaled(_ROWS)
    bench.reference = data.dense(bench.folder, m, _WIDTH)
    bench.settle()
    paper = ("--method", "gerk", "--stop", "none", "--max-passes", "10")
    rows = [
        capped(_SOLVE, bench.gerk("A.h5", "b.npy", *CAP, runs=2)),
        capped(f"the same with `{' '.join(paper)}`", bench.gerk("A.h5", "b.npy", *CAP, *paper, runs=1)),
    ]
    return Table(f"Dense {m:,} × {_WIDTH:,} in HDF5, {_size(bench, 'A.h5')}.", rows)


def sparse(bench):
    m, n, per_row = bench.scaled(450_000), max(1000, bench.scaled(20_000)), 1000
    bench.reference = data.sparse_npz(bench.folder, m, n, per_row)
    bench.settle()
    return Table(
        f"Sparse {m:,} × {n:,} with {m * per_row:,} entries in npz, {_size(bench, 'A.npz')}.",
        [capped(_SOLVE, bench.gerk("A.npz", "b.npy", *CAP, runs=1))],
    )


def text(bench):
    m, n, entries = (bench.scaled(size) for size in (500_000, 50_000, 32_000_000))
    bench.reference = data.matrix_market(bench.folder, m, n, entries)
    bench.settle()
    return Table(
        f"Sparse {m:,} × {n:,} with {entries:,} entries in random order in Matrix Market, {_size(bench, 'A.mtx')}.",
        [capped(_SOLVE, bench.gerk("A.mtx", "b.npy", *CAP, runs=2))],
    )


def linear(bench):
    sizes, runs = [], []
    for rows in (_ROWS // 10, _ROWS):
        data.dense(bench.folder, bench.scaled(rows), _WIDTH)
        bench.settle()
        sizes.append(_size(bench, "A.h5"))
        runs.append(Run(_pass_figures(bench)["pass"], passes=1))
    return Table(
        "One pass over dense HDF5 in the page cache under `--memory 512M`; medians, without start-up.",
        [Row(sizes[0], runs[0]), bounded(f"{sizes[1]}, ten times as much", runs[1], runs[0], 12.5)],
    )
