"""Limits, stopping rules and notes."""

import tracemalloc
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from oracle import error, make_solver, normal, plant, random_matrix, run_solver

from gerk_cli.errors import InputError
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.problems import experiment_i
from gerk_cli.solvers.contract import Settings
from gerk_cli.system.workspace import Workspace

L1 = ObjectiveSpec("l1")
BLOCKS = pytest.mark.parametrize("blocks", [None, 1, 5])
VARIANTS = pytest.mark.parametrize(
    "options",
    [
        {},
        {"f": L1, "g": "huber"},
        {"f": L1, "noise_auto": True, "refit": True},
        {"f": ObjectiveSpec(lower=0.0), "g": "huber"},
        {"damp": 0.1},
    ],
)


@pytest.fixture
def system():
    rng = np.random.default_rng(5)
    A = random_matrix(rng, 50, 30, 18)
    return A, A @ (normal(rng, 30) * (np.arange(30) % 8 == 0)) + 0.002 * normal(rng, 50)


@BLOCKS
@VARIANTS
def test_pass_limit_is_kept_and_the_residual_is_that_of_x(system, blocks, options):
    A, b = system
    for limit in 1, 2, 3, 4, 6, 11, 40, 90:
        outcome, passes = run_solver(
            A, b, Settings(max_passes=limit, row_block=blocks, col_block=blocks, **options)
        )
        assert passes <= limit
        if limit > 1:
            assert outcome.residual == pytest.approx(error(A @ outcome.x, b), rel=1e-9)
        assert outcome.status == "converged" or "Raise the limit" in outcome.notes[0]
        assert outcome.status != "converged" or outcome.optimality <= 1e-6


@VARIANTS
def test_iteration_limit(system, options):
    outcome, _ = run_solver(*system, Settings(max_iter=2, row_block=1, **options))
    assert (outcome.status, outcome.iterations) == ("limit", 2)


def test_no_rule_finishes(system):
    assert run_solver(*system, Settings(stop="none", max_iter=3, row_block=1))[0].status == "finished"
    assert run_solver(*system, Settings(stop="none", max_iter=300, f=L1))[0].status == "finished"


@BLOCKS
@pytest.mark.parametrize("f", ["l2", "l1"])
def test_residual_rule(system, f, blocks):
    A, b = system
    settings = Settings(f=ObjectiveSpec(f), stop="residual", tol=0.05, row_block=blocks, col_block=blocks)
    outcome, _ = run_solver(A, b, settings)
    assert outcome.status == "converged" and error(A @ outcome.x, b) <= 0.05
    outcome, _ = run_solver(A, b, replace(settings, tol=1e-6))
    assert outcome.status == "stalled" and "--stop optimality" in outcome.notes[0]


@BLOCKS
@pytest.mark.parametrize("f", ["l2", "l1"])
def test_change_rule_does_not_stop_on_a_plateau(f, blocks):
    rng = np.random.default_rng(1)
    A = random_matrix(rng, 50, 30, 18)
    planted = plant(rng, A, f)
    outcome, _ = run_solver(
        A, planted.b, Settings(**planted.options, stop="change", tol=1e-9, row_block=blocks)
    )
    assert outcome.status == "converged" and error(outcome.x, planted.x) < 1e-6


@VARIANTS
def test_a_tolerance_below_rounding_stalls_with_a_good_x(system, options):
    outcome, _ = run_solver(*system, Settings(tol=1e-20, **options))
    assert outcome.status == "stalled" and "Loosen --tol" in outcome.notes[0]
    assert error(outcome.x, run_solver(*system, Settings(tol=1e-9, **options))[0].x) < 1e-3


def test_an_ill_conditioned_inconsistent_system_is_solved_exactly_and_called_noise():
    rng = np.random.default_rng(2)
    A = random_matrix(rng, 20, 6, condition=1e10)
    b = A @ normal(rng, 6) + np.linalg.svd(A)[0][:, 6:] @ normal(rng, 14)
    exact = np.vectorize(Fraction)(np.c_[A, b])
    normal_equations = exact[:, :6].T @ exact
    for row in range(6):
        pivot = normal_equations[row] / normal_equations[row, row]
        normal_equations -= np.outer(normal_equations[:, row], pivot)
        normal_equations[row] = pivot
    outcome, _ = run_solver(A, b)
    assert outcome.status == "converged" and error(outcome.x, normal_equations[:, 6].astype(float)) < 1e-6
    assert "mostly noise" in outcome.notes[0] and "--alpha auto" in outcome.notes[0]


@pytest.mark.parametrize("method", ["accelerated", "rek"])
def test_notes_name_a_cut_rank_and_amplified_noise(method):
    rng = np.random.default_rng(0)

    def notes(A, b, **options):
        return " ".join(run_solver(A, b, Settings(method=method, max_iter=2000, **options))[0].notes)

    A = normal(rng, (200, 4))
    assert "rank" not in notes(A, normal(rng, 200)) and "noise" not in notes(A, normal(rng, 200))
    assert "rank of A is only 4 of 5" in notes(np.c_[A, A[:, 0]], normal(rng, 200))
    assert "was cut" in notes(np.vander(np.arange(2000.0, 2030), 8), normal(rng, 30))
    assert "float32" in notes(np.c_[A, A[:, 0] + A[:, 1] / 3].astype("f4"), normal(rng, 200))
    assert "noise in b" in notes(np.c_[A, A[:, 0] + 1e-5 * normal(rng, 200)], normal(rng, 200))


