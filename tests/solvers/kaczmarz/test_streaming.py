import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from oracle import error, normal, outcomes, run_solver
from stores import plain, workspace_with

from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.kaczmarz.solver import PaperSolver
from gerk_cli.storage.opening import open_store

SPARE = 40 << 20


@pytest.fixture(scope="module", params=["dense", "sparse"])
def system(request):
    """An A that outgrows `SPARE`."""
    rng = np.random.default_rng(0)
    if request.param == "dense":
        A = normal(rng, (100_000, 60))
    else:
        columns = np.arange(0, 400, 10) + rng.integers(10, size=(100_000, 40))
        A = scipy.sparse.csr_array((normal(rng, columns.size), columns.ravel(), 40 * np.arange(100_001)))
    x = normal(rng, A.shape[1])
    return A, A @ x, x


def streamed(A, b, settings, folder):
    with workspace_with(SPARE, folder) as workspace:
        store = open_store(plain(A, folder), workspace)
        solver = PaperSolver(Stored(store, workspace), b[None], settings)
        while not solver.done:
            solver.step()
        assert not store.resident
        return outcomes(solver)[0], solver.state()["clock/row_size"]


@pytest.mark.parametrize(("rows", "columns", "step"), [(1, 1, "constant"), (30, 2, "exact")])
def test_a_streamed_run_agrees_with_one_in_memory(system, rows, columns, step, tmp_path):
    A, b, _ = system
    settings = Settings("gerk", ObjectiveSpec("l1", 0.01), "huber", 1.0, 1e-3, rows, columns, step=step)
    settings = replace(settings, stop="none", max_iter=60)
    held, _ = run_solver(A, b, settings)
    assert held.x.any() and error(streamed(A, b, settings, tmp_path)[0].x, held.x) < 1e-12


def test_automatic_blocks_suit_the_disk(system, tmp_path):
    A, b, x = system
    outcome, rows = streamed(A, b, Settings("rk"), tmp_path)
    assert outcome.status == "converged" and error(outcome.x, x) < 1e-5 and 1000 < rows < 3000


@pytest.mark.parametrize("shape", [(300_000, 3), (3, 300_000)])
@pytest.mark.parametrize(
    "settings",
    [
        Settings("gerk", ObjectiveSpec("l1"), "huber", step="exact", sampling="shuffle", max_iter=30),
        Settings("srk", ObjectiveSpec("l1"), sampling="norm", max_iter=200),
    ],
)
def test_the_vectors_stay_within_their_formula(shape, settings):
    rng = np.random.default_rng(0)
    A, b = normal(rng, shape), normal(rng, (shape[0], 2))
    tracemalloc.start()
    run_solver(A, b, settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    transposed_copy = A.nbytes * (settings.method == "gerk")
    assert peak - transposed_copy <= PaperSolver.vector_bytes(*shape, 2, 8, settings) <= 4 * peak
