"""Resuming, interrupting and sharing a run leave its bits alone."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from oracle import error, make_solver, normal, outcomes, random_matrix, run_solver

from gerk_cli.errors import Interrupted
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.solvers.contract import Settings
from gerk_cli.system.observer import Observer

AUTO = Settings("gerk", ObjectiveSpec("l1"), "huber", max_iter=30_000)
CASES = {
    "single lines": (np.asarray, AUTO),
    "sparse blocks": (scipy.sparse.csr_array, replace(AUTO, row_block=3, col_block=2, sampling="shuffle")),
    "stalling": (np.asarray, Settings("srk", ObjectiveSpec("l1"), sampling="norm")),
}


def system():
    rng = np.random.default_rng(0)
    A = random_matrix(rng, 40, 16, rank=10, condition=4)
    b = A @ (normal(rng, (16, 2)) * (rng.random((16, 2)) < 0.2))
    b[[5, 21], [0, 1]] += 4
    return A, b


def to_the_end(solver):
    while not solver.done:
        solver.step()
    return outcomes(solver)


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert np.array_equal(one.x, other.x) and vars(one) | {"x": None} == vars(other) | {"x": None}


@pytest.mark.parametrize("case", CASES)
def test_a_new_solver_after_every_step(case):
    (form, settings), (A, b) = CASES[case], system()
    expected, passes = run_solver(form(A), b, settings)
    solver = make_solver(form(A), b, settings)
    while not solver.done:
        solver.step()
        state, over = copy.deepcopy(solver.state()), solver.done
        assert all(v is None or isinstance(v, np.ndarray | int | float | str) for v in state.values())
        solver.finish(interrupted=False)
        solver = make_solver(form(A), b, settings)
        solver.restore(state)
        if over:
            break
    assert_same(to_the_end(solver), expected)
    assert solver.operator.counter.count == passes


class Nervous(Observer):
    """Interrupts at ever longer distances."""

    def __init__(self):
        self.calls, self.stops = 0, {k * k for k in range(40)}

    def check(self):
        self.calls += 1
        if self.calls in self.stops:
            raise Interrupted


@pytest.mark.parametrize("case", CASES)
def test_an_interrupted_step_leaves_no_trace(case):
    (form, settings), (A, b) = CASES[case], system()
    expected, passes = run_solver(form(A), b, settings)
    observer, interruptions = Nervous(), 0
    stops, observer.stops = observer.stops, set()
    solver = make_solver(form(A), b, settings, observer=observer)
    observer.calls, observer.stops = 0, stops
    while not solver.done:
        try:
            solver.step()
        except Interrupted:
            interruptions, calls = interruptions + 1, observer.calls
            assert "interrupted" in [outcome.status for outcome in outcomes(solver, interrupted=True)]
            assert observer.calls == calls
    assert interruptions > 3 and solver.operator.counter.count == passes
    assert_same(outcomes(solver), expected)


@pytest.mark.parametrize(("case", "first"), [(c, n) for c in list(CASES)[:2] for n in (1, 777, 4001)])
def test_a_raised_limit_takes_the_path_of_an_unbroken_run(case, first):
    (form, settings), (A, b) = CASES[case], system()
    short, resumed = (
        make_solver(form(A), b, replace(settings, max_iter=first)),
        make_solver(form(A), b, settings),
    )
    to_the_end(short)
    resumed.restore(short.state())
    assert_same(to_the_end(resumed), run_solver(form(A), b, settings)[0])


def test_a_tighter_tolerance_goes_on():
    A, b = system()
    loose, tight = (make_solver(A, b, Settings("rek", tol=tol)) for tol in (1e-2, 1e-13))
    before = to_the_end(loose)
    tight.restore(loose.state())
    for old, new in zip(before, to_the_end(tight), strict=True):
        assert new.status == "converged" and new.optimality <= 1e-13 < old.optimality


def test_right_hand_sides_share_passes_and_keep_their_own_results():
    A, b = system()
    b = np.column_stack([b, np.zeros(40), 1e5 * b[:, 0]])
    settings = replace(AUTO, max_iter=None)
    together, passes = run_solver(A, b, settings)
    alone = [run_solver(A, column, settings) for column in b.T]
    assert passes == max(own for _, own in alone)
    for shared, (own, _) in zip(together, alone, strict=True):
        assert shared.status == own.status == "converged" and error(shared.x, own.x) < 1e-9
        assert shared.lam == pytest.approx(own.lam)
