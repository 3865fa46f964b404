"""Standard errors against statsmodels and simulation, and the note on leverage."""

import os

import numpy as np
import pytest
import scipy.sparse
import statsmodels.api as sm
from oracle import normal

from gerk_cli import solve
from gerk_cli.errors import InputError


def trend(rng, m=100):
    A = np.c_[np.ones(m), 2000 + 20 * rng.random(m), normal(rng, (m, 3))]
    return A, A @ normal(rng, 5) + normal(rng, m)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("options", [{}, {"f": "l1"}, {"col_block": 1}])
def test_least_squares_with_and_without_weights(form, options):
    rng = np.random.default_rng(0)
    (A, b), w = trend(rng), rng.uniform(0.5, 2, 100) * (np.arange(100) > 6)
    assert_close(solve(form(A), b, std_errors=True, **options).std_errors, sm.OLS(b, A).fit().bse)
    weighted = sm.WLS(b[7:], A[7:], w[7:] ** 2).fit().bse
    assert_close(solve(form(A), b, weights=w, std_errors=True, **options).std_errors, weighted)


def test_an_intercept_counts_as_a_column():
    A, b = trend(np.random.default_rng(1))
    found = solve(A[:, 1:], b, intercept=True, standardize=True, std_errors=True).std_errors
    assert_close(found, sm.OLS(b, A).fit().bse[1:])


@pytest.mark.parametrize("seed", range(3))
def test_huber_at_the_scale_of_statsmodels(seed):
    A, b = trend(np.random.default_rng(seed))
    b[::9] += 25
    robust = sm.RLM(b, A, sm.robust.norms.HuberT(1.345)).fit(tol=1e-14, conv="coefs", maxiter=500)
    result = solve(A, b, g="huber", eps=1.345 * robust.scale, std_errors=True, tol=1e-10)
    assert_close(result.std_errors, robust.bse)


def test_each_right_hand_side_has_its_own_rows():
    rng = np.random.default_rng(2)
    A, B = normal(rng, (30, 3)), normal(rng, (30, 6))
    A[5:, 2] = 0
    B[rng.random(B.shape) < 0.1], B[:5, 0], B[:, 1] = np.nan, np.nan, np.nan
    found = solve(A, B, missing="nan", std_errors=True).std_errors
    rows = ~np.isnan(B.T)
    assert_close(found[:, 0], [*sm.OLS(B[rows[0], 0], A[rows[0], :2]).fit().bse, np.inf])
    assert np.isnan(found[:, 1]).all()
    for rhs in range(2, 6):
        expected = sm.OLS(B[rows[rhs], rhs], A[rows[rhs]]).fit().bse
        assert_close(found[:, rhs], expected)
    assert_close(solve(A, B[:, 5], missing="nan", std_errors=True).std_errors, expected)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_what_the_data_leaves_open_is_infinite(form):
    rng = np.random.default_rng(3)
    dummies, others = np.eye(4)[rng.integers(4, size=80)], normal(rng, (80, 2)) * [1e9, 1e-4]
    A, b = np.c_[others, np.ones(80), dummies, np.zeros(80)], normal(rng, 80)
    result = solve(form(A), b, std_errors=True)
    expected = sm.OLS(b, np.c_[others / [1e9, 1e-4], dummies]).fit().bse[:2] / [1e9, 1e-4]
    assert_close(result.std_errors, [*expected, *[np.inf] * 6])
    assert any("infinite" in note for note in result.notes)


@pytest.mark.parametrize("k", [1, 2])
def test_after_a_refit_they_hold_for_the_support(k):
    rng = np.random.default_rng(4)
    A = normal(rng, (80, 30))
    B = 5 * A[:, [3, 7]] @ normal(rng, (2, k)) + 0.05 * normal(rng, (80, k))
    result = solve(A, B, f="l1", noise="auto", refit=True, std_errors=True)
    for x, errors, b in zip(result.x.reshape(30, k).T, result.std_errors.reshape(30, k).T, B.T, strict=True):
        assert_close(errors[x != 0], sm.OLS(b, A[:, x != 0]).fit().bse)
        assert not errors[x == 0].any() and np.count_nonzero(x) < 10
    assert any("support" in note for note in result.notes)


@pytest.mark.parametrize(
    "options", [{"nonneg": True}, {"damp": 1.0}, {"alpha": 1.0}, {"g": "l1"}, {"f": "tv"}, {"method": "rek"}]
)
def test_they_are_refused_where_they_have_no_meaning(options):
    with pytest.raises(InputError, match="--std-errors does not apply"):
        solve(*trend(np.random.default_rng(0)), std_errors=True, **options)


def test_they_are_refused_without_spare_rows_or_a_factor():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="full row rank"):
        solve(normal(rng, (5, 9)), normal(rng, 5), std_errors=True)
    A = scipy.sparse.random_array((60_000, 30_000), density=4e-4, rng=rng)
    with pytest.raises(InputError, match="raise --memory"):
        solve(A, np.ones(60_000), std_errors=True, memory="512M")


@pytest.mark.parametrize("complex_", [False, True])
def test_intervals_cover_the_truth_despite_outliers(complex_):
    """A complex entry lies within 1.73 standard errors 95% of the time."""
    rng, fits = np.random.default_rng(5), 2000 if os.environ.get("THOROUGH") else 200
    A, X = np.c_[np.ones(100), normal(rng, (100, 3), complex_)], normal(rng, (4, fits), complex_)
    noise = normal(rng, (100, fits), complex_) * np.where(rng.random((100, fits)) < 0.1, 50, 1)
    result = solve(A, A @ X + noise, g="huber", std_errors=True)
    assert 0.92 < np.mean(np.abs(result.x - X) <= (1.731 if complex_ else 1.96) * result.std_errors) < 0.98


@pytest.mark.parametrize("far", [0, 1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_rows_of_high_leverage_get_a_note(far, seed):
    rng = np.random.default_rng(seed)
    A = np.c_[np.ones(100), normal(rng, (100, 3))]
    A[10 : 10 + far, 1] = 200
    notes = " ".join(solve(A, normal(rng, 100), g="huber").notes)
    assert ("leverage" in notes) == bool(far) and (far != 1 or "(11)" in notes)
