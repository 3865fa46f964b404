"""Limits, stopping rules, notes, and going on from a saved state."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from oracle import error, make_solver, normal, plant, random_matrix, run_solver

from gerk_cli.errors import InputError, Interrupted
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.problems import experiment_i
from gerk_cli.solvers.contract import Settings
from gerk_cli.system.observer import Observer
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


def test_an_ill_conditioned_inconsistent_system_is_not_called_solved():
    rng = np.random.default_rng(2)
    A = random_matrix(rng, 60, 20, condition=1e10)
    x = normal(rng, 20)
    outside = np.linalg.svd(A)[0][:, 20:] @ normal(rng, 40)
    outcome, _ = run_solver(A, A @ x + outside)
    assert outcome.status == "stalled" and "--damp" in outcome.notes[0]


def test_notes_say_what_had_no_effect():
    rng = np.random.default_rng(0)
    wide, tall = normal(rng, (10, 30)), normal(rng, (30, 10))
    assert "--g had no effect" in run_solver(wide, normal(rng, 10), Settings(g="huber"))[0].notes[0]
    for blocks in None, 1:
        outcome, _ = run_solver(tall, normal(rng, 30), Settings(f=L1, row_block=blocks))
        assert "--f had no effect" in outcome.notes[0]
    assert not run_solver(tall, normal(rng, 30), Settings(f=L1, g="huber", damp=1.0))[0].notes


def test_a_full_support_suggests_noise(system):
    assert "--noise" in run_solver(*system, Settings(f=L1))[0].notes[0]


class Impatient(Observer):
    def __init__(self):
        self.calls = 0
        self.armed = False

    def check(self):
        self.calls += 1
        if self.armed:
            self.armed = False
            raise Interrupted


@BLOCKS
@VARIANTS
def test_restoring_and_interrupting_at_any_step_give_the_same_bits(system, blocks, options):
    settings = Settings(row_block=blocks, col_block=blocks, max_iter=150, **options)
    expected, passes = run_solver(*system, settings)
    observer = Impatient()
    solver = make_solver(*system, settings, observer=observer)
    while not solver.done:
        observer.armed = True
        try:
            solver.step()
        except Interrupted:
            assert solver.finish(interrupted=True)[0].status == "interrupted"
            state = {key: np.copy(v) if isinstance(v, np.ndarray) else v for key, v in solver.state().items()}
            solver = make_solver(*system, settings, observer=observer)
            solver.restore(state)
            solver.step()
    observer.armed = False
    assert np.array_equal(solver.finish(interrupted=False)[0].x, expected.x)
    assert solver.operator.passes == passes


@BLOCKS
@VARIANTS
def test_a_tighter_tolerance_goes_on(system, blocks, options):
    loose = Settings(row_block=blocks, col_block=blocks, tol=1e-2, **options)
    first = make_solver(*system, loose)
    while not first.done:
        first.step()
    second = make_solver(*system, replace(loose, tol=1e-7))
    second.restore(first.state())
    while not second.done:
        second.step()
    (outcome,) = second.finish(interrupted=False)
    assert outcome.status == "converged" and outcome.optimality <= 1e-7
    assert error(outcome.x, run_solver(*system, replace(loose, tol=1e-7))[0].x) < 1e-2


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


def test_a_stalled_run_goes_on_with_more_memory():
    rng = np.random.default_rng(0)
    A, x = random_matrix(rng, 300, 120, condition=30), normal(rng, 120)
    first = make_solver(A, A @ x, Settings(tol=1e-20), memory=Workspace().baseline + (1 << 19))
    while not first.done:
        first.step()
    (outcome,) = first.finish(interrupted=False)
    assert outcome.status == "stalled" and "more --memory" in outcome.notes[0]
    second = make_solver(A, A @ x, Settings(tol=1e-20))
    second.restore(first.state())
    while not second.done:
        second.step()
    (outcome,) = second.finish(interrupted=False)
    assert outcome.rank == 120 and error(outcome.x, x) < 1e-12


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
        while not solver.done:
            solver.step()
        solver.finish(interrupted=False)
        peak = tracemalloc.get_traced_memory()[1] + solver.b.nbytes
    finally:
        tracemalloc.stop()
    assert peak <= solver.vector_bytes(*shape, k, 8, settings)
