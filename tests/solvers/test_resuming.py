"""Going on from a saved state."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import error, make_solver, normal, outcomes, random_matrix, run_solver

from gerk_cli.errors import Interrupted
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.solvers import plan
from gerk_cli.solvers.contract import Settings
from gerk_cli.system.workspace import Workspace

L1 = ObjectiveSpec("l1")
BLOCKS = pytest.mark.parametrize("blocks", [None, 1, 5])
VARIANTS = pytest.mark.parametrize(
    "options",
    [
        {},
        {"f": L1},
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


def assert_resumes_to_the_same_bits(A, b, settings, every=1, **workspace):
    """Stops after each `every`-th step, and goes on in a new solver from a copy of the state."""
    expected, passes = run_solver(A, b, settings, **workspace)
    state, steps = None, 0

    def write(rows):
        nonlocal steps
        if (steps := steps + 1) % every == 0:
            raise Interrupted

    while True:
        solver = make_solver(A, b, settings, **workspace)
        if state:
            solver.restore(state)
        try:
            solver.run(write)
            break
        except Interrupted:
            assert outcomes(solver, interrupted=True)[0].status in ("interrupted", "converged")
            state = {key: np.copy(v) if isinstance(v, np.ndarray) else v for key, v in solver.state().items()}
        assert steps < 20_000
    for found, wanted in zip(outcomes(solver), expected if np.ndim(b) == 2 else [expected], strict=True):
        assert np.array_equal(found.x, wanted.x)
        assert (found.status, found.notes, found.steps) == (wanted.status, wanted.notes, wanted.steps)
    assert solver.operator.counter.count == passes


@BLOCKS
@VARIANTS
def test_a_stop_at_any_step_gives_the_same_bits(system, blocks, options):
    settings = Settings(row_block=blocks, col_block=blocks, max_iter=100, **options)
    assert_resumes_to_the_same_bits(*system, settings)


@pytest.mark.parametrize("options", [{}, {"f": L1}])
@pytest.mark.parametrize("shape", [(400, 300, 300), (400, 300, 200), (200, 400, 200)])
def test_so_does_a_stop_around_a_change_of_preconditioner(monkeypatch, shape, options):
    monkeypatch.setattr(plan, "CHEAP_FLOP", 0)
    monkeypatch.setattr(plan, "_CHEAP_PASSES", 0)
    rng = np.random.default_rng(0)
    A = random_matrix(rng, *shape, condition=100)
    B = A @ (normal(rng, (shape[1], 2)) * (rng.random((shape[1], 2)) < 0.03))
    assert_resumes_to_the_same_bits(A, B, Settings(max_iter=25, **options))


def resumed(A, b, first, second, memory=4 << 30):
    solver = make_solver(A, b, first, memory=memory)
    solver.run(lambda rows: None)
    again = make_solver(A, b, second)
    again.restore(solver.state())
    again.run(lambda rows: None)
    return outcomes(solver)[0], outcomes(again)[0]


@BLOCKS
@VARIANTS
def test_a_tighter_tolerance_goes_on(system, blocks, options):
    tight = Settings(row_block=blocks, col_block=blocks, tol=1e-7, **options)
    _, outcome = resumed(*system, replace(tight, tol=1e-2), tight)
    assert outcome.status == "converged" and outcome.optimality <= 1e-7
    assert error(outcome.x, run_solver(*system, tight)[0].x) < 1e-2


def test_a_stalled_run_goes_on_with_more_memory():
    rng = np.random.default_rng(0)
    A, x, settings = random_matrix(rng, 300, 120, condition=30), normal(rng, 120), Settings(tol=1e-20)
    first, second = resumed(A, A @ x, settings, settings, Workspace().baseline + (1 << 19))
    assert first.status == "stalled" and "more --memory" in first.notes[0]
    assert second.rank == 120 and error(second.x, x) < 1e-12
