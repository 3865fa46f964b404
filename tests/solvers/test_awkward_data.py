"""Inputs that trip solvers up."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from oracle import error, normal, plant, random_matrix, run_solver

from gerk_cli.errors import InputError
from gerk_cli.functions import OBJECTIVES, ObjectiveSpec
from gerk_cli.problems import experiment_i, experiment_ii
from gerk_cli.solvers.contract import Settings

L1 = ObjectiveSpec("l1")
BLOCKS = pytest.mark.parametrize("blocks", [None, 1, 7])


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def solve(A, b, blocks=None, **options):
    outcome, _ = run_solver(A, b, Settings(row_block=blocks, col_block=blocks, **options))
    assert outcome.status == "converged", outcome.notes
    return outcome


@BLOCKS
@pytest.mark.parametrize("g", ["l2", "huber"])
def test_columns_scaled_up_to_1e8(rng, g, blocks):
    A, scales = normal(rng, (120, 30)), np.geomspace(1, 1e8, 30)
    planted = plant(rng, A, g=g)
    options = {key: value for key, value in planted.options.items() if key != "f"}
    x = solve(A * scales, planted.b, blocks, **options).x
    assert error(x * scales, planted.x) < 1e-6 and error(x, planted.x / scales) < 1e-6


@pytest.mark.parametrize("shape", [(20, 50), (60, 40)])
def test_scaled_columns_keep_the_least_norm_of_the_unscaled_problem(rng, shape):
    left, right = normal(rng, (shape[0], 15)), normal(rng, (15, shape[1])) * np.geomspace(1, 1e8, shape[1])
    x = right.T @ normal(rng, 15)
    assert error(solve(left @ right, left @ right @ x).x, x) < 1e-6


@BLOCKS
def test_repeated_columns_share_their_coefficient(rng, blocks):
    A, b = normal(rng, (50, 10)), normal(rng, 50)
    x = np.linalg.lstsq(A, b)[0]
    assert error(solve(np.hstack([A, A, A]), b, blocks).x, np.tile(x / 3, 3)) < 1e-6


@BLOCKS
def test_a_single_row(blocks):
    A = np.array([[1.0, -4.0, 2.0]])
    np.testing.assert_allclose(solve(A, [21.0], blocks).x, A[0], rtol=1e-6)
    x = solve(A, [8.0], blocks, f=ObjectiveSpec("l1", lam=100.0)).x
    np.testing.assert_allclose(x, [0, -2, 0], rtol=1e-6)


def test_integers_do_not_overflow(rng):
    A, b = rng.integers(-120, 120, (40, 12)).astype(np.int8), rng.integers(0, 1000, 40)
    assert error(solve(A, b).x, np.linalg.lstsq(A.astype(float), b)[0]) < 1e-9


@BLOCKS
@pytest.mark.parametrize("f", ["l2", "l1", "l1-split"])
def test_real_matrix_with_complex_data(rng, f, blocks):
    A = random_matrix(rng, 50, 30, 20)
    planted = plant(rng, A, f, "huber", complex_=True)
    assert error(solve(A, planted.b, blocks, **planted.options).x, planted.x) < 1e-6


@pytest.mark.parametrize("blocks", [None, 16])
@pytest.mark.parametrize("fill", [-9999.0, 1e37, 9.97e36, -1e300])
def test_fill_values_in_b(rng, fill, blocks):
    A, x = normal(rng, (300, 20)), normal(rng, 20)
    b = A @ x
    b[rng.choice(300, 15, replace=False)] = fill
    outcome = solve(A, b, blocks, g="huber")
    assert error(outcome.x, x) < 1e-6
    assert outcome.outliers == 15


@BLOCKS
@pytest.mark.parametrize("f", ["l2", "l1", "huber"])
def test_zero_rows_and_columns(rng, f, blocks):
    A = random_matrix(rng, 30, 20, 12)
    A[[0, 7]], A[:, [3, 19]] = 0, 0
    planted = plant(rng, A, f)
    for matrix in A, scipy.sparse.csr_array(A):
        assert error(solve(matrix, planted.b, blocks, **planted.options).x, planted.x) < 1e-6


@pytest.mark.parametrize("options", [{}, {"g": "huber"}, {"damp": 1.0}, {"noise_auto": True, "refit": True}])
@BLOCKS
def test_nothing_to_explain_gives_zero(rng, blocks, options):
    A = random_matrix(rng, 12, 8, 4)
    outside = plant(rng, A)
    for matrix, b in (A, np.zeros(12)), (0 * A, np.ones(12)), (scipy.sparse.csr_array((12, 8)), np.ones(12)):
        assert not solve(matrix, b, blocks, f=L1, **options).x.any()
    assert np.abs(solve(A, outside.b - A @ outside.x, blocks, f=L1).x).max() < 1e-12


@pytest.mark.parametrize(("a_unit", "b_unit"), [(1e-7, 1e9), (1e9, 1e-7), (1e9, 1e9), (1, 1)])
@pytest.mark.parametrize("complex_data", [False, True])
@pytest.mark.parametrize(("make", "g", "most"), [(experiment_i, "l2", 30), (experiment_ii, "huber", 100)])
def test_sparse_recovery_in_any_units(make, g, most, complex_data, a_unit, b_unit):
    problem = make(400, 200, complex_data=complex_data)
    outcome, passes = run_solver(problem.A * a_unit, problem.b * b_unit, Settings(f=L1, g=g))
    x = outcome.x * a_unit / b_unit
    assert outcome.status == "converged" and passes <= most
    assert error(x, problem.x) < 1e-5
    assert np.count_nonzero(np.abs(x) > 1e-5) == np.count_nonzero(problem.x)


@pytest.mark.parametrize("f", OBJECTIVES)
def test_automatic_parameters_follow_the_units(rng, f):
    A, b = random_matrix(rng, 40, 24, 12), normal(rng, 40)
    spec = ObjectiveSpec(f, groups=np.arange(24) // 3, shape=(4, 6))
    plain, scaled = solve(A, b, f=spec, g="huber"), solve(A * 1e5, b * 1e-3, f=spec, g="huber")
    assert error(scaled.x * 1e8, plain.x) < 1e-3
    assert scaled.eps * 1e3 == pytest.approx(plain.eps, rel=5e-3)


def test_entries_that_are_not_finite_are_named():
    A = np.ones((4, 3))
    A[2, 1] = np.nan
    with pytest.raises(InputError, match="NaN in row 3, column 2"):
        run_solver(A, np.ones(4))


@pytest.mark.parametrize("shape", [(200, 8), (150, 60)])
def test_a_tiny_eps_gives_least_absolute_deviations(rng, shape):
    m, n = shape
    A, b = normal(rng, shape), rng.standard_cauchy(m)
    cost, equations = np.r_[np.zeros(n), np.ones(2 * m)], np.hstack([A, np.eye(m), -np.eye(m)])
    expected = scipy.optimize.linprog(
        cost, A_eq=equations, b_eq=b, bounds=[(None, None)] * n + [(0, None)] * 2 * m
    )
    assert error(solve(A, b, g="huber", eps=1e-8, tau=1e-14).x, expected.x[:n]) < 1e-6
