"""Start-up, several right-hand sides, MPI and checkpoints."""

import sys

import numpy as np

from benchmarks import data
from benchmarks.bench import CAP, GERK
from benchmarks.cases.least_squares import noisy_system
from benchmarks.processes import ROOT, fastest, run_once
from benchmarks.table import Row, Table, bounded, slower

_INTERVAL_SECONDS = 600


def start(bench):
    def timed(*command):
        return fastest(lambda: run_once(command, bench.folder), most=15)

    sample = ROOT / "sample_data"
    bench.reference = np.load(sample / "x_true.npy")
    click = timed(sys.executable, "-c", "import click")
    libraries = timed(sys.executable, "-c", "import numpy, scipy.linalg, h5py")
    solve = bench.gerk(sample / "A.h5", sample / "b.npy", "--f", "l1", "--g", "huber", runs=15)
    rows = [
        Row("importing click", click),
        bounded("`gerk --help`", timed(*GERK, "--help"), click, 3),
        Row("importing numpy, scipy.linalg and h5py", libraries),
        bounded("`gerk solve --f l1 --g huber` on the sample", solve, libraries, 1.5),
    ]
    return Table("The fastest of 15 runs each.", rows)


def right_sides(bench):
    m, n = bench.scaled(250_000), 1000
    bench.reference = data.dense(bench.folder, m, n, right_sides=(16,))
    bench.settle()
    many = bench.gerk("A.h5", "b.npy", *CAP)
    np.save(bench.folder / "b.npy", np.load(bench.folder / "b.npy")[:, 0])
    bench.reference = bench.reference[:, 0]
    one = bench.gerk("A.h5", "b.npy", *CAP)
    rows = [Row("1 right-hand side", one), bounded("16 right-hand sides", many, one, 4)]
    return Table(f"Dense {m:,} × {n:,} in HDF5, streamed under `--memory 512M`.", rows)


def ranks(bench):
    _, problem = noisy_system(bench, 1e4)
    one, two = (
        bench.gerk("A.h5", "b.npy", "--mpi", "--threads", 1, launcher=("mpiexec", "-n", count))
        for count in (1, 2)
    )
    rows = [Row("2 ranks", two), slower("1 rank", one, two, 1.6, "2 ranks")]
    return Table(f"{problem}, of condition 1e4, with one thread a rank. The peak is that of one rank.", rows)


def checkpoints(bench):
    _, problem = noisy_system(bench, 1e4)
    solve, saving = ("A.h5", "b.npy", *CAP), ("--checkpoint", "state")
    plain = bench.gerk(*solve)
    every = bench.gerk(*solve, *saving, "--checkpoint-every", "0.001s", fresh=["state"])
    share = max(every.seconds - plain.seconds, 0) / _INTERVAL_SECONDS
    rows = [
        Row("no checkpoint", plain),
        Row(
            "a checkpoint after every step",
            every,
            f"{share:.2%} of 10 minutes",
            "< 2%",
            every.solved and share < 0.02,
        ),
    ]
    bound = "The extra time of all saves together bounds that of the one save in a default interval."
    return Table(f"{problem}, of condition 1e4, under `--memory 512M`. {bound}", rows)
