"""`--intercept` and `--standardize` against the same problem with the columns centred and scaled by hand."""

import numpy as np
import pytest
import scipy.sparse
from oracle import error, normal

from gerk_cli import solve
from gerk_cli.operators.wrappers import Centred


def system(m, n, complex_=False):
    rng = np.random.default_rng(0)
    A = (normal(rng, (m, n), complex_) + 2) * (rng.random((m, n)) < 0.6) * 10 ** rng.uniform(-1, 1, n)
    x = (np.arange(n) % 9 == 0) / A.std(axis=0)
    return A, A @ x + 40 + 0.05 * normal(rng, m, complex_), rng.uniform(0.5, 2, m)


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((50, 12, True), {}),
        ((20, 40), {}),
        ((20, 40), {"f": "l1", "lam": 10.0}),
        ((50, 12), {"damp": 2.0}),
        ((50, 12), {"nonneg": True}),
        ((50, 20), {"f": "l1", "noise": 1.0, "refit": True}),
    ],
)
def test_least_squares_is_that_of_standardised_columns(shape, options, store):
    A, b, w = system(*shape)
    means, level = w**2 @ A / (w @ w), w**2 @ b / (w @ w)
    spreads = np.sqrt(w**2 @ abs(A - means) ** 2 / (w @ w))
    want = solve((A - means) / spreads, b - level, weights=w, tol=1e-9, **options).x / spreads
    result = solve(
        store(A), b, weights=w, intercept=True, standardize=True, tol=1e-9, residuals=True, **options
    )
    assert result.status == "converged" and error(result.x, want) < 1e-6
    assert result.intercept == pytest.approx(level - means @ want)
    assert result.residual == pytest.approx(
        np.linalg.norm(w * result.residuals) / np.linalg.norm(w * b), abs=1e-8
    )


def test_without_an_intercept_columns_get_a_root_mean_square_of_one():
    A, b, _ = system(20, 40)
    spreads = np.sqrt((A**2).mean(axis=0))
    assert error(solve(A, b, standardize=True).x, np.linalg.lstsq(A / spreads, b)[0] / spreads) < 1e-6


@pytest.mark.parametrize("misfit", [{"g": "huber", "eps": 0.1, "tau": 1e-3}, {"g": "l1"}])
@pytest.mark.parametrize("bounds", [{}, {"lower": 0.0}])
def test_a_robust_intercept_is_that_of_a_column_of_ones(misfit, bounds):
    A, b, _ = system(61, 12)
    b[::10] += 1e3
    own = {name: np.r_[np.full(12, value), -np.inf] for name, value in bounds.items()}
    want = solve(np.c_[A, np.ones(61)], b, **misfit, **own).x
    result = solve(A, b, intercept=True, standardize=True, **misfit, **bounds)
    assert result.status == "converged" and error(np.r_[result.x, result.intercept], want) < 1e-5


@pytest.mark.parametrize("g", ["l2", "huber"])
def test_a_sum_binds_x_in_its_own_units_and_not_the_intercept(g):
    A, _, _ = system(50, 12)
    x = np.arange(12) / 66
    result = solve(A, A @ x - 7, intercept=True, standardize=True, sum=1.0, nonneg=True, g=g)
    assert (
        result.status == "converged" and error(result.x, x) < 1e-5 and result.intercept == pytest.approx(-7)
    )


def test_a_robust_estimate_of_the_noise_leaves_out_the_intercept():
    A, b, _ = system(90, 20)
    b[::15] += 1e3
    result = solve(A, b, f="l1", g="huber", noise="auto", refit=True, intercept=True, standardize=True)
    assert result.status == "converged" and result.noise < 1 and abs(result.intercept - 40) < 0.1


def test_a_constant_column_gets_zero_and_a_note():
    A, b, _ = system(50, 12)
    result = solve(
        np.c_[A[:, :3], np.full(50, 0.1), A[:, 3:], np.zeros(50)], b, intercept=True, standardize=True
    )
    assert result.status == "converged" and "the first being column 4" in result.notes[0]
    assert error(result.x, np.r_[np.insert(solve(A, b, intercept=True).x, 3, 0), 0]) < 1e-8


@pytest.mark.parametrize("options", [{}, {"f": "l1", "alpha": "auto", "refit": True}])
def test_a_large_sparse_matrix_is_never_made_dense(options, monkeypatch):
    def narrow(self, rows, block, of_rows=Centred.of_rows):
        assert block.shape[1] < 3000
        return of_rows(self, rows, block)

    monkeypatch.setattr(Centred, "of_rows", narrow)
    rng = np.random.default_rng(0)
    A = scipy.sparse.random_array((12_000, 3000), density=0.005, rng=rng, format="csr")
    x = np.r_[np.ones(5), np.zeros(2995)]
    result = solve(A, A @ x + 3 + 1e-2 * normal(rng, 12_000), intercept=True, standardize=True, **options)
    assert result.status == "converged" and error(result.x, x) < 0.1
