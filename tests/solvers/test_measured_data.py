"""Noise, damping, bounds, weights and several right-hand sides, against independent solvers."""

import os

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from oracle import error, normal, random_matrix, run_solver

from gerk_cli.errors import InputError
from gerk_cli.functions import ObjectiveSpec, make_objective
from gerk_cli.problems import experiment_ii
from gerk_cli.solvers.contract import Settings

SEEDS = range(20 if os.environ.get("THOROUGH") else 2)
SHAPES = pytest.mark.parametrize("shape", [(60, 25, 25), (60, 40, 20), (20, 45, 20)])
BLOCKS = pytest.mark.parametrize("blocks", [None, 1, 6])


def solve(A, b, blocks=None, weights=None, **options):
    outcome, _ = run_solver(A, b, Settings(row_block=blocks, col_block=blocks, **options), weights)
    assert outcome.status == "converged", outcome.notes
    return outcome


def systems(shape, complex_=False, condition=10):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        yield random_matrix(rng, *shape, condition, complex_), normal(rng, shape[0], complex_), rng


@SHAPES
@BLOCKS
@pytest.mark.parametrize("complex_", [False, True])
def test_damping_is_ridge_regression(shape, blocks, complex_):
    for A, b, _ in systems(shape, complex_):
        ridge = np.linalg.solve(A.conj().T @ A + 0.05**2 * np.eye(shape[1]), A.conj().T @ b)
        assert error(solve(A, b, blocks, damp=0.05).x, ridge) < 1e-6


@pytest.mark.parametrize(("blocks", "condition"), [(None, 10), (None, 1e5), (1, 10)])
@pytest.mark.parametrize("bounds", [(0, np.inf), (-0.5, 1.0), (0.2, 3.0), (-np.inf, -0.1)])
def test_bounds_agree_with_bvls(bounds, blocks, condition):
    for A, b, _ in systems((60, 25, 25), condition=condition):
        expected = scipy.optimize.lsq_linear(A, b, bounds, method="bvls", tol=1e-14, max_iter=1000).x
        x = solve(A, b, blocks, f=ObjectiveSpec(lower=bounds[0], upper=bounds[1])).x
        assert error(x, expected) < 1e-6
        assert bounds[0] <= x.min() and x.max() <= bounds[1]


@pytest.mark.parametrize("shape", [(60, 40, 20), (20, 45, 20)])
def test_bounds_bind_both_stages(shape):
    cvxpy = pytest.importorskip("cvxpy")
    for A, b, _ in systems(shape):
        fit = A @ scipy.optimize.lsq_linear(A, b, (0, 2), method="bvls", tol=1e-14, max_iter=1000).x
        x = cvxpy.Variable(shape[1])
        rows = np.linalg.svd(A)[0][:, : shape[2]].T
        minimise(cvxpy.norm1(x) + cvxpy.sum_squares(x) / 2, [rows @ A @ x == rows @ fit, x >= 0, x <= 2])
        assert error(solve(A, b, f=ObjectiveSpec("l1", lam=1.0, lower=0, upper=2)).x, x.value) < 1e-5


@SHAPES
@BLOCKS
def test_weights_scale_the_rows(shape, blocks):
    for A, b, rng in systems(shape):
        weights = rng.uniform(0.2, 5, shape[0]) * (np.arange(shape[0]) != 3)
        expected = np.linalg.lstsq(A * weights[:, None], b * weights, rcond=1e-12)[0]
        for matrix in A, scipy.sparse.csr_array(A):
            assert error(solve(matrix, b, blocks, weights).x, expected) < 1e-6


def minimise(objective, constraints):
    import cvxpy

    tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-12)
    cvxpy.Problem(cvxpy.Minimize(objective), constraints).solve("CLARABEL", **tolerances)


