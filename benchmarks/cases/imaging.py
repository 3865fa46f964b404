"""Total variation on scans: against PyProximal, with α chosen, and for a volume under the cap."""

import dataclasses

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from benchmarks import data
from benchmarks.bench import CAP
from benchmarks.imaging_peers import value
from benchmarks.table import Row, Table, bounded, capped, slower
from gerk_cli.problems.files import write_matrix
from gerk_cli.problems.problem import Problem
from gerk_cli.problems.tomography import phantom, tomography
from gerk_cli.wording import size_text

_ALPHA, _EXCESS = 3.0, 1e-4
"""About the α that gerk chooses for this scan, and the share by which an objective may exceed the least."""
_TOLERANCES = (1e-3, 5e-4, 3e-4, 2e-4, 1e-4, 1e-5)
_MOST_ITERATIONS = 3000


def _scan(bench):
    side, angles = max(bench.scaled(256, 0.5), 16), max(bench.scaled(60, 0.5), 8)
    problem = tomography(side, angles=angles, noise=0.02)
    bench.reference = data.generated(bench.folder, problem).reshape(side, side)
    bench.settle()
    text = f"A {side} × {side} scan from {angles} angles with 2% noise. The error is against the phantom."
    return problem, ("A.npz", "b.npy", "--f", "tv", "--shape", f"{side}x{side}"), text


def total_variation(bench):
    problem, arguments, text = _scan(bench)
    arguments += ("--alpha", _ALPHA)

    def objective():
        return value(problem.A, problem.b, _ALPHA, np.load(bench.folder / "x.npy"))

    default = bench.gerk(*arguments, runs=1)
    goal = objective() * (1 + _EXCESS)
    tol = next(
        tol for tol in _TOLERANCES if bench.gerk(*arguments, "--tol", tol, runs=1) and objective() <= goal
    )
    ours = bench.gerk(*arguments, "--tol", tol, runs=3)

    bench.reference = problem.x
    given = ("primal_dual", _ALPHA, scipy.sparse.linalg.svds(problem.A, 1, tol=1e-3)[1][0])
    needed = bench.peer(*given, _MOST_ITERATIONS, goal, runs=1, module="imaging_peers").passes
    theirs = bench.peer(*given, needed, runs=2, module="imaging_peers")
    if objective() > goal:
        theirs = dataclasses.replace(theirs, status="stopped")
    return Table(
        f"{text} Each program gets the least effort that brings the objective for α = {_ALPHA:g} within "
        f"{_EXCESS:g} of its minimum.",
        [
            Row(f"`gerk solve --f tv --alpha {_ALPHA:g} --tol {tol:g}`", ours),
            slower("PyProximal `PrimalDual`, with tuned steps", theirs, ours, 5),
            Row("gerk at its default tolerance", default),
        ],
    )


def choosing(bench):
    _, arguments, text = _scan(bench)
    chosen = bench.gerk(*arguments, runs=1)
    alpha = chosen.figures["alpha"]
    given = bench.gerk(*arguments, "--alpha", alpha, runs=2)
    return Table(
        text,
        [
            Row(f"`gerk solve --f tv --alpha {alpha:.3g}`", given),
            bounded("without `--alpha`", chosen, given, 6),
        ],
    )


def volume(bench):
    side = max(bench.scaled(64, 1 / 4), 8)
    problem = _volume_scan(side, angles=round(2.75 * side))
    write_matrix(problem, str(bench.folder / "A.h5"), "benchmarks", lambda nbytes: None)
    np.save(bench.folder / "b.npy", problem.b)
    bench.reference = problem.x.reshape(side, side, side)
    bench.settle()
    arguments = (
        "--f",
        "tv",
        "--nonneg",
        "--shape",
        f"{side}x{side}x{side}",
        "--alpha",
        3,
        "--tol",
        1e-4,
        *CAP,
    )
    size = size_text((bench.folder / "A.h5").stat().st_size)
    return Table(
        f"A {side} × {side} × {side} volume from {len(problem.b):,} rays with 2% noise; sparse HDF5 of {size}.",
        [
            capped(
                f"`gerk solve {' '.join(map(str, arguments))}`",
                bench.gerk("A.h5", "b.npy", *arguments, runs=1),
            )
        ],
    )


def _volume_scan(side, angles):
    """Slices of a head that tapers off, each scanned by a detector that shares a voxel between two of its cells."""
    across, down = np.mgrid[:side, :side].reshape(2, -1) - (side - 1) / 2
    cells, blocks = int(1.5 * side), []
    for angle in np.linspace(0, np.pi, angles, endpoint=False):
        left, share = np.divmod(across * np.cos(angle) + down * np.sin(angle) + cells / 2 - 0.5, 1)
        places = np.r_[left, left + 1].astype(np.int32), np.tile(np.arange(side**2, dtype=np.int32), 2)
        blocks.append(scipy.sparse.csr_array((np.r_[1 - share, share], places), (cells, side**2)))
    scan = scipy.sparse.vstack(blocks, format="csr")
    margins = [side // 4 * abs(2 * level + 1 - side) ** 2 // side**2 for level in range(side)]
    x = np.array([np.pad(phantom(side - 2 * margin), margin).ravel() for margin in margins])
    b = (x @ scan.T).ravel()
    b += 0.02 * b.std() * np.random.default_rng(0).standard_normal(len(b))

    def row_blocks():
        for level in range(side):
            entries = (scan.data, scan.indices + level * side**2, scan.indptr)
            yield scipy.sparse.csr_array(entries, (scan.shape[0], side**3))

    return Problem(row_blocks, b, x.ravel(), "")
