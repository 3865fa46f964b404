"""`--alpha V` against CVXPY, and against the optimality conditions where that is not accurate enough."""

import itertools
import os

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from oracle import normal

from gerk_cli import solve
from gerk_cli.solvers.penalised import setup

SEEDS = range(6 if os.environ.get("THOROUGH") else 1)
PENALTIES = {
    "ridge": {"f": "l2"},
    "lasso": {"f": "l1"},
    "elastic net": {"f": "l1", "lam": 2.0},
    "split": {"f": "l1-split"},
    "group": {"f": "group", "groups": 3},
    "nuclear": {"f": "nuclear", "shape": "4x6"},
    "huber": {"f": "huber", "f_eps": 0.2, "f_tau": 0.1},
}
MISFITS = {"l2": {}, "huber": {"g": "huber", "eps": 0.4, "tau": 0.05}}
KINDS = {"real": {}, "complex": {}, "bounded": {"lower": -0.3, "upper": 0.8}}
CASES = [case for case in itertools.product(PENALTIES, MISFITS, KINDS) if case[::2] != ("nuclear", "bounded")]


def system(seed, complex_=False, m=None, n=24):
    rng = np.random.default_rng(seed)
    m = m or int(rng.choice([16, 40]))
    A = normal(rng, (m, n), complex_) * np.exp(rng.uniform(-1, 1, n))
    b = A @ (normal(rng, n, complex_) * (rng.random(n) < 8 / n)) + 0.2 * normal(rng, m, complex_)
    b[::7] += 6
    return A, b


def by_cvxpy(A, b, alpha, f="l2", g="l2", weights=1.0, intercept=False, real=False, **options):
    """The objective as documented, with each Huber function as the least over a split of its argument."""
    import cvxpy as cp

    def huber(v, eps):
        far = cp.Variable(v.shape, complex=v.is_complex())
        return cp.sum_squares(v - far) / (2 * eps) + cp.norm1(far)

    n, complex_ = A.shape[1], np.iscomplexobj(b) and not real
    x, constant = cp.Variable(n, complex=complex_), cp.Variable(complex=complex_)
    r = cp.multiply(weights, b - A @ x - (constant if intercept else 0))
    misfit = cp.sum_squares(r) / 2
    if g == "huber":
        misfit = options["eps"] * (huber(r, options["eps"]) + options["tau"] * misfit)
    penalty = {
        "l2": lambda: cp.sum_squares(x) / 2,
        "l1": lambda: cp.norm1(x),
        "l1-split": lambda: cp.norm1(cp.real(x)) + cp.norm1(cp.imag(x)) if complex_ else cp.norm1(x),
        "group": lambda: sum(cp.norm2(x[first : first + 3]) for first in range(0, n, 3)),
        "nuclear": lambda: cp.normNuc(cp.reshape(x, (4, 6), order="C")),
        "huber": lambda: huber(x, options["f_eps"]) + options["f_tau"] * cp.sum_squares(x) / 2,
    }[f]()
    if "lam" in options:
        penalty += cp.sum_squares(x) / (2 * options["lam"])
    bounds = [x >= options["lower"], x <= options["upper"]] if "lower" in options else []
    bounds += [cp.sum(x) == options["sum"]] if "sum" in options else []
    cp.Problem(cp.Minimize(misfit + alpha * penalty), bounds).solve("SCS", eps=1e-11, max_iters=200_000)
    return x.value, constant.value


def assert_agrees(A, b, alpha=1.5, **options):
    result, (x, constant) = solve(A, b, alpha=alpha, **options), by_cvxpy(A, b, alpha, **options)
    assert result.status == "converged" and result.alpha == alpha
    assert np.linalg.norm(result.x.ravel() - x) <= 1e-6 * np.linalg.norm(x)
    if options.get("intercept"):
        assert abs(result.intercept - constant) <= 1e-5 * abs(constant)
    return result


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("penalty", "misfit", "kind"), CASES)
def test_it_agrees_with_cvxpy(penalty, misfit, kind, seed):
    A, b = system([seed, CASES.index((penalty, misfit, kind))], kind == "complex")
    assert_agrees(A, b, **PENALTIES[penalty], **MISFITS[misfit], **KINDS[kind])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("penalty", "misfit", "kind"),
    [("lasso", "l2", "real"), ("group", "huber", "bounded"), ("nuclear", "huber", "complex")],
)
def test_gradient_steps_agree_with_cvxpy(penalty, misfit, kind, seed, monkeypatch):
    monkeypatch.setattr(setup, "widest", lambda problem: 1e-3)
    A, b = system(seed, kind == "complex", m=40)
    result = assert_agrees(A, b, **PENALTIES[penalty], **MISFITS[misfit], **KINDS[kind])
    assert result.steps[-1]["method"] == "proximal gradient steps"


