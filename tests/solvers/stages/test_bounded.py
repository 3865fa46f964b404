"""Bounds and sums against SciPy's `nnls` and `lsq_linear`, and CVXPY. THOROUGH=1 draws 20 times as many problems."""

import contextlib
import functools
import os

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from oracle import error, make_operator, make_solver, outcomes, random_matrix, run_solver
from scipy.optimize import lsq_linear, nnls
from structures import dummies
from thread_ranks import on_ranks

import gerk_cli
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators import gram
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.methods.active_set.method import powers_of_two
from gerk_cli.solvers.methods.active_set.on_gram import Gram, scaled_gram
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.solver import DefaultSolver
from gerk_cli.solvers.stages.bounded import models
from gerk_cli.solvers.stages.bounded import stage as bounded

DRAWS = 160 if os.environ.get("THOROUGH") else 8
NONNEG = ObjectiveSpec(lower=0.0)


def tall(rng):
    n = rng.integers(1, 40)
    return rng.standard_normal((n + rng.integers(1, 60), n)) * 10 ** rng.uniform(-3, 3, n)


def wide(rng):
    m = rng.integers(1, 30)
    return rng.random((m, m + rng.integers(1, 60))) - rng.choice([0, 0.5])


def deficient(rng):
    m, n = rng.integers(4, 50, 2)
    A = random_matrix(rng, m, n, rng.integers(1, min(m, n)), 10 ** rng.uniform(0, 3))
    return np.c_[A, A[:, :1], np.zeros(m)]


def blur(rng):
    m, n = rng.integers(20, 150, 2)
    distances = np.subtract.outer(np.linspace(0, 1, m), np.linspace(0, 1, n))
    return np.exp(-0.5 * (distances / rng.uniform(0.01, 0.1)) ** 2)


def decays(rng):
    times = np.arange(1, rng.integers(16, 100))[:, None]
    return np.exp(-10 * times / np.logspace(1, 3.3, rng.integers(10, 150)))


def scattered(rng):
    m, n = rng.integers(5, 70, 2)
    return rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.15)


KINDS = (tall, wide, deficient, blur, decays, scattered)


def drawn(kind, seed):
    """A third of the draws have no noise, a third have weights, and a third are stored as sparse."""
    rng = np.random.default_rng(seed)
    A = kind(rng) * 10 ** rng.uniform(-4, 4)
    m, n = A.shape
    fit = A @ (rng.uniform(0, 1.5, n) * (rng.random(n) < rng.choice([0.1, 0.5, 1])))
    noise = rng.choice([0, 10 ** rng.uniform(-4, -1), 0.3]) * (np.abs(fit).max() or 1)
    weights = 10 ** rng.uniform(-1, 1, m) * (np.arange(m) != 3) if rng.random() < 1 / 3 else None
    stored = scipy.sparse.csr_array(A) if rng.random() < 1 / 3 else A
    return rng, stored, fit + noise * rng.standard_normal(m), weights


def weighted(A, b, weights):
    A = A.toarray() if scipy.sparse.issparse(A) else A
    return (A, b) if weights is None else (A * weights[:, None], b * weights)


def excess(A, b, x, best):
    """Of the residual over the best one: relative to that, or to a hundredth of b where it is smaller."""
    least = np.linalg.norm(b - A @ best)
    return (np.linalg.norm(b - A @ x) - least) / (max(least, 0.01 * np.linalg.norm(b)) or 1)


@pytest.mark.parametrize("kind", KINDS)
def test_non_negative_fits_have_the_residual_of_nnls(kind):
    for seed in range(DRAWS):
        _, stored, b, weights = drawn(kind, seed)
        outcome, _ = run_solver(stored, b, Settings(f=NONNEG), weights)
        A, b = weighted(stored, b, weights)
        assert outcome.status == "converged", seed
        assert outcome.x.min() >= 0
        assert excess(A, b, outcome.x, nnls(A, b, maxiter=10**5)[0]) <= 1e-8, seed


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_for_each_entry_have_the_residual_of_lsq_linear(kind):
    for seed in range(DRAWS):
        rng, stored, b, weights = drawn(kind, seed)
        least = -2 if kind in (blur, decays) else -np.inf
        lower, upper = (rng.choice(ends, stored.shape[1]) for ends in ([least, -1, 0, 0.2], [0.5, 1, np.inf]))
        outcome, _ = run_solver(stored, b, Settings(f=ObjectiveSpec(lower=lower, upper=upper)), weights)
        A, b = weighted(stored, b, weights)
        size = np.linalg.norm(b) or 1
        best = lsq_linear(A / size, b / size, (lower, upper), "bvls", 1e-15, max_iter=2000).x
        assert outcome.status == "converged", seed
        assert np.all((lower <= outcome.x) & (outcome.x <= upper))
        assert excess(A, b, outcome.x, best) <= 1e-8, seed


