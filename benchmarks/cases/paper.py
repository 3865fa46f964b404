"""The paper's methods beside the accelerated one."""

from benchmarks import data
from benchmarks.cases.least_squares import STREAMED_LSQR
from benchmarks.table import Row, Table
from gerk_cli import problems


def _row(bench, options, *common):
    return Row(f"`{options}`", bench.gerk("A.h5", "b.npy", *options.split(), *common))


def experiment(bench):
    bench.reference = data.generated(bench.folder, problems.experiment_i())
    iterations = bench.scaled(200_000)
    limit = ("--row-block", 1, "--stop", "none", "--max-iter", iterations)
    rows = [
        _row(bench, "--method rk", *limit),
        _row(bench, "--method rek", *limit, "--col-block", 1),
        _row(bench, "--method srk --f l1 --lam 5", *limit),
        _row(bench, "--method gerk --f l1 --lam 5", *limit, "--col-block", 1),
        _row(bench, "--method accelerated --f l1"),
    ]
    return Table(
        f"The paper's experiment (i), 1,000 × 500. Its methods make {iterations:,} steps on single rows and "
        "columns, and the accelerated one runs until it converges.",
        rows,
    )


def very_tall(bench):
    m, n = bench.scaled(2_000_000), 100
    system = data.LeastSquares(bench.folder, m, n, noise=0.0)
    bench.reference = system.x
    bench.settle()
    options = "--method rk --row-block 1 --stop change"
    rk = _row(bench, options).run
    met = rk.solved and rk.passes < 1 and rk.error < 1e-5
    rows = [
        Row(f"`{options}`", rk, f"{rk.passes:.2g} passes", "< 1", met),
        _row(bench, "--method accelerated"),
        Row(STREAMED_LSQR, bench.peer("lsqr_streamed", system.lsqr_iterations(bench.goal(rk)))),
    ]
    return Table(f"A consistent dense system of {m:,} × {n} in HDF5.", rows)
