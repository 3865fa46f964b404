"""Plain least squares, against the normal equations, LAPACK, LSQR and LSMR."""

from benchmarks import data
from benchmarks.bench import CAP
from benchmarks.table import Row, Table, capped, slower
from gerk_cli import problems

STREAMED_LSQR = "SciPy LSQR through h5py"
NORMAL_EQUATIONS = "AᵀA through h5py, and Cholesky"
_LOST = 1.05
"""A peer is stopped once it has missed its target ratio by this factor."""


def noisy_system(bench, condition):
    """Writes it, and returns it with its description."""
    m, n = bench.scaled(250_000), min(1000, bench.scaled(25_000))
    system = data.LeastSquares(bench.folder, m, n, condition)
    bench.reference = system.x
    bench.settle()
    return system, f"Dense {m:,} × {n:,} in HDF5, with 1% noise in b"


def _dense(bench, condition):
    system, problem = noisy_system(bench, condition)
    ours = bench.gerk("A.h5", "b.npy", *CAP)
    return problem, ours, system.lsqr_iterations(bench.goal(ours))


def tall(bench):
    problem, ours, iterations = _dense(bench, 1.0)
    rows = [
        capped("`gerk solve --memory 512M`", ours),
        slower(NORMAL_EQUATIONS, bench.peer("normal_equations"), ours),
        slower(STREAMED_LSQR, bench.peer("lsqr_streamed", iterations), ours, 2),
    ]
    return Table(f"{problem}, well conditioned.", rows)


def ill_conditioned(bench):
    problem, ours, iterations = _dense(bench, 1e4)
    lsqr = bench.peer("lsqr_streamed", iterations, limit=20 * _LOST * ours.seconds)
    rows = [
        capped("`gerk solve --memory 512M`", ours),
        slower(NORMAL_EQUATIONS, bench.peer("normal_equations"), ours, 2.5),
        slower("`numpy.linalg.lstsq` in memory", bench.peer("lstsq"), ours, 3),
        slower(STREAMED_LSQR, lsqr, ours, 20),
    ]
    return Table(f"{problem}, of condition 1e4.", rows)


def _against_lsqr(bench, target, *options):
    bench.settle()
    ours = bench.gerk("A.npz", "b.npy", *options)
    lsqr, lsmr = (bench.peer(name, ours.figures["residual"]) for name in ("lsqr_sparse", "lsmr_sparse"))
    program = f"`{' '.join(['gerk solve', *options])}`"
    return [
        Row(program, ours),
        slower("SciPy LSQR in memory, to the same residual", lsqr, ours, target),
        slower("SciPy LSMR with scaled columns, the same", lsmr, ours),
    ]


def sparse(bench):
    m, n, per_row = bench.scaled(400_000), max(50, bench.scaled(200_000)), 50
    bench.reference = data.sparse_npz(bench.folder, m, n, per_row)
    problem = f"Sparse {m:,} × {n:,} with {m * per_row:,} entries at random places, in npz."
    return Table(problem, _against_lsqr(bench, 3))


def tomography(bench):
    size, angles = bench.scaled(256, 1 / 3), bench.scaled(180, 1 / 3)
    bench.reference = data.generated(bench.folder, problems.tomography(size, angles=angles))
    problem = (
        f"A {size} × {size} phantom seen from {angles} angles, in npz. The error is against the phantom."
    )
    return Table(problem, _against_lsqr(bench, 2, "--stop", "residual", "--tol", "1e-4"))