def by_cvxpy(objective, spec, n, more=lambda x: []):
    """Its x is moved into the constraints, which it meets only to its tolerance."""
    x, lower, upper = cp.Variable(n), np.broadcast_to(spec.lower, n), np.broadcast_to(spec.upper, n)
    rules = [*more(x), *[x >= lower] * (spec.lower > -np.inf), *[x <= upper] * bool(spec.upper < np.inf)]
    rules += [] if spec.total is None else [cp.sum(x) == spec.total]
    cp.Problem(cp.Minimize(objective(x)), rules).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    found = x.value.clip(lower, upper)
    if spec.total is not None:
        found[np.minimum(found - lower, upper - found).argmax()] += spec.total - found.sum()
    return found


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("kind", KINDS)
def test_a_sum_fits_as_well_as_by_cvxpy(kind):
    for seed in range(DRAWS // 2):
        rng, stored, b, weights = drawn(kind, seed)
        n = stored.shape[1]
        lower = -np.inf if kind is tall and seed % 2 else 0.0
        spec = ObjectiveSpec(lower=lower, upper=rng.choice([np.inf, 0.6]), total=rng.uniform(0.1, 0.5) * n)
        outcome, _ = run_solver(stored, b, Settings(f=spec), weights)
        A, b = weighted(stored, b, weights)
        size = np.abs(A).max() or 1
        best = by_cvxpy(lambda x, A=A / size, b=b / size: cp.sum_squares(b - A @ x), spec, n)
        assert outcome.status == "converged", seed
        assert np.all((spec.lower <= outcome.x) & (outcome.x <= spec.upper))
        assert abs(outcome.x.sum() - spec.total) <= 1e-13 * np.abs(outcome.x).sum()
        assert excess(A, b, outcome.x, best) <= 1e-8, seed


@pytest.mark.parametrize("blocks", [None, 1])
@pytest.mark.parametrize("f", ["l2", "l1"])
@pytest.mark.parametrize("total", [None, 6.0])
def test_of_many_best_fits_the_simplest_is_taken(total, f, blocks):
    """The first rows cannot be fitted, which pins some entries. The others leave the rest open."""
    rng = np.random.default_rng(1)
    A = np.r_[np.eye(4, 24), rng.standard_normal((9, 24))]
    b = np.r_[-1, 3, -2, 0.5, A[4:] @ np.r_[0, 1, 0, 0.5, 4.5 * rng.dirichlet(np.full(20, 3))]]
    spec = ObjectiveSpec(f, lam=2.0 if f == "l1" else None, lower=0.0, upper=1.0, total=total)
    outcome, _ = run_solver(A, b, Settings(f=spec, col_block=blocks, tol=1e-8))
    fit = np.r_[0, 1, 0, b[3:]]
    best = by_cvxpy(
        lambda x: (spec.lam or 0) * cp.norm1(x) + cp.sum_squares(x) / 2, spec, 24, lambda x: [A @ x == fit]
    )
    assert outcome.status == "converged"
    assert error(outcome.x, best) < 1e-6


def test_a_zero_b_with_bounds_that_exclude_zero():
    outcome, _ = run_solver(np.ones((3, 2)), np.zeros(3), Settings(f=ObjectiveSpec(lower=0.0, total=1.0)))
    assert outcome.status == "converged" and error(outcome.x, np.full(2, 0.5)) < 1e-12


def test_groups_keep_a_sum():
    rng = np.random.default_rng(11)
    A, b = rng.random((4, 12)), rng.random(4)
    spec = ObjectiveSpec("group", lam=0.3, groups=np.arange(12) // 3, total=2.0)

    def objective(x):
        return 0.3 * sum(cp.norm(x[at : at + 3]) for at in range(0, 12, 3)) + cp.sum_squares(x) / 2

    outcome, _ = run_solver(A, b, Settings(f=spec))
    assert error(outcome.x, by_cvxpy(objective, spec, 12, lambda x: [A @ x == b])) < 1e-5


@pytest.mark.parametrize("k", [1, 120])
@pytest.mark.parametrize("damp", [1, 1e-2, 1e-5])
def test_damping_is_a_second_nnls_for_the_best_fit(damp, k):
    rng = np.random.default_rng(12)
    A = blur(rng)
    n = A.shape[1]
    B = (A @ np.sin(np.linspace(0, 3, n)) ** 8)[:, None] + 0.01 * rng.standard_normal((len(A), k))
    result = gerk_cli.solve(A, B, nonneg=True, damp=damp)
    assert result.status == "converged"
    for x, b in zip(result.x.reshape(n, k).T[:5], B.T, strict=False):
        fit = A @ nnls(A, b, maxiter=10**5)[0]
        assert error(x, nnls(np.r_[A, damp * np.eye(n)], np.r_[fit, np.zeros(n)], maxiter=10**5)[0]) < 1e-5


def test_equal_columns_share_their_amount_and_a_zero_column_gets_the_least():
    rng = np.random.default_rng(2)
    A, B = rng.random((30, 5)), rng.random((30, 6))
    spec = ObjectiveSpec(lower=np.r_[np.zeros(6), 0.25])
    found, _ = run_solver(np.c_[A, A[:, 0], np.zeros(30)], B, Settings(f=spec))
    for outcome, b in zip(found, B.T, strict=True):
        x = nnls(A, b)[0]
        assert error(outcome.x, np.r_[x[0] / 2, x[1:], x[0] / 2, 0.25]) < 1e-7


@pytest.mark.parametrize("blocks", [None, 1])
def test_a_unique_fit_of_a_wide_matrix_needs_no_second_stage(blocks):
    rng = np.random.default_rng(3)
    A, b = rng.random((20, 50)), rng.standard_normal(20) + 1
    outcome, _ = run_solver(A, b, Settings(f=ObjectiveSpec("l1", lower=0.0), col_block=blocks))
    assert error(outcome.x, nnls(A, b)[0]) < 1e-6
    assert {step["stage"] for step in outcome.steps} == {1}
    assert "--f had no effect" in outcome.notes[0]


def test_an_exact_fit_of_an_ill_posed_matrix_has_the_least_norm_and_says_so():
    times = np.logspace(1, 3.3, 80)
    A, x = np.exp(-10 * np.arange(1, 41)[:, None] / times), np.exp(-0.5 * np.log(times / 100) ** 2)
    outcome, _ = run_solver(A, A @ x, Settings(f=NONNEG))
    assert outcome.status == "converged" and outcome.residual < 1e-9
    assert np.linalg.norm(outcome.x) <= np.linalg.norm(x)
    assert "least norm" in outcome.notes[0]


@pytest.mark.parametrize("weight", [1e3, 1e6, 1e9, 1e12])
def test_a_heavy_row_acts_as_a_sum(weight):
    rng = np.random.default_rng(4)
    A = rng.random((40, 6))
    B = A @ rng.dirichlet([0.3] * 6, 5).T + 0.05 * rng.standard_normal((40, 5))
    found, _ = run_solver(
        np.r_[A, np.full((1, 6), weight)], np.r_[B, np.full((1, 5), weight)], Settings(f=NONNEG)
    )
    for outcome, b in zip(found, B.T, strict=True):
        best = by_cvxpy(lambda x, b=b: cp.sum_squares(b - A @ x), ObjectiveSpec(lower=0.0, total=1.0), 6)
        assert outcome.status == "converged"
        assert error(outcome.x, best) < 1e-5


@pytest.mark.parametrize("total", [None, 12.0])
@pytest.mark.parametrize("neighbours", [3, 100])
def test_a_qr_factor_of_few_or_all_columns_polishes_a_narrow_blur(neighbours, total, monkeypatch):
    """The Gram matrix is made to doubt its x. The tails of this blur are subnormal."""
    monkeypatch.setattr(Gram, "unseen", lambda *_: np.inf)
    monkeypatch.setattr(bounded, "_NEIGHBOURS", neighbours)
    rng = np.random.default_rng(13)
    A = np.exp(-0.5 * (np.subtract.outer(np.linspace(0, 1, 500), np.linspace(0, 1, 400)) / 0.012) ** 2)
    b = A @ (rng.permutation(400) < 12) + 1e-4 * rng.standard_normal(500)
    outcome, _ = run_solver(A, b, Settings(f=ObjectiveSpec(lower=0.0, total=total)))
    heavy = 1e7 * (total is not None)
    best = nnls(np.r_[np.full((1, 400), heavy), A], np.r_[heavy * 12, b], maxiter=10**5)[0]
    assert outcome.status == "converged" and excess(A, b, outcome.x, best) <= 1e-8
    assert outcome.steps[-1]["preconditioner"] == "dense QR" + " of a working set" * (neighbours == 3)


def test_a_dense_band_gives_the_gram_matrix_of_all_its_entries(monkeypatch):
    monkeypatch.setattr(gram, "slab_rows", lambda A: 16)
    A = np.exp(-0.5 * (np.subtract.outer(np.linspace(0, 1, 200), np.linspace(0, 1.5, 90)) / 0.02) ** 2)
    operator = make_operator(A)
    region = Feasible(NONNEG, operator.survey().column_norms)
    scaled = A * (region.column_norms > 0) / powers_of_two(region.D)
    np.testing.assert_allclose(scaled_gram(operator, region), scaled.T @ scaled, atol=1e-14)


@pytest.mark.parametrize("total", [None, 2.0])
def test_very_many_columns_go_through_working_sets(total):
    rng = np.random.default_rng(5)
    A, b = rng.random((30, 4000)), rng.standard_normal(30) + 1
    spec = ObjectiveSpec(lower=0.0, upper=0.3, total=total)
    outcome, passes = run_solver(A, b, Settings(f=spec))
    assert outcome.status == "converged" and "working set" in outcome.steps[0]["preconditioner"]
    assert passes < 40
    assert excess(A, b, outcome.x, by_cvxpy(lambda x: cp.sum_squares(b - A @ x), spec, 4000)) <= 1e-8


@pytest.mark.parametrize(
    ("spec", "x"),
    [
        (ObjectiveSpec(lower=0.25, total=1.0), [0.25] * 4),
        (ObjectiveSpec(upper=np.array([0.1, 0.2, 0.3, 0.4]), total=1.0), [0.1, 0.2, 0.3, 0.4]),
        (ObjectiveSpec(lower=2.0, upper=2.0), [2] * 4),
        (ObjectiveSpec(lower=0.0, total=0.0), [0] * 4),
    ],
)
@pytest.mark.parametrize("rows", [2, 9])
def test_constraints_that_leave_one_x(spec, x, rows):
    rng = np.random.default_rng(6)
    outcome, _ = run_solver(rng.random((rows, 4)), rng.random(rows), Settings(f=spec))
    assert outcome.status == "converged"
    np.testing.assert_allclose(outcome.x, x, atol=1e-15)


@pytest.mark.parametrize("total", [None, 1.0])
def test_gaps_and_weights_that_differ_by_column_are_those_of_single_solves(total):
    rng = np.random.default_rng(7)
    A, B = rng.random((25, 6)), rng.random((25, 40))
    weights = 10 ** (rng.uniform(-1, 1, B.shape) + rng.uniform(-5, 5, 40)) * (rng.random(B.shape) < 0.8)
    weights[3:, 0], weights[0, 1], B[:, 0] = 0, 1e9 * weights[:, 1].max(), A.mean(axis=1)
    result = gerk_cli.solve(A, B, weights=weights, nonneg=True, sum=total)
    assert result.status == "converged"
    assert "each right-hand side" in result.steps[0]["preconditioner"]
    for x, b, w in zip(result.x.T, B.T, weights.T, strict=True):
        alone, _ = run_solver(A, b, Settings(f=ObjectiveSpec(lower=0.0, total=total)), w)
        assert error(x, alone.x) < 1e-6
        if total is None:
            assert excess(*weighted(A, b, w), x, nnls(*weighted(A, b, w))[0]) <= 1e-8


@pytest.mark.parametrize("kind", [tall, deficient, decays])
def test_hundreds_of_columns_each_have_the_residual_of_nnls(kind):
    rng = np.random.default_rng(10)
    A = kind(rng)
    B = A @ (rng.random((A.shape[1], 300)) < 0.2)
    B += 10 ** rng.uniform(-9, -1, 300) * B.std() * rng.standard_normal(B.shape)
    B[:, 7] = 0
    one, two = (gerk_cli.solve(A, B, nonneg=True, threads=threads) for threads in (1, 2))
    assert np.max(one.optimality) <= 1e-6 and np.array_equal(one.x, two.x)
    # Decays with next to no noise determine x only roughly, and rounding decides on which side of 1e-5.
    assert one.status == "converged" or (kind is decays and "x may be off by" in " ".join(one.notes))
    for x, b in zip(one.x.T, B.T, strict=True):
        assert excess(A, b, x, nnls(A, b, maxiter=10**5)[0]) <= 1e-8


@pytest.fixture
def sparse_factor_comes_soon(monkeypatch):
    """Only a large A would take this way by itself."""
    monkeypatch.setattr(models, "gram_way", lambda problem: None)
    monkeypatch.setattr(models, "root_way", lambda problem, width: None)
    monkeypatch.setattr(bounded, "_FEWEST_ITERATIONS", 2)
    monkeypatch.setattr(models, "iteration_flop", lambda problem: np.inf)


def banded(rng, n=150):
    A = np.exp(-0.5 * (np.subtract.outer(np.arange(n), np.arange(n)) / 3) ** 2)
    A[A < 1e-9] = 0
    return scipy.sparse.csr_array(A), A @ (rng.random((n, 2)) < 0.1) + 0.02 * rng.standard_normal((n, 2))


@pytest.mark.parametrize(
    "spec", [NONNEG, ObjectiveSpec(lower=0.0, upper=0.3), ObjectiveSpec(lower=0.0, total=9.0)]
)
def test_a_sparse_factor_gives_the_x_of_a_dense_one(spec, request):
    A, B = banded(np.random.default_rng(9))
    dense, _ = run_solver(A, B, Settings(f=spec))
    request.getfixturevalue("sparse_factor_comes_soon")
    for outcome, other in zip(run_solver(A, B, Settings(f=spec))[0], dense, strict=True):
        assert outcome.status == "converged"
        assert [step["method"] for step in outcome.steps[1:]] == ["interior point", "active set"]
        assert error(outcome.x, other.x) < 1e-6 and np.array_equal(outcome.x == 0, other.x == 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_factor_bears_a_null_space_and_fixed_entries(seed, request):
    rng = np.random.default_rng(seed)
    A = dummies(rng)
    A, b = scipy.sparse.hstack([A, A[:, :2]], format="csr"), rng.standard_normal(A.shape[0])
    lower = rng.choice([-np.inf, 0.0], A.shape[1])
    lower[2], upper = 0.0, np.where(np.arange(A.shape[1]) == 2, 0.0, np.inf)
    settings = Settings(f=ObjectiveSpec(lower=lower, upper=upper))
    dense, _ = run_solver(A, b, settings)
    request.getfixturevalue("sparse_factor_comes_soon")
    outcome, _ = run_solver(A, b, settings)
    assert outcome.status == "converged" and outcome.steps[-2]["method"] == "active set"
    assert error(outcome.x, dense.x) < 1e-6


def varied(name, request):
    """A problem for each way through the stage."""
    rng = np.random.default_rng(8)
    if name == "sparse":
        request.getfixturevalue("sparse_factor_comes_soon")
        return banded(rng, 30)
    if name == "working set":
        return rng.random((9, 3000)), rng.standard_normal((9, 2)) + 1
    A = {"gram": tall, "ill posed": decays, "deficient": deficient}[name](rng)
    B = A @ (rng.random((A.shape[1], 2)) * (rng.random((A.shape[1], 2)) < 0.5))
    return A, B if name == "ill posed" else B * rng.uniform(0.1, 2, B.shape)


WAYS = ("gram", "ill posed", "deficient", "working set", "sparse")


@pytest.mark.parametrize("name", WAYS)
def test_a_run_resumed_at_any_step_gives_the_same_bits(name, request):
    (A, B), states, settings = varied(name, request), [], Settings(f=NONNEG)
    whole = make_solver(A, B, settings)
    whole.run(lambda rows: states.append(whole.state()))
    for state in states[:: 1 + len(states) // 10]:
        resumed = make_solver(A, B, settings, threads=2)
        resumed.restore(state)
        resumed.run(lambda rows: None)
        for one, other in zip(outcomes(resumed), outcomes(whole), strict=True):
            assert one.status == "converged" and np.array_equal(one.x, other.x)
        assert resumed.operator.counter.count == whole.operator.counter.count


@pytest.mark.parametrize("name", WAYS)
def test_ranks_agree_with_one_process(name, request, monkeypatch):
    # Python 3.11 has one lock for a cached property of all instances, and here the ranks are threads.
    for cached in (*vars(Problem).values(), *vars(Stored).values()):
        if isinstance(cached, functools.cached_property):
            monkeypatch.setattr(cached, "lock", contextlib.nullcontext(), raising=False)
    (A, B), settings = varied(name, request), Settings(f=NONNEG)

    def work(comm):
        operator = make_operator(A, comm=comm)
        solver = DefaultSolver(operator, np.ascontiguousarray(operator.share(B.T)), settings)
        solver.run(lambda rows: None)
        return outcomes(solver)

    first, *others = on_ranks(3, work)
    for rhs, alone in enumerate(run_solver(A, B, settings)[0]):
        assert first[rhs].status == "converged" and error(first[rhs].x, alone.x) < 1e-4
        assert all(np.array_equal(other[rhs].x, first[rhs].x) for other in others)
