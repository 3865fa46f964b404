import numpy as np
import pytest
import scipy.linalg
from oracle import error, normal, random_matrix, run_solver

from gerk_cli.functions import ObjectiveSpec
from gerk_cli.solvers.contract import Settings

ROBUST = Settings("gerk", ObjectiveSpec("l1"), "huber", tol=1e-8)


def corrupted(complex_, outlier=9.0):
    rng = np.random.default_rng(0)
    A = random_matrix(rng, 120, 60, rank=35, condition=3, complex_=complex_)
    x = np.zeros(60, A.dtype)
    x[[3, 17, 44]] = normal(rng, 3, complex_)
    b = A @ x
    b[rng.choice(120, 5, replace=False)] += outlier
    return A, b, x


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(("a", "c"), [(1, 1), (1e-7, 1e9), (1e9, 1e-7)])
def test_automatic_parameters_recover_x_in_any_units(a, c, complex_):
    A, b, x = corrupted(complex_)
    outcome, _ = run_solver(a * A, c * b, ROBUST)
    fit = A @ x
    assert outcome.status == "converged" and error(outcome.x * a / c, x) < 1e-6 and outcome.outliers == 5
    lam = np.linalg.norm(fit) ** 2 / np.abs(A.conj().T @ fit).max()
    assert outcome.lam * a / c == pytest.approx(lam, rel=2e-3)


def test_epsilon_reaches_its_floor_on_a_system_that_converges_between_two_checks():
    rng = np.random.default_rng(0)
    A, x = normal(rng, (40, 3)), normal(rng, 3)
    outcome, _ = run_solver(A, A @ x + 30 * (np.arange(40) < 3), Settings("gerk", g="huber"))
    assert outcome.status == "converged" and error(outcome.x, x) < 1e-6


def test_a_fill_value_costs_no_digits():
    A, b, x = corrupted(False, outlier=1e37)
    outcome, _ = run_solver(A, b, ROBUST)
    assert outcome.status == "converged" and error(outcome.x, x) < 1e-6


def test_epsilon_settles_at_the_noise_and_the_result_is_that_of_the_reported_values():
    rng = np.random.default_rng(1)
    A = normal(rng, (2000, 5))
    b = A @ normal(rng, 5) + 0.1 * normal(rng, 2000) + 50 * (rng.random(2000) < 0.02)
    auto, _ = run_solver(A, b, Settings("gerk", g="huber", tol=1e-10))
    given, _ = run_solver(A, b, Settings("gerk", g="huber", eps=auto.eps, tau=auto.tau, tol=1e-10))
    assert auto.status == "converged" and auto.eps == pytest.approx(0.1345, rel=0.1)
    assert error(auto.x, given.x) < 1e-8


def test_epsilon_does_not_collapse_where_most_of_b_is_zero():
    rng = np.random.default_rng(2)
    A = scipy.linalg.block_diag(random_matrix(rng, 20, 6, condition=30), normal(rng, (100, 4)))
    x = np.concatenate([normal(rng, 6), np.zeros(4)])
    outcome, _ = run_solver(A, A @ x, Settings("gerk", g="huber"))
    assert outcome.status == "converged" and error(outcome.x, x) < 1e-6


@pytest.mark.parametrize("method", ["gerk", "srk"])
def test_the_huber_objective_gets_its_parameters(method):
    A, _, x = corrupted(False)
    outcome, _ = run_solver(A, A @ x, Settings(method, ObjectiveSpec("huber")))
    assert outcome.status == "converged" and outcome.f_eps > 0 and outcome.f_tau > 0
    assert error(outcome.x, x) < 0.05
