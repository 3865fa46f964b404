"""Rules, limits, stalls and what the result says of them."""

import os

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from oracle import error, make_solver, normal, outcomes, plant, random_matrix, run_solver

from gerk_cli.errors import InputError
from gerk_cli.functions import OBJECTIVES, ObjectiveSpec
from gerk_cli.solvers.contract import Settings


@pytest.fixture
def system():
    rng = np.random.default_rng(0)
    A = random_matrix(rng, 60, 20, rank=15)
    return A, normal(rng, 60), A @ normal(rng, 20)


@pytest.mark.parametrize("stop", ["optimality", "residual", "change"])
def test_each_rule_ends_at_the_solution(system, stop):
    A, _, b = system
    outcome, _ = run_solver(A, b, Settings("rek", stop=stop, tol=1e-9))
    assert outcome.status == "converged" and error(outcome.x, np.linalg.lstsq(A, b)[0]) < 1e-7
    assert outcome.residual == pytest.approx(error(A @ outcome.x, b), abs=1e-15)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_limits_are_kept_and_the_figures_describe_x(system, form):
    A, b, _ = system
    A = A * (np.abs(A) > 0.02)
    outcome, passes = run_solver(form(A), b, Settings("rek", max_passes=25.5))
    assert outcome.status == "limit" and 25.3 < passes <= 25.5 and "Raise the limit" in outcome.notes[0]
    assert outcome.residual == pytest.approx(error(A @ outcome.x, b))
    assert run_solver(form(A), b, Settings("rek", max_iter=77))[0].iterations == 77


def test_passes_count_entries_set_up_and_checks(system):
    A, b, _ = system
    _, passes = run_solver(A, b, Settings("rek", stop="none", max_iter=30, row_block=6))
    survey, copy, norms, last_check = 1, 1, 1, 1
    assert passes == pytest.approx(survey + copy + norms + 30 * (6 / 60 + 1 / 20) + last_check)


def test_checks_are_under_a_tenth_of_the_passes(system):
    A, b, _ = system
    _, passes = run_solver(A, b, Settings("rk", stop="none", max_iter=60 * 40))
    assert 40 < passes <= 1 + 1.1 * 40


def test_a_run_that_fails_returns_its_best_x(system):
    A, b, _ = system
    ended_worse = []
    for seed in range(3):
        solver, residuals = make_solver(A, b, Settings("rk", stop="residual", seed=seed)), []
        while not solver.done:
            residuals += [row.residual for row in solver.step() if row.iteration and row.residual]
        (outcome,) = outcomes(solver)
        assert outcome.status == "stalled" and "use --method rek" in outcome.notes[0]
        assert error(A @ outcome.x, b) == pytest.approx(min(residuals))
        ended_worse.append(min(residuals) < residuals[-1])
    assert any(ended_worse)


@pytest.mark.parametrize(
    ("options", "advice"), [({"stop": "residual"}, "Use --stop optimality"), ({"tol": 1e-20}, "Raise --tol")]
)
def test_a_rule_that_cannot_be_met_stalls(system, options, advice):
    A, b, _ = system
    outcome, _ = run_solver(A, b, Settings("rek", max_iter=10**8, **options))
    assert outcome.status == "stalled" and advice in outcome.notes[0] and outcome.iterations < 10**7


@pytest.mark.parametrize("stop", ["optimality", "change"])
def test_a_long_wait_for_lambda_is_no_stall_and_no_convergence(stop):
    settings = Settings("gerk", ObjectiveSpec("l1", 1e6), stop=stop, tol=1e-9, max_iter=10**8)
    outcome, _ = run_solver(np.eye(2), np.array([1.0, 2.0]), settings)
    assert outcome.status == "converged" and error(outcome.x, [1, 2]) < 1e-6


