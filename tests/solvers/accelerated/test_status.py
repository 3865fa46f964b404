"""Limits, stopping rules, notes, and going on from a saved state."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import error, make_solver, normal, plant, random_matrix, run_solver

from gerk_cli.blocks.watch import Watch
from gerk_cli.errors import Interrupted
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.solvers.contract import Settings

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


class Impatient(Watch):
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
    watch = Impatient()
    solver = make_solver(*system, settings, watch=watch)
    while not solver.done:
        watch.armed = True
        try:
            solver.step()
        except Interrupted:
            assert solver.finish(interrupted=True)[0].status == "interrupted"
            state = {key: np.copy(v) if isinstance(v, np.ndarray) else v for key, v in solver.state().items()}
            solver = make_solver(*system, settings, watch=watch)
            solver.restore(state)
            solver.step()
    watch.armed = False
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
