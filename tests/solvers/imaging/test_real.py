"""`--real`, against the stacked real system and against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from oracle import error, normal

from gerk_cli import solve


def system(m, n, complex_=True):
    rng = np.random.default_rng(m)
    A = normal(rng, (m, n), complex_)
    return A, A @ normal(rng, n) + 0.1 * normal(rng, m, True)


def stacked(values):
    return np.concatenate([values.real, values.imag])


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(("m", "n", "complex_"), [(30, 40, True), (12, 40, True), (30, 8, False)])
def test_least_squares_of_the_least_norm(m, n, complex_, form):
    A, b = system(m, n, complex_)
    found = solve(form(A), b, real=True, residuals=True)
    assert found.status == "converged" and found.x.dtype == float
    assert error(found.x, np.linalg.lstsq(stacked(A), stacked(b))[0]) < 1e-6
    assert np.allclose(found.residuals, b - A @ found.x)


@pytest.mark.parametrize("options", [{"f": "l1"}, {"f": "l1", "alpha": 1.0}, {"alpha": 3.0}, {"damp": 2.0}])
def test_other_objectives_see_the_stacked_system(options):
    A, b = system(15, 40)
    found, wanted = solve(A, b, real=True, **options), solve(stacked(A), stacked(b), **options)
    assert found.status == "converged" and error(found.x, wanted.x) < 1e-5


def test_bounds_weights_and_gaps():
    A, b = system(30, 20)
    B, weights = np.c_[b, b[::-1]], np.linspace(1, 2, 30)
    B[4, 1] = np.nan
    found = solve(A, B, real=True, nonneg=True, weights=weights, missing="nan")
    for x, own in zip(found.x.T, B.T, strict=True):
        w = weights * np.isfinite(own)
        assert (
            error(x, scipy.optimize.nnls(stacked(w[:, None] * A), stacked(w * np.nan_to_num(own)))[0]) < 1e-6
        )


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("options", [{"g": "huber", "eps": 0.2, "tau": 0.01}, {"g": "l1"}])
def test_a_robust_misfit_acts_on_the_modulus(options, bounded):
    A, b = system(40, 6)
    b[::7] += 5 - 9j
    x = cp.Variable(6)
    sizes = cp.abs(b - A @ x)
    misfit = (
        cp.sum(cp.huber(sizes, 0.2)) / 0.4 + 0.005 * cp.sum_squares(sizes)
        if "eps" in options
        else cp.sum(sizes)
    )
    cp.Problem(cp.Minimize(misfit), [x >= -0.3] * bounded).solve(
        cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11
    )
    found = solve(A, b, real=True, lower=-0.3 if bounded else None, **options)
    assert found.status == "converged" and error(found.x, x.value) < 1e-4


def test_the_intercept_is_real_too():
    A, b = system(30, 5)
    found = solve(A, b + 3, real=True, intercept=True)
    wanted = np.linalg.lstsq(stacked(np.c_[A, np.ones(30)]), stacked(b + 3))[0]
    assert error(np.r_[found.x, found.intercept], wanted) < 1e-6