def test_notes_say_what_had_no_effect():
    rng = np.random.default_rng(0)
    wide, tall = normal(rng, (10, 30)), normal(rng, (30, 10))
    assert "--g had no effect" in run_solver(wide, normal(rng, 10), Settings(g="huber"))[0].notes[0]
    for blocks in None, 1:
        outcome, _ = run_solver(tall, normal(rng, 30), Settings(f=L1, row_block=blocks))
        assert "--f had no effect" in outcome.notes[0]
    assert "--f had no effect" in run_solver(tall, normal(rng, 30), Settings("gerk", f=L1))[0].notes[0]
    assert not run_solver(tall, normal(rng, 30), Settings(f=L1, g="huber", damp=1.0))[0].notes


def test_a_full_support_suggests_noise(system):
    assert "--noise" in run_solver(*system, Settings(f=L1))[0].notes[0]


@pytest.mark.parametrize("options", [{"row_block": 4}, *({"max_passes": limit} for limit in range(34, 48))])
def test_an_ill_conditioned_bounded_fit_is_confirmed_or_not_called_solved(options):
    rng = np.random.default_rng(0)
    A, x = random_matrix(rng, 40, 8, condition=1e6), rng.uniform(0.5, 1, 8)
    outcome, _ = run_solver(A, A @ x, Settings(f=ObjectiveSpec(lower=0.0), **options))
    assert outcome.status != "converged" or error(outcome.x, x) < 1e-5


def test_the_change_rule_waits_for_the_final_eps():
    rng = np.random.default_rng(0)
    A, x = normal(rng, (200, 20)), normal(rng, 20)
    b = A @ x + 30 * (np.arange(200) < 10)
    outcome, _ = run_solver(A, b, Settings(g="huber", eps=1e-4, stop="change"))
    assert error(outcome.x, run_solver(A, b, Settings(g="huber", eps=1e-4, tol=1e-10))[0].x) < 1e-5


@pytest.mark.parametrize("damp", [1e-7, 1e-9, 1e-11, 1e-13])
def test_a_tiny_damping_is_right_or_not_called_solved(damp):
    rng = np.random.default_rng(0)
    A = random_matrix(rng, 60, 20, condition=1e12)
    b = A @ normal(rng, 20)
    u, s, vh = np.linalg.svd(A, full_matrices=False)
    outcome, _ = run_solver(A, b, Settings(damp=damp))
    off = error(outcome.x, vh.T @ (s / (s**2 + damp**2) * (u.T @ b)))
    assert off < 1e-3 and (outcome.status != "converged" or off < 1e-4)


def test_rounding_in_stage_one_does_not_stall_stage_two():
    problem = experiment_i(seed=5)  # Its least singular value is 1e-5 of the largest.
    outcome, _ = run_solver(problem.A, problem.b, Settings(f=L1))
    assert outcome.status == "converged" and error(outcome.x, problem.x) < 1e-5


@pytest.mark.parametrize(
    ("a_unit", "b_unit", "options"),
    [(1e-55, 1e55, {}), (1, 1, {"damp": 1e200}), (1, 1, {"f": ObjectiveSpec(lower=1e200)})],
)
def test_sizes_that_cannot_be_squared_are_refused(system, a_unit, b_unit, options):
    with pytest.raises(InputError, match="too far apart|too large"):
        run_solver(system[0] * a_unit, system[1] * b_unit, Settings(**options))


@VARIANTS
@pytest.mark.parametrize("shape", [(30_000, 6), (6, 30_000)])
def test_the_vectors_stay_within_their_claim(shape, options):
    rng = np.random.default_rng(0)
    A, k = normal(rng, shape), 4
    A[:, 0], A[0] = A[:, 1], A[1]
    settings = Settings(row_block=1, max_iter=60, **options)
    solver = make_solver(A, normal(rng, (shape[0], k)), settings)
    tracemalloc.start()
    try:
        solver.run(lambda rows: None)
        solver.finish(interrupted=False)
        peak = tracemalloc.get_traced_memory()[1] + solver.b.nbytes
    finally:
        tracemalloc.stop()
    assert peak <= solver.vector_bytes(*shape, k, 8, settings)


def test_a_working_set_saves_passes_over_a_wide_matrix():
    rng = np.random.default_rng(5)
    A, x = normal(rng, (700, 16_000)), np.zeros(16_000)
    x[rng.choice(16_000, 35, replace=False)] = normal(rng, 35)
    outcome, passes = run_solver(A, A @ x, Settings(f=L1))
    assert outcome.status == "converged" and error(outcome.x, x) < 1e-6 and passes < 30


def test_too_little_memory_for_a_factor_still_converges():
    rng = np.random.default_rng(6)
    A = random_matrix(rng, 300, 200, 120)
    planted = plant(rng, A, "l1")
    outcome, _ = run_solver(
        A, planted.b, Settings(**planted.options), memory=Workspace().baseline + (1 << 20)
    )
    assert outcome.rank is None and outcome.status == "converged" and error(outcome.x, planted.x) < 1e-5


def test_the_papers_methods_say_when_the_rule_hides_an_error():
    rng = np.random.default_rng(0)
    A = normal(rng, (60, 4))
    A[:, 0] = A[:, 1] + 1e-5 * normal(rng, 60)
    outcome, _ = run_solver(A, A @ [3, 1, 1, 1], Settings("rek", tol=1e-4))
    assert outcome.status == "converged" and "from a best fit" in outcome.notes[-1]
