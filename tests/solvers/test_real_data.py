"""Public problems, against LAPACK and certified values."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from oracle import error, normal, run_solver

from gerk_cli.solvers.contract import Settings


def load(folder, name):
    if (path := folder / f"{name}.mat").exists():
        held = scipy.io.loadmat(path, simplify_cells=True)
        held = held.get("Problem", held)
        A, b = (held["A"], held["b"]) if "A" in held else (held["G"], held["dn"])
        return A, np.ravel(dense(b)).astype(float)
    A = scipy.io.mmread(next(folder.glob(f"{name}.mtx*")))
    if (path := folder / f"{name}_rhs1.mtx.gz").exists():
        return A, np.ravel(dense(scipy.io.mmread(path)))
    return A, normal(np.random.default_rng(0), A.shape[0], np.iscomplexobj(A))


def dense(A):
    return A.toarray() if scipy.sparse.issparse(A) else A


@pytest.mark.parametrize("name", ["well1850", "illc1033", "Maragal_2", "tomo_100", "young1c", "lp_e226"])
def test_least_squares_in_few_passes(shared_data, name):
    A, b = load(shared_data / "systems", name)
    outcome, passes = run_solver(A, b)
    off = error(outcome.x, np.linalg.lstsq(dense(A), b)[0])
    print(name, passes, off)
    assert outcome.status == "converged"
    assert off < 1e-7 and passes <= 60


@pytest.mark.parametrize("blocks", [None, 1])
@pytest.mark.parametrize("share", [1e-2, 1e-4])
@pytest.mark.parametrize("name", ["shaw_100", "crosswell"])
def test_damping_gives_the_ridge_solution(shared_data, name, share, blocks):
    A, b = load(shared_data / "systems", name)
    u, s, vh = np.linalg.svd(dense(A), full_matrices=False)
    damp = share * s[0]
    outcome, passes = run_solver(A, b, Settings(damp=damp, row_block=blocks))
    off = error(outcome.x, vh.T @ (s / (s**2 + damp**2) * (u.T @ b)))
    print(name, share, blocks, passes, off)
    assert outcome.status == "converged"
    assert off < 1e-6


@pytest.mark.parametrize(
    ("name", "best"), [("Longley", 10.9), ("Pontius", 11.9), ("Filip", 7.4), ("Wampler1", 9.6)]
)
def test_certified_coefficients(shared_data, name, best):
    data = np.load(shared_data / "regression" / f"{name}.npz")
    outcome, _ = run_solver(data["A"], data["b"], Settings(tol=1e-14))
    digits = -np.log10(np.abs(outcome.x / data["x_certified"] - 1).max(initial=1e-16))
    print(name, digits, outcome.notes)
    assert outcome.status == "converged"
    assert digits >= best - 0.3


def test_stack_loss(shared_data):
    table = np.genfromtxt(shared_data / "regression" / "stackloss.csv", delimiter=",", names=True)
    response = next(name for name in table.dtype.names if "loss" in name.lower())
    A = np.column_stack(
        [np.ones(len(table))] + [table[name] for name in table.dtype.names[1:] if name != response]
    )
    outcome, _ = run_solver(A, table[response], Settings(g="huber", eps=3.28252, tau=1e-9, tol=1e-14))
    assert outcome.status == "converged"
    np.testing.assert_allclose(outcome.x, [-41.0265, 0.82938, 0.92607, -0.12785], atol=1e-5, rtol=2e-6)