def polished(A, fit, delta, lam, start):
    """The convex solver's x is good to about 1e-4. This solves the optimality conditions on its support exactly."""

    def solution(mu, signs):
        x, columns = np.zeros_like(start), A[:, signs != 0]
        system = np.eye(columns.shape[1]) + mu * columns.T @ columns
        x[signs != 0] = np.linalg.solve(system, mu * columns.T @ fit - lam * signs[signs != 0])
        return x

    for least in 1e-7, 1e-5, 1e-4, 1e-3:
        signs = np.sign(start) * (np.abs(start) > least)
        mu = scipy.optimize.brentq(
            lambda mu, s=signs: np.linalg.norm(A @ solution(mu, s) - fit) - delta, 1e-3, 1e7
        )
        x = solution(mu, signs)
        v = mu * A.T @ (fit - A @ x)
        if np.allclose(x, v - np.clip(v, -lam, lam), rtol=0, atol=1e-9):
            assert error(x, start) < 1e-3
            return x
    raise AssertionError("no support satisfies the optimality conditions")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@SHAPES
@BLOCKS
def test_noise_agrees_with_a_convex_solver(shape, blocks):
    cvxpy = pytest.importorskip("cvxpy")
    for A, b, _ in systems(shape):
        fit = A @ np.linalg.lstsq(A, b, rcond=1e-12)[0]
        delta, x = 0.3 * np.linalg.norm(fit), cvxpy.Variable(shape[1])
        minimise(2 * cvxpy.norm1(x) + cvxpy.sum_squares(x) / 2, [cvxpy.norm(A @ x - fit) <= delta])
        found = solve(A, b, blocks, f=ObjectiveSpec("l1", lam=2.0), noise=delta).x
        print("against the convex solver", error(found, x.value))
        assert error(found, polished(A, fit, delta, 2.0, x.value)) < 1e-6


@BLOCKS
def test_noise_beyond_the_data_gives_zero_and_says_so(blocks):
    A, b, _ = next(systems((30, 20, 10)))
    outcome = solve(A, b, blocks, f=ObjectiveSpec("l1"), noise=100.0)
    assert not outcome.x.any()
    assert any("Lower --noise" in note for note in outcome.notes)


@BLOCKS
def test_noise_cannot_be_known_with_full_row_rank(blocks):
    A, b, _ = next(systems((20, 45, 20)))
    with pytest.raises(InputError, match="Give --noise"):
        solve(A, b, blocks, noise_auto=True)


@pytest.mark.parametrize("blocks", [None, 64])
def test_refit_comes_close_to_knowing_the_support(blocks):
    ratios = []
    for seed in range(20 if os.environ.get("THOROUGH") else 3):
        problem = experiment_ii(noise=0.02, seed=seed)
        used, clean = problem.x != 0, np.setdiff1d(np.arange(1000), problem.outliers)
        oracle = np.linalg.lstsq(problem.A[clean][:, used], problem.b[clean])[0]
        outcome = solve(
            problem.A, problem.b, blocks, f=ObjectiveSpec("l1"), g="huber", noise_auto=True, refit=True
        )
        ratios.append(error(outcome.x, problem.x) / error(oracle, problem.x[used]))
    print("median ratio", np.median(ratios))
    assert np.median(ratios) <= 2.5


