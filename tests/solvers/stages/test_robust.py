"""Robust fits against HiGHS and CVXPY. THOROUGH=1 draws 1,000 systems with outliers, and 20 times as many others."""

import contextlib
import functools
import math
import os

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from oracle import error, make_operator, make_solver, normal, outcomes, random_matrix, run_solver
from scipy.optimize import linprog
from structures import dummies, grid, polynomial
from thread_ranks import on_ranks

import gerk_cli
from gerk_cli.errors import Interrupted
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers import hessians
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.solver import DefaultSolver
from gerk_cli.solvers.stages.robust import factoring, sampling
from gerk_cli.solvers.stages.robust import stage as robust

THOROUGH = bool(os.environ.get("THOROUGH"))
TIMES = 20 if THOROUGH else 1
NEAR_BREAKDOWN = (235, 856)
FACTORS = ("batched", "dense", "streamed", "sparse")


def take(way, A, monkeypatch):
    """A, in the form that takes this way once the plan's counts have been moved."""
    if way == "dense":
        monkeypatch.setattr(hessians, "_BATCHED_COLUMNS", 0)
    if way == "streamed":
        monkeypatch.setattr(factoring, "_HELD_BYTES", 0)
    if way == "sparse":
        monkeypatch.setattr(hessians.gram, "gram_flop", lambda A: 1e10)
        monkeypatch.setattr(robust, "_CHEAP_FLOP", math.inf)
        return scipy.sparse.csr_array(A)
    if way == "descent":
        monkeypatch.setattr(factoring, "planned", lambda *arguments: None)
    return A


def dense(A):
    return A.toarray() if scipy.sparse.issparse(A) else A


def solved(A, b, **settings):
    found, _ = run_solver(A, b, Settings(**settings))
    assert {one.status for one in (found if b.ndim == 2 else [found])} == {"converged"}
    return found


def least_deviations(A, b):
    basis = np.linalg.svd(A, full_matrices=False)[0][:, : np.linalg.matrix_rank(A)]
    dual = linprog(-b, A_eq=basis.T, b_eq=np.zeros(basis.shape[1]), bounds=(-1, 1))
    return np.linalg.lstsq(A, basis @ -dual.eqlin.marginals)[0]


def misfit(A, b, x):
    return np.abs(A @ x - b).sum()


def network(dates=12):
    days = np.eye(dates)
    return np.concatenate([days[gap:] - days[:-gap] for gap in (1, 2, 3)])[:, 1:]