@pytest.mark.parametrize("stop", ["optimality", "change"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("A", "b"), [(np.zeros((3, 2)), [1, 2, 3]), (np.eye(3, 2), [0, 0, 0]), (np.eye(3, 2), [0, 0, 1])]
)
def test_zero_is_an_ordinary_answer(A, b, form, stop):
    settings = Settings("gerk", ObjectiveSpec("l1"), "huber", stop=stop)
    outcome, _ = run_solver(form(A), np.array(b, float), settings)
    assert outcome.status == "converged" and not outcome.x.any()


def test_a_small_part_of_b_in_the_range_is_still_fitted():
    outcome, _ = run_solver(np.eye(3, 2), np.array([1e-8, 2e-8, 1]), Settings("rek"))
    assert outcome.status == "converged" and error(outcome.x, [1e-8, 2e-8]) < 1e-6


def test_rows_alone_stall_on_a_zero_matrix():
    assert run_solver(np.zeros((3, 2)), np.ones(3), Settings("rk"))[0].status == "stalled"


def test_it_says_when_the_misfit_had_no_effect():
    rng = np.random.default_rng(0)
    outcome, _ = run_solver(normal(rng, (5, 12)), normal(rng, 5), Settings("gerk", g="huber"))
    assert outcome.status == "converged" and "--g huber had no effect" in outcome.notes[0]


@pytest.fixture(scope="module")
def tall():
    rng = np.random.default_rng(0)
    A, x = normal(rng, (40_000, 10)), normal(rng, 10)
    return A, A @ x, x


@pytest.mark.parametrize("row_block", [None, 50])
def test_a_very_tall_system_takes_less_than_a_pass(tall, row_block):
    A, b, x = tall
    outcome, passes = run_solver(A, b, Settings("rk", stop="change", row_block=row_block))
    assert outcome.status == "converged" and passes < 0.2 and error(outcome.x, x) < 1e-6
    assert outcome.residual is None and "not known" in outcome.notes[0]
    outcome, passes = run_solver(A, b, Settings("rk", row_block=row_block))
    assert outcome.status == "converged" and 1 < passes < 1.2 and outcome.residual < 1e-6
    outcome, passes = run_solver(A, b, Settings("rk", stop="none", max_passes=0.5, row_block=row_block))
    assert outcome.status == "finished" and passes <= 0.5 and error(outcome.x, x) < 1e-6


@pytest.mark.parametrize("row_block", [None, 4])
def test_unsurveyed_rows_may_be_zero_but_must_be_finite(tall, row_block):
    A, b, x = tall
    A, b, settings = A.copy(), b.copy(), Settings("rk", stop="change", row_block=row_block)
    A[:20_000], b[:20_000] = 0, 0
    outcome, _ = run_solver(A, b, settings)
    assert outcome.status == "converged" and error(outcome.x, x) < 1e-6
    A[:20_000] = np.nan
    with pytest.raises(InputError, match="NaN in row 1, column 1"):
        run_solver(A, b, settings)


@pytest.mark.parametrize("seed", range(600 if os.environ.get("THOROUGH") else 12))
def test_random_problems_converge_to_their_optimum_and_never_stall(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 25, 2)
    A = random_matrix(rng, m, n, rng.integers(1, min(m, n) + 1), 4, seed % 2) * 10.0 ** rng.integers(-6, 7)
    planted = plant(rng, A, rng.choice(list(OBJECTIVES)), rng.choice(["l2", "huber"]))
    settings = Settings(
        "gerk", row_block=int(rng.integers(1, 5)), col_block=int(rng.integers(1, 5)), tol=1e-11,
        sampling=rng.choice(["uniform", "norm", "shuffle", "cyclic"]),
        step=rng.choice(["constant", "adaptive", "exact"]), **planted.options,
    )  # fmt: skip
    outcome, _ = run_solver(scipy.sparse.csr_array(A) if seed % 3 == 0 else A, planted.b, settings)
    assert outcome.status == "converged" and error(outcome.x, planted.x) < 1e-6


def test_a_surveying_problem_to_eight_digits(shared_data):
    A, b = (scipy.io.mmread(shared_data / "systems" / f"well1850{end}.mtx.gz") for end in ("", "_rhs1"))
    outcome, _ = run_solver(A.tocsr(), b.ravel(), Settings("gerk", tol=1e-10, max_iter=200_000_000))
    assert (
        outcome.status == "converged" and error(outcome.x, np.linalg.lstsq(A.toarray(), b.ravel())[0]) < 1e-7
    )
