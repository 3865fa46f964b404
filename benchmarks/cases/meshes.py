"""Heights from their differences on a grid, which takes a sparse factor."""

import importlib.util

import numpy as np
import scipy.sparse

from benchmarks.bench import CAP
from benchmarks.table import Row, Table, capped, slower


def _write_grid(bench, side):
    """One height is fixed. b is not consistent: each square of the grid fails to close by a random amount."""
    step, same = scipy.sparse.eye_array(side - 1, side, k=1), scipy.sparse.eye_array(side)
    step = step - scipy.sparse.eye_array(side - 1, side)
    blocks = [
        scipy.sparse.kron(step, same),
        scipy.sparse.kron(same, step),
        scipy.sparse.eye_array(1, side**2),
    ]
    A = scipy.sparse.vstack(blocks, format="csr")
    A.eliminate_zeros()
    rng = np.random.default_rng(0)
    bench.reference, loops = rng.standard_normal(side**2), 0.01 * rng.standard_normal((side - 1, side - 1))
    misclosures = np.r_[(loops @ step).ravel(), -(step.T @ loops).ravel(), 0]
    scipy.sparse.save_npz(bench.folder / "A.npz", A, compressed=False)
    np.save(bench.folder / "b.npy", A @ bench.reference + misclosures)
    bench.settle()
    return f"Heights from their differences on a {side:,} × {side:,} grid: sparse {A.shape[0]:,} × {A.shape[1]:,}."


def heights(bench):
    problem = _write_grid(bench, bench.scaled(600, 0.5))
    ours = bench.gerk("A.npz", "b.npy", launcher=("env", "GERK_CHOLMOD=no"))
    rows = [
        Row(f"`gerk solve`, by {ours.figures.get('preconditioner')}", ours),
        slower("SciPy `splu` on AᵀA", bench.peer("superlu", module="mesh_peers"), ours, 0.8),
    ]
    if importlib.util.find_spec("sksparse"):
        cholmod, equipped = bench.peer("cholmod", module="mesh_peers"), bench.gerk("A.npz", "b.npy")
        rows.append(slower("CHOLMOD on AᵀA", cholmod, ours))
        rows.append(Row(f"`gerk solve`, by {equipped.figures.get('preconditioner')}", equipped))
    return Table(problem, rows)


def capped_factor(bench):
    """The factor takes nearly all that the cap leaves."""
    problem = _write_grid(bench, bench.scaled(380, 0.5))
    run = bench.gerk("A.npz", "b.npy", *CAP, runs=2)
    return Table(
        problem, [capped(f"`gerk solve --memory 512M`, by {run.figures.get('preconditioner')}", run)]
    )