def contaminated(seed):
    """10% to 35% of the rows are fill values, lie far off on one side, or on both. The noise is 0.05."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 15))
    m = int(n * rng.uniform(2.5, 12)) + 10
    A, t = normal(rng, (m, n)), np.linspace(0, 4, m)
    if seed % 3 == 1:
        A[:, 0] = 1
    elif seed % 3 == 2:
        A = np.c_[np.ones(m), t, np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)]
    x = normal(rng, A.shape[1])
    b, rows = A @ x + 0.05 * normal(rng, m), rng.choice(m, round(m * rng.uniform(0.1, 0.35)), replace=False)
    size = 10 ** rng.uniform(1, 5) * rng.uniform(1, 2, len(rows))
    b[rows] = [-9999, b[rows] + size, b[rows] + size * rng.choice([-1, 1], len(rows))][rng.integers(3)]
    return A, b, x


def test_huber_is_near_the_truth_wherever_least_absolute_deviations_is():
    possible, missed = 0, []
    for seed in range(1000) if THOROUGH else (*range(12), *NEAR_BREAKDOWN):
        A, b, x = contaminated(seed)
        if np.abs(least_deviations(A, b) - x).max() < 0.5:
            possible += 1
            if not (off := np.abs(solved(A, b, g="huber").x - x).max()) < 1:
                missed.append((seed, off))
    print(possible, "are possible")
    assert possible and not missed


@pytest.mark.parametrize("way", ["descent", "sample"])
@pytest.mark.parametrize("noise", [0.05, 0])
def test_without_the_interior_point_method_eps_does_not_settle_on_the_outliers(way, noise, monkeypatch):
    rng, t = np.random.default_rng(0), np.linspace(0, 4, 4000)
    A, x = np.c_[np.ones(len(t)), t, np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)], normal(rng, 4)
    b = np.where(rng.random(len(t)) < 0.4, -9999, A @ x + noise * normal(rng, len(t)))
    if way == "sample":
        monkeypatch.setattr(sampling, "_FEWEST_ROWS", 200)
    outcome = solved(take("descent", A, monkeypatch), b, g="huber")
    assert np.abs(outcome.x - x).max() < 4 * noise + 1e-6
    assert outcome.outliers == np.count_nonzero(b == -9999)
    assert ("sample" in outcome.steps[0]["method"]) == (way == "sample")


@pytest.mark.parametrize("way", ["batched", "descent"])
@pytest.mark.parametrize("complex_", [False, True])
def test_eps_is_1_345_standard_deviations_of_gaussian_noise(way, complex_, monkeypatch):
    rng = np.random.default_rng(1)
    A, noise = normal(rng, (2000, 10), complex_), normal(rng, 2000, complex_)
    outcome = solved(take(way, A, monkeypatch), A @ normal(rng, 10) + noise, g="huber")
    assert outcome.eps == pytest.approx(1.345 * noise.std(), rel=0.1)


@pytest.mark.parametrize("way", [*FACTORS, "descent"])
def test_l1_reaches_the_misfit_of_highs(way, monkeypatch):
    for seed in range(5 * TIMES if way != "descent" else 1):
        rng = np.random.default_rng(seed)
        makers = (
            lambda rng: normal(rng, (80, 9)),
            lambda rng: random_matrix(rng, 60, 40, 15) * 10 ** rng.uniform(-2, 2, 40),
            dummies,
            grid,
            polynomial if way != "sparse" else lambda rng: network(),
        )
        A = dense(makers[seed % 5](rng))
        b = A @ normal(rng, A.shape[1]) + rng.standard_cauchy(len(A))
        outcome = solved(take(way, A, monkeypatch), b, g="l1")
        assert misfit(A, b, outcome.x) <= (1 + 1e-6) * misfit(A, b, least_deviations(A, b)) + 1e-9, seed
        assert (outcome.steps[0]["preconditioner"] == "sparse factor") == (way == "sparse")
        if seed % 5 == 1:
            assert error(outcome.x, np.linalg.lstsq(A, A @ outcome.x)[0]) < 1e-5


@pytest.mark.parametrize("way", FACTORS)
@pytest.mark.parametrize("kind", ["complex", "real A", "real x"])
def test_l1_reaches_the_misfit_of_cvxpy_on_complex_data(way, kind, monkeypatch):
    for seed in range(TIMES):
        rng = np.random.default_rng(seed)
        A = normal(rng, (40, 8), kind != "real A") * (rng.random((40, 8)) < 0.6)
        b = A @ normal(rng, 8, kind != "real x") + rng.standard_cauchy(40) * normal(rng, 40, True)
        best = cp.Problem(cp.Minimize(cp.norm1(A @ cp.Variable(8, complex=kind != "real x") - b))).solve(
            "CLARABEL"
        )
        outcome = solved(take(way, A, monkeypatch), b, g="l1", real=kind == "real x")
        assert misfit(A, b, outcome.x) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("way", [*FACTORS, "descent"])
@pytest.mark.parametrize("g", ["l1", "huber"])
def test_bounds_and_a_sum_agree_with_cvxpy(way, g, monkeypatch):
    specs = (
        ObjectiveSpec(lower=0.0),
        ObjectiveSpec(lower=0.0, total=1.0),
        ObjectiveSpec(lower=np.r_[0.3, -np.inf, np.full(6, -0.5)], upper=np.r_[0.3, np.full(7, 0.5)]),
        ObjectiveSpec(total=2.0),
    )
    for seed in range(4 * TIMES if (way, g) != ("descent", "l1") else 1):
        rng, spec, x = np.random.default_rng(seed), specs[seed % 4], cp.Variable(8)
        A = normal(rng, (40, 8)) * 10 ** rng.uniform(-1, 1, 8)
        b = A @ normal(rng, 8) + rng.standard_cauchy(40)
        outcome = solved(take(way, A, monkeypatch), b, g=g, f=spec)
        r = A @ x - b
        loss = cp.norm1(r)
        if g == "huber":
            loss = cp.sum(cp.huber(r, outcome.eps)) / (2 * outcome.eps) + outcome.tau / 2 * cp.sum_squares(r)
        within = [x >= np.maximum(spec.lower, -1e4), x <= np.minimum(spec.upper, 1e4)]
        best = cp.Problem(
            cp.Minimize(loss), within + [cp.sum(x) == (spec.total or 0)] * bool(spec.total)
        ).solve("CLARABEL")
        at_bound, x.value = np.abs(x.value - spec.lower) < 1e-7, outcome.x
        assert loss.value == pytest.approx(best, rel=1e-6), seed
        assert np.all((spec.lower <= outcome.x) & (outcome.x <= spec.upper))
        assert (outcome.x == spec.lower)[at_bound].all()
        assert spec.total is None or outcome.x.sum() == pytest.approx(spec.total, rel=1e-12)


@pytest.mark.parametrize("f", ["l1", "l1-split", "group", "nuclear"])
def test_l1_recovers_a_simple_x_from_a_deficient_system(f):
    rng, x = np.random.default_rng(0), np.zeros(64)
    A, x[:2] = random_matrix(rng, 150, 64, 45), (1, -2)
    b = A @ x + 10 * (np.arange(150) < 8)
    outcome = solved(A, b, g="l1", f=ObjectiveSpec(f, groups=np.arange(64) // 2, shape=(8, 8), lam=100.0))
    assert error(outcome.x, x) < 1e-5 and outcome.outliers == 8


@pytest.mark.parametrize("g", ["l1", "huber"])
def test_a_fit_follows_huge_entries_that_are_no_outliers(g):
    rng = np.random.default_rng(0)
    A, x = np.kron(np.eye(5), np.ones((6, 1))), np.array([1e9, 1, 2, 3, 4])
    outcome = solved(A, A @ x + 1e-3 * normal(rng, 30), g=g)
    assert error(outcome.x, x) < 1e-6


@pytest.mark.parametrize("g", ["l1", "huber"])
def test_outliers_beside_zeros_give_zero(g):
    A = normal(np.random.default_rng(0), (60, 4))
    assert np.abs(solved(A, 5.0 * (np.arange(60) < 4), g=g).x).max() < 1e-8


def test_the_compiled_fits_restrain_eps_near_breakdown():
    A, b, x = contaminated(NEAR_BREAKDOWN[1])
    assert np.abs(solved(A, np.tile(b[:, None], 120), g="huber")[0].x - x).max() < 1


@pytest.mark.parametrize("lower", [0.0, -np.inf])
@pytest.mark.parametrize("k", [1, 120])
@pytest.mark.parametrize("g", ["l1", "huber"])
def test_data_without_noise_is_fitted_in_few_steps(g, k, lower):
    A, x = normal(np.random.default_rng(0), (60, 6)), np.array([1.0, 2, 3, 0, 0, 0])
    outcome = solved(A, np.tile((A @ x)[:, None], k), g=g, f=ObjectiveSpec(lower=lower))[0]
    assert error(outcome.x, x) < 1e-6 and outcome.outliers == 0 and outcome.iterations <= 40


def test_the_method_of_the_paper_says_when_its_eps_has_broken_down():
    rng = np.random.default_rng(0)
    A = np.c_[np.ones(100), normal(rng, 100)]
    for share, broken in (0.1, False), (0.4, True):
        b = np.where(np.arange(100) < 100 * share, -9999, A @ [1, 2] + 0.05 * normal(rng, 100))
        notes = solved(A, b, method="gerk", g="huber").notes
        assert any("followed the outliers" in note for note in notes) == broken


def pixels(k, gaps=0.0):
    rng, A = np.random.default_rng(0), network()
    B = A @ normal(rng, (A.shape[1], k)) + 0.1 * normal(rng, (len(A), k))
    B += 2 * np.pi * (rng.random(B.shape) < 0.05)
    return A, np.where(rng.random(B.shape) < gaps, np.nan, B * 10 ** rng.uniform(-3, 3, k))


@pytest.mark.parametrize("gaps", [0, 0.35])
@pytest.mark.parametrize("g", ["l1", "huber"])
def test_the_compiled_fits_are_optimal_for_their_own_rows_and_eps(g, gaps):
    A, B = pixels(120, gaps)
    weights = np.random.default_rng(1).uniform(0.5, 2, B.shape) if gaps else None
    result, undetermined = gerk_cli.solve(A, B, g=g, missing="nan", weights=weights), 0
    assert result.success and "each right-hand side" in result.steps[0]["preconditioner"]
    for rhs in range(0, 120, 1 if THOROUGH else 4):
        rows, x, own = ~np.isnan(B[:, rhs]), result.x[:, rhs], result.rhs[rhs]
        w = weights[rows, rhs] if gaps else np.ones(len(A))
        left, b = w[:, None] * A[rows], w * B[rows, rhs]
        undetermined += np.linalg.matrix_rank(left) < len(x)
        assert error(x, np.linalg.lstsq(left, left @ x)[0]) < 1e-9
        if g == "l1":
            unit = np.abs(b).max()
            assert misfit(left, b, x) <= (1 + 1e-6) * misfit(left, b, unit * least_deviations(left, b / unit))
        else:
            r = b - left @ x
            assert np.abs(left.T @ (np.clip(r / own["eps"], -1, 1) + own["tau"] * r)).max() < 1e-4
    assert bool(undetermined) == bool(gaps) == any("least norm" in note for note in result.notes)


def test_the_compiled_fits_choose_the_eps_of_the_others():
    rng = np.random.default_rng(0)
    A, B = normal(rng, (30, 5)), rng.standard_cauchy((30, 120))
    for many, few in zip(solved(A, B, g="huber"), solved(A, B[:, :10], g="huber"), strict=False):
        assert error(many.x, few.x) < 1e-5 and many.eps == pytest.approx(few.eps, rel=1e-5)
        assert many.outliers == few.outliers


def awkward(way, monkeypatch):
    rng = np.random.default_rng(2)
    A = random_matrix(rng, 45, 8, 6) if way != "sample" else normal(rng, (700, 2))
    B = A @ normal(rng, (A.shape[1], 2), way != "dense") + 0.01 * normal(rng, (len(A), 2))
    B[::5] = -99
    if way == "sample":
        monkeypatch.setattr(sampling, "_FEWEST_ROWS", 40)
    return take("descent" if way == "sample" else way, A, monkeypatch), B


@pytest.mark.parametrize("way", [*FACTORS, "descent", "sample"])
def test_a_stopped_run_goes_on_to_the_same_bits(way, monkeypatch):
    (A, B), settings = awkward(way, monkeypatch), Settings(g="huber")
    (expected, passes), state, steps = run_solver(A, B, settings), None, iter(range(1, 2000))

    def write(rows):
        if next(steps) % (1 if THOROUGH else 9) == 0:
            raise Interrupted

    while True:
        solver = make_solver(A, B, settings)
        solver.restore(state or {})
        with contextlib.suppress(Interrupted):
            solver.run(write)
            break
        state = solver.state()
    for found, wanted in zip(outcomes(solver), expected, strict=True):
        assert np.array_equal(found.x, wanted.x) and found.status == "converged"
    assert solver.operator.counter.count == passes


@pytest.mark.parametrize("way", [*FACTORS, "descent", "sample"])
def test_ranks_agree_with_one_process(way, monkeypatch):
    # Python 3.11 has one lock for a cached property of all instances, and here the ranks are threads.
    for cached in (*vars(Problem).values(), *vars(Stored).values()):
        if isinstance(cached, functools.cached_property):
            monkeypatch.setattr(cached, "lock", contextlib.nullcontext(), raising=False)
    (A, B), settings = awkward(way, monkeypatch), Settings(g="huber")

    def work(comm):
        operator = make_operator(A, comm=comm)
        solver = DefaultSolver(operator, np.ascontiguousarray(operator.share(B.T)), settings)
        solver.run(lambda rows: None)
        return outcomes(solver)

    first, second = on_ranks(2, work)
    for one, other, alone in zip(first, second, run_solver(A, B, settings)[0], strict=True):
        assert one.status == "converged" and np.array_equal(one.x, other.x)
        assert error(one.x, alone.x) < 1e-4 and one.outliers == alone.outliers