@pytest.mark.parametrize("f", ["l1", "l1-split", "group", "nuclear"])
def test_refit_is_least_squares_on_what_was_selected(f):
    A, b, _ = next(systems((60, 24, 24), complex_=True))
    spec = ObjectiveSpec(f, groups=np.arange(24) // 3, shape=(4, 6))
    selected, refitted = (solve(A, b, f=spec, noise=3.0, refit=refit).x for refit in (False, True))
    project = make_objective(spec).support(selected)
    basis = np.array([project(v) for v in np.vstack([np.eye(24), 1j * np.eye(24)])]).T
    images = A @ basis
    weights = np.linalg.lstsq(np.vstack([images.real, images.imag]), np.r_[b.real, b.imag], rcond=1e-10)[0]
    assert error(refitted, basis @ weights) < 1e-6 < error(selected, refitted)


@BLOCKS
def test_right_hand_sides_share_passes_but_not_results(blocks):
    A, _, rng = next(systems((60, 40, 20)))
    B = normal(rng, (60, 4)) * [1, 1e6, 0, 1e-3]
    settings = Settings(f=ObjectiveSpec("l1"), g="huber", row_block=blocks, col_block=blocks)
    together, passes = run_solver(A, B, settings)
    alone = [run_solver(A, b, settings) for b in B.T]
    for b, shared, (single, _) in zip(B.T, together, alone, strict=True):
        assert shared.status == "converged"
        assert (shared.lam, shared.eps) == pytest.approx((single.lam, single.eps), rel=1e-2)
        # An automatic ε is settled only to 0.1% a step, so x is compared at the same one.
        assert (
            error(shared.x, run_solver(A, b, Settings(f=settings.f, g="huber", eps=shared.eps))[0].x) < 1e-4
        )
    assert passes <= 1.5 * max(count for _, count in alone)


@pytest.mark.parametrize(
    "options", [{"g": "huber"}, {"noise_auto": True}, {"g": "huber", "noise_auto": True}]
)
def test_rows_of_weight_zero_are_as_good_as_absent(options):
    rng = np.random.default_rng(0)
    A = normal(rng, (100, 8))
    b = A @ normal(rng, 8) + 0.1 * normal(rng, 100) + 20 * (np.arange(100) < 3)
    masked, short = (
        solve(A, b, weights=1.0 * (np.arange(100) < 30), **options),
        solve(A[:30], b[:30], **options),
    )
    assert error(masked.x, short.x) < 1e-4
    assert masked.outliers == short.outliers


@BLOCKS
@pytest.mark.parametrize("shape", [(100, 8), (8, 30)])
@pytest.mark.parametrize("heavy", [1e3, 1e5, 1e8])
def test_heavy_rows_do_not_hide_the_others(heavy, shape, blocks):
    rng = np.random.default_rng(0)
    A, b, weights = normal(rng, shape), normal(rng, shape[0]), np.where(np.arange(shape[0]) < 2, heavy, 1)
    outcome, _ = run_solver(A, b, Settings(row_block=blocks, col_block=blocks, max_passes=3000), weights)
    expected = np.linalg.lstsq(A * weights[:, None], b * weights)[0]
    assert error(outcome.x, expected) < 1e-5 or (outcome.status != "converged" and blocks and heavy > 1e3)


@pytest.mark.parametrize("damp", [1e-2, 1e-4, 1e-6])
def test_slight_damping_of_a_blur_keeps_the_faint_directions(damp):
    t = np.linspace(0, 1, 80)
    A = np.exp(-(np.subtract.outer(t, t) ** 2) / 0.005)
    b = A @ np.sin(5 * t) + 1e-3 * normal(np.random.default_rng(0), 80)
    ridge = np.linalg.lstsq(np.vstack([A, damp * np.eye(80)]), np.r_[b, np.zeros(80)])[0]
    assert error(solve(A, b, damp=damp).x, ridge) < 1e-6


def test_rows_that_a_cannot_reach_do_not_set_the_scale():
    rng = np.random.default_rng(0)
    A = normal(rng, (100, 8)) * (np.arange(100) < 30)[:, None]
    b = A @ normal(rng, 8) + 0.1 * normal(rng, 100) + 20 * ((np.arange(100) < 3) | (np.arange(100) >= 30))
    assert error(solve(A, b, g="huber").x, solve(A[:30], b[:30], g="huber").x) < 1e-3


@BLOCKS
@pytest.mark.parametrize("refit", [False, True])
def test_an_x_that_is_right_from_the_start_meets_the_change_rule(refit, blocks):
    A, b, _ = next(systems((30, 20, 10)))
    assert not solve(A, b, blocks, f=ObjectiveSpec("l1"), noise=100.0, refit=refit, stop="change").x.any()


def test_noise_from_an_estimated_rank_is_close_and_says_so():
    A, b, _ = next(systems((400, 300, 40)))
    estimated = solve(A, b, 1, noise_auto=True)
    assert estimated.noise == pytest.approx(solve(A, b, noise_auto=True).noise, rel=0.3)
    assert "estimate" in estimated.notes[0]
