"""Every kind of dense factor, which small problems would not choose by themselves."""

import numpy as np
import pytest
import scipy.sparse.linalg
from oracle import error, make_operator, normal, plant, random_matrix, run_solver

from gerk_cli.preconditioners import cholesky, qr, sampled
from gerk_cli.preconditioners.row_factor import of_rows
from gerk_cli.solvers import plan
from gerk_cli.solvers.contract import Settings

FIELDS = pytest.mark.parametrize("complex_", [False, True])
KINDS = {
    "sampled": lambda A: sampled.candidate(A, 0),
    "cholesky": cholesky.candidate,
    "rows": lambda A: of_rows(A, cholesky.row_candidate(A, 1 << 14)),
    "streamed": lambda A: qr.candidate(A, 0),
    "qr": lambda A: qr.candidate(A, 1 << 30),
}


@pytest.fixture
def solve_with(monkeypatch):
    """Offers these kinds alone, in this order."""

    def solve(kinds, A, b, weights=None, **options):
        def factors(A, settings, spare):
            return [KINDS[kind](A)._replace(flop=2e8 * at) for at, kind in enumerate(kinds)]

        monkeypatch.setattr(plan, "CHEAP_FLOP", 0)
        monkeypatch.setattr(plan, "factors", factors)
        return run_solver(A, b, Settings(**options), weights)

    return solve


@FIELDS
@pytest.mark.parametrize(("f", "relax"), [("l2", None), ("l1", None), ("l1", "noise"), ("huber", "damp")])
@pytest.mark.parametrize(
    ("kinds", "shape", "condition", "most"),
    [
        (["cholesky"], (90, 50, 50), 1e4, 15),
        (["cholesky"], (90, 50, 30), 1e2, 15),
        (["streamed"], (90, 50, 30), 3e4, 25),
        (["streamed"], (30, 50, 20), 1e3, 15),
        (["sampled", "cholesky"], (1500, 20, 20), 1e4, 40),
        (["sampled", "cholesky"], (1500, 20, 12), 1e2, 200),
        (["rows"], (30, 90, 30), 1e4, 3000),
        (["rows"], (30, 90, 20), 10, 3000),
    ],
)
def test_each_factor_leads_to_the_optimum(solve_with, kinds, shape, condition, most, f, relax, complex_):
    rng = np.random.default_rng(2)
    A = random_matrix(rng, *shape, condition, complex_)
    planted = plant(rng, A, f, relax=relax)
    outcome, passes = solve_with(kinds, A, planted.b, **planted.options)
    assert outcome.status == "converged" and error(outcome.x, planted.x) < 1e-5
    assert outcome.rank in (shape[2], None) and passes <= most


def test_a_gram_matrix_never_passes_a_weak_direction_off_as_null(solve_with):
    rng = np.random.default_rng(3)
    A, x = random_matrix(rng, 90, 30, condition=1e8), normal(rng, 30)
    outcome, _ = solve_with(["cholesky", "streamed"], A, A @ x)
    assert outcome.rank == 30 and error(outcome.x, x) < 1e-6


@pytest.mark.parametrize(
    ("kinds", "heavy"), [(["qr"], 1e14), (["qr"], 1e25), (["cholesky", "streamed"], 1e11)]
)
def test_heavy_rows_act_as_equalities(solve_with, kinds, heavy):
    rng = np.random.default_rng(4)
    A, b, C, d = normal(rng, (80, 10)), normal(rng, 80), normal(rng, (2, 10)), normal(rng, 2)
    x = np.linalg.solve(np.block([[A.T @ A, C.T], [C, np.zeros((2, 2))]]), np.r_[A.T @ b, d])[:10]
    outcome, _ = solve_with(kinds, np.r_[A, C], np.r_[b, d], np.r_[np.ones(80), heavy, heavy])
    assert outcome.status == "converged" and outcome.rank == 10 and error(outcome.x, x) < 1e-6


@pytest.mark.parametrize("shape", [(40, 40), (25, 40)])
def test_rows_in_mixed_units_keep_their_rank(shape):
    rng = np.random.default_rng(5)
    even = normal(rng, shape)
    A, x = (
        rng.permutation(np.geomspace(1e-13, 1e13, shape[0]))[:, None] * even,
        even.T @ normal(rng, shape[0]),
    )
    outcome, _ = run_solver(A, A @ x)
    assert outcome.status == "converged" and outcome.rank == shape[0] and error(outcome.x, x) < 1e-9


def test_a_factor_is_built_only_where_it_pays():
    rng = np.random.default_rng(4)
    A, x = normal(rng, (9000, 1100)), normal(rng, 1100)
    outcome, passes = run_solver(A, A @ x)
    assert outcome.rank is None and passes < 25 and error(outcome.x, x) < 1e-6
    A = A + 3 * np.cumsum(A, axis=1)
    outcome, passes = run_solver(A, A @ x)
    assert outcome.rank == 1100 and passes < 40 and error(outcome.x, x) < 1e-6


def test_a_weak_direction_that_the_gradient_hides_is_found():
    rng = np.random.default_rng(4)
    A, x = normal(rng, (9000, 1100)), normal(rng, 1100)
    A[:, 0] = A[:, 1] + 1e-5 * A[:, 0]
    outcome, _ = run_solver(A, A @ x)
    assert outcome.status == "converged" and error(outcome.x, x) < 1e-6


@pytest.mark.parametrize("condition", [10, 100])
def test_without_a_factor_it_takes_no_more_iterations_than_lsmr_with_scaled_columns(condition):
    rng = np.random.default_rng(6)
    A, b = random_matrix(rng, 900, 400, condition=condition) * np.geomspace(1, 1e3, 400), normal(rng, 900)
    x, D = np.linalg.lstsq(A, b)[0], np.linalg.norm(A, axis=0)
    outcome, _ = run_solver(A, b, memory=make_operator(A).workspace.baseline + (1 << 20))
    assert outcome.status == "converged" and outcome.rank is None and error(outcome.x, x) < 1e-6
    theirs = (
        scipy.sparse.linalg.lsmr(A / D, b, atol=0, btol=0, conlim=0, maxiter=int(outcome.iterations))[0] / D
    )
    assert error(outcome.x, x) <= 1.01 * error(theirs, x)
