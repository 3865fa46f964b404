"""CHOLMOD where it is installed. The other tests of the sparse factor then use it too, and these add SuperLU."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import error, make_operator, normal, run_solver
from sparse_systems import grid, phases

from gerk_cli.preconditioners.sparse import cholmod
from gerk_cli.preconditioners.sparse_factor import normal_equations

needs_cholmod = pytest.mark.skipif(cholmod._library() is None, reason="needs libcholmod")


@pytest.mark.parametrize("name", ["no", "missing.so", "libm.so.6"])
def test_superlu_serves_where_the_named_library_is_not_cholmod(name, monkeypatch):
    monkeypatch.setenv("GERK_CHOLMOD", name)
    monkeypatch.setattr(cholmod, "_library", cholmod._library.__wrapped__)
    assert normal_equations(make_operator(grid(5, 5)), 1 << 30).library == "SuperLU"


@needs_cholmod
@pytest.mark.parametrize("complex_", [False, True])
def test_both_libraries_give_the_same_x(complex_, monkeypatch):
    rng = np.random.default_rng(0)
    A = phases(rng, grid(60, 60)) if complex_ else grid(60, 60)
    b = normal(rng, A.shape[0], True)
    found, _ = run_solver(A, b)
    monkeypatch.setattr(cholmod, "_library", lambda: None)
    other, _ = run_solver(A, b)
    names = [outcome.steps[-1]["preconditioner"] for outcome in (found, other)]
    assert names == ["sparse Cholesky (CHOLMOD)", "sparse Cholesky (SuperLU)"]
    assert found.rank == other.rank == 3599 and error(found.x, other.x) < 1e-8


@needs_cholmod
def test_the_shift_grows_where_rounding_makes_the_matrix_indefinite(capfd):
    equations = normal_equations(make_operator(sp.csr_array(np.ones((2, 2)))), 1 << 30)
    solve = equations.factored(sp.csc_array([[1, 1 + 1e-12], [1 + 1e-12, 1]]), 0.0)
    assert error(solve(np.ones((1, 2))), np.full((1, 2), 0.5)) < 1e-4
    assert capfd.readouterr() == ("", "")
