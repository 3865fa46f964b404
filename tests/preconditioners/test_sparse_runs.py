"""The sparse factor within a run: when it is built, its memory, signals, checkpoints and real ranks."""

import json
import os
import signal
import sys
import time

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from commands import GERK, finish, gerk, invoke, ranks, start
from oracle import error, make_operator, run_solver
from scipy.sparse.linalg import lsmr
from sparse_systems import circuit, grid, with_datum
from stores import Impatient

from benchmarks.processes import run_once
from gerk_cli.errors import Interrupted
from gerk_cli.preconditioners import sparse_factor
from gerk_cli.preconditioners.sparse import analysis
from gerk_cli.solvers import plan
from gerk_cli.solvers.contract import Settings

SOLVE = ["solve", "A.npz", "b.npy", "--json", "-q"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(A):
    """The solution of least norm."""
    x = A.T @ np.random.default_rng(0).standard_normal(A.shape[0])
    sp.save_npz("A.npz", sp.csr_array(A), compressed=False)
    np.save("b.npy", A @ x)
    return x


def scattered(rng, m, n, per_row):
    columns = rng.integers(0, n, m * per_row)
    return sp.csr_array((rng.standard_normal(len(columns)), (np.arange(m).repeat(per_row), columns)), (m, n))


@pytest.mark.parametrize(("m", "per_row"), [(26_000, 10), (30_000, 30)])
def test_a_random_pattern_is_not_ordered_while_the_iteration_does_well(m, per_row, monkeypatch):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(analysis, "ordering", None)
    outcome, _ = run_solver(scattered(rng, m, 20_000, per_row), rng.standard_normal(m))
    assert outcome.status == "converged" and outcome.rank is None


def test_the_analysis_of_a_random_pattern_ends_at_its_limits():
    A = make_operator(scattered(np.random.default_rng(0), 20_000, 10_000, 6))
    assert analysis.analysed(A, 1 << 22) is None
    early, full = (analysis.analysed(A, 1 << 30, work).order for work in (1e5, np.inf))
    assert early.places is None and early.entries < full.entries
    assert analysis.analysed(A, 1 << 30, most_entries=1e4).order.entries <= full.entries


def test_a_wide_band_is_factored():
    offsets = np.arange(-20, 21)
    blur = sp.diags_array(np.exp(-((offsets / 6) ** 2)), offsets=offsets, shape=(8000, 8000))
    A, x = sp.vstack([blur, 1e-4 * sp.eye_array(8000)], "csr"), np.random.default_rng(0).standard_normal(8000)
    outcome, passes = run_solver(A, A @ x)
    assert outcome.status == "converged" and passes < 150 and error(outcome.x, x) < 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["random", "mesh"])
def test_without_a_factor_it_needs_no_more_iterations_than_lsmr_with_scaled_columns(kind, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    A = scattered(rng, 3000, 2000, 8) if kind == "random" else with_datum(grid(10, 10, 10))
    A = sp.csr_array(A * 10 ** rng.uniform(-3, 3, A.shape[1]))
    D, b = sp.linalg.norm(A, axis=0), rng.standard_normal(A.shape[0])
    monkeypatch.setattr(plan, "factors", lambda *arguments: [])
    outcome, _ = run_solver(A, b)
    exact = lsmr(A / D, b, atol=0, btol=0, conlim=0, maxiter=2000)[0] / D
    theirs = lsmr(A / D, b, atol=0, btol=0, conlim=0, maxiter=int(outcome.iterations) - 1)[0] / D
    assert outcome.status == "converged" and error(outcome.x, exact) <= min(error(theirs, exact), 1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is measured as on Linux")
def test_the_cap_holds_whether_or_not_the_factor_fits(tmp_path):
    x = saved(grid(250, 250))
    command = [*GERK, *SOLVE, "--threads", "1", "--max-passes", "40", "--memory"]
    small = run_once([*command, "260M"], tmp_path)
    assert small.status == "limit" and small.peak <= 260 << 20
    more = " ".join(small.figures["notes"]).partition("With ")[2].split()[0]
    cap = 260 + int(more) + 10
    enough = run_once([*command, f"{cap}M"], tmp_path)
    assert enough.solved and enough.peak <= cap << 20 and error(np.load("x.npy"), x) < 1e-6


def test_a_factorisation_is_abandoned_at_the_first_check():
    A = make_operator(with_datum(grid(14, 14, 14)))
    equations = sparse_factor.normal_equations(A, 1 << 30)
    gram = equations.gram()[0]
    A.observer = A.workspace.observer = Impatient(0)
    with pytest.raises(Interrupted):
        equations.factored(gram, 0.0)


@pytest.mark.skipif(not os.environ.get("THOROUGH"), reason="it needs a factorisation of many seconds")
def test_a_signal_ends_a_long_factorisation():
    edges = grid(50, 50, 50)
    saved(with_datum(edges * 10 ** np.random.default_rng(0).uniform(-3, 0, (edges.shape[0], 1))))
    process = start(*SOLVE, "--memory", "4G", "--std-errors", "errors.npy")
    time.sleep(15)
    process.send_signal(signal.SIGTERM)
    sent = time.monotonic()
    done = finish(process)
    assert time.monotonic() - sent < 2 and json.loads(done.stdout)["status"] == "interrupted"


@pytest.mark.parametrize("kind", ["tall", "wide", "square"])
def test_a_resumed_run_builds_the_same_factor(kind):
    A = {"tall": grid(70, 70), "wide": grid(70, 70).T, "square": circuit(np.random.default_rng(0), 3000)}[
        kind
    ]
    saved(A)
    solve = [*SOLVE, "--tol", "1e-12"]
    whole = json.loads(invoke(*solve, "-o", "whole.npy").out)
    first = json.loads(invoke(*solve, "--checkpoint", "state", "--max-passes", int(whole["passes"]) - 1).out)
    resumed = json.loads(invoke(*solve, "--checkpoint", "state").out)
    assert first["status"] == "limit" and first["preconditioner"].startswith("sparse")
    assert resumed["status"] == whole["status"] and np.array_equal(np.load("x.npy"), np.load("whole.npy"))


def test_two_processes_factor_the_rows():
    x = saved(grid(70, 70).T)
    summary = json.loads(gerk(*SOLVE, "--mpi", launcher=ranks(2)).stdout)
    assert summary["preconditioner"].startswith("sparse Cholesky") and summary["rank"] == 4899
    assert error(np.load("x.npy"), x) < 1e-6


@pytest.mark.parametrize("name", ["well1850", "illc1033", "Maragal_2"])
def test_measured_matrices_agree_with_lapack(name, shared_data, monkeypatch):
    """The plan would give these a dense factor."""
    folder, factors = shared_data / "systems", plan.factors
    if name == "Maragal_2":
        problem = scipy.io.loadmat(folder / "Maragal_2.mat")["Problem"][0, 0]
        A, b = problem["A"], problem["b"]
    else:
        A, b = (scipy.io.mmread(folder / f"{name}{end}.mtx.gz") for end in ("", "_rhs1"))
    monkeypatch.setattr(plan, "factors", lambda *a: [c for c in factors(*a) if c.name == sparse_factor.NAME])
    outcome, _ = run_solver(sp.csr_array(A), b.ravel(), Settings(tol=1e-8))
    x, _, rank, _ = np.linalg.lstsq(A.toarray(), b.ravel(), rcond=1e-12)
    assert outcome.rank == rank and error(outcome.x, x) < 1e-7