@pytest.mark.parametrize("misfit", MISFITS)
@pytest.mark.parametrize(
    ("complex_", "options"),
    [
        (False, {"f": "l1", "intercept": True, "lower": 0.1, "upper": 1.0}),
        (False, {"f": "l1", "sum": 2.0, "intercept": True}),
        (True, {"f": "group", "groups": 3, "intercept": True, "weights": np.linspace(0, 2, 40)}),
        (True, {"f": "l2", "intercept": True}),
        (True, {"f": "l1", "real": True}),
    ],
)
def test_it_combines_with_other_options(complex_, options, misfit):
    A, b = system(1, complex_, m=40)
    assert_agrees(A + 3, b + 50, **options, **MISFITS[misfit])


def violation(A, b, x, alpha):
    pull = A.T @ (b - A @ x) / alpha
    return np.where(x != 0, abs(pull - np.sign(x)), np.maximum(abs(pull) - 1, 0)).max()


@pytest.mark.parametrize("share", [0.3, 1e-3])
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
def test_working_sets_grow_until_no_column_is_missing(store, share):
    rng = np.random.default_rng(0)
    A = np.cumsum(normal(rng, (50, 900)), axis=1) / np.sqrt(np.arange(1, 901))
    B = A[:, ::200] @ normal(rng, (5, 2)) + 0.1 * normal(rng, (50, 2))
    alpha = share * abs(A.T @ B).max()
    result = solve(store(A), B, f="l1", alpha=alpha)
    assert result.status == "converged" and result.passes <= 30
    assert all(violation(A, b, x, alpha) < 1e-6 for b, x in zip(B.T, result.x.T, strict=True))


def test_equal_and_empty_columns_do_not_keep_it_from_converging():
    A, b = system(0, m=40)
    A = np.c_[A, A[:, :10], np.zeros(40), A[:, 0] / 2 + A[:, 1] / 2]
    result = solve(A, b, f="l1", alpha=0.5, tol=1e-10)
    assert result.status == "converged" and violation(A, b, result.x, 0.5) < 1e-9


def test_a_large_alpha_gives_exactly_zero_and_none_gives_the_two_stages():
    A, b = system(0, m=16)
    zero = solve(A, b, f="l1", alpha=1.001 * abs(A.T @ b).max())
    assert zero.status == "converged" and not zero.x.any()
    np.testing.assert_array_equal(solve(A, b, f="l1", alpha=0).x, solve(A, b, f="l1").x)


@pytest.mark.parametrize("alpha", [1e-2, 1e-8])
def test_an_ill_posed_ridge_within_bounds_agrees_with_nnls(alpha):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 60)
    A = np.exp(-(((t[:, None] - t) / 0.1) ** 2))
    b = A @ (abs(t - 0.4) < 0.1) + 1e-3 * normal(rng, 60)
    want = scipy.optimize.nnls(np.r_[A, alpha**0.5 * np.eye(60)], np.r_[b, np.zeros(60)])[0]
    result = solve(A, b, alpha=alpha, nonneg=True)
    assert result.status == "converged" and np.linalg.norm(result.x - want) <= 1e-6 * np.linalg.norm(want)


@pytest.mark.parametrize("size", [1e2, 1e30])
def test_an_automatic_eps_follows_the_noise_whatever_the_outliers(size):
    rng = np.random.default_rng(0)
    A, x = normal(rng, (120, 200)), np.r_[np.ones(4), np.zeros(196)]
    b = A @ x + 0.05 * normal(rng, 120)
    b[:8] = size
    result = solve(A, b, f="l1", g="huber", alpha=1.5)
    assert result.status == "converged" and 0.03 < result.eps < 0.2 and result.outliers == 8
    assert np.linalg.norm(result.x - x) < 0.1
